//! The definition of every circumstance.
//!
//! Circumstances are removed in this order, and an id names them in this order. So moving one
//! changes the ids that users' baselines hold.

use super::contents::*;
use super::contexts::*;
use super::definition::CallScope::{All, BeforeLastStep};
use super::definition::Condition::{
    self, Byte, Calls, Earlier, File, Id, IdField, Line, Name, Size, Soak, Threads, WholeCase,
};
use super::definition::Definition;
use super::definition::Kind::{self, Data, History, OddLine, Setting, SpecialByte};
use super::earlier_calls::Relation;
use super::rules;
use super::services::*;
use super::stages::*;
use crate::explain::edit::{self, LONG_LINE, parse_id, shortened};
use crate::judge::Finding;
use crate::model::case::{
    Action, Case, Context, Database, Descriptor, ERRNO_SENTINEL, Edge, Fault, Flaw, Login,
    LoginUid, Outage, Service, is_space,
};
use crate::model::rule::Rule::{self, *};

const fn define(
    kind: Kind,
    id: &'static str,
    words: &'static str,
    condition: Condition,
) -> Definition {
    let rule = if matches!(kind, OddLine) { rules::with_odd_line } else { |_: &Finding| None };
    Definition {
        id,
        words,
        kind,
        condition,
        least: 1,
        is_bad_reply: false,
        is_about_services: false,
        rule,
    }
}

/// Defines a circumstance of nsswitch.conf or of a service.
const fn nsswitch(
    id: &'static str,
    words: &'static str,
    is_present: fn(&Case) -> bool,
    remove: fn(&mut Case),
) -> Definition {
    let definition = define(Setting, id, words, WholeCase(is_present, remove));
    Definition { is_about_services: true, ..definition }.breaks(|_| Some(NsswitchFollowed))
}

/// Defines a circumstance of the login state.
const fn login(
    id: &'static str,
    words: &'static str,
    is_present: fn(&Login) -> bool,
    remove: fn(&mut Login),
) -> Definition {
    define(Kind::Login, id, words, Condition::Login(is_present, remove))
}

impl Definition {
    /// Makes the circumstance a size, which a case has from this amount.
    const fn at_least(self, least: usize) -> Self {
        Self { least, ..self }
    }

    const fn bad_reply(self) -> Self {
        Self { is_bad_reply: true, ..self }
    }

    /// Sets the rule that a wrong answer breaks if it needs the circumstance.
    const fn breaks(self, rule: fn(&Finding) -> Option<Rule>) -> Self {
        Self { rule, ..self }
    }
}

/// Defines the circumstance that some call meets a fault that matches the pattern.
macro_rules! fault {
    ($id:literal, $words:literal, $fault:pat) => {
        define(
            Setting,
            $id,
            $words,
            Calls(
                All,
                |action, _| matches!(action.fault, Some($fault)).into(),
                |action, _| action.fault = None,
            ),
        )
    };
}

/// Defines the circumstance that some call has this field of its route set, or has this edge case.
macro_rules! call_option {
    ($id:literal, $words:literal, route.$field:ident) => {
        define(
            Setting,
            $id,
            $words,
            Calls(
                All,
                |action, _| action.call.route.$field.into(),
                |action, _| action.call.route.$field = Default::default(),
            ),
        )
    };
    ($id:literal, $words:literal, $edge:path) => {
        define(
            Setting,
            $id,
            $words,
            Calls(
                All,
                |action, _| (action.call.edge == $edge).into(),
                |action, _| action.call.edge = Edge::None,
            ),
        )
    };
}

/// Defines the circumstance that some call is made in this context.
macro_rules! context {
    ($id:literal, $words:literal, $context:path) => {
        define(
            Setting,
            $id,
            $words,
            Calls(
                All,
                |action, _| (action.call.context == $context).into(),
                |action, _| action.call.context = Context::Main,
            ),
        )
    };
}

/// Defines the circumstance that a reply from nscd has a flaw that matches the pattern.
macro_rules! bad_reply {
    ($id:literal, $words:literal, $flaw:pat) => {
        fault!($id, $words, Fault::Reply($flaw)).breaks(|_| Some(BadReplyRefused)).bad_reply()
    };
}

/// Defines the circumstance that a module's daemon fails a call in this scope, in this way.
macro_rules! outage {
    ($id:literal, $words:literal, $scope:ident, $outage:pat) => {
        define(
            Setting,
            $id,
            $words,
            Calls(
                $scope,
                |action, _| matches!(action.fault, Some(Fault::Daemon($outage))).into(),
                |action, _| action.fault = None,
            ),
        )
        .breaks(match $scope {
            BeforeLastStep => |_| Some(RecoversAfterError),
            All => rules::with_error,
        })
    };
}

/// Whether the action meets an error other than an outage or a failure of nscd's. Those have
/// circumstances of their own.
fn meets_error(action: &Action) -> bool {
    action.fault.is_some_and(|fault| {
        fault.errno().is_some() && !fault.is_outage() && !fault.hinders_daemon()
    })
}

/// Removes the guard page after the buffer. The size of a fenced buffer decides its alignment, and
/// this keeps that alignment.
fn remove_fence(action: &mut Action, _ample: u64) {
    const ALIGNMENT: u64 = 16;
    let call = &mut action.call;
    call.fenced = false;
    call.offset =
        if call.function.is_reentrant() { (call.size.wrapping_neg() % ALIGNMENT) as u8 } else { 0 };
}

fn has_empty_key(case: &Case) -> bool {
    case.actions().any(|action| action.call.name.as_deref() == Some(b""))
}

fn fill_empty_keys(case: &mut Case) {
    for key in edit::calls(case).filter_map(|call| call.name.as_mut()) {
        if key.is_empty() {
            *key = b"e"[..].into();
        }
    }
}

pub const DEFINITIONS: &[Definition] = &[
    define(Setting, "threads", "more than one thread makes the calls", Threads),
    define(Setting, "many-calls", "the calls are repeated many times", Soak)
        .breaks(rules::after_calls),
    define(
        Setting,
        "unreadable",
        "the file cannot be opened or read",
        WholeCase(is_unreadable, make_readable),
    )
    .breaks(rules::with_error),
    define(
        Setting,
        "after-failure",
        "an earlier call hit an I/O or memory error",
        Calls(
            BeforeLastStep,
            |action, _| meets_error(action).into(),
            |action, _| action.fault = without_error(action.fault),
        ),
    )
    .breaks(|_| Some(RecoversAfterError)),
    fault!("short-reads", "read() returns a few bytes at a time", Fault::Short { .. })
        .breaks(|_| Some(ShortReadsHandled)),
    fault!("no-memory", "memory runs out", Fault::Memory { .. }).breaks(rules::with_error),
    fault!("cancelled", "a thread is cancelled before or during a call", Fault::Cancel { .. })
        .breaks(|_| Some(RecoversAfterError)),
    fault!("cancel-disabled", "a thread has disabled cancellation", Fault::CancelDisabled),
    define(
        Setting,
        "thread-exit",
        "a call is made in a thread's destructor",
        WholeCase(|case| has_context(case, Context::ThreadExit), without_destructors),
    ),
    context!("new-thread", "a call is made in a new thread", Context::NewThread),
    context!("at-exit", "a call is made in an atexit handler", Context::AtExit),
    define(
        Setting,
        "forked",
        "a child process makes a call",
        WholeCase(|case| has_context(case, Context::Child), without_children),
    )
    .breaks(|finding| finding.function().is_enumeration().then_some(ForkKeepsPosition)),
    define(
        Setting,
        "reused-descriptors",
        "the program has closed all descriptors and reused their numbers",
        WholeCase(|case| stages(case).any(is_close_all), |case| drop_stages(case, is_close_all)),
    ),
    call_option!("aliased-key", "the name points into the last result", Edge::AliasedKey)
        .breaks(|_| Some(AliasedKeyKept)),
    fault!(
        "nscd-unreachable",
        "the socket for nscd cannot be made or connected",
        Fault::Socket { .. } | Fault::Connect { .. }
    )
    .breaks(rules::with_error),
    bad_reply!("reply-cut", "nscd's reply is truncated", Flaw::Cut(_)),
    bad_reply!("reply-length", "a length in nscd's reply is invalid", Flaw::Length { .. }),
    bad_reply!("reply-count", "the count in nscd's reply is invalid", Flaw::Count(_)),
    bad_reply!(
        "reply-unterminated",
        "a string in nscd's reply has no final NUL",
        Flaw::Unterminated(_)
    ),
    bad_reply!("reply-nuls", "nscd's reply has more NULs than members", Flaw::Nuls),
    bad_reply!(
        "reply-version",
        "nscd's reply has the wrong version or byte order",
        Flaw::Version(_) | Flaw::Swapped
    ),
    bad_reply!("reply-other-key", "nscd's reply is for another name or id", Flaw::OtherKey),
    fault!(
        "nscd-declines",
        "nscd refuses to connect or has the cache disabled",
        Fault::Reply(Flaw::Refused | Flaw::Disabled)
    )
    .breaks(|_| Some(BadReplyRefused)),
    define(
        Setting,
        "nscd-swapped",
        "nscd uses the opposite byte order",
        WholeCase(|case| stages(case).any(is_swapped), use_native_byte_order),
    )
    .breaks(|_| Some(DaemonAnswerKept)),
    define(
        Setting,
        "nscd",
        "nscd is running",
        WholeCase(|case| stages(case).any(is_daemon), without_daemon),
    )
    .breaks(|_| Some(DaemonAnswerKept)),
    outage!(
        "after-no-daemon",
        "the daemon was down at an earlier call",
        BeforeLastStep,
        Outage::Stopped
    ),
    outage!(
        "after-daemon-restart",
        "the daemon was restarted before an earlier call",
        BeforeLastStep,
        Outage::Restarted
    ),
    outage!(
        "after-daemon-cut",
        "an earlier reply of the daemon's was cut short",
        BeforeLastStep,
        Outage::Cut(_)
    )
    .bad_reply(),
    outage!("no-daemon", "the daemon is not running", All, Outage::Stopped),
    outage!("daemon-restart", "the daemon has just been restarted", All, Outage::Restarted),
    outage!("daemon-cut", "the daemon's reply is cut short", All, Outage::Cut(_)).bad_reply(),
    define(
        Setting,
        "changed-file",
        "the file changes between calls",
        WholeCase(|case| is_staged_after_a_call(case, is_file_change), settle_files),
    )
    .breaks(|_| Some(ChangeSeen)),
    nsswitch(
        "changed-services",
        "nsswitch.conf or a service changes between calls",
        has_changing_services,
        settle_services,
    )
    .breaks(|_| Some(ChangeSeen)),
    define(
        Setting,
        "changed-login",
        "the login session changes between calls",
        WholeCase(|case| is_staged_after_a_call(case, is_login), settle_login),
    ),
    define(
        Setting,
        "no-file",
        "the file does not exist",
        WholeCase(|case| stages(case).any(is_removal), |case| drop_stages(case, is_removal)),
    ),
    define(
        Setting,
        "pipe",
        "the stream is a pipe",
        WholeCase(|case| stages(case).any(is_pipe), replace_pipes_with_files),
    )
    .breaks(|_| Some(PipeReadable)),
    define(
        Setting,
        "full-device",
        "the output device is full",
        WholeCase(|case| stages(case).any(is_full), |case| drop_stages(case, is_full)),
    ),
    call_option!("header", "only the documented feature macro is defined", Edge::Declaration),
    call_option!("null-array", "the gid array is NULL and *ngroups is 0", Edge::NullArray),
    call_option!("negative-count", "*ngroups is negative", Edge::NegativeCount),
    call_option!("no-setent", "an enumeration starts without set*ent", route.unopened),
    call_option!("limit", "the caller limits the number of gids", route.limit),
    call_option!("full-array", "the gid array is already full", route.full),
    define(
        Setting,
        "fenced",
        "a guard page follows the name and the buffer",
        Calls(All, |action, _| action.call.fenced.into(), remove_fence),
    ),
    define(
        Setting,
        "fenced-start",
        "a guard page precedes the buffer",
        Calls(
            All,
            |action, _| action.call.fenced_start.into(),
            |action, _| action.call.fenced_start = false,
        ),
    ),
    define(
        Setting,
        "misaligned",
        "the buffer is misaligned",
        Calls(
            All,
            |action, _| (action.call.offset != 0).into(),
            |action, _| (action.call.offset, action.call.fenced) = (0, false),
        ),
    ),
    define(
        Setting,
        "large-buffer",
        "the buffer is far larger than needed",
        Calls(
            All,
            |action, ample| if action.call.size > ample { action.call.size as usize } else { 0 },
            |action, ample| action.call.size = ample,
        ),
    )
    .at_least(48 * 1024)
    .breaks(rules::with_large_buffer),
    define(
        Setting,
        "small-buffer",
        "the buffer or array is tight or too small",
        Calls(
            All,
            |action, ample| (action.call.size < ample).into(),
            |action, ample| action.call.size = ample,
        ),
    )
    .breaks(rules::with_small_buffer),
    define(
        Setting,
        "preset-errno",
        "errno has a particular value on entry",
        Calls(
            All,
            |action, _| (action.call.errno != ERRNO_SENTINEL).into(),
            |action, _| action.call.errno = ERRNO_SENTINEL,
        ),
    ),
    define(History, "after-other-call", "another call was made earlier", Earlier(Relation::Other))
        .breaks(rules::after_other_call),
    define(
        History,
        "after-rewind",
        "the enumeration has been rewound or closed",
        Earlier(Relation::Rewind),
    )
    .breaks(rules::after_rewind),
    define(
        History,
        "after-walk",
        "get*ent or fget*ent was called earlier",
        Earlier(Relation::Enumeration),
    )
    .breaks(rules::after_calls),
    nsswitch(
        "nsswitch-comment",
        "a line of nsswitch.conf ends in a comment",
        has_trailing_comment,
        drop_trailing_comments,
    ),
    nsswitch(
        "nsswitch-unended",
        "nsswitch.conf has no final newline",
        has_unended_nsswitch,
        end_nsswitch,
    )
    .breaks(|_| Some(LastLineKept)),
    nsswitch(
        "nsswitch-spelling",
        "nsswitch.conf has unusual letter case, white space or other lines",
        has_unusual_spelling,
        use_usual_spelling,
    ),
    nsswitch(
        "negated-action",
        "an action in nsswitch.conf has a !",
        |case| has_action(case, |item| item.is_negated),
        spell_out_negations,
    ),
    nsswitch(
        "merge",
        "nsswitch.conf has [SUCCESS=merge]",
        |case| has_action(case, is_merge),
        |case| drop_actions(case, is_merge),
    ),
    nsswitch(
        "action",
        "nsswitch.conf has the action return or continue",
        |case| has_action(case, |item| !is_merge(item)),
        |case| drop_actions(case, |item| !is_merge(item)),
    ),
    nsswitch(
        "initgroups-line",
        "nsswitch.conf has an initgroups line",
        |case| has_line(case, Database::Initgroups),
        |case| drop_nsswitch_line(case, Database::Initgroups),
    ),
    nsswitch(
        "failing-service",
        "a service is unavailable or busy",
        |case| stages(case).any(is_failing),
        |case| drop_stages(case, is_failing),
    ),
    nsswitch(
        "service-needs-room",
        "a service needs a larger buffer than its entry does",
        |case| stages(case).any(needs_room),
        |case| drop_stages(case, needs_room),
    ),
    nsswitch(
        "absent-service",
        "nsswitch.conf names a service that has no module",
        |case| names_service(case, Service::Absent),
        |case| replace_service(case, Service::Absent),
    ),
    nsswitch(
        "no-enumeration",
        "a service cannot enumerate",
        |case| names_service(case, Service::NoEnumeration),
        |case| replace_service(case, Service::NoEnumeration),
    ),
    nsswitch(
        "no-initgroups",
        "a service has no initgroups_dyn",
        |case| names_service(case, Service::NoInitgroups),
        |case| replace_service(case, Service::NoInitgroups),
    ),
    nsswitch(
        "services",
        "nsswitch.conf names other services than files alone",
        has_services,
        without_services,
    ),
    login(
        "logname",
        "LOGNAME is set",
        |login| login.logname.is_some(),
        |login| login.logname = None,
    ),
    login(
        "loginuid",
        "/proc/self/loginuid is set",
        |login| matches!(login.loginuid, LoginUid::Is(_)),
        |login| login.loginuid = LoginUid::Absent,
    ),
    login(
        "unset-loginuid",
        "/proc/self/loginuid is unset",
        |login| login.loginuid == LoginUid::Unset,
        |login| login.loginuid = LoginUid::Absent,
    ),
    login(
        "two-uids",
        "the real and the effective uid differ",
        |login| login.uid != login.euid,
        |login| login.uid = login.euid,
    ),
    login(
        "foreign-terminal",
        "fd 0, 1 or 2 is on another terminal",
        |login| login.descriptors.contains(&Descriptor::Foreign),
        |login| replace_descriptors(login, Descriptor::Foreign, Descriptor::Null),
    ),
    login(
        "closed-descriptor",
        "fd 0, 1 or 2 is closed",
        |login| login.descriptors.contains(&Descriptor::Closed),
        |login| replace_descriptors(login, Descriptor::Closed, Descriptor::Null),
    ),
    login(
        "input-redirected",
        "stdin is not the controlling terminal",
        |login| is_off_terminal(login, &[0]),
        |login| login.descriptors[0] = Descriptor::Terminal,
    ),
    login(
        "output-redirected",
        "stdout or stderr is not the controlling terminal",
        |login| is_off_terminal(login, &[1, 2]),
        |login| login.descriptors[1..].fill(Descriptor::Terminal),
    ),
    login(
        "old-record",
        "utmp has a getty or logout record for the terminal",
        |login| has_record(login, OLD_RECORDS),
        |login| drop_records(login, OLD_RECORDS),
    ),
    login(
        "other-login",
        "utmp has a login on another terminal",
        |login| has_record(login, OTHER_LOGINS),
        |login| drop_records(login, OTHER_LOGINS),
    ),
    login(
        "no-utmp",
        "there is no utmp file",
        |login| login.utmp.is_none(),
        |login| login.utmp = Some(Vec::new()),
    ),
    define(
        Data,
        "no-final-newline",
        "the file has no final newline",
        File(
            |content| content.lacks_final_newline().into(),
            |content, _, _| [&content.bytes[..], b"\n"].concat(),
        ),
    )
    .breaks(|_| Some(LastLineKept)),
    define(
        OddLine,
        "blank-line",
        "a line is blank",
        Line(|line| line.is_blank().into(), drop_line),
    ),
    define(
        OddLine,
        "comment",
        "a line is commented out",
        Line(|line| (line.mark == Some(b'#')).into(), drop_line),
    ),
    define(
        OddLine,
        "plus-or-minus",
        "a line starts with + or -",
        Line(|line| matches!(line.mark, Some(b'+' | b'-')).into(), drop_line),
    ),
    define(
        OddLine,
        "indented",
        "a line is indented",
        Line(|line| (!line.is_blank() && !line.indent.is_empty()).into(), |line| line.indent = b""),
    ),
    define(
        OddLine,
        "nul",
        "a line holds a NUL byte",
        Line(|line| has_nul(line).into(), replace_nuls),
    ),
    define(
        OddLine,
        "too-few-fields",
        "a line has too few fields",
        Line(
            |line| (!line.is_blank() && line.fields.len() < line.record_field_count()).into(),
            add_missing_fields,
        ),
    ),
    define(
        OddLine,
        "too-many-fields",
        "a line has too many fields",
        Line(
            |line| (line.fields.len() > line.record_field_count()).into(),
            |line| line.fields.truncate(line.record_field_count()),
        ),
    ),
    define(
        OddLine,
        "empty-name",
        "a line has no name",
        Line(
            |line| (!line.is_blank() && matches!(line.fields[0].first(), None | Some(0))).into(),
            |line| line.fields[0] = b"e".into(),
        ),
    ),
    define(OddLine, "empty-id", "an id is empty", IdField(<[u8]>::is_empty)),
    define(
        OddLine,
        "id-overflow",
        "an id is 2^32 - 1 or more",
        IdField(|id| is_digits(id) && parse_id(id).is_none_or(|id| id == u32::MAX)),
    ),
    define(
        OddLine,
        "id-not-digits",
        "an id holds a non-digit",
        IdField(|id| !id.is_empty() && !is_digits(id)),
    ),
    define(
        Data,
        "leading-zero",
        "an id has a leading zero",
        IdField(|id| is_digits(id) && matches!(id, [b'0', _, ..])),
    ),
    define(
        Data,
        "empty-member",
        "a member list has an empty name",
        Line(
            |line| line.members.iter().any(|name| name.is_empty()).into(),
            |line| line.members.retain(|name| !name.is_empty()),
        ),
    ),
    define(Data, "empty-file", "the file is empty", WholeCase(has_empty_file, fill_empty_files)),
    define(
        Data,
        "duplicate",
        "two entries share a name or an id",
        File(
            |content| (!duplicates(content).is_empty()).into(),
            |content, _, _| without_duplicates(content),
        ),
    ),
    define(
        Data,
        "many-entries",
        "the file has many entries",
        File(|content| content.lines().len(), fewer_entries),
    )
    .at_least(5),
    define(
        Data,
        "many-members",
        "a group has many members",
        Size(|line| line.members.len(), fewer_members),
    )
    .at_least(5),
    define(
        Data,
        "long-name",
        "a name is long",
        Name(<[u8]>::len, |name, limit| shortened(name, limit - 1)),
    )
    .at_least(8),
    define(
        Data,
        "long-line",
        "a line or a field is long",
        Size(|line| line.length(), shorter_lines),
    )
    .at_least(LONG_LINE),
    define(
        Data,
        "no-members",
        "a group has no members",
        Line(|line| is_group_without_members(line).into(), |line| line.members.push(b"w".into())),
    ),
    define(
        Data,
        "empty-field",
        "a field is empty",
        Line(|line| has_empty_field(line).into(), fill_empty_fields),
    ),
    define(
        Data,
        "empty-key",
        "the name looked up is empty",
        WholeCase(has_empty_key, fill_empty_keys),
    ),
    define(Data, "large-id", "an id is large", Id(|id| id as usize)).at_least(96),
    define(Data, "id-0", "an id is 0", Id(|id| (id == 0).into())),
    define(
        SpecialByte,
        "numeric-name",
        "a name starts with a digit",
        Name(
            |name| name.first().is_some_and(u8::is_ascii_digit).into(),
            |name, _| [&[name[0] - b'0' + b'n'], &name[1..]].concat(),
        ),
    ),
    define(
        SpecialByte,
        "separator",
        "a field or a key holds a comma, a colon or a newline",
        Byte(|byte| b",:\n".contains(&byte)),
    ),
    define(
        SpecialByte,
        "white-space",
        "a field or a key holds white space",
        Byte(|byte| is_space(byte) && byte != b'\n'),
    ),
    define(
        SpecialByte,
        "control-byte",
        "a field or a key holds a control byte",
        Byte(|byte| byte.is_ascii_control() && byte != 0 && !is_space(byte)),
    ),
    define(
        SpecialByte,
        "non-ascii",
        "a field or a key holds a non-ASCII byte",
        Byte(|byte| !byte.is_ascii()),
    ),
    define(
        SpecialByte,
        "punctuation",
        "a field or a key holds punctuation",
        Byte(|byte| byte.is_ascii_punctuation() && !b",:/".contains(&byte)),
    ),
    define(
        SpecialByte,
        "upper-case",
        "a field or a key holds a capital letter",
        Byte(|byte| byte.is_ascii_uppercase()),
    ),
];
