//! The syntax of one line: its fields, how the `posix` dialect reads them, and how they are
//! written.
#![forbid(unsafe_code)]

use memchr::memchr;

use crate::errno::Errno;
use crate::heap;
use crate::separators;

/// Which of the two databases: passwd or group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Users.
    Passwd,
    /// Groups.
    Group,
}

impl Kind {
    /// The names of the string fields, in the order of [`Fields::text`].
    fn text_names(self) -> &'static [&'static str] {
        match self {
            Self::Passwd => &["name", "password", "gecos", "dir", "shell"],
            Self::Group => &["name", "password"],
        }
    }

    fn id_names(self) -> &'static [&'static str] {
        match self {
            Self::Passwd => &["uid", "gid"],
            Self::Group => &["gid"],
        }
    }
}

/// Why a line is not a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum SkipReason {
    /// Nothing but white space.
    #[error("the line is blank")]
    Blank,
    /// It starts with `#`.
    #[error("the line is a comment")]
    Comment,
    /// It starts with `+` or `-`.
    #[error("the line starts with + or -, the NIS compatibility syntax")]
    Compat,
    /// It starts with white space.
    #[error("the line starts with white space")]
    LeadingSpace,
    /// It starts with a colon.
    #[error("the name is empty")]
    EmptyName,
    /// It holds a NUL.
    #[error("the line holds a NUL byte")]
    Nul,
    /// It has too few or too many fields.
    #[error("the line has {found} field{}, not {expected}", if *found == 1 { "" } else { "s" })]
    #[non_exhaustive]
    FieldCount {
        /// 7 or 4.
        expected: usize,
        /// How many there are.
        found: usize,
    },
    /// An id is empty, is not all digits, or is too large.
    #[error("the {field} is not a decimal number from 0 to 4294967294")]
    #[non_exhaustive]
    BadId {
        /// `uid` or `gid`.
        field: &'static str,
    },
}

/// How a dialect cuts a member list at its commas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Split {
    /// Drops empty members.
    DropEmpty,
    /// Drops white space at the start of each member, and then empty members.
    TrimStartAndDropEmpty,
    /// Keeps empty members, and takes the byte after a comma for part of a name even if it is
    /// another comma.
    SkipAfterComma,
}

/// An entry that borrows from its line.
#[derive(Clone, Copy, Debug)]
pub struct Fields<'a> {
    /// Which database it is from.
    pub kind: Kind,
    /// Name, password, gecos, dir, shell. `None` is a null pointer. A group has the first two.
    pub text: [Option<&'a [u8]>; 5],
    /// A user's uid and gid, or a group's gid and 0.
    pub ids: [u32; 2],
    /// A group's member list as it stands on the line.
    list: &'a [u8],
    split: Split,
}

impl<'a> Fields<'a> {
    pub(crate) fn user(text: [Option<&'a [u8]>; 5], ids: [u32; 2]) -> Self {
        Self { kind: Kind::Passwd, text, ids, list: b"", split: Split::DropEmpty }
    }

    pub(crate) fn group(
        name: &'a [u8],
        password: Option<&'a [u8]>,
        gid: u32,
        list: &'a [u8],
        split: Split,
    ) -> Self {
        let text = [Some(name), password, None, None, None];
        Self { kind: Kind::Group, text, ids: [gid, 0], list, split }
    }

    pub(crate) fn name(&self) -> &'a [u8] {
        self.text[0].unwrap_or_default()
    }

    /// A group's members, in file order.
    pub fn members(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let split = self.split;
        let mut rest = Some(self.list).filter(|list| !list.is_empty());
        // How many bytes at the start of `rest` belong to the member even if they are commas.
        let mut taken = 0;
        std::iter::from_fn(move || {
            loop {
                let list = rest?;
                let end = (taken..list.len()).find(|&at| list[at] == b',');
                rest = end.map(|end| &list[end + 1..]);
                taken = usize::from(split == Split::SkipAfterComma);
                let member = &list[..end.unwrap_or(list.len())];
                let member =
                    if split == Split::TrimStartAndDropEmpty { trim_start(member) } else { member };
                if !member.is_empty() || split == Split::SkipAfterComma {
                    return Some(member);
                }
            }
        })
    }

    /// The member list and how many members it has, if every piece between its commas is one.
    #[inline(always)]
    pub(crate) fn list_without_gaps(&self) -> Option<(&'a [u8], usize)> {
        let mut count = 1;
        let mut start = 0;
        let mut tidy = self.split == Split::DropEmpty;
        separators::each(self.list, [b','; 2], |at| {
            tidy = tidy && at > start;
            count += 1;
            start = at + 1;
        });
        (tidy && start < self.list.len()).then_some((self.list, count))
    }

    /// An upper bound on the bytes that the packed entry needs, found without splitting its
    /// members.
    pub(crate) fn room_bound(&self) -> usize {
        let text: usize = self.text.iter().flatten().map(|text| text.len() + 1).sum();
        let pieces = if self.list.len() < 64 { self.list.len() + 1 } else { self.pieces() };
        text + self.list.len() + 1 + (pieces + 2) * size_of::<usize>()
    }

    /// How many pieces the member list has, empty ones included.
    pub(crate) fn pieces(&self) -> usize {
        memchr::memchr_iter(b',', self.list).count() + usize::from(!self.list.is_empty())
    }

    pub(crate) fn has_member(&self, user: &[u8]) -> bool {
        self.members().any(|member| member == user)
    }

    /// The entry written out again, with no newline.
    pub(crate) fn line(&self) -> Result<Vec<u8>, Errno> {
        let members = heap::collected(self.members())?;
        Draft { kind: self.kind, text: self.text, ids: self.ids, members }.join()
    }
}

/// The digits of `id`, at the end of `room`.
pub(crate) fn decimal(mut id: u32, room: &mut [u8; 10]) -> &[u8] {
    let mut start = room.len();
    while id > 0 || start == room.len() {
        start -= 1;
        room[start] = b'0' + (id % 10) as u8;
        id /= 10;
    }
    &room[start..]
}

/// White space as the C locale has it, which unlike Rust's includes the vertical tab.
pub(crate) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

pub(crate) fn trim_start(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| is_space(byte)).count()..]
}

/// `text` up to the first `stop`, or all of it.
pub(crate) fn until(stop: u8, text: &[u8]) -> &[u8] {
    memchr(stop, text).map_or(text, |at| &text[..at])
}

/// Reads one line, with or without its newline, in the `posix` dialect.
#[inline(always)]
pub(crate) fn parse(kind: Kind, line: &[u8]) -> Result<Fields<'_>, SkipReason> {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    check_start(line)?;
    match kind {
        Kind::Passwd => {
            let [name, password, uid, gid, gecos, dir, shell] = split(line)?;
            let ids = [id(uid, "uid")?, id(gid, "gid")?];
            Ok(Fields::user([name, password, gecos, dir, shell].map(Some), ids))
        }
        Kind::Group => {
            let [name, password, gid, list] = split(line)?;
            Ok(Fields::group(name, Some(password), id(gid, "gid")?, list, Split::DropEmpty))
        }
    }
}

/// The first line of `text` and its length, if it is whole and a record.
#[inline(always)]
pub(crate) fn parse_first(kind: Kind, text: &[u8]) -> Option<(Fields<'_>, usize)> {
    let end = memchr(b'\n', text)?;
    Some((parse(kind, &text[..end]).ok()?, end + 1))
}

/// Rejects a line whose first byte cannot start a name.
#[inline(always)]
fn check_start(line: &[u8]) -> Result<(), SkipReason> {
    match line.first() {
        Some(b'#') => Err(SkipReason::Comment),
        Some(b'+' | b'-') => Err(SkipReason::Compat),
        Some(b':') => Err(SkipReason::EmptyName),
        Some(&byte) if !is_space(byte) => Ok(()),
        _ if trim_start(line).is_empty() => Err(SkipReason::Blank),
        _ => Err(SkipReason::LeadingSpace),
    }
}

/// Cuts a line at its colons into exactly `N` fields.
#[inline(always)]
fn split<const N: usize>(line: &[u8]) -> Result<[&[u8]; N], SkipReason> {
    let mut ends = [line.len(); N];
    let mut found = 1;
    let mut has_nul = false;
    separators::each(line, [b':', 0], |at| {
        ends[(found - 1).min(N - 1)] = at;
        found += 1;
        has_nul |= line[at] == 0;
    });
    if has_nul {
        return Err(SkipReason::Nul);
    }
    if found != N {
        return Err(SkipReason::FieldCount { expected: N, found });
    }
    Ok(std::array::from_fn(|index| {
        let start = if index == 0 { 0 } else { ends[index - 1] + 1 };
        &line[start..ends[index]]
    }))
}

fn id(text: &[u8], field: &'static str) -> Result<u32, SkipReason> {
    parse_id(text).ok_or(SkipReason::BadId { field })
}

/// Reads an id: decimal digits, with a value below the reserved `(uid_t) -1`.
pub(crate) fn parse_id(text: &[u8]) -> Option<u32> {
    // Capped as it goes, so that any number of digits fits.
    let value = text.iter().try_fold(0u64, |value, &byte| {
        byte.is_ascii_digit().then(|| value.min(u32::MAX.into()) * 10 + u64::from(byte - b'0'))
    })?;
    u32::try_from(value).ok().filter(|&id| id != u32::MAX && !text.is_empty())
}

/// An entry that a caller wants written. Nothing about it has been checked.
#[derive(Clone, Debug)]
pub struct Draft<'a> {
    /// Which database it is for.
    pub kind: Kind,
    /// As in [`Fields::text`].
    pub text: [Option<&'a [u8]>; 5],
    /// As in [`Fields::ids`].
    pub ids: [u32; 2],
    /// A group's members.
    pub members: Vec<&'a [u8]>,
}

impl Draft<'_> {
    /// The first field that would not read back as it is.
    pub(crate) fn unwritable_field(&self) -> Option<&'static str> {
        let holds = |text: &[u8], stops: &[u8]| text.iter().any(|byte| stops.contains(byte));
        if check_start(self.text[0].unwrap_or_default()).is_err() {
            return Some("name");
        }
        let mut text = self.kind.text_names().iter().zip(self.text);
        if let Some((name, _)) = text.find(|(_, text)| holds(text.unwrap_or_default(), b":\n\0")) {
            return Some(name);
        }
        let mut ids = self.kind.id_names().iter().zip(self.ids);
        if let Some((name, _)) = ids.find(|&(_, id)| id == u32::MAX) {
            return Some(name);
        }
        let bad = |member: &&[u8]| member.is_empty() || holds(member, b":\n\0,");
        self.members.iter().any(bad).then_some("members")
    }

    /// The fields joined by colons, with no check and no newline.
    pub(crate) fn join(&self) -> Result<Vec<u8>, Errno> {
        let mut digits = [[0; 10]; 2];
        let [first, second] = digits.each_mut();
        self.join_with_ids([decimal(self.ids[0], first), decimal(self.ids[1], second)])
    }

    /// Like `join`, with the given text in the place of the ids.
    pub(crate) fn join_with_ids(&self, [first, second]: [&[u8]; 2]) -> Result<Vec<u8>, Errno> {
        let [name, password, gecos, dir, shell] = self.text.map(Option::unwrap_or_default);
        let fields: &[&[u8]] = match self.kind {
            Kind::Passwd => &[name, password, first, second, gecos, dir, shell],
            Kind::Group => &[name, password, first, b""],
        };
        let mut line = Vec::new();
        for (pieces, separator) in [(fields, b":"), (&self.members, b",")] {
            for (index, piece) in pieces.iter().enumerate() {
                if index > 0 {
                    heap::extend(&mut line, separator)?;
                }
                heap::extend(&mut line, piece)?;
            }
        }
        Ok(line)
    }
}
