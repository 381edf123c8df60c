//! Writes and reads the little-endian numbers that messages are made of.

/// Appends `numbers` to `out`.
pub fn put(out: &mut Vec<u8>, numbers: &[u32]) {
    for number in numbers {
        out.extend_from_slice(&number.to_le_bytes());
    }
}

/// Takes `N` numbers from the start of `input`, or returns `None` if it is too short.
pub fn take<const N: usize>(input: &mut &[u8]) -> Option<[u32; N]> {
    let (words, _) = input.split_off(..4 * N)?.as_chunks::<4>();
    Some(std::array::from_fn(|index| u32::from_le_bytes(words[index])))
}

/// Splits a size into the two numbers that it is sent as, the low half first.
pub fn split(size: u64) -> [u32; 2] {
    [size as u32, (size >> 32) as u32]
}

/// The inverse of [`split`].
pub fn join(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}
