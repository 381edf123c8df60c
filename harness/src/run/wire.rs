//! The protocol between the harness and an executor. `probe/probe.c` speaks it too.
//!
//! Every number is a little-endian u32. A request is its length, then operations. An operation
//! is a code, [`Op::NUMBERS`] numbers, a count of strings, and each string as its length, its
//! bytes and a NUL. The answer is records, each twelve numbers and a blob, ending with one whose
//! status is `DONE`, or one that says how the process died.

/// Changes whenever a probe built from an earlier source would misunderstand.
pub const VERSION: u32 = 1;

/// The watchdog's period in milliseconds. Patience is counted in these.
pub const TICK_MS: u32 = 25;

/// How many distinct instructions make a window of a stepped call.
pub const WINDOW: u32 = 16;

/// Codes below these are calls, numbered as `Function` is.
pub mod code {
    /// `[scratch file, file for a sanitizer's report]`. Answers with the target's facts.
    pub const HELLO: u32 = 100;
    /// `[path, data, spare path]`; `id` is a `write` mode; `id2` and `offset` are the mtime.
    pub const WRITE: u32 = 101;
    /// `[path]`, or `["", data]` for a pipe, into `stream`.
    pub const OPEN: u32 = 102;
    pub const SEEK: u32 = 103;
    /// `[path]`; unbuffered and not read back if `id` is 1.
    pub const SINK: u32 = 104;
    /// `[controlling terminal, fd 0, fd 1, fd 2, optional LOGNAME]`. "" is none and "-" is closed.
    pub const TERMINAL: u32 = 105;
    /// `[path]`. Answers with the start of the file, or with the error.
    pub const FETCH: u32 = 106;
    pub const REREAD: u32 = 107;
    /// The next `id` operations, each in its own thread, `repeat` times. If `id2` is 1 there are
    /// two, and an executor that can makes them take turns an instruction at a time, and returns 1.
    /// With an `offset` they do so only in that window of the call, and it returns 0 if there is none.
    pub const THREADS: u32 = 108;
    /// The next `id` operations in turn, three times `repeat` times. A `SEEK` among them answers.
    pub const SOAK: u32 = 109;
    /// Ends enumerations and closes streams, ready for another case. If `id` is 1, that case may
    /// be watched less closely: harm to descriptors may show some calls late.
    pub const RESET: u32 = 110;
    /// Ends the process. The worker forks another.
    pub const QUIT: u32 = 111;
    /// `[command]`, for a shell. Answers only if it fails, with its status and its last output.
    /// It is for NSS modules, and so the probe lacks it.
    pub const FEED: u32 = 112;
}

/// Values of `id2` in any call but a put.
pub mod place {
    /// The name and the buffer end where readable memory does.
    pub const FENCED: u32 = 1;
    /// The buffer starts where it does.
    pub const FENCED_START: u32 = 2;
    pub const NEGATIVE_COUNT: u32 = 3;
    pub const NULL_ARRAY: u32 = 4;
}

/// What `stream` holds in a call of an NSS module.
pub mod route {
    pub const DIRECT: u32 = 2;
    pub const UNOPENED: u32 = 4;
    pub const FULL: u32 = 8;
    pub const LIMIT_SHIFT: u32 = 16;
    /// Where the flaws of a direct call hold its status. Its `errno` is `*errnop`.
    pub const STATUS_SHIFT: u32 = 16;
}

/// Modes of `code::WRITE`.
pub mod write {
    pub const IN_PLACE: u32 = 0;
    pub const RENAME: u32 = 1;
    pub const REMOVE: u32 = 2;
    pub const DIRECTORY: u32 = 3;
    /// A symbolic link to the data.
    pub const LINK: u32 = 4;
}

/// Values of [`Op::condition`].
pub mod condition {
    pub const NO_DESCRIPTOR: u32 = 1;
    /// This and the next two make the call in a thread of its own, and do not look at the answer.
    pub const CANCELLED: u32 = 2;
    pub const SHIELDED: u32 = 3;
    /// The thread cancels itself when it gets SIGUSR2.
    pub const CANCELLED_LATER: u32 = 4;
    /// Plus the bytes that are left.
    pub const NO_MEMORY: u32 = 256;
}

pub mod status {
    pub const RETURNED: u32 = 0;
    pub const UNSUPPORTED: u32 = 1;
    /// The executor lacks what the call needs: address space, threads, an open stream or a
    /// limit on memory.
    pub const SKIPPED: u32 = 2;
    pub const SIGNALLED: u32 = 3;
    pub const EXITED: u32 = 4;
    pub const HUNG: u32 = 5;
    pub const DONE: u32 = 6;
    /// Staging failed, with `errno`.
    pub const BROKEN: u32 = 7;
    pub const CANCELLED: u32 = 8;
    pub const SPARED: u32 = 9;
}

/// Values of [`Record::pointer`].
pub mod pointer {
    pub const NULL: u32 = 0;
    pub const SET: u32 = 1;
    pub const UNTOUCHED: u32 = 2;
    pub const ELSEWHERE: u32 = 3;
}

#[derive(Clone, Debug, Default)]
pub struct Op<'a> {
    pub code: u32,
    /// In a read of a stream, 1 asks whether it is left in the middle of a line.
    pub id: u32,
    pub id2: u32,
    pub size: u64,
    pub offset: u32,
    pub errno: i32,
    /// Retry with more room while the size is below this.
    pub grow_to: u32,
    /// Call again while an entry comes back, this many times in all.
    pub repeat: u32,
    /// Ticks without progress after which the call has hung.
    pub timeouts: u32,
    pub stream: u32,
    pub condition: u32,
    /// Decoded strings include their NUL.
    pub strings: Vec<&'a [u8]>,
}

fn put(out: &mut Vec<u8>, numbers: &[u32]) {
    numbers.iter().for_each(|number| out.extend_from_slice(&number.to_le_bytes()));
}

fn take<const N: usize>(input: &mut &[u8]) -> Option<[u32; N]> {
    let (words, _) = input.split_off(..4 * N)?.as_chunks::<4>();
    Some(std::array::from_fn(|index| u32::from_le_bytes(words[index])))
}

fn wide(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

impl<'a> Op<'a> {
    pub const NUMBERS: usize = 11;

    pub fn new(code: u32, strings: &[&'a [u8]]) -> Self {
        Self { code, strings: strings.to_vec(), ..Self::default() }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let (low, high) = (self.size as u32, (self.size >> 32) as u32);
        put(out, &[self.code, self.id, self.id2, low, high, self.offset, self.errno as u32]);
        put(out, &[self.grow_to, self.repeat, self.timeouts, self.stream, self.condition]);
        put(out, &[self.strings.len() as u32]);
        for string in &self.strings {
            put(out, &[string.len() as u32]);
            out.extend_from_slice(string);
            out.push(0);
        }
    }

    pub fn decode(input: &mut &'a [u8]) -> Option<Self> {
        let [code] = take(input)?;
        let [id, id2, low, high, offset, errno, grow_to, repeat, timeouts, stream, condition] =
            take::<{ Op::NUMBERS }>(input)?;
        let [count] = take(input)?;
        let string = |_| take(input).and_then(|[length]| input.split_off(..length as usize + 1));
        let strings = (0..count).map(string).collect::<Option<_>>()?;
        let (size, errno) = (wide(low, high), errno as i32);
        Some(Self {
            code,
            id,
            id2,
            size,
            offset,
            errno,
            grow_to,
            repeat,
            timeouts,
            stream,
            condition,
            strings,
        })
    }

    /// A decoded string without its NUL. Empty if there is no such string.
    pub fn text(&self, index: usize) -> &'a [u8] {
        self.strings.get(index).and_then(|string| string.split_last()).map_or(b"", |split| split.1)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Record {
    /// Which operation of the request this answers.
    pub op: u32,
    pub status: u32,
    /// The size that the call was really given.
    pub size: u64,
    pub returned: i32,
    pub errno: i32,
    pub pointer: u32,
    pub flaws: u32,
    /// Descriptors held, and 256 times those inheritable.
    pub descriptors: u32,
    pub ids: [u32; 2],
}

impl Record {
    pub const HEADER: usize = 48;

    pub fn new(op: u32, status: u32) -> Self {
        Self { op, status, ..Self::default() }
    }

    pub fn encode(&self, blob: &[u8], out: &mut Vec<u8>) {
        put(out, &[self.op, self.status, self.size as u32, (self.size >> 32) as u32]);
        put(out, &[self.returned as u32, self.errno as u32, self.pointer, self.flaws]);
        put(out, &[self.descriptors, self.ids[0], self.ids[1], blob.len() as u32]);
        out.extend_from_slice(blob);
    }

    /// A record and the length of the blob that follows it.
    pub fn decode(mut header: &[u8]) -> Option<(Self, usize)> {
        let [
            op,
            status,
            low,
            high,
            returned,
            errno,
            pointer,
            flaws,
            descriptors,
            first,
            second,
            length,
        ] = take(&mut header)?;
        let (size, returned, errno, ids) =
            (wide(low, high), returned as i32, errno as i32, [first, second]);
        Some((
            Self { op, status, size, returned, errno, pointer, flaws, descriptors, ids },
            length as usize,
        ))
    }

    /// Whether nothing follows it in this answer.
    pub fn is_last(&self) -> bool {
        matches!(self.status, status::SIGNALLED | status::EXITED | status::HUNG | status::DONE)
    }
}

/// A record and what follows it.
pub struct Answer {
    pub record: Record,
    pub blob: Vec<u8>,
}
