//! What holds of every call, whatever the files say: it returns, it stays in bounds, and it
//! keeps to the conventions for `*result` and errno.

use super::{Judge, Rule, complaint, summary};
use crate::entry::Field;
use crate::function::{Function, Shape};
use crate::transcript::{Ending, Flaws, Observed, Pointer, Value};

const FLAWS: [(Flaws, Rule, &str, &str, &str); 8] = [
    (
        Flaws::WROTE_BEFORE,
        Rule::WritesInBounds,
        "writes before the start of the buffer",
        "guard bytes intact",
        "bytes before the buffer changed",
    ),
    (
        Flaws::WROTE_AFTER,
        Rule::WritesInBounds,
        "writes past the end of the buffer",
        "guard bytes intact",
        "bytes after the buffer changed",
    ),
    (
        Flaws::WROTE_AROUND_STRUCT,
        Rule::WritesInBounds,
        "writes outside the caller's struct",
        "guard bytes intact",
        "bytes beside the struct changed",
    ),
    (
        Flaws::POINTS_OUTSIDE,
        Rule::StorageInBuffer,
        "returns a pointer to storage outside the buffer",
        "every pointer in the buffer",
        "a pointer outside it",
    ),
    (
        Flaws::UNTERMINATED,
        Rule::StorageInBuffer,
        "leaves a string unterminated in the buffer",
        "a terminator in the buffer",
        "a string that runs past its end",
    ),
    (
        Flaws::MISALIGNED,
        Rule::MembersAligned,
        "returns a misaligned member array",
        "gr_mem aligned for pointers",
        "gr_mem misaligned",
    ),
    (
        Flaws::CLOSED_DESCRIPTOR,
        Rule::DescriptorsRespected,
        "closes a descriptor of the caller's",
        "the caller's descriptors open",
        "one of them closed",
    ),
    (
        Flaws::CHANGED_ARGUMENT,
        Rule::ArgumentsUnchanged,
        "alters an argument that it should only read",
        "the argument unchanged",
        "the argument changed",
    ),
];

impl Judge<'_> {
    /// A call that did not return.
    pub(super) fn ending(&mut self, it: &Observed) {
        let function = it.call.function;
        let during =
            it.fault.map(|fault| format!(" when {}", fault.0.describe())).unwrap_or_default();
        let observed = it.seen.answer(function) + &during;
        self.report(
            function,
            match it.seen.ending {
                Ending::Unsupported => complaint(
                    Rule::FunctionPresent,
                    "is absent",
                    "the function",
                    it.seen.answer(function),
                ),
                Ending::Hung => complaint(Rule::NoHang, "does not return", "a return", observed),
                _ => complaint(Rule::NoCrash, "ends the process", "a return", observed),
            },
        );
    }

    /// False if what came back is too broken to compare with the file.
    pub(super) fn contract(&mut self, it: &Observed) -> bool {
        let (function, seen) = (it.call.function, &it.seen);
        for &(_, rule, summary, expected, observed) in
            FLAWS.iter().filter(|flaw| seen.flaws.contains(flaw.0))
        {
            self.report(function, complaint(rule, summary, expected, observed));
        }
        if function.is_reentrant() && seen.status < 0 {
            self.report(
                function,
                complaint(
                    Rule::ErrorNumberReturned,
                    "returns a negative number",
                    "0 or an error number",
                    seen.status,
                ),
            );
        }
        if function.is_reentrant() && function.yields_entry() {
            self.result_pointer(it);
        }
        let field = |wanted| {
            seen.value
                .entry()
                .and_then(|entry| entry.named_fields().find(|field| field.1 == wanted))
                .map(|field| field.0)
        };
        if let Some(name) = field(Field::Null) {
            self.report(
                function,
                complaint(
                    Rule::NoNullField,
                    "returns an entry with a null field",
                    format!("{name} not NULL"),
                    format!("{name} = NULL"),
                ),
            );
        }
        let wild = match &seen.value {
            Value::Wild => Some("the result"),
            Value::Entry(entry) => field(Field::Wild)
                .or(entry.fields().any(|field| field == Field::Wild).then_some("a member")),
            _ => None,
        };
        if let Some(name) = wild {
            self.report(
                function,
                complaint(
                    Rule::PointersValid,
                    "returns a pointer that cannot be read",
                    "readable memory",
                    format!("{name} is unreadable"),
                ),
            );
        }
        wild.is_none() && !seen.flaws.intersects(Flaws::UNTERMINATED | Flaws::WROTE_AFTER)
    }

    fn result_pointer(&mut self, it: &Observed) {
        let (summary, expected, observed) = match (it.seen.pointer, it.seen.status) {
            (Pointer::Null, _) | (Pointer::Set, 0) => return,
            (Pointer::Untouched, _) => (
                "does not set *result",
                "*result = NULL or the caller's struct",
                "*result untouched",
            ),
            (_, 0) => (
                "points *result at a struct of its own",
                "*result = the caller's struct",
                "*result elsewhere",
            ),
            _ => ("leaves *result set when it fails", "*result = NULL", "*result not NULL"),
        };
        let observed = format!("{observed}, returning {}", crate::show::errno(it.seen.status));
        self.report(
            it.call.function,
            complaint(Rule::ResultPointerSet, summary, expected, observed),
        );
    }

    /// What is left to say of errno, once the rules since `start` have spoken.
    pub(super) fn errno(&mut self, it: &Observed, start: usize) {
        let (function, seen) = (it.call.function, &it.seen);
        let covered = |rule| {
            matches!(rule, Rule::MissKeepsErrno | Rule::EndKeepsErrno | Rule::RewindKeepsErrno)
        };
        if it.errno_kept() || self.breaches[start..].iter().any(|breach| covered(breach.rule)) {
            return;
        }
        let failed = match function.shape() {
            Shape::Rewind | Shape::Close | Shape::Cuserid => true,
            Shape::Put | Shape::GroupList | Shape::Sysconf | Shape::Getpw => seen.status < 0,
            _ if function.is_reentrant() => seen.status != 0,
            _ => seen.value == Value::None,
        };
        // getpw(3) lists an errno of 0 for a miss.
        if seen.errno == 0 && !(function == Function::GETPW && failed) {
            self.report(
                function,
                complaint(
                    Rule::ErrnoNeverZeroed,
                    "sets errno to 0",
                    "errno not 0",
                    it.errno_text(),
                ),
            );
        } else if !failed && it.fault.is_none() {
            self.report(
                function,
                complaint(
                    Rule::ErrnoOnlyOnError,
                    summary::SUCCESS_SETS_ERRNO,
                    "errno unchanged",
                    it.errno_text(),
                ),
            );
        }
    }

    pub(super) fn sysconf(&mut self, it: &Observed) {
        let (value, name) = (it.seen.status, crate::function::SYSCONF_NAMES[it.call.id as usize]);
        let observed = format!(
            "{name} = {value}{}",
            if value < 0 { format!(", {}", it.errno_text()) } else { String::new() }
        );
        let (unlimited, for_login) = (value == -1 && it.errno_kept(), it.call.id == 2);
        if for_login {
            self.login_name_max = usize::try_from(value).ok();
        }
        self.report(
            Function::SYSCONF,
            match value {
                _ if unlimited => return,
                9.. if for_login => return,
                _ if for_login => complaint(
                    Rule::LoginNameMax,
                    "gives no usable LOGIN_NAME_MAX",
                    "9 or more, or -1 with errno unchanged",
                    observed,
                ),
                1.. => complaint(
                    Rule::SizeHintUnlimited,
                    "suggests a buffer size that a long entry exceeds",
                    "-1",
                    observed,
                ),
                _ => complaint(
                    Rule::SizeHintValid,
                    "gives no usable buffer size",
                    "a positive size, or -1 with errno unchanged",
                    observed,
                ),
            },
        );
    }
}
