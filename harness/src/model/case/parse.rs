//! Reads a case file. `docs/cases.md` describes the format.

use std::str::FromStr;
use std::sync::Arc;

use pwgrp::engine::Family;

use super::content::{Content, File};
use super::context::Context;
use super::daemon::Flaw;
use super::fault::{Fault, Outage, Series};
use super::login::{Descriptor, Login, LoginUid, UtmpKind};
use super::pattern::{self, expand, expand_line};
use super::route::{Edge, Way};
use super::services::ServiceChange;
use super::steps::{
    Action, Call, Case, HEADER, OpenEnumerations, Rounds, Stage, Step, StreamSource, family_named,
};
use crate::model::entry::{Entry, Field};
use crate::model::error::Error;
use crate::model::function::{BOTH, Db, Function, SYSCONF_NAMES, Shape, db_name};
use crate::model::{document, show};

/// The largest buffer that a case may ask for: 8 GiB, of which only the ends are touched.
const LARGEST_BUFFER: u64 = 8 << 30;

/// The most memory that the patterns of one file may expand to: room for two databases of the
/// largest size.
const MOST_COST: usize = 160 << 20;

type Result<T, E = String> = std::result::Result<T, E>;

/// Parses a case file. `name` becomes the case's name, and `file` is what errors call the file.
pub fn parse(name: &str, file: &str, bytes: &[u8]) -> Result<Case, Error> {
    let mut parser = Parser::default();
    let line =
        document::parse(file, bytes, HEADER, 1, |_, keyword, rest| parser.take(keyword, rest))?;
    parser.finish(name).map_err(|cause| Error::Input { file: file.into(), line, cause })
}

/// Takes the lines of a case one at a time.
#[derive(Default)]
pub struct Parser {
    about: String,
    dialect: Option<Family>,
    files: [Vec<u8>; 2],
    steps: Vec<Step>,
    /// Which of the two streams are open after the steps so far.
    open: [bool; 2],
    /// The memory that its patterns expand to, with those of earlier cases in the same file.
    pub cost: usize,
}

impl Parser {
    /// Adds one line, given as its first word and the rest.
    pub fn take(&mut self, keyword: &str, rest: &str) -> Result<()> {
        self.cost =
            self.cost.saturating_add(if keyword == "about" { 0 } else { pattern::cost(rest) });
        if self.cost > MOST_COST {
            return Err(format!(
                "by this line the patterns spell more than the limit of {} MiB",
                MOST_COST >> 20
            ));
        }
        match (keyword, db(keyword)) {
            ("about", _) => {
                self.about =
                    format!("{} {}", self.about, show::printable(rest.as_bytes())).trim().into()
            }
            ("dialect", _) => {
                self.dialect =
                    Some(family_named(rest).ok_or("the dialects are posix, glibc and musl")?);
            }
            (_, Ok(_)) if !self.steps.is_empty() => {
                return Err(format!(
                    "`{keyword}` lines come before the steps; to change the file use `rewrite` or `replace`"
                ));
            }
            (_, Ok(db)) if self.files[db as usize].len() > pattern::MOST_BYTES => {
                return Err("the file is larger than 64 MiB".into());
            }
            (_, Ok(db)) => self.files[db as usize].extend(expand_line(rest)?),
            _ => {
                let step = step(keyword, rest)?;
                check_streams(&step, &mut self.open)?;
                check_order(&step, &self.steps)?;
                self.steps.push(step);
            }
        }
        Ok(())
    }

    /// Returns the case, unless it makes no call.
    pub fn finish(self, name: &str) -> Result<Case> {
        let Self { about, dialect, files: [passwd, group], steps, .. } = self;
        if steps.iter().all(|step| matches!(step, Step::Stage(_) | Step::Restart | Step::Reread)) {
            return Err("the case makes no call; add `ask` to try every function".into());
        }
        Ok(Case { about, dialect, ..Case::new(name, &passwd, &group, steps) })
    }
}

/// Fails if `step` uses a stream that is not open, and keeps `open` up to date.
fn check_streams(step: &Step, open: &mut [bool; 2]) -> Result<()> {
    let read = |call: &Call| {
        (call.function.shape() == Shape::Read && call.edge != Edge::Declaration)
            .then_some(call.stream)
    };
    let used: Vec<u8> = match step {
        Step::Call(Action { call, .. }) | Step::Sweep(call) => read(call).into_iter().collect(),
        Step::Threads(many) | Step::Soak(many) => {
            many.actions.iter().filter_map(|action| read(&action.call)).collect()
        }
        Step::Stage(Stage::Seek { stream }) => vec![*stream],
        Step::Stage(Stage::Open { stream, .. }) => {
            open[usize::from(*stream)] = true;
            Vec::new()
        }
        Step::Restart => {
            *open = [false; 2];
            Vec::new()
        }
        _ => Vec::new(),
    };
    match used.iter().find(|&&stream| !open[usize::from(stream)]) {
        Some(stream) => {
            Err(format!("stream {stream} is not open; add a line such as `open passwd`"))
        }
        None => Ok(()),
    }
}

/// Fails if `step` cannot follow the steps `before` it.
fn check_order(step: &Step, before: &[Step]) -> Result<()> {
    let previous_call = before.last().and_then(|previous| previous.actions().first());
    if *step != Step::Restart
        && previous_call.is_some_and(|action| action.call.context == Context::AtExit)
    {
        return Err("the process has ended after an `at-exit` call; add `restart`".into());
    }
    if *step == Step::Stage(Stage::CloseAll) && has_open_enumeration(before) {
        return Err(
            "`close-all` during an enumeration is the program's error; add endpwent or endgrent"
                .into(),
        );
    }
    Ok(())
}

/// Whether the last process of `steps` has begun an enumeration, and has not closed it.
fn has_open_enumeration(steps: &[Step]) -> bool {
    let process = steps.rsplit(|step| *step == Step::Restart).next().unwrap_or_default();
    let mut open = OpenEnumerations::default();
    for action in process.iter().flat_map(Step::actions) {
        open.note(&action.call);
    }
    open.any()
}

fn db(word: &str) -> Result<Db> {
    let db = BOTH.into_iter().find(|&db| db_name(db) == word);
    db.ok_or_else(|| format!("expected `passwd` or `group`, not `{word}`"))
}

/// Parses a number from 0 to `most`.
fn number<T: FromStr + PartialOrd + std::fmt::Display>(word: &str, most: T) -> Result<T> {
    let number = word.parse().ok().filter(|number| *number <= most);
    number.ok_or_else(|| format!("expected a number from 0 to {most}, not `{word}`"))
}

/// Parses a quoted pattern that is to be a C string.
fn string(word: &str) -> Result<Vec<u8>> {
    let inner = word.strip_prefix('"').and_then(|word| word.strip_suffix('"'));
    let bytes = expand(inner.ok_or_else(|| format!("expected a quoted string, not `{word}`"))?)?;
    if bytes.contains(&0) { Err("a C string cannot hold a NUL".into()) } else { Ok(bytes) }
}

fn errno(word: &str) -> Result<i32> {
    show::errno_named(word).ok_or_else(|| format!("unknown error number `{word}`"))
}

/// Cuts at spaces that are not inside quotes.
fn words(text: &str) -> Result<Vec<&str>> {
    let (mut quoted, mut escaped) = (false, false);
    let cuts = |letter: char| {
        quoted ^= letter == '"' && !escaped;
        escaped = letter == '\\' && !escaped;
        !quoted && letter.is_ascii_whitespace()
    };
    let words = text.split(cuts).filter(|word| !word.is_empty()).collect();
    if quoted { Err("a quote is not closed".into()) } else { Ok(words) }
}

/// Splits `key=value`. A bare word has an empty value.
fn option(word: &str) -> (&str, &str) {
    word.split_once('=').unwrap_or((word, ""))
}

/// Parses one step.
fn step(keyword: &str, rest: &str) -> Result<Step> {
    if let "rewrite" | "replace" | "nscd" | "nscd-swapped" = keyword {
        let (name, text) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
        let db = db(name)?;
        let content = Content::new(db, expand_line(text.trim_ascii())?);
        return Ok(Step::Stage(match keyword {
            "nscd" | "nscd-swapped" => Stage::Daemon { content, swapped: keyword != "nscd" },
            _ => Stage::File { db, file: File::Content(content), in_place: keyword == "rewrite" },
        }));
    }
    match keyword {
        "nsswitch" => {
            return Ok(Step::Stage(Stage::Services(ServiceChange::parse_nsswitch(rest)?)));
        }
        "service" => return Ok(Step::Stage(Stage::Services(ServiceChange::parse_service(rest)?))),
        _ => {}
    }
    let words = words(rest)?;
    let (stream, others) = match words.split_last().map(|(last, others)| (option(last), others)) {
        Some((("stream", stream), others)) => (number(stream, 1)?, others),
        _ => (0, &words[..]),
    };
    let replace_with = |name, file| {
        Ok::<_, String>(Step::Stage(Stage::File { db: db(name)?, file, in_place: false }))
    };
    let open = |source| Step::Stage(Stage::Open { stream, source });
    Ok(match (keyword, others) {
        ("ask", []) => Step::Ask,
        ("reread", []) => Step::Reread,
        ("restart", []) => Step::Restart,
        ("close-all", []) => Step::Stage(Stage::CloseAll),
        ("remove", [name]) => replace_with(name, File::Missing)?,
        ("directory", [name]) => replace_with(name, File::Directory)?,
        ("open", ["written"]) => open(StreamSource::Written),
        ("open", [name]) => open(StreamSource::File(db(name)?)),
        ("open", [name, "pipe"]) => open(StreamSource::Pipe(db(name)?)),
        ("seek", []) => Step::Stage(Stage::Seek { stream }),
        ("sink", [kind @ ("file" | "full")]) => Step::Stage(Stage::Sink { full: *kind == "full" }),
        ("login", _) => Step::Stage(Stage::Login(Arc::new(login(&words)?))),
        ("sweep", _) => Step::Sweep(sweep(&words)?),
        ("threads", _) => Step::Threads(threads(&words)?),
        ("soak", _) => Step::Soak(rounds(&words)?),
        (
            "ask" | "reread" | "restart" | "close-all" | "remove" | "directory" | "open" | "seek"
            | "sink",
            _,
        ) => {
            return Err(format!("`{keyword}` does not take `{rest}`"));
        }
        _ => Step::Call(action(&[&[keyword], &words[..]].concat())?),
    })
}

/// Parses the words after `sweep`.
fn sweep(words: &[&str]) -> Result<Call> {
    let action = action(words)?;
    let has_no_options = !action.all
        && action.fault.is_none()
        && action.call.edge == Edge::None
        && action.call.context == Context::Main;
    match action.call.function.is_sized() && has_no_options {
        true => Ok(action.call),
        false => Err("`sweep` takes an `_r` call or getgrouplist, without `all` or `fault`".into()),
    }
}

/// Parses the words after `threads`.
fn threads(words: &[&str]) -> Result<Rounds> {
    let many = rounds(words)?;
    let is_thread_safe = |action: &Action| {
        let function = action.call.function;
        (function.is_sized() || matches!(function.shape(), Shape::Put | Shape::Getpw))
            && action.all == function.is_enumeration()
            && action.fault.is_none()
            && action.call.context == Context::Main
    };
    if many.actions.len() > 16 || !many.actions.iter().all(is_thread_safe) {
        return Err(
            "`threads` takes up to 16 of the `_r` calls, getgrouplist, getpw and put*ent, with no fault; an enumeration needs `all`".into()
        );
    }
    Ok(many)
}

/// Parses `rounds=N CALL | CALL`.
fn rounds(words: &[&str]) -> Result<Rounds> {
    let Some((("rounds", rounds), calls)) =
        words.split_first().map(|(first, rest)| (option(first), rest))
    else {
        return Err("expected `rounds=N`, then calls with `|` between them".into());
    };
    let actions = calls.split(|word| *word == "|").map(action).collect::<Result<Vec<_>>>()?;
    let is_repeatable = |fault| matches!(fault, Fault::Reply(_)) && actions.len() == 1;
    if !actions.iter().filter_map(|action| action.fault).all(is_repeatable) {
        return Err(
            "a repeated call cannot have a fault, but for one bad reply to a call that is alone"
                .into(),
        );
    }
    let is_special = |call: &Call| call.fenced || call.fenced_start || call.edge != Edge::None;
    if actions.iter().any(|action| is_special(&action.call)) {
        return Err(
            "a repeated call cannot be fenced, or be `null`, `negative`, `aliased` or a `declaration`".into(),
        );
    }
    if actions.iter().any(|action| action.call.context.ends_process()) {
        return Err("a repeated call cannot be `at-exit` or `in-child`".into());
    }
    Ok(Rounds { rounds: number(rounds, 1_000_000)?.max(1), actions })
}

/// Parses a function's name, its arguments and its options, and the context that may come first.
fn action(words: &[&str]) -> Result<Action> {
    let context = words.first().and_then(|word| Context::named(word));
    let words = if context.is_some() { &words[1..] } else { words };
    let (name, words) = words.split_first().ok_or("expected a call")?;
    let function =
        Function::named(name).ok_or_else(|| format!("unknown step or function `{name}`"))?;
    let is_option = |word: &&str| word.starts_with(|letter: char| letter.is_ascii_lowercase());
    let (options, arguments): (Vec<&str>, Vec<&str>) = words.iter().copied().partition(is_option);
    let has_size = options.iter().any(|word| word.starts_with("size="));
    let call =
        Call { context: context.unwrap_or_default(), ..call(function, &arguments, &options)? };
    let mut action = Action { grow: function.is_sized() && !has_size, ..call.into() };
    for word in options {
        set_option(&mut action, word)?;
    }
    check_options(&action)?;
    Ok(action)
}

/// Parses the arguments of a call.
fn call(function: Function, arguments: &[&str], options: &[&str]) -> Result<Call> {
    let call = Call::new(function);
    Ok(match (function.shape(), arguments) {
        (Shape::ByName, [name]) => call.named(&string(name)?),
        (Shape::ById | Shape::Getpw, [id]) => call.with_id(number(id, u32::MAX)?),
        (Shape::GroupList, [user, id]) => call.named(&string(user)?).with_id(number(id, u32::MAX)?),
        (Shape::Put, _) => Call::put(entry(function.db(), arguments, options)?),
        (Shape::Sysconf, [name]) if SYSCONF_NAMES.contains(name) => {
            call.with_id(SYSCONF_NAMES.iter().take_while(|known| *known != name).count() as u32)
        }
        (Shape::ByName, _) => return Err(format!("{function} takes one name, in quotes")),
        (Shape::ById | Shape::Getpw, _) => return Err(format!("{function} takes one id")),
        (Shape::GroupList, _) => {
            return Err(format!("{function} takes a user in quotes and a gid"));
        }
        (Shape::Sysconf, _) => {
            return Err(format!("{function} takes one of {}", SYSCONF_NAMES.join(", ")));
        }
        (_, []) => call,
        (_, _) => return Err(format!("{function} takes no argument")),
    })
}

/// Applies one option to `action`, or fails if its function does not take that option.
fn set_option(action: &mut Action, word: &str) -> Result<()> {
    let call = &mut action.call;
    let function = call.function;
    let is_grouplist = function == Function::GETGROUPLIST;
    match option(word) {
        ("size", size) if function.is_reentrant() => call.size = number(size, LARGEST_BUFFER)?,
        ("size", size) if is_grouplist => call.size = number(size, 1 << 24)?,
        ("offset", offset) if function.is_reentrant() => call.offset = number(offset, 15)?,
        ("fenced", "") if function.can_be_fenced() => call.fenced = true,
        ("fenced-start", "") if function.is_sized() => call.fenced_start = true,
        ("buffer", "") if function == Function::CUSERID => call.size = 1,
        ("stream", stream) if function.shape() == Shape::Read => call.stream = number(stream, 1)?,
        ("errno", name) => call.errno = errno(name)?,
        ("grow", "") if function.is_sized() => action.grow = true,
        ("all", "") if function.is_enumeration() => action.all = true,
        ("fault", spelled) => action.fault = Some(fault(spelled)?),
        ("null", "") if is_grouplist => call.edge = Edge::NullArray,
        ("negative", "") if is_grouplist => call.edge = Edge::NegativeCount,
        ("aliased", "") if function.takes_name() => call.edge = Edge::AliasedKey,
        ("declaration", "") => call.edge = Edge::Declaration,
        ("direct", "") if function.nss_form() == Some(function) => call.route.way = Way::Direct,
        ("through-glibc", "") if function.nss_form().is_some() => call.route.way = Way::Through,
        ("unopened", "") if function.shape() == Shape::Next => call.route.unopened = true,
        ("full-array", "") if is_grouplist => call.route.full = true,
        ("limit", most) if is_grouplist => call.route.limit = number(most, u16::MAX)?,
        // `entry` has read this one.
        ("members", _) if function.name() == "putgrent" => {}
        _ => return Err(format!("{function} does not take `{word}`")),
    }
    Ok(())
}

/// Fails if the options of `action` contradict each other.
fn check_options(action: &Action) -> Result<()> {
    let Call { function, context, route, edge, size, offset, fenced, fenced_start, .. } =
        action.call;
    if fenced_start && (fenced || offset != 0) {
        return Err("`fenced-start` leaves no choice of `fenced` or `offset`".into());
    }
    if edge == Edge::AliasedKey && (fenced || fenced_start) {
        return Err("an `aliased` call cannot be fenced".into());
    }
    if let Some(keyword) = context.keyword() {
        if !context.allows(function) {
            return Err(format!("`{keyword}` does not take {function}"));
        }
        if action.fault.is_some() || edge != Edge::None {
            return Err(format!(
                "`{keyword}` takes no fault, `null`, `negative`, `aliased` or `declaration`"
            ));
        }
    }
    if !route.is_direct() && (route.unopened || route.full || route.limit > 0) {
        return Err("`unopened`, `full-array` and `limit` need `direct`".into());
    }
    if route.way == Way::Through && action.fault.is_some_and(Fault::is_outage) {
        return Err(
            "`fault=daemon:` cannot go `through-glibc`, which hides the module's status".into()
        );
    }
    if matches!(edge, Edge::NullArray | Edge::NegativeCount)
        && (size > 0 || offset != 0 || action.grow || fenced || fenced_start)
    {
        return Err("`null` and `negative` need `size=0`, and no `grow`, offset or fence".into());
    }
    Ok(())
}

/// Parses the fields that `put*ent` is given.
fn entry(db: Db, arguments: &[&str], options: &[&str]) -> Result<Entry> {
    let (text, ids) = match (db, arguments) {
        (Db::Passwd, &[name, password, uid, gid, gecos, dir, shell]) => {
            (vec![name, password, gecos, dir, shell], [uid, gid])
        }
        (Db::Group, [name, password, gid, members @ ..]) => {
            ([&[*name, *password, "\"\""], members].concat(), [*gid, "0"])
        }
        (Db::Passwd, _) => return Err("putpwent takes seven fields, the strings in quotes".into()),
        (Db::Group, _) => return Err("putgrent takes a name, a password, a gid and members".into()),
    };
    let mut text = text.into_iter().map(string).collect::<Result<Vec<_>>>()?;
    for list in options.iter().filter_map(|word| word.strip_prefix("members=")) {
        text.extend(string(list)?.split(|&byte| byte == b',').map(<[u8]>::to_vec));
    }
    let ids = [number(ids[0], u32::MAX)?, number(ids[1], u32::MAX)?];
    Ok(Entry::new(db, ids, text.iter().map(|text| Field::Text(text))))
}

/// Parses the value of `fault=`.
fn fault(text: &str) -> Result<Fault> {
    let positive = |word| number(word, u32::MAX).map(|number| number.max(1));
    let failure = |word| errno(word).map(|errno| errno.max(1));
    Ok(match text.split(':').collect::<Vec<_>>()[..] {
        ["each"] => Fault::Each(Series::Files),
        ["memory", "each"] => Fault::Each(Series::Memory),
        ["memory", "fine"] => Fault::Each(Series::MemoryFine),
        ["cancel", "each"] => Fault::Each(Series::Cancel),
        ["reply", "each"] => Fault::Each(Series::Replies),
        ["memory", spare] => Fault::Memory { spare: number(spare, 1 << 24)? },
        ["cancel", "disabled"] => Fault::CancelDisabled,
        ["cancel", read] => Fault::Cancel { read: number(read, u32::MAX)? },
        ["reply", ref words @ ..] => Fault::Reply(flaw(words)?),
        ["daemon", "stopped"] => Fault::Daemon(Outage::Stopped),
        ["daemon", "restarted"] => Fault::Daemon(Outage::Restarted),
        ["daemon", "cut", "each"] => Fault::Each(Series::Cuts),
        ["daemon", "cut", bytes] => Fault::Daemon(Outage::Cut(number(bytes, u32::MAX)?)),
        ["limit"] => Fault::Limit,
        ["socket", name] => Fault::Socket { errno: failure(name)? },
        ["connect", name] => Fault::Connect { errno: failure(name)? },
        ["short", most] => Fault::Short { most: positive(most)? },
        ["open", nth, name] => Fault::Open { nth: positive(nth)?, errno: failure(name)? },
        ["read", nth, name] => Fault::Read { nth: positive(nth)?, errno: failure(name)?, most: 0 },
        ["read", nth, name, most] => {
            Fault::Read { nth: positive(nth)?, errno: failure(name)?, most: positive(most)? }
        }
        _ => {
            return Err(
                "a fault is each, limit, short:BYTES, open:N:ERRNO, read:N:ERRNO[:BYTES], socket:ERRNO, connect:ERRNO, memory:BYTES, memory:each, memory:fine, cancel:N, cancel:disabled, cancel:each, reply:FLAW, daemon:stopped, daemon:restarted, daemon:cut:BYTES or daemon:cut:each".into(),
            );
        }
    })
}

/// Parses the words after `fault=reply:`.
fn flaw(words: &[&str]) -> Result<Flaw> {
    // A false length or count must be implausible, since a libc cannot tell a plausible one from
    // the truth.
    let false_number = |word: &str, most: i32| {
        let value = word.parse().ok().filter(|&value| value <= most || value >= Flaw::HUGE);
        value.ok_or_else(|| {
            format!("expected a number up to {most} or from {}, not `{word}`", Flaw::HUGE)
        })
    };
    Ok(match *words {
        ["cut", bytes] => Flaw::Cut(number(bytes, u32::MAX)?),
        ["length", nth, value] => {
            Flaw::Length { nth: number(nth, u32::MAX)?, value: false_number(value, 0)? }
        }
        ["count", value] => Flaw::Count(false_number(value, -1)?),
        ["unterminated", nth] => Flaw::Unterminated(number(nth, u32::MAX)?),
        ["version", version] => Flaw::Version(number(version, i32::MAX)?),
        ["nuls"] => Flaw::Nuls,
        ["swapped"] => Flaw::Swapped,
        ["disabled"] => Flaw::Disabled,
        ["other-key"] => Flaw::OtherKey,
        ["refused"] => Flaw::Refused,
        _ => {
            return Err("a reply's flaw is each, cut:BYTES, length:N:VALUE, count:VALUE, unterminated:N, nuls, version:N, swapped, disabled, other-key or refused".into());
        }
    })
}

/// Parses the options of a `login` step.
fn login(words: &[&str]) -> Result<Login> {
    let mut login = Login::default();
    for word in words {
        let (key, value) = option(word);
        let mut place = |descriptor| {
            for fd in value.split(',').filter(|fd| !fd.is_empty()) {
                login.descriptors[number(fd, 2usize)?] = descriptor;
            }
            Ok::<_, String>(())
        };
        match (key, value) {
            ("terminal", _) => place(Descriptor::Terminal).map(|()| login.controlling = true)?,
            ("foreign", _) => place(Descriptor::Foreign)?,
            ("closed", _) => place(Descriptor::Closed)?,
            ("no-utmp", "") => login.utmp = None,
            ("loginuid", "unset") => login.loginuid = LoginUid::Unset,
            ("loginuid", "absent") => login.loginuid = LoginUid::Absent,
            ("loginuid", uid) => login.loginuid = LoginUid::Is(number(uid, u32::MAX - 1)?),
            ("logname", name) => login.logname = Some(string(name)?),
            ("uid", uid) => login.uid = number(uid, i32::MAX as u32)?,
            ("euid", uid) => login.euid = number(uid, i32::MAX as u32)?,
            _ => {
                let kind = UtmpKind::NAMES.iter().find(|(name, _)| *name == key);
                let kind = kind.ok_or_else(|| format!("login does not take `{word}`"))?.1;
                let name = string(value)?;
                if !(1..=Login::NAME_SIZE).contains(&name.len()) {
                    return Err(format!("a name in utmp has 1 to {} bytes", Login::NAME_SIZE));
                }
                login.utmp.get_or_insert_default().push((kind, name));
            }
        }
    }
    Ok(login)
}
