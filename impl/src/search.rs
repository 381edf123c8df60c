//! Lookups that search whole blocks for the key's bytes and parse only the lines that hold them.
#![forbid(unsafe_code)]

use std::collections::HashSet;
use std::io::{self, Read};
use std::ops::ControlFlow;

use memchr::{memchr, memrchr};

use crate::heap;
use crate::scan::{LineSource, Scanner};
use crate::sieve::Sieve;
use crate::syntax::{self, Fields, Kind};

/// What a lookup asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key<'a> {
    /// A user or group name.
    Name(&'a [u8]),
    /// A uid in passwd, a gid in group.
    Id(u32),
}

impl Key<'_> {
    pub(crate) fn matches(self, fields: &Fields<'_>) -> bool {
        match self {
            Self::Name(name) => fields.name() == name,
            Self::Id(id) => fields.ids[0] == id,
        }
    }
}

/// The most bytes that a needle has. This bounds what a false candidate can cost.
const NEEDLE: usize = 32;

/// Bytes that every wanted line holds. A leading newline stands for the start of the line.
struct Needle {
    bytes: [u8; NEEDLE],
    length: usize,
}

impl Needle {
    /// The parts joined and cut to fit. A cut needle only lets more candidates through.
    fn new(parts: &[&[u8]]) -> Self {
        let mut needle = Self { bytes: [0; NEEDLE], length: 0 };
        for (slot, byte) in needle.bytes.iter_mut().zip(parts.iter().copied().flatten()) {
            *slot = *byte;
            needle.length += 1;
        }
        needle
    }

    fn for_key(key: Key<'_>) -> Self {
        match key {
            Key::Name(name) => Self::new(&[b"\n", name, b":"]),
            // No colon in front: the file may write the id with leading zeros.
            Key::Id(id) => Self::new(&[syntax::decimal(id, &mut [0; 10]), b":"]),
        }
    }

    fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// Calls `visit` with every record whose line holds `needle`, in order, until it breaks. The
/// scanner is left after the last line visited.
fn candidates<R: Read, T>(
    scanner: &mut Scanner<R, impl AsRef<[u8]> + AsMut<[u8]>>,
    kind: Kind,
    needle: &Needle,
    mut visit: impl FnMut(&Fields<'_>) -> ControlFlow<T>,
) -> io::Result<Option<T>> {
    let needle = needle.bytes();
    let at_line_start = needle.strip_prefix(b"\n");
    let mut finder = Sieve::new(needle);
    loop {
        let block = scanner.peek_block()?;
        if block.is_empty() {
            return Ok(None);
        }
        let mut done = 0;
        while done < block.len() {
            let rest = &block[done..];
            let hit = match at_line_start {
                Some(start) if rest.starts_with(start) => Some(0),
                Some(_) => finder.find(rest).map(|at| at + 1),
                None => finder.find(rest),
            };
            let Some(hit) = hit else { break };
            let start = memrchr(b'\n', &rest[..hit]).map_or(0, |at| at + 1);
            let end = memchr(b'\n', &rest[hit..]).map_or(rest.len(), |at| hit + at + 1);
            done += end;
            if let Ok(fields) = syntax::parse(kind, &rest[start..end])
                && let ControlFlow::Break(value) = visit(&fields)
            {
                scanner.consume(done);
                return Ok(Some(value));
            }
        }
        let length = block.len();
        scanner.consume(length);
    }
}

/// Hands the first record that matches `key` to `take`.
pub(crate) fn find<R: Read, T>(
    scanner: &mut Scanner<R, impl AsRef<[u8]> + AsMut<[u8]>>,
    kind: Kind,
    key: Key<'_>,
    mut take: impl FnMut(&Fields<'_>) -> T,
) -> io::Result<Option<T>> {
    candidates(scanner, kind, &Needle::for_key(key), |fields| match key.matches(fields) {
        true => ControlFlow::Break(take(fields)),
        false => ControlFlow::Continue(()),
    })
}

/// `base`, then each other gid that lists `user`, once, in file order.
pub(crate) fn group_list<R: Read>(
    scanner: &mut Scanner<R, impl AsRef<[u8]> + AsMut<[u8]>>,
    user: &[u8],
    base: u32,
) -> io::Result<Vec<u32>> {
    let mut gids = heap::copied(&[base])?;
    let mut seen = HashSet::new();
    let failure = candidates(scanner, Kind::Group, &Needle::new(&[user]), |fields| {
        let gid = fields.ids[0];
        if gid != base && fields.has_member(user) {
            if seen.try_reserve(1).and(gids.try_reserve(1)).is_err() {
                return ControlFlow::Break(io::ErrorKind::OutOfMemory);
            }
            if seen.insert(gid) {
                gids.push(gid);
            }
        }
        ControlFlow::Continue(())
    })?;
    failure.map_or(Ok(gids), |kind| Err(kind.into()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::{Group, Sealed, User};

    const WORDS: [&[u8]; 12] = [
        b"a",
        b"ab",
        b"",
        b"1",
        b"01",
        b"11",
        b"#a",
        b"a,ab",
        b"a\0",
        b"a\nab",
        b"a:1",
        b"a-name-that-is-longer-than-any-needle",
    ];

    /// Gives out a few bytes at a time, so that block edges fall everywhere.
    struct Trickle<'a>(&'a [u8], fastrand::Rng);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let most = self.1.usize(1..=buffer.len());
            self.0.read(&mut buffer[..most])
        }
    }

    fn file(rng: &mut fastrand::Rng, kind: Kind) -> Vec<u8> {
        let width = if kind == Kind::Passwd { 7 } else { 4 };
        let mut line = || {
            let mut word = |index| match index {
                2 | 3 if index < width - 1 && rng.u8(..8) > 0 => WORDS[rng.usize(3..6)],
                _ if rng.bool() => WORDS[rng.usize(..2)],
                _ => WORDS[rng.usize(..WORDS.len())],
            };
            (0..width).map(&mut word).collect::<Vec<_>>().join(&b':')
        };
        let mut text = (0..12).map(|_| line()).collect::<Vec<_>>().join(&b'\n');
        text.extend(rng.bool().then_some(b'\n'));
        text
    }

    fn line_by_line(kind: Kind, text: &[u8]) -> impl Iterator<Item = Fields<'_>> {
        text.split(|&byte| byte == b'\n').filter_map(move |line| syntax::parse(kind, line).ok())
    }

    fn agrees<T: Sealed + PartialEq + std::fmt::Debug, const N: usize>() {
        let mut rng = fastrand::Rng::with_seed(N as u64);
        let mut found = 0;
        for _ in 0..500 {
            let text = file(&mut rng, T::KIND);
            for key in WORDS.map(Key::Name).into_iter().chain([0, 1, 11].map(Key::Id)) {
                let mut scanner = Scanner::with_block(Trickle(&text, rng.fork()), [0; N]);
                let mut fast = Vec::new();
                while let Some(record) = find(&mut scanner, T::KIND, key, T::from_fields).unwrap() {
                    fast.push(record);
                }
                let slow = line_by_line(T::KIND, &text).filter(|fields| key.matches(fields));
                let slow: Vec<T> = slow.map(|fields| T::from_fields(&fields)).collect();
                assert_eq!(fast, slow, "{key:?} in {}", text.escape_ascii());
                found += fast.len();
            }
        }
        assert!(found > 1000, "only {found} lookups found anything");
    }

    #[test]
    fn block_search_equals_reading_line_by_line_across_block_edges() {
        agrees::<User, 1>();
        agrees::<User, 48>();
        agrees::<User, 8192>();
        agrees::<User, 8300>();
        agrees::<Group, 7>();
        agrees::<Group, 64>();
    }

    #[test]
    fn group_list_equals_reading_line_by_line_across_block_edges() {
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..500 {
            let text = file(&mut rng, Kind::Group);
            for user in WORDS {
                let mut slow = vec![11];
                for fields in line_by_line(Kind::Group, &text) {
                    if fields.has_member(user) && !slow.contains(&fields.ids[0]) {
                        slow.push(fields.ids[0]);
                    }
                }
                let mut scanner = Scanner::with_block(Trickle(&text, rng.fork()), [0; 24]);
                assert_eq!(group_list(&mut scanner, user, 11).unwrap(), slow);
            }
        }
    }
}
