//! Finds a short needle in lines that are much alike.
//!
//! memchr compares two bytes of a needle, chosen beforehand, to find candidates. Names and ids in
//! one file share most of their bytes, so any two let many lines through. This search watches three
//! bytes, and after each false candidate it replaces one of them with a byte that would have ruled
//! that candidate out.

/// How many places are ruled out at once, first in long strides and then in short ones.
const LONG: usize = 128;
const SHORT: usize = 16;

/// A search for one needle, which adapts to the text as it goes.
pub(crate) struct Sieve<'a> {
    needle: &'a [u8],
    /// The offsets into the needle of the three bytes that are compared, oldest first.
    watched: [usize; 3],
}

impl<'a> Sieve<'a> {
    pub(crate) fn new(needle: &'a [u8]) -> Self {
        Self { needle, watched: [0, 1, 2].map(|back| needle.len().saturating_sub(1 + back)) }
    }

    /// Where the needle first starts in `text`.
    pub(crate) fn find(&mut self, text: &[u8]) -> Option<usize> {
        let needle = self.needle;
        if needle.is_empty() {
            return Some(0);
        }
        let places = text.len().checked_sub(needle.len())? + 1;
        let mut start = 0;
        while start < places {
            let lanes = self.watched.map(|at| (&text[start + at..places + at], needle[at]));
            start += ruled_out(lanes);
            let end = places.min(start + SHORT);
            for at in start..end {
                if self.watched.iter().all(|&offset| text[at + offset] == needle[offset]) {
                    let mut pairs = needle.iter().zip(&text[at..]);
                    let Some(differs) = pairs.position(|(one, other)| one != other) else {
                        return Some(at);
                    };
                    self.watched = [self.watched[1], self.watched[2], differs];
                }
            }
            start = end;
        }
        None
    }
}

/// The text as seen from one watched offset, and the byte that is wanted there.
type Lane<'a> = (&'a [u8], u8);

/// How many places, in whole strides, come before the first at which every lane has its byte.
#[inline(always)]
fn in_strides<const STRIDE: usize>(lanes: [Lane<'_>; 3]) -> usize {
    let [a, b, c] = lanes.map(|(text, _)| text.as_chunks::<STRIDE>().0);
    let [x, y, z] = lanes.map(|(_, byte)| byte);
    // With no branch inside a stride, the compiler makes vector instructions of it.
    let is_ruled_out = |&((a, b), c): &((&[u8; STRIDE], &[u8; STRIDE]), &[u8; STRIDE])| {
        !(0..STRIDE).fold(false, |any, at| any | ((a[at] == x) & (b[at] == y) & (c[at] == z)))
    };
    a.iter().zip(b).zip(c).take_while(is_ruled_out).count() * STRIDE
}

/// How many places at the start of the lanes cannot be a match, to a multiple of the stride.
#[inline(always)]
fn count_ruled_out(lanes: [Lane<'_>; 3]) -> usize {
    let from = |start: usize| lanes.map(|(text, byte)| (&text[start..], byte));
    let mut count =
        in_strides::<LONG>(lanes.map(|(text, byte)| (&text[..text.len().min(LONG)], byte)));
    if count > 0 {
        // Going back a little aligns one lane, and a load across two cache lines costs double.
        count -= lanes[0].0.as_ptr().addr() % 64;
        count += in_strides::<LONG>(from(count));
    }
    count + in_strides::<SHORT>(from(count))
}

/// [`count_ruled_out`], compiled for AVX2 where the processor has it.
fn ruled_out(lanes: [Lane<'_>; 3]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(lanes: [Lane<'_>; 3]) -> usize {
            count_ruled_out(lanes)
        }
        #[allow(unsafe_code)]
        // SAFETY: the processor has just been seen to have these instructions.
        return unsafe { with_avx2(lanes) };
    }
    count_ruled_out(lanes)
}

#[cfg(test)]
mod tests {
    #[test]
    fn finds_what_memmem_finds() {
        let (mut rng, mut found) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..3000 {
            let (rarity, lengths) = (rng.u8(2..40), [rng.usize(..7), rng.usize(..1200)]);
            let mut bytes = |length, rarity| -> Vec<u8> {
                (0..length).map(|_| rng.u8(..rarity).min(2)).collect()
            };
            let (needle, text) = (bytes(lengths[0], 3), bytes(lengths[1], rarity));
            let place = super::Sieve::new(&needle).find(&text);
            assert_eq!(place, memchr::memmem::find(&text, &needle), "{needle:?} in {text:?}");
            found += usize::from(place.is_some_and(|at| at > super::LONG));
        }
        assert!(found > 100, "only {found} were found past the first stride");
    }
}
