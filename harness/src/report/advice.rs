//! What a program can do to be safe on a libc that has a fault.

use crate::explain::{Cause, Circumstance};
use crate::model::rule::Rule::{self, *};

const NO_DAEMON: &str = "Run no nscd, or only one that you trust.";
const NO_ODD_LINES: &str = "Keep such lines out of the files. `pwconform diff` finds them.";

/// How to avoid each of these circumstances, which is the surest way around a fault that needs it.
/// Where a cause needs several, the first of this list gives the advice.
const HOW_TO_AVOID: [(Circumstance, &str); 18] = [
    (Circumstance::NO_SETENT, "Call setpwent or setgrent before an enumeration."),
    (Circumstance::NEGATIVE_COUNT, "Give a count of 0 to ask how many there are."),
    (Circumstance::CANCELLED, "Disable cancellation around the call."),
    (
        Circumstance::NO_MEMORY,
        "Grant or delete nothing because an entry seems absent while memory is short.",
    ),
    (Circumstance::NSCD, NO_DAEMON),
    (
        Circumstance::MERGE,
        "Look a merged group up with an _r call, and a buffer far larger than all its members.",
    ),
    (
        Circumstance::THREADS,
        "Hold a lock of your own around each call; for a stream, flockfile will do.",
    ),
    (Circumstance::NO_FINAL_NEWLINE, "End the file with a newline."),
    (Circumstance::PIPE, "Copy the input to a regular file, and read that."),
    (Circumstance::LARGE_BUFFER, "Start with a small buffer, and double it only on ERANGE."),
    (Circumstance::MISALIGNED, "Take the buffer from malloc, so that it is aligned."),
    (Circumstance::PRESET_ERRNO, "Set errno to 0 before the call."),
    (
        Circumstance::AFTER_FAILURE,
        "After an error, close the enumeration or the stream and start again.",
    ),
    (Circumstance::CHANGED_FILE, "Call endpwent or endgrent after a change, before anything else."),
    (Circumstance::COMMENT, "Delete lines instead of commenting them out."),
    (
        Circumstance::EMPTY_MEMBER,
        "Leave no two commas together in a member list, and none at its ends.",
    ),
    (Circumstance::SMALL_BUFFER, "Start with a buffer far larger than the longest line."),
    (
        Circumstance::LONG_LINE,
        "Keep lines short, or use a lookup's _r form with a buffer that you grow.",
    ),
];

fn how_to_avoid(circumstance: Circumstance) -> &'static str {
    HOW_TO_AVOID.iter().find(|(listed, _)| listed.is(circumstance)).map_or("", |(_, advice)| advice)
}

/// The advice for a cause: how to avoid one of its circumstances, or else that for its rule.
pub fn for_cause(cause: &Cause) -> &'static str {
    let circumstances = cause.record.circumstances();
    let has = |listed: Circumstance| circumstances.iter().any(|own| own.is(listed));
    if let Some((_, advice)) = HOW_TO_AVOID.iter().find(|(listed, _)| has(*listed)) {
        advice
    } else if circumstances.iter().any(|circumstance| circumstance.is_bad_reply()) {
        NO_DAEMON
    } else if circumstances.iter().any(|circumstance| circumstance.is_undefined()) {
        NO_ODD_LINES
    } else {
        for_rule(cause.record.rule)
    }
}

/// The advice for any libc that breaks this rule.
pub fn for_rule(rule: Rule) -> &'static str {
    match rule {
        IdNotInvented
        | CommentIgnored
        | OddLineContained
        | LastLineKept
        | ReentrantFormAgrees
        | LookupAgreesWithEnumeration
        | StreamAgreesWithDatabase
        | OddLineRead
        | TextAsWritten => NO_ODD_LINES,
        KeyMatches | EntryNotInvented => "Compare the entry's name or id with the one asked for.",
        LoginNameRight
        | LoginIgnoresEnvironment
        | LoginHasBasis
        | LoginFound
        | LoginFallsBack
        | LoginFailureSetsErrno => {
            "Trust getlogin with nothing, and fall back on getpwuid(getuid())."
        }
        LoginSizeExact | LoginNameMax => "Grow the buffer of getlogin_r on ERANGE.",
        CuseridRight | CuseridWhole => "Use getpwuid(geteuid()) instead.",
        PutCannotForge | PutRefusesOdd => {
            "Refuse colons, commas and newlines before you write an entry."
        }
        PutWritesLine | PutReadsBack | PutErrorReported | FailureSetsErrno => {
            "Write the line with fprintf, and check fflush and fclose."
        }
        NoNullField => "Test each field for NULL before you read it.",
        ResultKept | StorageInBuffer => "Copy what you need of a result before the next call.",
        ArgumentsUnchanged => "Pass a copy.",
        ThreadSafe | ThreadsSharePosition => how_to_avoid(Circumstance::THREADS),
        ErrorReported | GroupListErrorReported | RecoversAfterError | ShortReadsHandled => {
            "Grant or delete nothing because an entry seems absent. Ask again, or read the file yourself."
        }
        RewindRestarts | LookupKeepsPosition | EndStaysEnd | ChangeSeen | EarlierCallsHarmless => {
            "Make no other call during an enumeration, and close it when it ends."
        }
        ErangeKeepsEntry | ErangeWhenShort | ErangeEnds | ErangeMonotonic | ErangeThreshold
        | WritesInBounds | MembersAligned | LargeBufferWorks => {
            "Give an aligned buffer with room to spare, and start an enumeration again after ERANGE."
        }
        SizeHintValid | SizeHintUnlimited => {
            "Start from 1024 bytes if the hint is not positive, and grow."
        }
        GroupListCount | GroupListOrder => {
            "Take any value but -1 for success, and double the array on -1."
        }
        ResultPointerSet | MissReturnsZero | EndReturnsEnoent | ErrorNumberReturned => {
            "Set *result to NULL first, and trust it only if the call returns 0."
        }
        MissKeepsErrno | EndKeepsErrno | RewindKeepsErrno | ErrnoNeverZeroed | ErrnoOnlyOnError
        | ErrorNumberKept => {
            "Save errno if you need it later, and tell a miss from an error with the _r forms."
        }
        NoDescriptorLeak | EndCloses | CloseOnExec | DescriptorsRespected | NoMemoryGrowth
        | NoCrash | NoHang | PointersValid => "Make the calls in a child process that ends soon.",
        PipeReadable => how_to_avoid(Circumstance::PIPE),
        StreamLeftAtLine => "Read nothing else from that stream, and do not rely on its position.",
        CancelStateKept => "Set the cancellation state again after the call.",
        BadReplyRefused | DaemonAnswerKept => NO_DAEMON,
        NsswitchFollowed => "Keep the lines of nsswitch.conf plain, and try each with getent.",
        DaemonNameAsAsked => "Go on with the name in the entry, not with the one asked for.",
        NssStatus | NssStatusPublic | NssErrnopSet | NssMissSaysEnoent | InitgroupsKeepsArray
        | InitgroupsKeepsLimit | InitgroupsLeavesOut => {
            "Name the module last in nsswitch.conf, with no action after it."
        }
        FailureIsMinusOne => "Take any value but 0 for a failure.",
        GroupListPartial => "Read nothing from the array unless the call succeeds.",
        FunctionDeclared => "Define _GNU_SOURCE, or declare the function yourself.",
        FunctionPresent => "Test for the function when you build.",
        _ => "Where the answer matters, read the file yourself, or link pwgrp.",
    }
}
