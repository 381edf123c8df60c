//! Changes to a case's lines, texts and ids that keep its files, keys and logins in step.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::model::case::{Call, Case, Content, Login, LoginUid, Stage, Step, is_space};
use crate::model::entry::{Entry, Field};
use crate::model::function::{Db, Shape};
use crate::model::module::FIRST_ID;

/// From this length a line is long.
pub const LONG_LINE: usize = 48;

type Text<'a> = Cow<'a, [u8]>;

/// Any line, or an entry to put, cut as the most lenient reader would cut it.
#[derive(Clone, PartialEq)]
pub struct Fields<'a> {
    pub db: Db,
    pub indent: &'a [u8],
    /// `#`, `+` or `-`.
    pub mark: Option<u8>,
    /// A group's fourth is left empty: it stands for `members`.
    pub fields: Vec<Text<'a>>,
    pub members: Vec<Text<'a>>,
    pub dropped: bool,
}

/// The indent, the mark and the rest.
fn unmarked(text: &[u8]) -> (&[u8], Option<u8>, &[u8]) {
    match text.split_at(text.iter().take_while(|&&byte| is_space(byte)).count()) {
        (indent, [mark @ (b'#' | b'+' | b'-'), rest @ ..]) => (indent, Some(*mark), rest),
        (indent, rest) => (indent, None, rest),
    }
}

/// The id that a field spells in digits alone.
pub fn plain_id(field: &[u8]) -> Option<u32> {
    str::from_utf8(field).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

impl<'a> Fields<'a> {
    pub fn of_line(db: Db, line: &'a [u8]) -> Self {
        let (indent, mark, rest) = unmarked(line);
        let mut fields: Vec<_> = rest.split(|&byte| byte == b':').collect();
        let list = fields.get_mut(3).filter(|_| db == Db::Group).map(std::mem::take);
        let members = list
            .iter()
            .filter(|list| !list.is_empty())
            .flat_map(|list| list.split(|&byte| byte == b','));
        let (members, fields) =
            (members.map(Cow::from).collect(), fields.into_iter().map(Cow::from).collect());
        Self { db, indent, mark, fields, members, dropped: false }
    }

    pub fn of_entry(entry: &'a Entry) -> Self {
        let text = entry.named_fields().map(|(_, field)| Cow::from(field.bytes()));
        let (mut fields, db): (Vec<_>, _) = (text.collect(), entry.db);
        fields.splice(
            2..2,
            entry.ids[..2 - db as usize].iter().map(|id| id.to_string().into_bytes().into()),
        );
        Self {
            db,
            indent: b"",
            mark: None,
            fields,
            members: entry.members().map(Cow::from).collect(),
            dropped: false,
        }
    }

    fn entry(&self) -> Entry {
        let ids: Vec<_> = self.ids().map(|id| plain_id(id).unwrap_or(1)).chain([0]).collect();
        let text =
            self.fields.iter().enumerate().filter(|(index, _)| !self.id_places().contains(index));
        let text = text.map(|(_, text)| text).chain(&self.members);
        Entry::new(self.db, [ids[0], ids[1]], text.map(|text| Field::Text(text)))
    }

    fn line(&self) -> Vec<u8> {
        let (mut fields, list) = (self.fields.clone(), self.members.join(&b','));
        if let Some(field) = fields.get_mut(3).filter(|_| self.db == Db::Group) {
            *field = list.into();
        }
        [self.indent, self.mark.as_slice(), &fields.join(&b':')].concat()
    }

    pub fn length(&self) -> usize {
        let text: usize = self.fields.iter().chain(&self.members).map(|text| text.len() + 1).sum();
        text + self.indent.len() + usize::from(self.mark.is_some()) - 1 - self.members.len().min(1)
    }

    pub fn is_blank(&self) -> bool {
        self.mark.is_none() && matches!(&self.fields[..], [only] if only.is_empty())
    }

    /// How many fields a record has.
    pub fn due(&self) -> usize {
        [7, 4][self.db as usize]
    }

    fn id_places(&self) -> std::ops::Range<usize> {
        2..4 - self.db as usize
    }

    pub fn ids(&self) -> impl Iterator<Item = &[u8]> {
        self.fields.iter().skip(2).take(self.id_places().len()).map(|id| &**id)
    }

    pub fn ids_mut(&mut self) -> impl Iterator<Item = &mut Text<'a>> {
        let count = self.id_places().len();
        self.fields.iter_mut().skip(2).take(count)
    }

    /// Each field but the ids, and each member, with its index. A member's is 0, as a name's is.
    pub fn texts(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let fields = self.fields.iter().enumerate().filter(|(index, _)| !(2..4).contains(index));
        fields
            .chain(self.members.iter().map(|member| (0, member)))
            .map(|(index, text)| (index, &**text))
    }

    pub fn texts_mut(&mut self) -> impl Iterator<Item = (usize, &mut Text<'a>)> {
        let fields =
            self.fields.iter_mut().enumerate().filter(|(index, _)| !(2..4).contains(index));
        fields.chain(self.members.iter_mut().map(|member| (0, member)))
    }

    /// Pads the password, or trims the longest field that is no name, to make the line so long.
    fn fit(&mut self, length: usize) {
        let now = self.length();
        if let Some(password) = self.fields.get_mut(1).filter(|_| now < length) {
            password.to_mut().extend(vec![b'x'; length - now]);
        }
        let longest =
            self.texts_mut().filter(|(index, _)| *index > 0).max_by_key(|(_, text)| text.len());
        if let Some((_, text)) =
            longest.filter(|(_, text)| now > length && text.len() > now - length + 8)
        {
            text.to_mut().drain(4..4 + now - length);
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
    let changed = |fields: &mut Fields<'_>, large_file: bool| {
        let length = fields.length();
        change(fields);
        if keep_length && (large_file || length >= LONG_LINE) {
            fields.fit(length);
        }
    };
    for content in case.contents_mut() {
        let mut bytes = Vec::with_capacity(content.bytes.len());
        for (index, mut fields) in lines(content).enumerate() {
            changed(&mut fields, content.bytes.len() >= 512);
            if !fields.dropped {
                bytes.extend(fields.line());
                bytes.extend((!content.is_unended(index)).then_some(b'\n'));
            }
        }
        if bytes != content.bytes {
            *content = Content::new(content.db, bytes);
        }
    }
    for entry in calls(case).filter_map(|call| call.entry.as_mut()) {
        let mut fields = Fields::of_entry(entry);
        changed(&mut fields, false);
        *entry = Arc::new(fields.entry());
    }
}

/// Where a file has odd lines, a key's indent and mark may be a line's, and are not its own.
fn own_start(key: &[u8], odd: bool) -> usize {
    if odd { key.len() - unmarked(key).2.len() } else { 0 }
}

fn has_odd_line(case: &Case) -> bool {
    case.contents().any(|content| !content.is_well_formed())
}

/// The names that stand in no line: keys and logins.
pub fn names(case: &Case) -> impl Iterator<Item = &[u8]> {
    let odd = has_odd_line(case);
    let keys = case.actions().filter_map(|action| action.call.name.as_deref());
    let logins = case.steps.iter().filter_map(Step::login).flat_map(|login| {
        login.utmp.iter().flatten().map(|(_, user)| &user[..]).chain(login.logname.as_deref())
    });
    keys.map(move |key| &key[own_start(key, odd)..]).chain(logins)
}

/// Changes every field, member, key and login name. `change` also hears whether it is a name.
pub fn each_text(case: &mut Case, keep_length: bool, change: impl Fn(&[u8], bool) -> Vec<u8>) {
    let odd = has_odd_line(case);
    each_line(case, keep_length, |fields| {
        fields.texts_mut().for_each(|(index, text)| *text = change(text, index == 0).into())
    });
    for key in calls(case).filter_map(|call| call.name.as_mut()) {
        let (start, own) = key.split_at(own_start(key, odd));
        *key = [start, &change(own, true)].concat().into();
    }
    for login in logins(case) {
        let users = login.utmp.iter_mut().flatten().map(|(_, user)| user);
        users.chain(&mut login.logname).for_each(|name| *name = change(name, true));
    }
}

fn takes_id(call: &Call) -> bool {
    matches!(call.function.shape(), Shape::ById | Shape::Getpw | Shape::GroupList)
}

/// The ids that stand in no line: keys and logins.
pub fn ids(case: &Case) -> impl Iterator<Item = u32> {
    let keys = case.actions().filter(|it| takes_id(&it.call)).map(|it| it.call.id);
    keys.chain(case.steps.iter().filter_map(Step::login).flat_map(|login| {
        let own = if let LoginUid::Is(uid) = login.loginuid { Some(uid) } else { None };
        [login.uid, login.euid].into_iter().filter(|_| !login.has_default_ids()).chain(own)
    }))
}

pub fn all_ids(case: &Case) -> BTreeSet<u32> {
    let entries = case.actions().filter_map(|it| it.call.entry.as_deref().map(Fields::of_entry));
    let mut all: BTreeSet<_> = ids(case).collect();
    for fields in case.contents().flat_map(|content| lines(content)).chain(entries) {
        all.extend(fields.ids().filter_map(plain_id));
    }
    all
}

/// The smallest id that the case may use for an ordinary entry.
pub fn first_id(case: &Case) -> u32 {
    if case.is_for_module() { FIRST_ID } else { 1 }
}

/// Gives each id that is `picked` the smallest number not in use.
pub fn renumber(case: &mut Case, keep_length: bool, picked: impl Fn(u32) -> bool) {
    let used = all_ids(case);
    let free = (first_id(case)..).filter(|id| !used.contains(id));
    let new = used.iter().copied().filter(|&id| picked(id)).zip(free).collect();
    replace_ids(case, keep_length, &new);
}

pub fn replace_ids(case: &mut Case, keep_length: bool, new: &BTreeMap<u32, u32>) {
    let change = |id: &mut u32| *id = *new.get(id).unwrap_or(id);
    each_line(case, keep_length, |fields| {
        for field in fields.ids_mut() {
            if let Some(id) =
                plain_id(field).filter(|&id| id != u32::MAX).and_then(|id| new.get(&id))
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
        // No line can spell this one, but an entry can hold it.
        call.entry
            .iter_mut()
            .flat_map(|it| &mut Arc::make_mut(it).ids)
            .filter(|id| **id == u32::MAX)
            .for_each(change);
    }
    for login in logins(case) {
        if !login.has_default_ids() {
            [&mut login.uid, &mut login.euid].into_iter().for_each(change);
        }
        if let LoginUid::Is(uid) = &mut login.loginuid {
            change(uid);
        }
    }
}

/// At most `most` bytes: both ends of `text`, and between them letters that keep it distinct.
pub fn shortened(text: &[u8], most: usize) -> Vec<u8> {
    if text.len() <= most {
        return text.to_vec();
    }
    let (hash, end) = (crate::model::show::hash(text), most.saturating_sub(3) / 2);
    let letters = [8, 24, 40].map(|shift| b'a' + ((hash >> shift) % 26) as u8);
    [&text[..end], &letters, &text[text.len() - end..]].concat()
}
