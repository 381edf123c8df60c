//! Names and ids to look up, derived from those that a file holds.

/// A base group that cases do not use.
pub const UNLISTED_GID: u32 = 424_242;

/// The id that the most lenient reader would make of a field.
pub fn wrapped_id(field: &[u8]) -> u32 {
    let digits = field.iter().filter(|byte| byte.is_ascii_digit());
    digits.fold(0, |id: u32, digit| id.wrapping_mul(10).wrapping_add(u32::from(digit - b'0')))
}

/// `text` as C sees it: up to its first NUL.
pub fn c_string(text: &[u8]) -> Vec<u8> {
    text.iter().copied().take_while(|&byte| byte != 0).collect()
}

/// Names that a careless comparison would take for `name`.
pub fn near_names(name: &[u8]) -> [Vec<u8>; 7] {
    let flipped = name
        .iter()
        .map(|&byte| if byte.is_ascii_alphabetic() { byte ^ 0x20 } else { byte })
        .collect();
    let (last, start) = name.split_last().unwrap_or((&b'a', b""));
    let other_end = [start, &[if *last == b'q' { b'r' } else { b'q' }]].concat();
    [
        start.to_vec(),
        name.get(1..).unwrap_or_default().to_vec(),
        other_end,
        flipped,
        [name, b"x"].concat(),
        [name, b" "].concat(),
        [name, b":"].concat(),
    ]
}

/// Ids that a careless comparison would take for `id`.
pub fn near_ids(id: u32) -> [u32; 5] {
    [id.wrapping_add(1), id ^ 1 << 16, id ^ 1 << 31, id / 10, id.wrapping_mul(10)]
}

/// Names that a careless reader of numbers would take for `id`: with a sign, and past 32 bits.
pub fn names_like_id(id: u32) -> [Vec<u8>; 6] {
    let wide = u64::from(id);
    [
        format!("+{id}"),
        format!("-{id}"),
        format!("0{id}"),
        format!("-{}", (1 << 32) - wide),
        (wide + (1 << 32)).to_string(),
        (u128::from(id) + (1 << 64)).to_string(),
    ]
    .map(String::into_bytes)
}
