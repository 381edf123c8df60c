//! The source of every choice that a generator makes: a fuzzer's bytes, or bytes from a seed. Half
//! of all sizes and ids come from lists of boundaries.

use arbitrary::Unstructured;

/// Sizes at which buffers and counters tend to end. Each stands for itself and its two neighbours
/// on either side.
const BOUNDARIES: [usize; 17] =
    [2, 8, 16, 20, 32, 64, 100, 128, 256, 512, 1000, 1024, 2048, 4096, 8192, 32768, 65536];

/// Ids at the limits of integer types and of numbers of digits, and the usual first ones.
const IDS: [u32; 24] = [
    0,
    1,
    9,
    10,
    100,
    255,
    256,
    999,
    1000,
    1001,
    32767,
    32768,
    60001,
    65534,
    65535,
    65536,
    65537,
    1 << 24,
    999_999_999,
    1_000_000_000,
    (1 << 31) - 1,
    1 << 31,
    (1 << 31) + 1,
    u32::MAX - 1,
];

/// Round numbers that a programmer might choose as a limit.
const ROUND: [usize; 24] = [
    10, 12, 24, 40, 48, 50, 60, 80, 96, 120, 150, 192, 200, 250, 300, 384, 500, 768, 1500, 2000,
    3000, 5000, 10000, 16384,
];

/// Where systems draw the line between kinds of account.
const CONVENTIONAL_IDS: [u32; 12] =
    [2, 99, 200, 500, 1024, 10000, 60000, 61184, 65533, 100_000, 524_288, 1_879_048_192];

/// Bytes that are consumed as choices, and the two settings that the first byte chooses.
pub struct Entropy<'a> {
    bytes: Unstructured<'a>,
    /// The most that a size may be. Most cases stay small, so that many are run.
    pub scale: usize,
    /// A *narrow* case draws from short lists, so that its names and ids often collide. A *wide*
    /// one also draws any length, any punctuation and the names of real systems.
    wide: bool,
}

impl<'a> Entropy<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        // The first byte's low bits choose the scale, and its top bit the width.
        let wide = bytes.first() >= Some(&0x80);
        let mut entropy = Self { bytes: Unstructured::new(bytes), scale: 0, wide };
        entropy.scale = match entropy.below(32) {
            0..20 => 70,
            20..27 => 300,
            27..31 => 4100,
            _ => 66000,
        };
        entropy
    }

    /// A number from 0 up to but not including `bound`. It is 0 once the bytes run out.
    pub fn below(&mut self, bound: usize) -> usize {
        let drawn = match bound {
            ..=1 => return 0,
            2..=64 => self.bytes.arbitrary::<u8>().map(usize::from),
            _ => self.bytes.arbitrary::<u32>().map(|number| number as usize),
        };
        drawn.unwrap_or(0) % bound
    }

    /// True one time in `odds`.
    pub fn chance(&mut self, odds: usize) -> bool {
        self.below(odds) == odds - 1
    }

    /// Like `chance` in a wide case. In a narrow one it is false, and consumes nothing.
    pub fn wide_chance(&mut self, odds: usize) -> bool {
        self.wide && self.chance(odds)
    }

    /// A size that is not a power of two on purpose: any small one, or one next to a round number.
    pub fn non_boundary_size(&mut self, most: usize) -> usize {
        let round = &ROUND[..ROUND.partition_point(|&size| size <= most.max(300))];
        match self.below(4) {
            0 | 1 => 1 + self.below(64),
            2 => self.pick(round) + self.below(3) - 1,
            _ => 1 + self.below(most.min(1100)),
        }
    }

    /// One of `items`.
    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// Any byte. It is `a` once the bytes run out.
    pub fn byte(&mut self) -> u8 {
        self.bytes.arbitrary().unwrap_or(b'a')
    }

    /// An index into `length` items, favouring the two ends.
    pub fn index(&mut self, length: usize) -> usize {
        match self.below(4) {
            0 => 0,
            1 => length.saturating_sub(1),
            _ => self.below(length),
        }
    }

    /// A size next to a boundary that is no larger than `most`, favouring the largest boundaries.
    pub fn near_boundary(&mut self, most: usize) -> usize {
        let count = BOUNDARIES.partition_point(|&edge| edge <= most).max(1);
        let index =
            if self.chance(2) { count - 1 - self.below(count.min(3)) } else { self.below(count) };
        BOUNDARIES[index] + self.below(5) - 2
    }

    /// A size: half the time below `usual`, and half the time next to a boundary up to `most`.
    pub fn size(&mut self, usual: usize, most: usize) -> usize {
        if self.chance(2) { self.near_boundary(most) } else { self.below(usual) }
    }

    /// A uid or a gid. It is never the reserved `u32::MAX`.
    pub fn id(&mut self) -> u32 {
        if self.wide_chance(3) {
            let edge = match self.below(4) {
                0 => 1 << self.below(32),
                1 => 10u32.pow(self.below(10) as u32),
                2 => self.pick(&CONVENTIONAL_IDS),
                _ => return self.below(70_000) as u32,
            };
            return edge + self.pick(&[0, 1, 1, 2]) - 1;
        }
        match self.below(8) {
            0..3 => 1000 + self.below(4) as u32,
            3 => self.below(u32::MAX as usize) as u32,
            _ => self.pick(&IDS),
        }
    }
}

/// The bytes that case `index` of a run with `seed` is drawn from.
pub fn seeded_bytes(seed: u64, index: u64) -> Vec<u8> {
    let mut bytes = vec![0; 3072];
    let start = fastrand::Rng::with_seed(seed).u64(..) ^ index;
    fastrand::Rng::with_seed(start).fork().fill(&mut bytes);
    bytes
}
