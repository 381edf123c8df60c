//! The records that an executor sends back, and their encoding.
//!
//! A record does not say what kind it is. The executor encodes a [`Reply`]. The harness receives an
//! [`Answer`], and reads it with the method that suits the operation that it sent.

use super::constants::{FIRST_HIGH_FLAW, INHERITABLE_SHIFT, PointerCode, Status};
use super::numbers::{join, put, split, take};
use crate::model::entry::Field;
use crate::model::libc::Abilities;
use crate::model::members::OptionalMembers;
use crate::model::transcript::{Ending, Flaws, Pointer};

/// The size in bytes of a record without its blob.
pub const RECORD_HEADER_SIZE: usize = 48;

/// The status of an NSS entry point is sent in the upper half of the flaws.
const NSS_STATUS_SHIFT: u32 = 16;

/// The flaws that are sent beside that status. The others are sent beside the pointer.
const LOW_HALF: u32 = (1 << FIRST_HIGH_FLAW) - 1;

/// One record, as an executor sends it.
#[derive(Clone, Copy)]
pub enum Reply<'a> {
    Greeting(Greeting<'a>),
    /// One call. The blob is what it gave: the encoded `Field`s of an entry or of a string,
    /// getgrouplist's gids, or the bytes that `put*ent` wrote. It is empty for a struct that
    /// cannot be read.
    Call(&'a CallReply, &'a [u8]),
    StaticResult(StaticResult<'a>),
    Fetched(Fetched<'a>),
    FeedFailed(FeedFailure<'a>),
    /// Follows the records of the threads' calls. `single_stepped` says that the threads took
    /// turns as asked, and that the call was long enough to have the window that was asked for.
    Threads {
        all_ran: bool,
        single_stepped: bool,
    },
    /// Follows the records of a soak's calls. The growth is `None` if it cannot be measured.
    Soak {
        growth_kib: Option<i32>,
    },
    /// A round of a soak has rewound a stream.
    Rewound,
    StagingFailed {
        errno: i32,
    },
    Died(Death),
    Done,
}

/// What an executor says about itself and its libc.
#[derive(Clone, Copy, Debug)]
pub struct Greeting<'a> {
    /// The version of the protocol.
    pub version: u32,
    pub pointer_size: u64,
    pub big_endian: bool,
    /// The size of a utmp record.
    pub utmp_size: u32,
    /// `L_cuserid`.
    pub cuserid_size: u32,
    pub abilities: Abilities,
    /// A bit for each `Function` that the libc has.
    pub functions: u32,
    /// The libc's name and version, each empty if it is not known.
    pub identity: [&'a [u8]; 2],
}

/// What one call did.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CallReply {
    pub status: Status,
    /// The size that this call was given. A retry has a larger one than the operation.
    pub size: u64,
    /// The return value, or 0 for a function that returns a pointer or nothing.
    pub returned: i32,
    /// errno after the call, or `*errnop` after a direct call of an NSS module.
    pub errno: i32,
    /// Where the result points.
    pub pointer: Pointer,
    pub flaws: Flaws,
    /// The `enum nss_status` of a direct call of an NSS module.
    pub nss_status: i16,
    pub descriptors: HeldDescriptors,
    /// `pw_uid` and `pw_gid`, or `gr_gid` and 0. For getgrouplist, see [`Self::group_count`].
    pub ids: [u32; 2],
}

impl CallReply {
    /// The reply for a call with this size that returned 0 and did nothing else.
    pub fn new(size: u64) -> Self {
        Self {
            status: Status::Returned,
            size,
            returned: 0,
            errno: 0,
            pointer: Pointer::Null,
            flaws: Flaws::empty(),
            nss_status: 0,
            descriptors: HeldDescriptors::default(),
            ids: [0, 0],
        }
    }

    /// What getgrouplist left in `*ngroups`.
    pub fn group_count(&self) -> i32 {
        self.ids[0] as i32
    }

    pub fn set_group_count(&mut self, count: i32) {
        self.ids[0] = count as u32;
    }
}

/// How many descriptors the libc has open after a call.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HeldDescriptors {
    pub held: u8,
    /// How many of those lack close-on-exec.
    pub inheritable: u8,
}

/// The present content of a result that a non-reentrant function returned earlier.
#[derive(Clone, Copy)]
pub struct StaticResult<'a> {
    /// See `Function::static_slot`.
    pub slot: usize,
    pub ids: [u32; 2],
    /// The encoded `Field`s.
    pub fields: &'a [u8],
}

/// The start of a file.
#[derive(Clone, Copy)]
pub struct Fetched<'a> {
    /// 0 if the file could be read.
    pub errno: i32,
    pub bytes: &'a [u8],
}

/// How an NSS module's feed command failed.
#[derive(Clone, Copy)]
pub struct FeedFailure<'a> {
    pub exit_status: i32,
    /// The end of what it printed.
    pub output: &'a [u8],
}

/// How a process died. The worker sends this on its behalf.
#[derive(Clone, Copy)]
pub struct Death {
    /// `Signalled`, `Exited` or `Hung`.
    pub status: Status,
    /// The signal, or the exit status.
    pub code: i32,
    /// The size that the last call was given.
    pub size: u64,
}

impl Reply<'_> {
    /// Appends the record to `out`. `op` is the index in the request of the operation that it answers.
    pub fn encode(self, op: u32, out: &mut Vec<u8>) {
        let header = |status| Header::new(op, status);
        let returned = header(Status::Returned);
        match self {
            Self::Greeting(greeting) => {
                let mut identity = Vec::new();
                for text in greeting.identity {
                    Field::Text(text).encode(&mut identity);
                }
                Header {
                    returned: greeting.version as i32,
                    size: greeting.pointer_size,
                    pointer: greeting.big_endian.into(),
                    flaws: greeting.functions,
                    descriptors: greeting.abilities.bits(),
                    ids: [greeting.utmp_size, greeting.cuserid_size],
                    ..returned
                }
                .encode(&identity, out)
            }
            Self::Call(call, blob) => Header {
                size: call.size,
                returned: call.returned,
                errno: call.errno,
                pointer: match call.pointer {
                    Pointer::Null => PointerCode::Null,
                    Pointer::Set => PointerCode::Set,
                    Pointer::Untouched => PointerCode::Untouched,
                    Pointer::Elsewhere => PointerCode::Elsewhere,
                } as u32
                    | call.flaws.bits() & !LOW_HALF,
                flaws: call.flaws.bits() & LOW_HALF
                    | u32::from(call.nss_status as u16) << NSS_STATUS_SHIFT,
                descriptors: u32::from(call.descriptors.held)
                    | u32::from(call.descriptors.inheritable) << INHERITABLE_SHIFT,
                ids: call.ids,
                ..header(call.status)
            }
            .encode(blob, out),
            Self::StaticResult(StaticResult { slot, ids, fields }) => {
                Header { size: slot as u64, ids, ..returned }.encode(fields, out)
            }
            Self::Fetched(Fetched { errno, bytes }) => {
                Header { errno, ..returned }.encode(bytes, out)
            }
            Self::FeedFailed(FeedFailure { exit_status, output }) => {
                Header { returned: exit_status, ..returned }.encode(output, out)
            }
            Self::Threads { all_ran, single_stepped } => {
                let status = if all_ran { Status::Returned } else { Status::Skipped };
                Header { returned: single_stepped.into(), ..header(status) }.encode(&[], out)
            }
            Self::Soak { growth_kib: Some(growth_kib) } => {
                Header { returned: growth_kib, ..returned }.encode(&[], out)
            }
            Self::Soak { growth_kib: None } => header(Status::Skipped).encode(&[], out),
            Self::Rewound => returned.encode(&[], out),
            Self::StagingFailed { errno } => {
                Header { errno, ..header(Status::StagingFailed) }.encode(&[], out)
            }
            Self::Died(Death { status, code, size }) => {
                Header { returned: code, size, ..header(status) }.encode(&[], out)
            }
            Self::Done => header(Status::Done).encode(&[], out),
        }
    }
}

/// One record, as the harness receives it.
pub struct Answer {
    header: Header,
    pub blob: Vec<u8>,
}

impl Answer {
    /// Decodes the start of a record. Returns the answer with an empty blob, and the length of the
    /// blob that follows, or `None` if the bytes are not a record.
    pub fn decode_header(bytes: &[u8; RECORD_HEADER_SIZE]) -> Option<(Self, usize)> {
        let (header, blob_length) = Header::decode(bytes)?;
        Some((Self { header, blob: Vec::new() }, blob_length))
    }

    /// The index in the request of the operation that this answers. The `Done` record has none.
    pub fn op(&self) -> Option<usize> {
        (self.status() != Status::Done).then_some(self.header.op as usize)
    }

    pub fn status(&self) -> Status {
        self.header.status
    }

    /// How the call that this record is about ended.
    pub fn ending(&self) -> Ending {
        match self.status() {
            Status::Returned => Ending::Returned,
            Status::Signalled => Ending::Signalled(self.header.returned),
            Status::Exited => Ending::Exited(self.header.returned),
            Status::Hung => Ending::Hung,
            Status::Cancelled => Ending::Cancelled,
            Status::NotCancelled => Ending::ReturnedBeforeCancel,
            Status::Unsupported
            | Status::Skipped
            | Status::Done
            | Status::StagingFailed
            | Status::CrashDump => Ending::Unsupported,
        }
    }

    /// Reads the answer to `Op::Hello`.
    pub fn greeting(&self) -> Greeting<'_> {
        let header = &self.header;
        let mut texts = Field::decode(&self.blob).map(Field::bytes);
        Greeting {
            version: header.returned as u32,
            pointer_size: header.size,
            big_endian: header.pointer == 1,
            utmp_size: header.ids[0],
            cuserid_size: header.ids[1],
            abilities: Abilities::from_bits_truncate(header.descriptors),
            functions: header.flaws,
            identity: std::array::from_fn(|_| texts.next().unwrap_or_default()),
        }
    }

    /// The members that a probe's structs lack, from the answer to `Op::Hello`.
    pub fn absent_members(&self) -> OptionalMembers {
        OptionalMembers::from_bits_truncate(self.header.errno as u32)
    }

    /// The paths of the shared libraries that a probe has loaded. In the answer to `Op::Hello` they
    /// follow the libc's name and version.
    pub fn loaded_libraries(&self) -> Vec<&[u8]> {
        Field::decode(&self.blob).skip(2).map(Field::bytes).collect()
    }

    /// Reads an answer to `Op::Call`.
    pub fn call(&self) -> CallReply {
        let header = &self.header;
        CallReply {
            status: header.status,
            size: header.size,
            returned: header.returned,
            errno: header.errno,
            pointer: match PointerCode::from_number(header.pointer & LOW_HALF) {
                Some(PointerCode::Null) => Pointer::Null,
                Some(PointerCode::Set) => Pointer::Set,
                Some(PointerCode::Untouched) => Pointer::Untouched,
                Some(PointerCode::Elsewhere) | None => Pointer::Elsewhere,
            },
            flaws: Flaws::from_bits_truncate(header.flaws & LOW_HALF | header.pointer & !LOW_HALF),
            nss_status: (header.flaws >> NSS_STATUS_SHIFT) as i16,
            descriptors: HeldDescriptors {
                held: header.descriptors as u8,
                inheritable: (header.descriptors >> INHERITABLE_SHIFT) as u8,
            },
            ids: header.ids,
        }
    }

    /// Reads an answer to `Op::Reread`.
    pub fn static_result(&self) -> StaticResult<'_> {
        StaticResult { slot: self.header.size as usize, ids: self.header.ids, fields: &self.blob }
    }

    /// Reads the answer to `Op::Fetch`.
    pub fn fetched(&self) -> Fetched<'_> {
        Fetched { errno: self.header.errno, bytes: &self.blob }
    }

    /// Reads the answer to `Op::Feed`.
    pub fn feed_failure(&self) -> FeedFailure<'_> {
        FeedFailure { exit_status: self.header.returned, output: &self.blob }
    }

    /// Reads the answer to `Op::Threads`. See [`Reply::Threads`].
    pub fn was_single_stepped(&self) -> bool {
        self.header.returned == 1
    }

    /// Reads the answer to `Op::Soak`. Memory that shrank counts as no growth.
    pub fn growth_kib(&self) -> u64 {
        u64::try_from(self.header.returned).unwrap_or(0)
    }

    /// The errno with which an operation other than a call failed, if this record reports that.
    pub fn staging_errno(&self) -> Option<i32> {
        (self.status() == Status::StagingFailed).then_some(self.header.errno)
    }
}

/// The numbers that every record starts with, in the order in which they are sent. They are named
/// for their use in the reply to a call. This is `struct record` in the probe.
#[derive(Clone, Copy)]
struct Header {
    op: u32,
    status: Status,
    size: u64,
    returned: i32,
    errno: i32,
    pointer: u32,
    flaws: u32,
    descriptors: u32,
    ids: [u32; 2],
}

impl Header {
    fn new(op: u32, status: Status) -> Self {
        Self {
            op,
            status,
            size: 0,
            returned: 0,
            errno: 0,
            pointer: 0,
            flaws: 0,
            descriptors: 0,
            ids: [0, 0],
        }
    }

    fn encode(self, blob: &[u8], out: &mut Vec<u8>) {
        put(out, &[self.op, self.status as u32]);
        put(out, &split(self.size));
        put(out, &[self.returned as u32, self.errno as u32, self.pointer, self.flaws]);
        put(out, &[self.descriptors, self.ids[0], self.ids[1], blob.len() as u32]);
        out.extend_from_slice(blob);
    }

    /// Returns the header and the length of its blob.
    fn decode(mut bytes: &[u8]) -> Option<(Self, usize)> {
        let [op, status, size_low, size_high] = take(&mut bytes)?;
        let [returned, errno, pointer, flaws] = take(&mut bytes)?;
        let [descriptors, first_id, second_id, blob_length] = take(&mut bytes)?;
        let header = Self {
            op,
            status: Status::from_number(status)?,
            size: join(size_low, size_high),
            returned: returned as i32,
            errno: errno as i32,
            pointer,
            flaws,
            descriptors,
            ids: [first_id, second_id],
        };
        Some((header, blob_length as usize))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks that `reply` is sent as these numbers, and returns what the harness receives.
    #[track_caller]
    fn sent_as(reply: Reply<'_>, numbers: [u32; 12]) -> Answer {
        let mut bytes = Vec::new();
        reply.encode(7, &mut bytes);
        assert_eq!(take(&mut &bytes[..]), Some(numbers));
        let (header, blob) = bytes.split_first_chunk().unwrap();
        let (answer, length) = Answer::decode_header(header).unwrap();
        assert_eq!(length, blob.len());
        Answer { blob: blob.to_vec(), ..answer }
    }

    #[test]
    fn the_greeting_keeps_the_layout_of_version_1() {
        let greeting = Greeting {
            version: 1,
            pointer_size: 8,
            big_endian: true,
            utmp_size: 384,
            cuserid_size: 9,
            abilities: Abilities::CANCELS,
            functions: 0xfff,
            identity: [b"c", b"2"],
        };
        let answer = sent_as(Reply::Greeting(greeting), [7, 0, 8, 0, 1, 0, 1, 0xfff, 4, 384, 9, 6]);
        assert_eq!(format!("{:?}", answer.greeting()), format!("{greeting:?}"));
    }

    #[test]
    fn a_call_keeps_the_layout_of_version_1() {
        let call = CallReply {
            returned: -1,
            errno: 34,
            pointer: Pointer::Untouched,
            flaws: Flaws::WROTE_AFTER,
            nss_status: -2,
            descriptors: HeldDescriptors { held: 3, inheritable: 1 },
            ids: [5, 6],
            ..CallReply::new(1 << 32)
        };
        let numbers = [7, 0, 0, 1, u32::MAX, 34, 2, 0xfffe_0002, 259, 5, 6, 2];
        assert_eq!(sent_as(Reply::Call(&call, b"ab"), numbers).call(), call);
    }

    #[test]
    fn a_death_names_its_operation_and_the_end_of_a_request_does_not() {
        let death = Reply::Died(Death { status: Status::Signalled, code: 11, size: 64 });
        let answer = sent_as(death, [7, 3, 64, 0, 11, 0, 0, 0, 0, 0, 0, 0]);
        assert_eq!((answer.op(), answer.ending()), (Some(7), Ending::Signalled(11)));
        assert_eq!(sent_as(Reply::Done, [7, 6, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]).op(), None);
    }

    #[test]
    fn text_is_not_a_record() {
        assert!(Answer::decode_header(&[b'x'; RECORD_HEADER_SIZE]).is_none());
    }
}
