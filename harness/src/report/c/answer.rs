//! What a call should answer, as a condition in C.

use std::sync::Arc;

use super::call::{Keep, found, has_status, not_found, result};
use super::spell::{literal, plain_format, text};
use super::world::World;
use crate::judge::lawful;
use crate::model::case::{Action, Content, Fault, File, read_record};
use crate::model::entry::{Entry, field_names};
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::Rule;
use crate::model::secret::HIDDEN;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};

/// One way for a call to be right.
#[derive(PartialEq)]
pub struct Right {
    pub condition: String,
    pub words: String,
}

pub fn right(condition: impl Into<String>, words: impl Into<String>) -> Right {
    Right { condition: condition.into(), words: words.into() }
}

/// What a program asserts.
pub struct Check {
    pub any_of: Vec<Right>,
    /// What came instead: a format for printf, and its arguments.
    pub observed: Vec<String>,
}

impl Check {
    pub fn condition(&self) -> String {
        let is_alone = self.any_of.len() == 1;
        let each = self.any_of.iter().map(|it| match it.condition.contains("&&") && !is_alone {
            true => format!("({})", it.condition),
            false => it.condition.clone(),
        });
        show::joined(each, " || ")
    }
}

/// The answers that are right for a call, before they are put as conditions.
#[derive(Default)]
pub struct Answers {
    /// Entries or names, as `got` would hold them.
    pub texts: Vec<Vec<u8>>,
    /// The ways to give none.
    pub others: Vec<Right>,
}

/// An entry as `World::render` spells it. The brackets tell an empty member from none.
pub fn spelled(entry: &Entry) -> Vec<u8> {
    if entry.db == Db::Passwd {
        return entry.line();
    }
    let members = entry.members().flat_map(|member| [b"[", member, b"]"].concat());
    Entry::group(entry.name(), entry.field(1), entry.ids[0], [])
        .line()
        .into_iter()
        .chain(members)
        .collect()
}

pub fn is_text(bytes: &[u8]) -> Right {
    let words = show::clipped(bytes.trim_ascii_end(), 72).replace("\\n", "; ");
    let words = match () {
        _ if bytes.is_empty() => "nothing".into(),
        _ if words.starts_with(' ') => format!("'{words}'"),
        _ => words,
    };
    right(format!("!strcmp(got, {})", text(bytes)), words)
}

pub fn gid_text(gids: &[u32]) -> Vec<u8> {
    gids.iter().flat_map(|gid| format!("{gid} ").into_bytes()).collect()
}

impl World<'_> {
    /// Says what was expected and what came, and ends the program unless the check holds.
    /// With `last`, it ends it then too.
    pub fn assert(&mut self, check: &Check, last: bool) {
        let outer = match last {
            true => {
                self.source.line(format!("if ({}) return {};", check.condition(), self.passes));
                None
            }
            false => Some(self.source.open(format!("if (!({}))", check.condition()))),
        };
        if self.source.has("output") {
            self.source.line("dup2(output, 1);");
        }
        let is_odd = |byte: &u8| *byte != b'\n' && !(b' '..=b'~').contains(byte);
        let given = self.case.actions().filter_map(|it| Some(it.call.entry.as_ref()?.line()));
        let logins = self.login.utmp.iter().flatten().map(|it| &it.1).chain(&self.login.logname);
        let mut data =
            self.case.contents().map(|it| it.bytes.clone()).chain(given).chain(logins.cloned());
        if self.source.has("got") && data.any(|bytes| bytes.iter().any(is_odd)) {
            self.source
                .line("for (char *at = got; *at; at++) *at = *at < ' ' || *at > '~' ? '.' : *at;");
        }
        let mut words: Vec<_> = check.any_of.iter().map(|it| &*it.words).collect();
        words.dedup();
        let expected = plain_format(format!("expected {}, got ", words.join(" or ")).as_bytes());
        let format = literal(&[&expected, check.observed[0].as_bytes(), b"\n"].concat());
        let arguments = [&format].into_iter().chain(&check.observed[1..]);
        self.source.line(format!("printf({});", show::joined(arguments, ", ")));
        self.source.line("return 1;");
        outer.into_iter().for_each(|outer| self.source.close(outer));
    }

    pub fn got_size(&self) -> usize {
        (3 * self.size() + 256).next_power_of_two()
    }

    /// Starts `got` afresh.
    pub fn reset(&mut self, words: &str) {
        let size = self.got_size();
        match self.source.has("got") {
            true => self.source.line(format!("strcpy(got, \"{words}\");")),
            false if size > 1 << 15 => {
                self.source.declare("got", format!("static char got[{size}];"));
                self.reset(words);
            }
            false => self.source.declare("got", format!("char got[{size}] = \"{words}\";")),
        }
    }

    /// Statements that spell the entry in `pw` or `gr` into `got`, if `condition` holds. With
    /// `appends` it becomes a further line.
    pub fn render(&mut self, db: Db, condition: Option<&str>, appends: bool) {
        let (pointer, end) = (["pw", "gr"][db as usize], if appends { "\\n" } else { "" });
        let rest = "got + strlen(got), sizeof got - strlen(got)";
        let (place, nulls) = (
            if appends { rest } else { "got, sizeof got" },
            self.broken.symptom.kind == FailureKind::Null,
        );
        let is_real = self.module.is_some_and(|it| it.module.has_own_data());
        let field = |name: &&str| match nulls {
            _ if is_real && name.ends_with("_passwd") => {
                format!("{pointer}->{name} ? {} : \"NULL\"", literal(HIDDEN))
            }
            true => format!("{pointer}->{name} ? {pointer}->{name} : \"NULL\""),
            false => format!("{pointer}->{name}"),
        };
        let fields: Vec<_> = field_names(db).iter().map(field).collect();
        let (head, when) = (fields[..2].join(", "), condition.map(|it| format!("if ({it})")));
        if db == Db::Passwd {
            let (when, tail) =
                (when.map(|it| it + " ").unwrap_or_default(), fields[2..].join(", "));
            return self.source.line(format!(
                "{when}snprintf({place}, \"%s:%s:%u:%u:%s:%s:%s{end}\", {head}, pw->pw_uid, pw->pw_gid, {tail});"
            ));
        }
        let outer = when.map(|when| self.source.open(when));
        let (more, members) = match nulls {
            true => ("%s", ", gr->gr_mem ? \"\" : \"NULL\""),
            false => ("", ""),
        };
        self.source
            .line(format!("snprintf({place}, \"%s:%s:%u:{more}\", {head}, gr->gr_gid{members});"));
        let guard = if nulls { "at && " } else { "" };
        self.source.line(format!(
            "for (char **at = gr->gr_mem; {guard}*at; at++) snprintf({rest}, \"[%s]\", *at);"
        ));
        if appends {
            self.source.line(format!("snprintf({rest}, \"\\n\");"));
        }
        outer.into_iter().for_each(|outer| self.source.close(outer));
    }

    /// The function that adds an entry to `got` as a line.
    pub fn note(&mut self, db: Db) -> String {
        let (name, kind) = [("note_user", "passwd *pw"), ("note_group", "group *gr")][db as usize];
        if !self.source.has(name) {
            self.source.global("got", format!("char got[{}]", self.got_size()));
            self.source.adopt_global(name);
            let outer = self.source.begin(format!("static void {name}(const struct {kind})"));
            self.render(db, None, true);
            self.source.end(outer);
        }
        format!("{name}({});", ["pw", "gr"][db as usize])
    }

    /// Spells what the call gave into `got`.
    pub fn describe(&mut self, action: &Action) {
        let (function, found) = (action.call.function, found(action.call.function));
        match function.shape() {
            Shape::GroupList => {
                let (gids, most) = (self.gids(action), self.got_size() - 12);
                self.reset("");
                let room =
                    action.call.size.max(self.ample(function) * u64::from(self.grows(action)));
                self.source.assign(
                    "int ",
                    "stored",
                    format!("status < 0 || count < 0 || count > {room} ? 0 : count"),
                );
                // The order is the libc's choice, and one gid has none.
                let mut lists = self.answers(action).texts.into_iter();
                if lists.any(|it| it.trim_ascii_end().contains(&b' ')) {
                    self.source.line(format!("qsort({gids}, stored, sizeof *{gids}, ascending);"));
                }
                self.source.line(format!(
                    "for (int i = 0, at = 0; i < stored && at < {most}; i++) \
                     if (!i || {gids}[i] != {gids}[i - 1]) at += sprintf(got + at, \"%u \", {gids}[i]);"
                ));
            }
            Shape::Put => {
                self.reset("");
                let from = if self.source.has("before") { "before" } else { "0" };
                self.source.assign(
                    "long ",
                    "length",
                    format!("pread(fileno(sink), got, sizeof got - 1, {from})"),
                );
                self.source.line("got[length > 0 ? length : 0] = 0;");
            }
            _ if function.yields_entry() => {
                self.reset("no entry");
                self.render(function.db(), Some(&found), false);
            }
            _ => {
                let name = if has_status(function) {
                    self.buffer(action)[0].clone()
                } else {
                    "name".into()
                };
                self.reset("no name");
                let most = self.got_size() - 1;
                self.source.line(format!("if ({found}) sprintf(got, \"%.{most}s\", {name});"));
            }
        }
    }

    /// The format and arguments that tell what a call gave. `got` is an expression for its text.
    pub fn observed(&self, function: Function, got: Option<&str>, keep: Keep) -> Vec<String> {
        let is_direct =
            self.case.actions().any(|it| it.call.function == function && it.call.route.is_direct());
        let parts = [
            got.map(|got| ("%.200s", got)),
            (has_status(function) && !is_direct).then_some(("return value %d", "status")),
            is_direct.then_some(("status %d", "nss_status")),
            is_direct.then_some(("*errnop %d", "nss_error")),
            (function == Function::GETGROUPLIST).then_some(("count %d", "count")),
            (keep == Keep::Errno).then_some(("errno %d", "error")),
        ];
        let format = show::joined(parts.iter().flatten().map(|it| it.0), ", ");
        [format].into_iter().chain(parts.iter().flatten().map(|it| it.1.into())).collect()
    }

    /// What the action reads, if that can be known.
    pub fn file(&self, action: &Action) -> Option<File> {
        let db = action.call.function.db();
        match action.call.function.shape() {
            Shape::Read => Some(match self.streams[usize::from(action.call.stream)].clone()? {
                File::Content(it) if it.db != db => {
                    File::Content(Content::new(db, it.bytes.clone()))
                }
                file => file,
            }),
            _ => Some(self.files[db as usize].clone()),
        }
    }

    pub fn content(&self, action: &Action) -> Arc<Content> {
        self.file(action).unwrap_or(File::Missing).or_empty(action.call.function.db())
    }

    /// Whether something goes wrong that the call may report.
    pub fn is_troubled(&self, action: &Action) -> bool {
        action.fault.and_then(Fault::errno).is_some() || self.file(action) == Some(File::Directory)
    }

    /// Whether errno must be kept to tell a failure from a miss.
    pub fn keep(&self, action: &Action, troubled: bool) -> Keep {
        let tells =
            troubled && action.call.function.yields_entry() && !has_status(action.call.function);
        if tells { Keep::Errno } else { Keep::Result }
    }

    /// A rule about a mere difference accepts only the reference's answer.
    pub fn accepted<T>(&self, mut all: Vec<T>) -> Vec<T> {
        all.truncate(if self.broken.rule.verdict().fails() { usize::MAX } else { 1 });
        all
    }

    /// A miss, or the end of a walk.
    pub fn nothing(&self, action: &Action) -> Right {
        let (function, symptom) = (action.call.function, self.broken.symptom);
        let (none, honest) =
            (format!("!{}", result(function)), if function.is_walk() { "ENOENT" } else { "0" });
        // A libc may refuse a file that has odd lines, or none.
        let may_refuse =
            !self.content(action).is_well_formed() || self.file(action) == Some(File::Missing);
        match () {
            _ if !function.yields_entry() => self.failure(function, "no name"),
            _ if !has_status(function) => right(none, "no entry"),
            _ if may_refuse && !symptom.is_loss() && symptom.output != Output::Status => {
                right(not_found(function), "no entry")
            }
            _ => right(format!("status == {honest} && {none}"), format!("no entry and {honest}")),
        }
    }

    /// That a call which yields no entry has failed. Its exact value counts only if that is the fault.
    fn failure(&self, function: Function, words: &str) -> Right {
        match self.broken.rule {
            Rule::FailureIsMinusOne => right("status == -1", "-1"),
            _ => right(not_found(function), words),
        }
    }

    /// The ways in which the call may give up: for want of room, and when `troubled`.
    pub fn failures(&self, action: &Action, troubled: bool) -> Vec<Right> {
        let (call, function) = (&action.call, action.call.function);
        let is_small = function.is_reentrant()
            && !action.grow
            && call.size < self.ample(function)
            && !matches!(self.broken.symptom.kind, FailureKind::Fussy | FailureKind::Roomy);
        let failure = match function.shape() {
            Shape::GroupList => "status == -1".into(),
            _ if !function.yields_entry() => self.failure(function, "").condition,
            _ if has_status(function) => {
                "status > 0 && status != ENOENT && status != ERANGE".into()
            }
            _ => format!(
                "!{} && error && error != {} && error != ENOENT",
                result(function),
                show::errno(call.errno)
            ),
        };
        let ways = [
            (is_small, right("status == ERANGE", "ERANGE")),
            (troubled, right(failure, "an error")),
        ];
        ways.into_iter().filter(|way| way.0).map(|way| way.1).collect()
    }

    /// What one call may give if it reads `content`.
    pub fn answers_from(&self, action: &Action, content: &Content) -> Answers {
        let (call, function) = (&action.call, action.call.function);
        let spell = |entries: Vec<Option<Entry>>| {
            entries.iter().map(|it| it.as_ref().map(spelled)).collect()
        };
        let mut all: Vec<Option<Vec<u8>>> = match function.shape() {
            Shape::Put => return self.put_answers(action),
            Shape::GroupList => return self.list_answers(action, content),
            Shape::Login => lawful::login_names(&self.login, content),
            Shape::Cuserid => lawful::user_names(content, self.login.euid),
            _ if self.file(action) == Some(File::Directory) => Vec::new(),
            _ if function.is_walk() => spell(
                lawful::listings(content).into_iter().map(|it| it.into_iter().next()).collect(),
            ),
            _ => spell(lawful::lookup(content, call)),
        };
        let longest = all.iter().flatten().map(Vec::len).max().unwrap_or(0) as u64;
        // L_cuserid is 9 in glibc, and no libc has less.
        all.extend((function == Function::CUSERID && longest >= 9).then_some(None));
        let (all, mut others) =
            (self.accepted(all), self.failures(action, self.is_troubled(action)));
        if function == Function::GETLOGIN_R && call.size > longest {
            others.retain(|it| it.words != "ERANGE");
        }
        others.splice(..0, all.contains(&None).then(|| self.nothing(action)));
        // No entry fits in fewer bytes than it has fields.
        let fits = |text: &Vec<u8>| match function {
            _ if !function.is_reentrant() || action.grow => true,
            Function::GETLOGIN_R => call.size > text.len() as u64,
            _ => call.size >= 5,
        };
        Answers { texts: all.into_iter().flatten().filter(fits).collect(), others }
    }

    fn list_answers(&self, action: &Action, content: &Content) -> Answers {
        let troubled = self.is_troubled(action);
        let mut lists = self.accepted(lawful::group_lists(content, &action.call));
        lists.retain(|_| self.file(action) != Some(File::Directory));
        let (room, mut others) = (action.call.size as usize, self.failures(action, troubled));
        // A gid that several lines grant may be listed as often.
        let named =
            |line: &usize| memchr::memmem::find(content.text(*line), action.call.name()).is_some();
        let most = (0..content.lines().len()).filter(named).count() + 1;
        let least = lists.iter().map(Vec::len).min().unwrap_or(0).max(room + 1);
        if !action.grow && least <= most {
            let count = match least == most {
                true => format!("count == {most}"),
                false => format!("count >= {least} && count <= {most}"),
            };
            others
                .push(right(format!("status == -1 && {count}"), format!("-1 with count {least}")));
        }
        let limit = usize::from(action.call.route.limit);
        if limit > 0 && lists.iter().any(|list| list.len() > limit) {
            return Answers {
                texts: Vec::new(),
                others: vec![right(format!("status == {limit}"), format!("{limit} groups"))],
            };
        }
        lists.retain(|list| action.grow || list.len() <= room);
        Answers { texts: lists.iter().map(|list| gid_text(list)).collect(), others }
    }

    fn put_answers(&self, action: &Action) -> Answers {
        let failure = self.failure(action.call.function, "a failure");
        let Some(entry) = action.call.entry.as_deref().filter(|_| !self.sink_is_full) else {
            return Answers { texts: Vec::new(), others: vec![failure] };
        };
        if read_record(entry.db, &entry.line()).as_ref() == Some(entry) {
            return Answers {
                texts: vec![[&entry.line()[..], b"\n"].concat()],
                others: self.is_troubled(action).then_some(failure).into_iter().collect(),
            };
        }
        let colons = [6, 3][entry.db as usize];
        let mut harmless =
            format!("!status && occurrences(got, ':') == {colons} && occurrences(got, '\\n') == 1");
        if entry.db == Db::Group {
            let (most, list) = (entry.members().count().max(1), "strrchr(got, ':')");
            harmless += &format!(" && occurrences({list}, ',') < {most}");
        }
        let harmless = right(harmless, format!("one line of {} fields", colons + 1));
        let refusal = self.failure(action.call.function, "a refusal");
        let refusal = right(refusal.condition + " && !*got", refusal.words);
        Answers { texts: Vec::new(), others: self.accepted(vec![refusal, harmless]) }
    }

    /// Holds the call that has just been made to `answers`.
    pub fn answer_check(&mut self, action: &Action, answers: Answers, keep: Keep) -> Check {
        let function = action.call.function;
        let only_status = answers.texts.is_empty()
            && has_status(function)
            && answers
                .others
                .iter()
                .all(|it| it.condition.starts_with("status") && !it.condition.contains('!'));
        if !only_status {
            self.describe(action);
        }
        let given = answers.texts.iter().map(|bytes| match (function.shape(), is_text(bytes)) {
            (Shape::Put, it) => right(format!("!status && {}", it.condition), it.words),
            (Shape::GroupList, it)
                if [Output::Status, Output::Count].contains(&self.broken.symptom.output) =>
            {
                right(
                    format!("status == count && {}", it.condition),
                    format!("the count, and groups {}", it.words),
                )
            }
            (Shape::GroupList, it) => right(it.condition, format!("groups {}", it.words)),
            (_, it) => it,
        });
        let any_of = given.chain(answers.others).collect();
        Check { any_of, observed: self.observed(function, (!only_status).then_some("got"), keep) }
    }
}
