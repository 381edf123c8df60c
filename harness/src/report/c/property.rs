//! What must hold of a call beside its answer: errno, `*result`, bounds and descriptors.

use super::answer::{Check, right, spelled};
use super::call::{GUARD, Keep, found, has_status, not_found, result};
use super::spell::text;
use super::world::{World, stream_name};
use crate::model::case::{Action, Fault};
use crate::model::entry::field_names;
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output, Symptom};

/// Whether the sign is about something other than what a call answers.
pub fn is_property(symptom: Symptom, function: Function) -> bool {
    use Output::{Argument, Buffer, Descriptor, Errno, Limit, Result, Status, Struct};
    matches!(symptom.output, Buffer | Struct | Result | Errno | Argument | Descriptor | Limit)
        && symptom.kind != FailureKind::Roomy
        || matches!(
            symptom.output,
            Output::Array | Output::NssStatus | Output::Errnop | Output::Stream
        )
        || symptom.kind == FailureKind::Misaligned
        || (symptom.output, function) == (Status, Function::CUSERID)
}

fn check(condition: impl Into<String>, words: impl Into<String>, observed: &[&str]) -> Check {
    let observed = observed.iter().map(|it| it.to_string()).collect();
    Check { any_of: vec![right(condition, words)], observed }
}

impl World<'_> {
    /// Makes the call, and gives what must hold of it.
    pub fn property(&mut self, action: &Action) -> Check {
        let (function, symptom) = (action.call.function, self.broken.symptom);
        let (pointer, entry) = (result(function), self.entry(function.db()));
        let keep = if matches!(symptom.output, Output::Errno | Output::Limit) {
            Keep::Errno
        } else {
            Keep::Result
        };
        match symptom.output {
            Output::Result => self.source.line(format!("{pointer} = &{entry} + 1;")),
            Output::Descriptor => self.count_descriptors(),
            _ => {}
        }
        self.invoke(action, keep);
        let [start, size] = self.buffer(action);
        match (symptom.output, symptom.kind) {
            (Output::Array, FailureKind::Untouched) => {
                let (gids, last) = (self.gids(action), action.call.size.max(1) - 1);
                let filled = format!("{gids}[0] != 0x5a5a5a5a && {gids}[{last}] != 0x5a5a5a5a");
                check(filled, "the groups that fit in the array", &["a place left as it was"])
            }
            (Output::Array | Output::NssStatus | Output::Errnop, _) => self.contract_check(),
            (Output::Stream, _) => {
                let stream = stream_name(action.call.stream);
                self.source.declare("around", "char around[2];");
                let last = format!("pread(fileno({stream}), around, 2, ftell({stream}) - 1)");
                let at_start = format!("{} || {last} < 2 || *around == '\\n'", not_found(function));
                check(at_start, "the stream at the start of a line", &["it inside one"])
            }
            (Output::Errno, _) => self.errno_check(action),
            (Output::Limit, _) => self.limit_check(action),
            (Output::Descriptor, _) => self.descriptor_check(function),
            (Output::Status, _) => {
                check(format!("name == {start}"), "the buffer", &["another pointer"])
            }
            (Output::Result, _) => {
                let place = format!(
                    "!{pointer} ? \"NULL\" : {pointer} == &{entry} ? \"the struct\" : \"neither\""
                );
                let condition = format!("!{pointer} || (!status && {pointer} == &{entry})");
                let words = "*result NULL, or the struct with 0";
                check(condition, words, &["%s with %d", &place, "status"])
            }
            (Output::Argument, _) => match &action.call.entry {
                Some(given) => {
                    self.reset("");
                    self.render(given.db, None, false);
                    let same = format!("!strcmp(got, {})", text(&spelled(given)));
                    check(same, "the entry unchanged", &["%.200s", "got"])
                }
                None => {
                    let same = format!("!strcmp(key, {})", text(action.call.name()));
                    check(same, "the name unchanged", &["another"])
                }
            },
            (Output::Struct, _) => {
                let all = entry.trim_end_matches("[1]");
                let intact = format!(
                    "!memcmp(&{all}[0], &{all}[2], sizeof *{all}) && *(char *)&{all}[2] == 'Z'"
                );
                check(intact, "no write beside the struct", &["one"])
            }
            (_, FailureKind::Before | FailureKind::Past) => {
                let intact = |at: String| format!("strspn({at}, \"Z\") >= {GUARD}");
                let (before, after) =
                    (intact(format!("{start} - {GUARD}")), intact(format!("{start} + {size}")));
                let side = format!("{before} ? \"after\" : \"before\"");
                check(
                    format!("{before} && {after}"),
                    "no write outside the buffer",
                    &["one %s it", &side],
                )
            }
            (_, FailureKind::Misaligned) => {
                let rest = "(size_t)gr->gr_mem % sizeof(char *)";
                let aligned = format!("{} || {rest} == 0", not_found(function));
                check(
                    aligned,
                    "gr_mem aligned for pointers",
                    &["%d bytes past that", &format!("(int)({rest})")],
                )
            }
            _ => self.storage_check(function, &start, &size),
        }
    }

    /// Adds to `check` that the call gives an entry where one is due, and none where none is.
    pub fn with_outcome(&self, action: &Action, mut check: Check, is_first: bool) -> Check {
        let function = action.call.function;
        let finds =
            function.yields_entry() && ((is_first && self.module.is_none()) || !function.is_walk());
        let outcome = match self.answers(action) {
            _ if !finds || self.is_troubled(action) || self.file(action).is_none() => None,
            it if it.texts.is_empty() => Some((not_found(function), "no entry")),
            it if it.others.is_empty() => Some((found(function), "an entry")),
            _ => None,
        };
        let it = &mut check.any_of[0];
        if let Some((outcome, words)) = outcome {
            let other =
                if outcome == found(function) { not_found(function) } else { found(function) };
            let own = it.condition.strip_prefix(&format!("{other} || ")).unwrap_or(&it.condition);
            let own = if own.contains("||") { format!("({own})") } else { own.into() };
            *it = right(format!("{outcome} && {own}"), format!("{words} and {}", it.words));
        }
        // The message names whatever else the call gave.
        let gave = match function.shape() {
            _ if function.yields_entry() => {
                Some(("%s and ", format!("{} ? \"an entry\" : \"no entry\"", found(function))))
            }
            Shape::Rewind | Shape::Close | Shape::Sysconf => None,
            _ if has_status(function) => Some(("return value %d and ", "status".into())),
            _ => Some(("%s and ", "name ? \"a name\" : \"NULL\"".into())),
        };
        if let Some((format, argument)) = gave {
            check.observed[0].insert_str(0, format);
            check.observed.insert(1, argument);
        }
        check
    }

    fn errno_check(&self, action: &Action) -> Check {
        let (function, preset) = (action.call.function, show::errno(action.call.errno));
        let injected = action.fault.and_then(Fault::errno).unwrap_or(libc::EISDIR);
        let (condition, words): (String, String) =
            match (self.broken.rule, self.broken.symptom.kind) {
                (Rule::ErrnoNeverZeroed, _) => ("error != 0".into(), "errno not 0".into()),
                (Rule::ErrorNumberKept, _) => {
                    let told = if function.is_reentrant() { "status" } else { "error" };
                    (format!("{told} == {}", show::errno(injected)), show::errno(injected))
                }
                (_, FailureKind::Untouched) => (
                    format!("{} || (error != {preset} && error != 0)", found(function)),
                    "errno set on failure".into(),
                ),
                (Rule::EndKeepsErrno | Rule::MissKeepsErrno, _) => (
                    format!("{} || error == {preset}", found(function)),
                    format!("errno still {preset}"),
                ),
                _ => (format!("error == {preset}"), format!("errno still {preset}")),
            };
        check(condition, words, &["errno %d", "error"])
    }

    fn limit_check(&self, action: &Action) -> Check {
        let function = action.call.function;
        if function != Function::SYSCONF {
            let name =
                if has_status(function) { self.buffer(action)[0].clone() } else { "name".into() };
            let most = "(size_t)sysconf(_SC_LOGIN_NAME_MAX)";
            let fits = format!("{} || strlen({name}) < {most}", not_found(function));
            let length = format!("strlen({name})");
            return check(
                fits,
                "a name under LOGIN_NAME_MAX",
                &["%zu bytes, errno %d", &length, "error"],
            );
        }
        let mut it = check(
            format!("value == -1 && error == {}", show::errno(action.call.errno)),
            "-1 with errno unchanged",
            &["%ld, errno %d", "value", "error"],
        );
        let least = if action.call.id == 2 { 9 } else { 1 };
        it.any_of.push(right(format!("value >= {least}"), format!("{least} or more")));
        Check { any_of: self.accepted(it.any_of), ..it }
    }

    pub fn count_descriptors(&mut self) {
        if self.broken.symptom.kind == FailureKind::Written {
            self.source.declare("output", "int output = dup2(1, 99);");
            return self.source.declare(
                "noise",
                "int noise = dup2(fileno(tmpfile()), 1);\ndup2(noise, 2);".replace('\n', " "),
            );
        }
        let flags =
            if self.broken.symptom.kind == FailureKind::Inherited { "FD_CLOEXEC" } else { "0" };
        self.source.declare("before", format!("int before = descriptors({flags});"));
    }

    pub fn descriptor_check(&mut self, function: Function) -> Check {
        if self.broken.symptom.kind == FailureKind::Written {
            self.source.assign("long ", "written", "lseek(noise, 0, SEEK_END)");
            return check("!written", "no output", &["%ld bytes", "written"]);
        }
        let flags =
            if self.broken.symptom.kind == FailureKind::Inherited { "FD_CLOEXEC" } else { "0" };
        self.source.assign("int ", "more", format!("descriptors({flags}) - before"));
        let is_open = |db| {
            let enumerates = |it: &&Action| {
                let function = it.call.function;
                function.db() == db && matches!(function.shape(), Shape::Rewind | Shape::Next)
            };
            let closes = function.db() == db && function.shape() == Shape::Close;
            !closes && self.case.actions().any(|it| enumerates(&it))
        };
        let (condition, words): (String, String) =
            match (self.broken.symptom.kind, [Db::Passwd, Db::Group].map(is_open)) {
                (FailureKind::Closed, _) => {
                    ("more >= 0".into(), "the caller's descriptors open".into())
                }
                (FailureKind::Inherited, _) => {
                    ("more <= 0".into(), "no new descriptor that exec passes on".into())
                }
                (_, [false, false]) => ("more <= 0".into(), "no descriptor left open".into()),
                (_, open) => {
                    let most = open.iter().filter(|it| **it).count();
                    (
                        format!("more <= {most}"),
                        format!("at most {}", show::count(most, "descriptor")),
                    )
                }
            };
        check(condition, words, &["%+d descriptors", "more"])
    }

    fn storage_check(&mut self, function: Function, start: &str, size: &str) -> Check {
        self.source.declare("start", format!("char *start = {start}, *stop = start + {size};"));
        let is_module = self.module.is_some();
        let or_constant = |what: &str, test: String| match is_module {
            true => format!("({test} || is_constant({what}))"),
            false => test,
        };
        let inside = |what: &str| or_constant(what, format!("inside({what}, start, stop)"));
        let pointer = result(function);
        let strings = field_names(function.db()).iter().filter(|name| **name != "gr_mem");
        let all = match function.yields_entry() {
            true => show::joined(strings.map(|name| inside(&format!("{pointer}->{name}"))), " && "),
            false => inside("start"),
        };
        self.source.assign("int ", "sound", format!("{} || ({all})", not_found(function)));
        if function.yields_entry() && function.db() == Db::Group {
            let outer = self.source.open(format!(
                "for (char **at = {} ? gr->gr_mem : NULL; at && sound; at++)",
                found(function)
            ));
            self.source.line(format!(
                "sound = {} && (!*at || {});",
                or_constant("at", "((char *)at >= start && (char *)(at + 1) <= stop)".into()),
                inside("*at")
            ));
            self.source.line("if (sound && !*at) break;");
            self.source.close(outer);
        }
        let observed = "sound ? \"so it is\" : \"a part outside it\"";
        check("sound", "all of it within the buffer", &["%s", observed])
    }
}
