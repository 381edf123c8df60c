//! Edits the lines, texts and ids of a case. Each edit applies to its files, keys and logins alike,
//! so that a key still finds the entry that it found before.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use crate::model::case::{Call, Case, Content, Login, LoginUid, Stage, Step, is_space};
use crate::model::entry::{Entry, Field, id_names};
use crate::model::function::{Db, Shape};
use crate::model::keys::wrapped_id;
use crate::model::module::FIRST_ID;
use crate::model::show;

/// The length in bytes from which a line counts as long.
pub const LONG_LINE: usize = 48;

/// From this size in bytes, it may matter where in the file each line falls.
const LARGE_FILE: usize = 512;

/// The indexes of a line's fields.
pub const NAME: usize = 0;
const PASSWORD: usize = 1;
const FIRST_ID_FIELD: usize = 2;
const MEMBER_LIST: usize = 3;

/// The fields that hold no free text: a user's two ids, or a group's id and its member list.
const NOT_TEXT: Range<usize> = FIRST_ID_FIELD..MEMBER_LIST + 1;

type Text<'a> = Cow<'a, [u8]>;

/// Any line, or an entry to put, split up as the most lenient libc would split it.
#[derive(Clone, PartialEq)]
pub struct Fields<'a> {
    pub db: Db,
    /// The white space at the start of the line.
    pub indent: &'a [u8],
    /// The `#`, `+` or `-` that follows the indent, if one does.
    pub mark: Option<u8>,
    /// The text between the colons. A group's member list is left empty here: see `members`.
    pub fields: Vec<Text<'a>>,
    pub members: Vec<Text<'a>>,
    /// An edit sets this to delete the line.
    pub dropped: bool,
}

/// Splits a line into its indent, its mark and the rest.
fn split_prefix(text: &[u8]) -> (&[u8], Option<u8>, &[u8]) {
    match text.split_at(text.iter().take_while(|&&byte| is_space(byte)).count()) {
        (indent, [mark @ (b'#' | b'+' | b'-'), rest @ ..]) => (indent, Some(*mark), rest),
        (indent, rest) => (indent, None, rest),
    }
}

/// The id that a field spells, if it holds only digits and fits in 32 bits.
pub fn parse_id(field: &[u8]) -> Option<u32> {
    str::from_utf8(field).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

impl<'a> Fields<'a> {
    pub fn of_line(db: Db, line: &'a [u8]) -> Self {
        let (indent, mark, rest) = split_prefix(line);
        let mut fields: Vec<_> = rest.split(|&byte| byte == b':').collect();
        let mut members = Vec::new();
        if db == Db::Group
            && let Some(list) = fields.get_mut(MEMBER_LIST)
            && !list.is_empty()
        {
            members = std::mem::take(list).split(|&byte| byte == b',').map(Cow::from).collect();
        }
        let fields = fields.into_iter().map(Cow::from).collect();
        Self { db, indent, mark, fields, members, dropped: false }
    }

    pub fn of_entry(entry: &'a Entry) -> Self {
        let db = entry.db;
        let mut fields: Vec<_> =
            entry.named_fields().map(|(_, field)| Cow::from(field.bytes())).collect();
        let ids = entry.ids[..id_names(db).len()].iter();
        fields.splice(
            FIRST_ID_FIELD..FIRST_ID_FIELD,
            ids.map(|id| id.to_string().into_bytes().into()),
        );
        let members = entry.members().map(Cow::from).collect();
        Self { db, indent: b"", mark: None, fields, members, dropped: false }
    }

    fn entry(&self) -> Entry {
        // A group has no second id, and its entry holds 0 there.
        let ids: Vec<_> = self.ids().map(|id| parse_id(id).unwrap_or(1)).chain([0]).collect();
        let id_fields = FIRST_ID_FIELD..FIRST_ID_FIELD + self.id_count();
        let others = self.fields.iter().enumerate().filter(|(index, _)| !id_fields.contains(index));
        let texts = others.map(|(_, text)| text).chain(&self.members);
        Entry::new(self.db, [ids[0], ids[1]], texts.map(|text| Field::Text(text)))
    }

    /// The line, without a newline.
    fn line(&self) -> Vec<u8> {
        let mut fields = self.fields.clone();
        if self.db == Db::Group
            && let Some(list) = fields.get_mut(MEMBER_LIST)
        {
            *list = self.members.join(&b',').into();
        }
        [self.indent, self.mark.as_slice(), &fields.join(&b':')].concat()
    }

    /// The length of the line in bytes, without a newline.
    pub fn length(&self) -> usize {
        let text: usize = self.fields.iter().chain(&self.members).map(|text| text.len()).sum();
        let colons = self.fields.len() - 1;
        let commas = self.members.len().saturating_sub(1);
        self.indent.len() + usize::from(self.mark.is_some()) + text + colons + commas
    }

    pub fn is_blank(&self) -> bool {
        self.mark.is_none() && matches!(&self.fields[..], [only] if only.is_empty())
    }

    /// How many fields a well-formed record of this database has.
    pub fn record_field_count(&self) -> usize {
        match self.db {
            Db::Passwd => 7,
            Db::Group => 4,
        }
    }

    fn id_count(&self) -> usize {
        id_names(self.db).len()
    }

    /// The text of the id fields that the line has.
    pub fn ids(&self) -> impl Iterator<Item = &[u8]> {
        self.fields.iter().skip(FIRST_ID_FIELD).take(self.id_count()).map(|id| &**id)
    }

    pub fn ids_mut(&mut self) -> impl Iterator<Item = &mut Text<'a>> {
        let count = self.id_count();
        self.fields.iter_mut().skip(FIRST_ID_FIELD).take(count)
    }

    /// Each field but the ids, with its index, and then each member, with the index [`NAME`].
    pub fn texts(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let fields = self.fields.iter().enumerate().filter(|(index, _)| !NOT_TEXT.contains(index));
        let members = self.members.iter().map(|member| (NAME, member));
        fields.chain(members).map(|(index, text)| (index, &**text))
    }

    pub fn texts_mut(&mut self) -> impl Iterator<Item = (usize, &mut Text<'a>)> {
        let fields =
            self.fields.iter_mut().enumerate().filter(|(index, _)| !NOT_TEXT.contains(index));
        fields.chain(self.members.iter_mut().map(|member| (NAME, member)))
    }

    /// Gives the line this length if it can, by padding the password or by trimming the longest
    /// field that is no name.
    fn resize(&mut self, wanted: usize) {
        /// A field that is trimmed keeps at least this many bytes of each end.
        const KEPT_END: usize = 4;
        let length = self.length();
        if length < wanted {
            if let Some(password) = self.fields.get_mut(PASSWORD) {
                password.to_mut().extend(vec![b'x'; wanted - length]);
            }
        } else if length > wanted {
            let excess = length - wanted;
            let fields = self.texts_mut().filter(|(index, _)| *index != NAME);
            if let Some((_, longest)) = fields.max_by_key(|(_, text)| text.len())
                && longest.len() > excess + 2 * KEPT_END
            {
                longest.to_mut().drain(KEPT_END..KEPT_END + excess);
            }
        }
    }
}

pub fn lines(content: &Content) -> impl DoubleEndedIterator<Item = Fields<'_>> {
    (0..content.lines().len()).map(|line| Fields::of_line(content.db, content.text(line)))
}

pub fn calls(case: &mut Case) -> impl Iterator<Item = &mut Call> {
    case.steps.iter_mut().flat_map(Step::actions_mut).map(|action| &mut action.call)
}

pub fn logins(case: &mut Case) -> impl Iterator<Item = &mut Login> {
    case.steps.iter_mut().filter_map(|step| match step {
        Step::Stage(Stage::Login(login)) => Some(Arc::make_mut(login)),
        _ => None,
    })
}

/// Changes each line and each entry to put. With `keep_length`, a line whose length may matter
/// keeps it.
pub fn each_line(case: &mut Case, keep_length: bool, change: impl Fn(&mut Fields<'_>)) {
    // Where a buffer is small, a few bytes decide whether a line fits.
    let has_small_buffer = case.actions().any(|action| {
        let Call { function, size, .. } = action.call;
        function.is_reentrant() && size < Call::new(function).size
    });
    let apply = |fields: &mut Fields<'_>, is_in_large_file: bool| {
        let length = fields.length();
        change(fields);
        if keep_length && (is_in_large_file || has_small_buffer || length >= LONG_LINE) {
            fields.resize(length);
        }
    };
    for content in case.contents_mut() {
        let mut bytes = Vec::with_capacity(content.bytes.len());
        for (index, mut fields) in lines(content).enumerate() {
            apply(&mut fields, content.bytes.len() >= LARGE_FILE);
            if !fields.dropped {
                bytes.extend(fields.line());
                if !content.is_unended(index) {
                    bytes.push(b'\n');
                }
            }
        }
        if bytes != content.bytes {
            *content = Content::new(content.db, bytes);
        }
    }
    for entry in calls(case).filter_map(|call| call.entry.as_mut()) {
        let mut fields = Fields::of_entry(entry);
        apply(&mut fields, false);
        *entry = Arc::new(fields.entry());
    }
}

/// Splits a key into a prefix that edits leave alone, and its name. Where a file has odd lines, the
/// key may start with the indent and the mark of one of them.
fn split_key(key: &[u8], has_odd_line: bool) -> (&[u8], &[u8]) {
    let name_length = if has_odd_line { split_prefix(key).2.len() } else { key.len() };
    key.split_at(key.len() - name_length)
}

fn has_odd_line(case: &Case) -> bool {
    case.contents().any(|content| !content.is_well_formed())
}

/// The names that the case has outside its lines: in keys and in logins.
pub fn names(case: &Case) -> impl Iterator<Item = &[u8]> {
    let has_odd_line = has_odd_line(case);
    let keys = case.actions().filter_map(|action| action.call.name.as_deref());
    let logins = case.steps.iter().filter_map(Step::login).flat_map(|login| {
        login.utmp.iter().flatten().map(|(_, user)| &user[..]).chain(login.logname.as_deref())
    });
    keys.map(move |key| split_key(key, has_odd_line).1).chain(logins)
}

/// Changes every field, member, key and login name. `change` is also told whether the text is a
/// name.
pub fn each_text(case: &mut Case, keep_length: bool, change: impl Fn(&[u8], bool) -> Vec<u8>) {
    let has_odd_line = has_odd_line(case);
    each_line(case, keep_length, |fields| {
        for (index, text) in fields.texts_mut() {
            *text = change(text, index == NAME).into();
        }
    });
    for key in calls(case).filter_map(|call| call.name.as_mut()) {
        let (prefix, name) = split_key(key, has_odd_line);
        *key = [prefix, &change(name, true)].concat().into();
    }
    for login in logins(case) {
        let users = login.utmp.iter_mut().flatten().map(|(_, user)| user);
        users.chain(&mut login.logname).for_each(|name| *name = change(name, true));
    }
}

fn takes_id(call: &Call) -> bool {
    matches!(call.function.shape(), Shape::ById | Shape::Getpw | Shape::GroupList)
}

/// The ids that the case has outside its lines: in keys and in logins.
pub fn ids(case: &Case) -> impl Iterator<Item = u32> {
    let keys = case.actions().filter(|action| takes_id(&action.call)).map(|action| action.call.id);
    keys.chain(case.steps.iter().filter_map(Step::login).flat_map(|login| {
        let loginuid = if let LoginUid::Is(uid) = login.loginuid { Some(uid) } else { None };
        [login.uid, login.euid].into_iter().filter(|_| !login.has_default_ids()).chain(loginuid)
    }))
}

/// Every id of the case: in lines, entries to put, keys and logins.
pub fn all_ids(case: &Case) -> BTreeSet<u32> {
    let entries =
        case.actions().filter_map(|action| action.call.entry.as_deref().map(Fields::of_entry));
    let mut all: BTreeSet<_> = ids(case).collect();
    for fields in case.contents().flat_map(|content| lines(content)).chain(entries) {
        all.extend(fields.ids().filter_map(parse_id));
    }
    all
}

/// The smallest id that the case may use for an ordinary entry.
pub fn first_id(case: &Case) -> u32 {
    if case.is_for_module() { FIRST_ID } else { 1 }
}

/// Gives each id that `is_picked` accepts the smallest number not in use.
pub fn renumber(case: &mut Case, keep_length: bool, is_picked: impl Fn(u32) -> bool) {
    let used = all_ids(case);
    // A libc may wrap an id that is no valid number, and the result must not meet another by chance.
    let mut taken = used.clone();
    for fields in case.contents().flat_map(|content| lines(content)) {
        let wrapped = fields.ids().filter(|field| parse_id(field).is_none()).map(wrapped_id);
        taken.extend(wrapped.flat_map(|id| [id, id.wrapping_neg()]));
    }
    let free = (first_id(case)..).filter(|id| !taken.contains(id));
    let new = used.iter().copied().filter(|&id| is_picked(id)).zip(free).collect();
    replace_ids(case, keep_length, &new);
}

/// Replaces each id that is a key of `new` with its value. A field keeps its leading zeros.
pub fn replace_ids(case: &mut Case, keep_length: bool, new: &BTreeMap<u32, u32>) {
    let change = |id: &mut u32| *id = *new.get(id).unwrap_or(id);
    each_line(case, keep_length, |fields| {
        for field in fields.ids_mut() {
            if let Some(id) =
                parse_id(field).filter(|&id| id != u32::MAX).and_then(|id| new.get(&id))
            {
                let zeros =
                    field[..field.len() - 1].iter().take_while(|&&byte| byte == b'0').count();
                *field = format!("{}{id}", "0".repeat(zeros)).into_bytes().into();
            }
        }
    });
    for call in calls(case) {
        if takes_id(call) {
            change(&mut call.id);
        }
        // `each_line` left the id 2^32 - 1 alone. No line can spell it, but an entry can hold it.
        if let Some(entry) = &mut call.entry {
            Arc::make_mut(entry).ids.iter_mut().filter(|id| **id == u32::MAX).for_each(change);
        }
    }
    for login in logins(case) {
        if !login.has_default_ids() {
            change(&mut login.uid);
            change(&mut login.euid);
        }
        if let LoginUid::Is(uid) = &mut login.loginuid {
            change(uid);
        }
    }
}

/// Cuts `text` down to at most `most` bytes. It keeps both ends, and puts three letters of a hash
/// between them, so that different texts stay different.
pub fn shortened(text: &[u8], most: usize) -> Vec<u8> {
    if text.len() <= most {
        return text.to_vec();
    }
    let hash = show::hash(text);
    let letters = [8, 24, 40].map(|shift| b'a' + ((hash >> shift) % 26) as u8);
    let end_length = most.saturating_sub(letters.len()) / 2;
    [&text[..end_length], &letters, &text[text.len() - end_length..]].concat()
}
