//! The operations that the harness sends, and their encoding.

use super::constants::{ConditionCode, OpCode, Placement, STAGING_TIMEOUT_TICKS, WriteMode};
use super::numbers::{join, put, split, take};
use crate::model::case::Context;
use crate::model::function::{Function, Shape};

/// One operation of a request. Paths are bytes, without a NUL.
#[derive(Clone, Debug, PartialEq)]
pub enum Op<'a> {
    /// Calls a function of the libc. Answers with a `CallReply` for each call that it makes.
    Call(CallOp<'a>),
    /// The first operation for each new process. Answers with a `Greeting`.
    Hello {
        /// A file that the executor may write, in order to test whether a pointer is readable.
        scratch: &'a [u8],
        /// Where a sanitizer is to write its report.
        sanitizer_report: &'a [u8],
    },
    /// Creates, replaces or removes a file.
    Write(FileWrite<'a>),
    /// Opens input stream 0 or 1, for `fget*ent`.
    Open { stream: u8, input: StreamInput<'a> },
    /// Takes an input stream back to its start. Answers only if it is part of a soak.
    Rewind { stream: u8 },
    /// Opens the stream that `put*ent` writes. A device is unbuffered, and is not read back.
    OpenOutput { path: &'a [u8], is_device: bool },
    /// Sets up what `getlogin` looks at in the process.
    Terminal(Terminal<'a>),
    /// Answers with the start of a file, or with the error from opening it.
    Fetch { path: &'a [u8] },
    /// Reads the last results of the non-reentrant functions again. Answers with a
    /// `StaticResult` for each.
    Reread,
    /// Makes the calls that follow at the same time, each in a thread of its own.
    Threads(Threads),
    /// Repeats the next `count` operations for three periods of `rounds` rounds each, and answers
    /// with how much the process's memory grew.
    Soak { count: u32, rounds: u32 },
    /// Ends enumerations and closes streams, so that the process can run another case. In
    /// `persistent_mode` that case is checked less often, and damage to descriptors may be
    /// reported a few calls late.
    Reset { persistent_mode: bool },
    /// Has the process send a `CrashDump` if a call crashes from now on. An executor without
    /// `Abilities::CRASH_DUMPS` lacks this operation.
    CatchCrashes,
    /// Puts a socket in the place of each descriptor that the libc holds.
    CloseAll,
    /// Ends the process. The worker forks another.
    Quit,
    /// Runs an NSS module's feed command in a shell, and answers only if it fails. The C probe
    /// does not test modules, and lacks this operation.
    Feed { command: &'a [u8] },
}

/// A call of one function, with its retries and repeats.
#[derive(Clone, Debug, PartialEq)]
pub struct CallOp<'a> {
    pub function: Function,
    /// The name to look up, or the fields of the entry for `put*ent`.
    pub strings: Vec<&'a [u8]>,
    /// The function's numeric argument: the id to look up, getgrouplist's base group, the index of
    /// sysconf's name, or the id of the entry for `put*ent`. `fget*ent` has none.
    pub id: u32,
    /// The `pw_gid` of the entry for putpwent.
    pub primary_gid: u32,
    /// The size of the buffer in bytes, or of getgrouplist's array in gids.
    pub size: u64,
    /// How many bytes past an aligned address the buffer starts.
    pub offset: u32,
    /// Always `Normal` for `put*ent`.
    pub placement: Placement,
    /// The value of errno before the call.
    pub errno: i32,
    /// A call that asks for more room is retried with more, while the size is below this.
    pub grow_to: u32,
    /// The call is repeated for as long as it returns an entry, up to this many times in all.
    pub repeat: u32,
    /// The call has hung once it has made no progress for this many ticks.
    pub timeout_ticks: u32,
    /// The input stream that `fget*ent` reads: 0 or 1.
    pub stream: u8,
    /// Whether to check that `fget*ent` does not leave its stream in the middle of a line.
    pub checks_position: bool,
    pub nss: NssOptions,
    pub condition: Condition,
}

/// How a call reaches an NSS module. For a libc, every field has its default value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct NssOptions {
    /// Call the module's entry point itself, instead of going through glibc.
    pub direct: bool,
    /// Start an enumeration without calling `set*ent` first.
    pub unopened: bool,
    /// Give initgroups_dyn an array with no free place.
    pub full_array: bool,
    /// The most gids that initgroups_dyn may return, the base group included. 0 is no limit.
    pub group_limit: u16,
}

/// The state that the process or the thread is in during a call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Normal,
    /// No descriptor can be opened.
    NoDescriptors,
    /// The call is made in a new thread, which is cancelled. Its result is not read.
    Cancel(Cancellation),
    /// Only about `spare` bytes can be allocated.
    LowMemory {
        spare: u32,
    },
    /// The call and its retries are made in this context. After one at exit, the rest of the
    /// request is carried out in the handler too, and the process ends.
    Context(Context),
}

/// When the thread that makes a call is cancelled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cancellation {
    /// Before the call.
    Pending,
    /// Before the call, with cancellation disabled until the call has returned.
    Disabled,
    /// When the thread gets SIGUSR2.
    OnSignal,
}

/// The arguments of [`Op::Write`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FileWrite<'a> {
    pub mode: WriteMode,
    pub path: &'a [u8],
    pub data: &'a [u8],
    /// Where `WriteMode::Rename` writes the new file before renaming it.
    pub temporary_path: &'a [u8],
    pub mtime_seconds: u32,
    pub mtime_microseconds: u32,
}

/// What an input stream reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StreamInput<'a> {
    File { path: &'a [u8] },
    Pipe { data: &'a [u8] },
}

/// The arguments of [`Op::Terminal`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terminal<'a> {
    /// The path of the controlling terminal.
    pub controlling: Option<&'a [u8]>,
    /// Descriptors 0, 1 and 2.
    pub standard_fds: [StandardFd<'a>; 3],
    /// The value of `LOGNAME` and the variables like it. `None` unsets them.
    pub login_name: Option<&'a [u8]>,
}

/// What a standard descriptor is to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StandardFd<'a> {
    /// What it was when the process started, which is not a terminal.
    Initial,
    Closed,
    Open {
        path: &'a [u8],
    },
}

/// The arguments of [`Op::Threads`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threads {
    /// How many of the following operations are run, one in each thread.
    pub count: u32,
    /// How often each thread repeats its operation.
    pub rounds: u32,
    /// Whether two threads are to take turns an instruction at a time, if the executor can do that.
    pub single_step: bool,
    /// If not 0, they take turns only in this window of the call, counted from 1.
    pub window: u32,
}

impl<'a> Op<'a> {
    /// How many of the operations that follow belong to this one.
    pub fn nested_count(&self) -> u32 {
        match *self {
            Self::Threads(Threads { count, .. }) | Self::Soak { count, .. } => count,
            _ => 0,
        }
    }

    /// Appends the operation to a request.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let header = Header::of;
        match *self {
            Self::Call(ref call) => call.header().encode(&call.strings, out),
            Self::Hello { scratch, sanitizer_report } => {
                header(OpCode::Hello).encode(&[scratch, sanitizer_report], out)
            }
            Self::Write(write) => Header {
                id: write.mode as u32,
                id2: write.mtime_seconds,
                offset: write.mtime_microseconds,
                ..header(OpCode::Write)
            }
            .encode(&[write.path, write.data, write.temporary_path], out),
            Self::Open { stream, input } => {
                let header = Header { stream: stream.into(), ..header(OpCode::Open) };
                match input {
                    StreamInput::File { path } => header.encode(&[path], out),
                    StreamInput::Pipe { data } => header.encode(&[b"", data], out),
                }
            }
            Self::Rewind { stream } => {
                Header { stream: stream.into(), ..header(OpCode::Rewind) }.encode(&[], out)
            }
            Self::OpenOutput { path, is_device } => {
                Header { id: is_device.into(), ..header(OpCode::OpenOutput) }.encode(&[path], out)
            }
            Self::Terminal(terminal) => header(OpCode::Terminal).encode(&terminal.strings(), out),
            Self::Fetch { path } => header(OpCode::Fetch).encode(&[path], out),
            Self::Reread => header(OpCode::Reread).encode(&[], out),
            Self::Threads(threads) => Header {
                id: threads.count,
                id2: threads.single_step.into(),
                offset: threads.window,
                repeat: threads.rounds,
                ..header(OpCode::Threads)
            }
            .encode(&[], out),
            Self::Soak { count, rounds } => {
                Header { id: count, repeat: rounds, ..header(OpCode::Soak) }.encode(&[], out)
            }
            Self::Reset { persistent_mode } => {
                Header { id: persistent_mode.into(), ..header(OpCode::Reset) }.encode(&[], out)
            }
            Self::CatchCrashes => header(OpCode::CatchCrashes).encode(&[], out),
            Self::CloseAll => header(OpCode::CloseAll).encode(&[], out),
            Self::Quit => header(OpCode::Quit).encode(&[], out),
            Self::Feed { command } => header(OpCode::Feed).encode(&[command], out),
        }
    }

    /// Takes one operation from the start of `input`. Returns `None` at the end of the request,
    /// and for bytes that are not an operation.
    pub fn decode(input: &mut &'a [u8]) -> Option<Self> {
        let (header, strings) = Header::decode(input)?;
        if let Some(function) = Function::from_code(header.code) {
            return CallOp::decode(function, header, strings).map(Self::Call);
        }
        let stream = header.stream_index();
        Some(match (OpCode::from_number(header.code)?, &strings[..]) {
            (OpCode::Hello, &[scratch, sanitizer_report]) => {
                Self::Hello { scratch, sanitizer_report }
            }
            (OpCode::Write, &[path, data, temporary_path]) => Self::Write(FileWrite {
                mode: WriteMode::from_number(header.id)?,
                path,
                data,
                temporary_path,
                mtime_seconds: header.id2,
                mtime_microseconds: header.offset,
            }),
            (OpCode::Open, &[path]) => Self::Open { stream, input: StreamInput::File { path } },
            (OpCode::Open, &[_, data]) => Self::Open { stream, input: StreamInput::Pipe { data } },
            (OpCode::Rewind, []) => Self::Rewind { stream },
            (OpCode::OpenOutput, &[path]) => Self::OpenOutput { path, is_device: header.id == 1 },
            (OpCode::Terminal, strings) => Self::Terminal(Terminal::from_strings(strings)?),
            (OpCode::Fetch, &[path]) => Self::Fetch { path },
            (OpCode::Reread, []) => Self::Reread,
            (OpCode::Threads, []) => Self::Threads(Threads {
                count: header.id,
                rounds: header.repeat,
                single_step: header.id2 == 1,
                window: header.offset,
            }),
            (OpCode::Soak, []) => Self::Soak { count: header.id, rounds: header.repeat },
            (OpCode::Reset, []) => Self::Reset { persistent_mode: header.id == 1 },
            (OpCode::CatchCrashes, []) => Self::CatchCrashes,
            (OpCode::CloseAll, []) => Self::CloseAll,
            (OpCode::Quit, []) => Self::Quit,
            (OpCode::Feed, &[command]) => Self::Feed { command },
            _ => return None,
        })
    }
}

impl<'a> CallOp<'a> {
    fn header(&self) -> Header {
        let (id, id2) = match self.function.shape() {
            Shape::Put => (self.id, self.primary_gid),
            Shape::Read => (self.checks_position.into(), self.placement as u32),
            _ => (self.id, self.placement as u32),
        };
        Header {
            code: self.function.index() as u32,
            id,
            id2,
            size: self.size,
            offset: self.offset,
            errno: self.errno,
            grow_to: self.grow_to,
            repeat: self.repeat,
            timeout_ticks: self.timeout_ticks,
            stream: u32::from(self.stream) | self.nss.bits(),
            condition: self.condition.number(),
        }
    }

    fn decode(function: Function, header: Header, strings: Vec<&'a [u8]>) -> Option<Self> {
        let reads = function.shape() == Shape::Read;
        let puts = function.shape() == Shape::Put;
        Some(Self {
            function,
            strings,
            id: if reads { 0 } else { header.id },
            primary_gid: if puts { header.id2 } else { 0 },
            size: header.size,
            offset: header.offset,
            placement: if puts { Placement::Normal } else { Placement::from_number(header.id2)? },
            errno: header.errno,
            grow_to: header.grow_to,
            repeat: header.repeat,
            timeout_ticks: header.timeout_ticks,
            stream: header.stream_index(),
            checks_position: reads && header.id == 1,
            nss: NssOptions::from_bits(header.stream),
            condition: Condition::from_number(header.condition)?,
        })
    }
}

/// The options are sent in the same number as the stream, whose index is the lowest bit.
impl NssOptions {
    const DIRECT: u32 = 2;
    const UNOPENED: u32 = 4;
    const FULL_ARRAY: u32 = 8;
    const GROUP_LIMIT_SHIFT: u32 = 16;

    fn bits(self) -> u32 {
        let flag = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
        flag(self.direct, Self::DIRECT)
            | flag(self.unopened, Self::UNOPENED)
            | flag(self.full_array, Self::FULL_ARRAY)
            | u32::from(self.group_limit) << Self::GROUP_LIMIT_SHIFT
    }

    fn from_bits(bits: u32) -> Self {
        Self {
            direct: bits & Self::DIRECT != 0,
            unopened: bits & Self::UNOPENED != 0,
            full_array: bits & Self::FULL_ARRAY != 0,
            group_limit: (bits >> Self::GROUP_LIMIT_SHIFT) as u16,
        }
    }
}

impl Condition {
    fn number(self) -> u32 {
        match self {
            Self::Normal | Self::Context(Context::Main) => ConditionCode::Normal as u32,
            Self::Context(Context::NewThread) => ConditionCode::NewThread as u32,
            Self::Context(Context::ThreadExit) => ConditionCode::ThreadExit as u32,
            Self::Context(Context::AtExit) => ConditionCode::AtExit as u32,
            Self::Context(Context::Child) => ConditionCode::Child as u32,
            Self::NoDescriptors => ConditionCode::NoDescriptors as u32,
            Self::Cancel(Cancellation::Pending) => ConditionCode::CancelPending as u32,
            Self::Cancel(Cancellation::Disabled) => ConditionCode::CancelDisabled as u32,
            Self::Cancel(Cancellation::OnSignal) => ConditionCode::CancelOnSignal as u32,
            Self::LowMemory { spare } => ConditionCode::LowMemory as u32 + spare,
        }
    }

    fn from_number(number: u32) -> Option<Self> {
        let low_memory = ConditionCode::LowMemory as u32;
        Some(match ConditionCode::from_number(number.min(low_memory))? {
            ConditionCode::Normal => Self::Normal,
            ConditionCode::NoDescriptors => Self::NoDescriptors,
            ConditionCode::CancelPending => Self::Cancel(Cancellation::Pending),
            ConditionCode::CancelDisabled => Self::Cancel(Cancellation::Disabled),
            ConditionCode::CancelOnSignal => Self::Cancel(Cancellation::OnSignal),
            ConditionCode::NewThread => Self::Context(Context::NewThread),
            ConditionCode::ThreadExit => Self::Context(Context::ThreadExit),
            ConditionCode::AtExit => Self::Context(Context::AtExit),
            ConditionCode::Child => Self::Context(Context::Child),
            ConditionCode::LowMemory => Self::LowMemory { spare: number - low_memory },
        })
    }
}

impl<'a> Terminal<'a> {
    fn strings(self) -> Vec<&'a [u8]> {
        let mut strings = vec![self.controlling.unwrap_or_default()];
        strings.extend(self.standard_fds.map(|fd| match fd {
            StandardFd::Initial => b"",
            StandardFd::Closed => &b"-"[..],
            StandardFd::Open { path } => path,
        }));
        strings.extend(self.login_name);
        strings
    }

    fn from_strings(strings: &[&'a [u8]]) -> Option<Self> {
        let (&[controlling, stdin, stdout, stderr], rest) = strings.split_first_chunk()?;
        Some(Self {
            controlling: Some(controlling).filter(|path| !path.is_empty()),
            standard_fds: [stdin, stdout, stderr].map(|string| match string {
                b"" => StandardFd::Initial,
                b"-" => StandardFd::Closed,
                path => StandardFd::Open { path },
            }),
            login_name: rest.first().copied(),
        })
    }
}

/// The numbers that every operation starts with, in the order in which they are sent. They are
/// named for their use in a call. This is `struct op` in the probe.
#[derive(Clone, Copy, Default)]
struct Header {
    code: u32,
    id: u32,
    id2: u32,
    size: u64,
    offset: u32,
    errno: i32,
    grow_to: u32,
    repeat: u32,
    timeout_ticks: u32,
    stream: u32,
    condition: u32,
}

impl Header {
    fn of(code: OpCode) -> Self {
        Self { code: code as u32, timeout_ticks: STAGING_TIMEOUT_TICKS, ..Self::default() }
    }

    fn stream_index(&self) -> u8 {
        (self.stream & 1) as u8
    }

    fn encode(self, strings: &[&[u8]], out: &mut Vec<u8>) {
        put(out, &[self.code, self.id, self.id2]);
        put(out, &split(self.size));
        put(out, &[self.offset, self.errno as u32, self.grow_to, self.repeat]);
        put(out, &[self.timeout_ticks, self.stream, self.condition, strings.len() as u32]);
        for string in strings {
            put(out, &[string.len() as u32]);
            out.extend_from_slice(string);
            out.push(0);
        }
    }

    fn decode<'a>(input: &mut &'a [u8]) -> Option<(Self, Vec<&'a [u8]>)> {
        let [code, id, id2, size_low, size_high] = take(input)?;
        let [offset, errno, grow_to, repeat] = take(input)?;
        let [timeout_ticks, stream, condition, string_count] = take(input)?;
        let mut strings = Vec::new();
        for _ in 0..string_count {
            let [length] = take(input)?;
            strings.push(input.split_off(..length as usize)?);
            let _nul = input.split_off_first()?;
        }
        let header = Self {
            code,
            id,
            id2,
            size: join(size_low, size_high),
            offset,
            errno: errno as i32,
            grow_to,
            repeat,
            timeout_ticks,
            stream,
            condition,
        };
        Some((header, strings))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn call(name: &str) -> CallOp<'static> {
        CallOp {
            function: Function::named(name).unwrap(),
            strings: Vec::new(),
            id: 0,
            primary_gid: 0,
            size: 0,
            offset: 0,
            placement: Placement::Normal,
            errno: 0,
            grow_to: 0,
            repeat: 1,
            timeout_ticks: 9,
            stream: 0,
            checks_position: false,
            nss: NssOptions::default(),
            condition: Condition::Normal,
        }
    }

    /// Checks that `op` is sent as these numbers and strings, and that only the whole of it decodes.
    #[track_caller]
    fn is_sent_as(op: Op<'_>, numbers: [u32; 12], strings: &[&str]) {
        let mut expected = Vec::new();
        put(&mut expected, &numbers);
        put(&mut expected, &[strings.len() as u32]);
        for string in strings {
            put(&mut expected, &[string.len() as u32]);
            expected.extend(string.bytes().chain([0]));
        }
        let mut bytes = Vec::new();
        op.encode(&mut bytes);
        assert_eq!(bytes, expected);
        assert_eq!(Op::decode(&mut &bytes[..]), Some(op));
        assert!((0..bytes.len()).all(|length| Op::decode(&mut &bytes[..length]).is_none()));
    }

    #[test]
    fn calls_keep_the_layout_of_version_1() {
        let lookup = CallOp {
            strings: vec![b"al"],
            size: (2 << 32) + 3,
            offset: 4,
            placement: Placement::FencedStart,
            errno: 5,
            grow_to: 6,
            condition: Condition::LowMemory { spare: 64 },
            ..call("getpwnam_r")
        };
        is_sent_as(Op::Call(lookup), [1, 0, 2, 3, 2, 4, 5, 6, 1, 9, 0, 320], &["al"]);

        let condition = Condition::Cancel(Cancellation::Disabled);
        let read = CallOp { stream: 1, checks_position: true, condition, ..call("fgetpwent") };
        is_sent_as(Op::Call(read), [8, 1, 0, 0, 0, 0, 0, 0, 1, 9, 1, 3], &[]);

        let put = CallOp { id: 7, primary_gid: 8, strings: vec![b"a", b""], ..call("putpwent") };
        is_sent_as(Op::Call(put), [10, 7, 8, 0, 0, 0, 0, 0, 1, 9, 0, 0], &["a", ""]);

        let nss = NssOptions { direct: true, unopened: true, full_array: true, group_limit: 3 };
        let list = CallOp { id: 7, nss, ..call("getgrouplist") };
        is_sent_as(Op::Call(list), [23, 7, 0, 0, 0, 0, 0, 0, 1, 9, 0x3000e, 0], &[]);
    }

    #[test]
    fn other_operations_keep_the_layout_of_version_1() {
        let only = |code| [code, 0, 0, 0, 0, 0, 0, 0, 0, 2400, 0, 0];
        is_sent_as(Op::Hello { scratch: b"s", sanitizer_report: b"r" }, only(100), &["s", "r"]);
        is_sent_as(Op::Fetch { path: b"p" }, only(106), &["p"]);
        is_sent_as(Op::Reread, only(107), &[]);
        is_sent_as(Op::Quit, only(111), &[]);
        is_sent_as(Op::Feed { command: b"c" }, only(112), &["c"]);

        let write = Op::Write(FileWrite {
            mode: WriteMode::Rename,
            path: b"p",
            data: b"d",
            temporary_path: b"t",
            mtime_seconds: 7,
            mtime_microseconds: 8,
        });
        is_sent_as(write, [101, 1, 7, 0, 0, 8, 0, 0, 0, 2400, 0, 0], &["p", "d", "t"]);

        let file = Op::Open { stream: 0, input: StreamInput::File { path: b"p" } };
        is_sent_as(file, only(102), &["p"]);
        let pipe = Op::Open { stream: 1, input: StreamInput::Pipe { data: b"d" } };
        is_sent_as(pipe, [102, 0, 0, 0, 0, 0, 0, 0, 0, 2400, 1, 0], &["", "d"]);
        is_sent_as(Op::Rewind { stream: 1 }, [103, 0, 0, 0, 0, 0, 0, 0, 0, 2400, 1, 0], &[]);
        let output = Op::OpenOutput { path: b"p", is_device: true };
        is_sent_as(output, [104, 1, 0, 0, 0, 0, 0, 0, 0, 2400, 0, 0], &["p"]);

        let terminal = Op::Terminal(Terminal {
            controlling: None,
            standard_fds: [
                StandardFd::Initial,
                StandardFd::Closed,
                StandardFd::Open { path: b"t" },
            ],
            login_name: Some(b"al"),
        });
        is_sent_as(terminal, only(105), &["", "", "-", "t", "al"]);

        let threads = Op::Threads(Threads { count: 2, rounds: 7, single_step: true, window: 8 });
        is_sent_as(threads, [108, 2, 1, 0, 0, 8, 0, 0, 7, 2400, 0, 0], &[]);
        let soak = Op::Soak { count: 2, rounds: 7 };
        is_sent_as(soak, [109, 2, 0, 0, 0, 0, 0, 0, 7, 2400, 0, 0], &[]);
        let reset = Op::Reset { persistent_mode: true };
        is_sent_as(reset, [110, 1, 0, 0, 0, 0, 0, 0, 0, 2400, 0, 0], &[]);
    }
}
