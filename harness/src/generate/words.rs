//! Text that a libc might be tempted to treat as special. Only wide cases draw from here.

use super::entropy::Entropy;

/// Names of accounts on real systems, and names that look like something else.
pub const NAMES: [&[u8]; 24] = [
    b"daemon",
    b"bin",
    b"wheel",
    b"sudo",
    b"admin",
    b"users",
    b"nogroup",
    b"nfsnobody",
    b"toor",
    b"guest",
    b"_apt",
    b"www-data",
    b"systemd-network",
    b".hidden",
    b"ROOT",
    b"Domain Users",
    b"u0_a123",
    b"4294967295",
    b"007",
    b"0x1f",
    b"@net",
    b"%wheel",
    b"ALL",
    b"(null)",
];

/// Passwords, gecos, homes and shells with a meaning to some program.
pub const FIELDS: [&[u8]; 24] = [
    b"!!",
    b"!*",
    b"*LK*",
    b"*NP*",
    b"NP",
    b"##root",
    b"ab01FAX.bQRSU,M.z8",
    b"!$y$j9T$a/b",
    b"& Smith",
    b",,,",
    b"a;b=c",
    b"~",
    b"~ada",
    b"//",
    b"/home//ada",
    b"/home/./ada/..",
    b"/nonexistent",
    b"/dev/null",
    b"/usr/sbin/nologin",
    b"/sbin/nologin",
    b"/bin/false",
    b"/bin/bash -l",
    b"*/bin/sh",
    b"C\\Users",
];

const PUNCTUATION: &[u8] = b" !\"#$%&'()*+,-./;<=>?@[\\]^_`{|}~\t\r";

/// Inserts a punctuation mark or another byte, sometimes twice, at the start, the end or the inside
/// of `text`.
pub fn insert_punctuation(entropy: &mut Entropy<'_>, text: &mut Vec<u8>) {
    let byte = if entropy.chance(4) { entropy.byte() } else { entropy.pick(PUNCTUATION) };
    if !b":\n\0".contains(&byte) {
        let at = entropy.index(text.len() + 1);
        let count = if entropy.chance(4) { 2 } else { 1 };
        text.splice(at..at, vec![byte; count]);
    }
}

/// Letters that differ from place to place, so that a shifted copy shows.
pub fn letters(length: usize, start: usize) -> Vec<u8> {
    (start..start + length).map(|at| b'a' + (at % 26) as u8).collect()
}

/// A key that a libc would take for `name` if it trimmed or normalised its keys.
pub fn disguised(entropy: &mut Entropy<'_>, name: &[u8]) -> Vec<u8> {
    const BEFORE: [&[u8]; 8] = [b" ", b"\t", b"+", b"-", b"#", b"@", b"0", b"dom\\"];
    const AFTER: [&[u8]; 8] = [b"\n", b"\r", b"\t", b"$", b".", b"*", b",", b"@example.org"];
    let mut key = name.to_vec();
    let at = entropy.index(name.len());
    let marks: Vec<_> =
        (0..name.len().min(64)).filter(|&at| name[at].is_ascii_punctuation()).collect();
    match entropy.below(6) {
        0 => drop(key.splice(..0, entropy.pick(&BEFORE).iter().copied())),
        1 | 2 => key.extend(entropy.pick(&AFTER)),
        3 if !marks.is_empty() => key[entropy.pick(&marks)] = entropy.pick(b"-_.? "),
        4 if !key.is_empty() => key[at] ^= entropy.pick(&[0x80, 0x80, 0x20, 0x01]),
        _ => insert_punctuation(entropy, &mut key),
    }
    key.retain(|&byte| byte != 0);
    key
}
