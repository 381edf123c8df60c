//! Every circumstance. The order is that in which they are taken away, and that of an id's words.

use super::row::Kind::{self, Data, History, OddLine, Setting, SpecialByte};
use super::row::Test::{
    self, Byte, Calls, Earlier, File, Id, IdField, Line, Name, Plan, Size, Whole,
};
use super::row::{Relation, Row, Which};
use super::whole::*;
use crate::explain::edit::{self, Fields, LONG_LINE, plain_id, shortened};
use crate::judge::Finding;
use crate::model::case::{
    Action, Descriptor, ERRNO_SENTINEL, Edge, Fault, Flaw, Login, LoginUid, UtmpKind, is_space,
};
use crate::model::function::{Db, Shape};
use crate::model::rule::Rule::{self, *};
use crate::model::symptom::FailureKind;

const fn row(kind: Kind, id: &'static str, words: &'static str, test: Test) -> Row {
    let rule = if matches!(kind, OddLine) { beside_odd_line } else { |_: &Finding| None };
    Row { id, words, kind, test, least: 1, is_bad_reply: false, rule }
}

const fn login(
    id: &'static str,
    words: &'static str,
    has: fn(&Login) -> bool,
    undo: fn(&mut Login),
) -> Row {
    row(Kind::Login, id, words, Test::Login(has, undo))
}

impl Row {
    const fn from(self, least: usize) -> Self {
        Self { least, ..self }
    }

    const fn bad_reply(self) -> Self {
        Self { is_bad_reply: true, ..self }
    }

    const fn breaks(self, rule: fn(&Finding) -> Option<Rule>) -> Self {
        Self { rule, ..self }
    }
}

fn shape(finding: &Finding) -> Shape {
    finding.call.function.shape()
}

/// Whether the breach is of a rule that says only that the answer is not the file's.
fn is_plain(finding: &Finding) -> bool {
    let rule = finding.mismatch.broken.rule;
    !matches!(rule, CuseridWhole | IdNotInvented | CommentIgnored)
        && !matches!(
            finding.mismatch.broken.symptom.kind,
            FailureKind::Unasked | FailureKind::Insatiable | FailureKind::Fussy
        )
}

fn beside_odd_line(finding: &Finding) -> Option<Rule> {
    let broken = finding.mismatch.broken;
    (broken.symptom.is_loss() || broken.rule == EnumerationComplete).then_some(OddLineContained)
}

fn after_calls(finding: &Finding) -> Option<Rule> {
    (finding.mismatch.broken.rule != EndStaysEnd).then_some(EarlierCallsHarmless)
}

fn want_of_room(finding: &Finding) -> Option<Rule> {
    let function = finding.call.function;
    let rule = match shape(finding) {
        Shape::GroupList => GroupListCount,
        _ if function.is_walk() && (finding.after_erange || !function.is_reentrant()) => {
            ErangeKeepsEntry
        }
        _ if finding.after_erange || !function.is_reentrant() => EarlierCallsHarmless,
        _ => ErangeWhenShort,
    };
    is_plain(finding).then_some(rule)
}

fn hides_error(finding: &Finding) -> Option<Rule> {
    Some(if shape(finding) == Shape::GroupList { GroupListErrorReported } else { ErrorReported })
}

/// A row for the calls whose fault is like this.
macro_rules! fault {
    ($id:literal, $words:literal, $like:pat) => {
        row(
            Setting,
            $id,
            $words,
            Calls(
                Which::All,
                |it, _| matches!(it.fault, Some($like)).into(),
                |it, _| it.fault = None,
            ),
        )
    };
}

/// A row for the calls that are made so, with how they are made otherwise.
macro_rules! manner {
    ($id:literal, $words:literal, route.$field:ident) => {
        row(
            Setting,
            $id,
            $words,
            Calls(
                Which::All,
                |it, _| it.call.route.$field.into(),
                |it, _| it.call.route.$field = Default::default(),
            ),
        )
    };
    ($id:literal, $words:literal, $edge:path) => {
        row(
            Setting,
            $id,
            $words,
            Calls(
                Which::All,
                |it, _| (it.call.edge == $edge).into(),
                |it, _| it.call.edge = Edge::None,
            ),
        )
    };
}

macro_rules! reply {
    ($id:literal, $words:literal, $like:pat) => {
        fault!($id, $words, Fault::Reply($like)).breaks(|_| Some(BadReplyRefused)).bad_reply()
    };
}

/// A fenced buffer starts where its size puts it, and stays there.
fn unfence(it: &mut Action, _: u64) {
    it.call.fenced = false;
    it.call.offset =
        if it.call.function.is_reentrant() { (it.call.size.wrapping_neg() % 16) as u8 } else { 0 };
}

fn drop_line(line: &mut Fields<'_>) {
    line.dropped = true;
}

fn is_digits(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(u8::is_ascii_digit)
}

fn replace(login: &mut Login, old: Descriptor, new: Descriptor) {
    login.descriptors = login.descriptors.map(|it| if it == old { new } else { it });
}

fn is_off_terminal(login: &Login, descriptors: &[usize]) -> bool {
    login.controlling && descriptors.iter().any(|&fd| login.descriptors[fd] != Descriptor::Terminal)
}

const OLD: [UtmpKind; 2] = [UtmpKind::Dead, UtmpKind::Getty];
const OTHER: [UtmpKind; 2] = [UtmpKind::Elsewhere, UtmpKind::Similar];

fn has_record(login: &Login, kinds: [UtmpKind; 2]) -> bool {
    login.utmp.iter().flatten().any(|(kind, _)| kinds.contains(kind))
}

fn drop_records(login: &mut Login, kinds: [UtmpKind; 2]) {
    login.utmp.iter_mut().for_each(|all| all.retain(|(kind, _)| !kinds.contains(kind)));
}

pub const ROWS: &[Row] = &[
    row(Setting, "threads", "more than one thread makes the calls", Plan { threads: true }),
    row(Setting, "many-calls", "the calls are repeated many times", Plan { threads: false })
        .breaks(after_calls),
    row(
        Setting,
        "unreadable",
        "the file cannot be opened or read",
        Whole(is_unreadable, make_readable),
    )
    .breaks(hides_error),
    row(
        Setting,
        "after-failure",
        "an earlier call hit an I/O or memory error",
        Calls(
            Which::Earlier,
            |it, _| it.fault.and_then(Fault::errno).is_some().into(),
            |it, _| it.fault = calmed(it.fault),
        ),
    )
    .breaks(|_| Some(RecoversAfterError)),
    fault!("short-reads", "read() returns a few bytes at a time", Fault::Short { .. })
        .breaks(|_| Some(ShortReadsHandled)),
    fault!("no-memory", "memory runs out", Fault::Memory { .. }).breaks(hides_error),
    fault!("cancelled", "a thread is cancelled before or during a call", Fault::Cancel { .. })
        .breaks(|_| Some(RecoversAfterError)),
    fault!("cancel-disabled", "a thread has disabled cancellation", Fault::Shielded),
    reply!("reply-cut", "nscd's reply is truncated", Flaw::Cut(_)),
    reply!("reply-length", "a length in nscd's reply is invalid", Flaw::Length { .. }),
    reply!("reply-count", "the count in nscd's reply is invalid", Flaw::Count(_)),
    reply!(
        "reply-unterminated",
        "a string in nscd's reply has no final NUL",
        Flaw::Unterminated(_)
    ),
    reply!(
        "reply-version",
        "nscd's reply has the wrong version or byte order",
        Flaw::Version(_) | Flaw::Swapped
    ),
    reply!("reply-other-key", "nscd's reply is for another name or id", Flaw::OtherKey),
    fault!(
        "nscd-declines",
        "nscd refuses to connect or has the cache disabled",
        Fault::Reply(Flaw::Refused | Flaw::Disabled)
    )
    .breaks(|_| Some(BadReplyRefused)),
    row(
        Setting,
        "nscd-swapped",
        "nscd uses the opposite byte order",
        Whole(|it| stages(it).any(is_swapped), unswap),
    )
    .breaks(|_| Some(DaemonAnswerKept)),
    row(Setting, "nscd", "nscd is running", Whole(|it| stages(it).any(is_daemon), without_daemon))
        .breaks(|_| Some(DaemonAnswerKept)),
    row(
        Setting,
        "changed-file",
        "the file changes between calls",
        Whole(|it| comes_late(it, is_change), settle_files),
    )
    .breaks(|_| Some(ChangeSeen)),
    row(
        Setting,
        "changed-login",
        "the login session changes between calls",
        Whole(|it| comes_late(it, is_login), settle_login),
    ),
    row(
        Setting,
        "no-file",
        "the file does not exist",
        Whole(|it| stages(it).any(is_removal), |it| drop_stages(it, is_removal)),
    ),
    row(Setting, "pipe", "the stream is a pipe", Whole(|it| stages(it).any(is_pipe), unpipe))
        .breaks(|_| Some(PipeReadable)),
    row(
        Setting,
        "full-device",
        "the output device is full",
        Whole(|it| stages(it).any(is_full), |it| drop_stages(it, is_full)),
    ),
    manner!("header", "only the documented feature macro is defined", Edge::Declaration),
    manner!("null-array", "the gid array is NULL and *ngroups is 0", Edge::NullArray),
    manner!("negative-count", "*ngroups is negative", Edge::NegativeCount),
    manner!("no-setent", "an enumeration starts without set*ent", route.unopened),
    manner!("limit", "the caller limits the number of gids", route.limit),
    manner!("full-array", "the gid array is already full", route.full),
    row(
        Setting,
        "fenced",
        "a guard page follows the name and the buffer",
        Calls(Which::All, |it, _| it.call.fenced.into(), unfence),
    ),
    row(
        Setting,
        "fenced-start",
        "a guard page precedes the buffer",
        Calls(
            Which::All,
            |it, _| it.call.fenced_start.into(),
            |it, _| it.call.fenced_start = false,
        ),
    ),
    row(
        Setting,
        "misaligned",
        "the buffer is misaligned",
        Calls(
            Which::All,
            |it, _| (it.call.offset != 0).into(),
            |it, _| (it.call.offset, it.call.fenced) = (0, false),
        ),
    ),
    row(
        Setting,
        "large-buffer",
        "the buffer is far larger than needed",
        Calls(
            Which::All,
            |it, ample| if it.call.size > ample { it.call.size as usize } else { 0 },
            |it, ample| it.call.size = ample,
        ),
    )
    .from(49152)
    .breaks(|it| (it.call.size >= 1 << 30).then_some(LargeBufferWorks)),
    row(
        Setting,
        "small-buffer",
        "the buffer or array is tight or too small",
        Calls(
            Which::All,
            |it, ample| (it.call.size < ample).into(),
            |it, ample| it.call.size = ample,
        ),
    )
    .breaks(want_of_room),
    row(
        Setting,
        "preset-errno",
        "errno has a particular value on entry",
        Calls(
            Which::All,
            |it, _| (it.call.errno != ERRNO_SENTINEL).into(),
            |it, _| it.call.errno = ERRNO_SENTINEL,
        ),
    ),
    row(History, "after-other-call", "another call was made earlier", Earlier(Relation::Other))
        .breaks(|it| {
            if it.call.function.is_walk() { Some(LookupKeepsPosition) } else { after_calls(it) }
        }),
    row(
        History,
        "after-rewind",
        "the enumeration has been rewound or closed",
        Earlier(Relation::Rewind),
    )
    .breaks(|it| if shape(it) == Shape::Next { Some(RewindRestarts) } else { after_calls(it) }),
    row(History, "after-walk", "get*ent or fget*ent was called earlier", Earlier(Relation::Walk))
        .breaks(after_calls),
    login("logname", "LOGNAME is set", |it| it.logname.is_some(), |it| it.logname = None),
    login(
        "loginuid",
        "/proc/self/loginuid is set",
        |it| matches!(it.loginuid, LoginUid::Is(_)),
        |it| it.loginuid = LoginUid::Absent,
    ),
    login(
        "unset-loginuid",
        "/proc/self/loginuid is unset",
        |it| it.loginuid == LoginUid::Unset,
        |it| it.loginuid = LoginUid::Absent,
    ),
    login(
        "two-uids",
        "the real and the effective uid differ",
        |it| it.uid != it.euid,
        |it| it.uid = it.euid,
    ),
    login(
        "foreign-terminal",
        "fd 0, 1 or 2 is on another terminal",
        |it| it.descriptors.contains(&Descriptor::Foreign),
        |it| replace(it, Descriptor::Foreign, Descriptor::Null),
    ),
    login(
        "closed-descriptor",
        "fd 0, 1 or 2 is closed",
        |it| it.descriptors.contains(&Descriptor::Closed),
        |it| replace(it, Descriptor::Closed, Descriptor::Null),
    ),
    login(
        "input-redirected",
        "stdin is not the controlling terminal",
        |it| is_off_terminal(it, &[0]),
        |it| it.descriptors[0] = Descriptor::Terminal,
    ),
    login(
        "output-redirected",
        "stdout or stderr is not the controlling terminal",
        |it| is_off_terminal(it, &[1, 2]),
        |it| it.descriptors[1..].fill(Descriptor::Terminal),
    ),
    login(
        "old-record",
        "utmp has a getty or logout record for the terminal",
        |it| has_record(it, OLD),
        |it| drop_records(it, OLD),
    ),
    login(
        "other-login",
        "utmp has a login on another terminal",
        |it| has_record(it, OTHER),
        |it| drop_records(it, OTHER),
    ),
    login(
        "no-utmp",
        "there is no utmp file",
        |it| it.utmp.is_none(),
        |it| it.utmp = Some(Vec::new()),
    ),
    row(
        Data,
        "no-final-newline",
        "the file has no final newline",
        File(|it| it.lacks_final_newline().into(), |it, _, _| [&it.bytes[..], b"\n"].concat()),
    )
    .breaks(|_| Some(LastLineKept)),
    row(OddLine, "blank-line", "a line is blank", Line(|it| it.is_blank().into(), drop_line)),
    row(
        OddLine,
        "comment",
        "a line is commented out",
        Line(|it| (it.mark == Some(b'#')).into(), drop_line),
    ),
    row(
        OddLine,
        "plus-or-minus",
        "a line starts with + or -",
        Line(|it| matches!(it.mark, Some(b'+' | b'-')).into(), drop_line),
    ),
    row(
        OddLine,
        "indented",
        "a line is indented",
        Line(|it| (!it.is_blank() && !it.indent.is_empty()).into(), |it| it.indent = b""),
    ),
    row(
        OddLine,
        "nul",
        "a line holds a NUL byte",
        Line(
            |it| it.fields.iter().chain(&it.members).any(|text| text.contains(&0)).into(),
            |it| {
                it.fields
                    .iter_mut()
                    .chain(&mut it.members)
                    .flat_map(|text| text.to_mut())
                    .filter(|byte| **byte == 0)
                    .for_each(|byte| *byte = b'7')
            },
        ),
    ),
    row(
        OddLine,
        "too-few-fields",
        "a line has too few fields",
        Line(
            |it| (!it.is_blank() && it.fields.len() < it.due()).into(),
            |it| {
                it.fields.extend(
                    ["", "x", "7", "7", "", "", ""][it.fields.len()..it.due()]
                        .iter()
                        .map(|text| text.as_bytes().into()),
                )
            },
        ),
    ),
    row(
        OddLine,
        "too-many-fields",
        "a line has too many fields",
        Line(|it| (it.fields.len() > it.due()).into(), |it| it.fields.truncate(it.due())),
    ),
    row(
        OddLine,
        "empty-name",
        "a line has no name",
        Line(
            |it| (!it.is_blank() && matches!(it.fields[0].first(), None | Some(0))).into(),
            |it| it.fields[0] = b"e".into(),
        ),
    ),
    row(OddLine, "empty-id", "an id is empty", IdField(<[u8]>::is_empty)),
    row(
        OddLine,
        "id-overflow",
        "an id is 2^32 - 1 or more",
        IdField(|id| is_digits(id) && plain_id(id).is_none_or(|id| id == u32::MAX)),
    ),
    row(
        OddLine,
        "id-not-digits",
        "an id holds a non-digit",
        IdField(|id| !id.is_empty() && !is_digits(id)),
    ),
    row(
        Data,
        "leading-zero",
        "an id has a leading zero",
        IdField(|id| is_digits(id) && matches!(id, [b'0', _, ..])),
    ),
    row(
        Data,
        "empty-member",
        "a member list has an empty name",
        Line(
            |it| it.members.iter().any(|name| name.is_empty()).into(),
            |it| it.members.retain(|name| !name.is_empty()),
        ),
    ),
    row(Data, "empty-file", "the file is empty", Whole(has_empty_file, fill_files)),
    row(
        Data,
        "duplicate",
        "two entries share a name or an id",
        File(|it| duplicates(it).len().min(1), |it, _, _| without_duplicates(it)),
    ),
    row(
        Data,
        "many-entries",
        "the file has many entries",
        File(|it| it.lines().len(), fewer_entries),
    )
    .from(5),
    row(
        Data,
        "many-members",
        "a group has many members",
        Size(|it| it.members.len(), fewer_members),
    )
    .from(5),
    row(
        Data,
        "long-name",
        "a name is long",
        Name(<[u8]>::len, |name, least| shortened(name, least - 1)),
    )
    .from(8),
    row(Data, "long-line", "a line or a field is long", Size(|it| it.length(), shorter_lines))
        .from(LONG_LINE),
    row(
        Data,
        "no-members",
        "a group has no members",
        Line(
            |it| {
                // A libc may trim white space, and then a blank name is none.
                let is_blank = it.members.iter().all(|name| name.iter().copied().all(is_space));
                (it.db == Db::Group && it.fields.len() >= 4 && is_blank).into()
            },
            |it| it.members.push(b"w".into()),
        ),
    ),
    row(
        Data,
        "empty-field",
        "a field is empty",
        Line(
            |it| it.texts().any(|(index, text)| index > 0 && text.is_empty()).into(),
            |it| {
                it.texts_mut()
                    .filter(|(index, text)| *index > 0 && text.is_empty())
                    .for_each(|(_, text)| *text = b"x".into())
            },
        ),
    ),
    row(
        Data,
        "empty-key",
        "the name looked up is empty",
        Whole(
            |it| it.actions().any(|it| it.call.name.as_deref() == Some(b"")),
            |it| {
                edit::calls(it)
                    .filter_map(|call| call.name.as_mut())
                    .filter(|name| name.is_empty())
                    .for_each(|name| *name = b"e"[..].into())
            },
        ),
    ),
    row(Data, "large-id", "an id is large", Id(|id| id as usize)).from(96),
    row(Data, "id-0", "an id is 0", Id(|id| (id == 0).into())),
    row(
        SpecialByte,
        "numeric-name",
        "a name starts with a digit",
        Name(
            |name| name.first().is_some_and(u8::is_ascii_digit).into(),
            |name, _| [&[name[0] - b'0' + b'n'], &name[1..]].concat(),
        ),
    ),
    row(
        SpecialByte,
        "separator",
        "a field or a key holds a comma, a colon or a newline",
        Byte(|byte| b",:\n".contains(&byte)),
    ),
    row(
        SpecialByte,
        "white-space",
        "a field or a key holds white space",
        Byte(|byte| is_space(byte) && byte != b'\n'),
    ),
    row(
        SpecialByte,
        "control-byte",
        "a field or a key holds a control byte",
        Byte(|byte| byte.is_ascii_control() && byte != 0 && !is_space(byte)),
    ),
    row(
        SpecialByte,
        "non-ascii",
        "a field or a key holds a non-ASCII byte",
        Byte(|byte| !byte.is_ascii()),
    ),
    row(
        SpecialByte,
        "punctuation",
        "a field or a key holds punctuation",
        Byte(|byte| byte.is_ascii_punctuation() && !b",:/".contains(&byte)),
    ),
    row(
        SpecialByte,
        "upper-case",
        "a field or a key holds a capital letter",
        Byte(|byte| byte.is_ascii_uppercase()),
    ),
];
