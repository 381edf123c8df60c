//! Why a cause is wrong, in words for the library's maintainer.

use crate::explain::{Cause, Contrast};
use crate::model::citation::Citation;
use crate::model::rule::Rule::{self, *};
use crate::model::rule::Verdict;
use crate::model::symptom::FailureKind;

/// What goes wrong for a program or its user when the rule is broken. A rule whose statement says
/// that already has nothing here.
fn harm(rule: Rule) -> Option<&'static str> {
    Some(match rule {
        IdNotInvented | IdExact => {
            "A program that trusts the answer acts with an id that nobody wrote in the file, and id 0 is root's."
        }
        CommentIgnored => {
            "An administrator who comments a line out means to withdraw what it grants, and here it is still granted."
        }
        EntryNotInvented | KeyMatches => {
            "A program that trusts the answer acts as another user or group."
        }
        FirstDuplicateWins => {
            "A line that is appended to the file then overrides an account that exists."
        }
        GroupListExact | MembersExact => {
            "Access is decided by membership, so a user gains or loses a group that the file does not say."
        }
        LoginIgnoresEnvironment => {
            "Whoever starts a setuid program chooses its environment, and so the name that it logs or trusts."
        }
        LoginHasBasis | LoginNameRight => {
            "A program that logs or trusts the name is given another user's."
        }
        CuseridWhole => "The start of one user's name can be the whole name of another.",
        PutCannotForge => {
            "Whoever may set one field of their own entry can then add a field or a line, such as an account with uid 0."
        }
        NoNullField => "Callers pass the fields to strlen or printf without a test, and crash.",
        BadReplyRefused | StorageInBuffer => {
            "The caller cannot tell such an answer from a good one, and uses it."
        }
        ErrorReported | GroupListErrorReported => {
            "The caller cannot tell the failure from a true answer, and goes on without entries that exist."
        }
        RecoversAfterError | ErangeKeepsEntry | PipeReadable => {
            "A caller that retries, as it should, is given wrong entries or too few, and no error."
        }
        EntryFound | OddLineContained | CuseridRight => "An account that exists seems not to.",
        LastLineKept => {
            "Some editors and scripts leave such files, and the entry then differs from what the file shows."
        }
        FieldExact => "The caller uses a name, a home or a shell that the file does not have.",
        LookupKeepsPosition => {
            "A loop that looks up an owner for each entry then skips entries, or never ends."
        }
        ChangeSeen => "A program that keeps running goes on granting what has been withdrawn.",
        ErangeMonotonic => "A caller that doubles its buffer can step over the sizes that work.",
        ReentrantFormAgrees | LookupAgreesWithEnumeration | StreamAgreesWithDatabase => {
            "The library contradicts itself, so two programs on one system see different accounts."
        }
        PutReadsBack => "A program that copies the file entry by entry changes it.",
        DescriptorsRespected => "The caller's own file or connection is closed or corrupted.",
        NoDescriptorLeak => {
            "A server that makes the call for each request runs out of descriptors."
        }
        NoMemoryGrowth => "A server that makes the call for each request runs out of memory.",
        CloseOnExec => {
            "Each program that the caller starts inherits the descriptor, and its position."
        }
        LoginFailureSetsErrno | NssErrnopSet => {
            "The caller then reports an error that did not happen."
        }
        ThreadSafe | ThreadsSharePosition => {
            "A threaded caller is given wrong entries, and no error."
        }
        _ => return None,
    })
}

/// Returns a sentence that says what the standards require, for a cause that is not a violation.
fn standing(citation: &Citation) -> String {
    // The sentence from `harm` follows this one, and makes "callers rely on it" redundant.
    match citation.source.strip_suffix("; callers rely on it").unwrap_or(&citation.source) {
        "No standard" => "No standard covers this.".into(),
        pages if pages.starts_with("Linux") && !pages.contains("Linux page") => {
            format!("No standard demands this; see {pages}.")
        }
        why => format!("{why}."),
    }
}

/// `getgrnam("#a") gives no entry`
pub fn contrast_words(contrast: &Contrast) -> String {
    let observed = &contrast.observed;
    let outcome = match observed.fault {
        Some(_) => observed.outcome(),
        None => observed.seen.answer(observed.call.function),
    };
    format!("{} gives {outcome}", observed.call)
}

/// The paragraphs that say why the cause is wrong. A violation rests on its page. Anything else
/// rests on the harm that it does, and on what the same library does in another function.
pub fn paragraphs(cause: &Cause, contrast: Option<&Contrast>) -> Vec<String> {
    let citation = cause.citation();
    let rule = cause.record.rule;
    let statement = rule.about().statement;
    if citation.verdict == Verdict::Violation {
        return vec![statement.into(), format!("Source: {}.", citation.source)];
    }
    let mut paragraphs = Vec::new();
    paragraphs.extend(contrast.map(|contrast| {
        let other = contrast_words(contrast);
        format!("The same library gets this input right in another function: {other}.")
    }));
    let harm = match cause.shown.symptom().kind {
        FailureKind::Signal | FailureKind::Reported | FailureKind::Exit => {
            "The call takes the whole calling process down, where it could have returned an error."
        }
        FailureKind::Hang => {
            "The caller waits for ever, where the call could have returned an error."
        }
        _ => harm(rule).unwrap_or(statement),
    };
    paragraphs.push(format!("{} {harm}", standing(&citation)));
    paragraphs
}
