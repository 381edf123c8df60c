//! Finds separators sixteen bytes at a time. Fields are so short that a call to memchr for each
//! would cost more than it saves.
#![forbid(unsafe_code)]

use wide::u8x16;

/// Gives `visit` the position of each `one` and each `other` in `text`, in order.
#[inline(always)]
pub(crate) fn each(text: &[u8], [one, other]: [u8; 2], mut visit: impl FnMut(usize)) {
    let Some(last) = text.last_chunk() else {
        return (0..text.len()).filter(|&at| text[at] == one || text[at] == other).for_each(visit);
    };
    let matches = |chunk: &[u8; 16]| {
        let chunk = u8x16::from(*chunk);
        (chunk.simd_eq(u8x16::splat(one)) | chunk.simd_eq(u8x16::splat(other))).to_bitmask()
    };
    let mut start = 0;
    while start < text.len() {
        let mut found = match text[start..].first_chunk() {
            Some(chunk) => matches(chunk),
            // The last sixteen bytes, less those already seen.
            None => matches(last) >> (start + 16 - text.len()),
        };
        while found != 0 {
            visit(start + found.trailing_zeros() as usize);
            found &= found - 1;
        }
        start += 16;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn finds_what_a_byte_loop_finds_at_every_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        for length in (0..70).cycle().take(3000) {
            let text: Vec<u8> = (0..length).map(|_| b"::;9a\xba\xff\0"[rng.usize(..8)]).collect();
            let mut found = Vec::new();
            super::each(&text, [b':', 0], |at| found.push(at));
            assert!(found.into_iter().eq((0..length).filter(|&at| b":\0".contains(&text[at]))));
        }
    }
}
