//! An nsswitch.conf, and what it means by nsswitch.conf(5).
//!
//! Only a text with one clear meaning is accepted, so that a libc can be held to that meaning.

use std::fmt;

use super::service::Service;
use crate::model::function::Db;
use crate::model::show;

/// The most services on one line.
const MOST_SOURCES: usize = 8;

/// How often a line may name one service. The harness's limit on the length of an enumeration
/// leaves room for each entry to come twice.
const MOST_REPEATS: usize = 2;

type Result<T> = std::result::Result<T, String>;

/// Defines an enum whose variants are keywords of the file.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $word:literal),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word),* }
            }

            fn named(word: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|keyword| keyword.word().eq_ignore_ascii_case(word))
            }
        }
    };
}

keywords! {
    /// The first column of a line.
    Database { Passwd "passwd", Group "group", Initgroups "initgroups" }
}

keywords! {
    /// What came of asking one service.
    ServiceStatus { Success "SUCCESS", NotFound "NOTFOUND", Unavail "UNAVAIL", TryAgain "TRYAGAIN" }
}

keywords! {
    /// What a libc does after asking one service.
    ServiceAction { Return "return", Continue "continue", Merge "merge" }
}

impl From<Db> for Database {
    fn from(db: Db) -> Self {
        match db {
            Db::Passwd => Self::Passwd,
            Db::Group => Self::Group,
        }
    }
}

/// `STATUS=action` or `!STATUS=action`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ActionItem {
    pub is_negated: bool,
    pub status: ServiceStatus,
    pub action: ServiceAction,
}

/// A service on a line, with the action items that follow it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub service: Service,
    pub items: Vec<ActionItem>,
}

impl Source {
    /// The service with the default actions.
    pub const fn plain(service: Service) -> Self {
        Self { service, items: Vec::new() }
    }

    /// The action for `status`: that of the last item that matches it, or else the default.
    pub fn action(&self, status: ServiceStatus) -> ServiceAction {
        match self.items.iter().rfind(|item| (item.status == status) != item.is_negated) {
            Some(item) => item.action,
            None if status == ServiceStatus::Success => ServiceAction::Return,
            None => ServiceAction::Continue,
        }
    }
}

/// The line for one database.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NsswitchLine {
    pub database: Database,
    pub sources: Vec<Source>,
    /// What follows a `#` at the end of the line.
    pub commented_out: Vec<Source>,
}

/// The text of an nsswitch.conf, and its lines for passwd, group and initgroups.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nsswitch {
    text: String,
    lines: Vec<NsswitchLine>,
}

impl Nsswitch {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let is_allowed = |byte: &u8| byte.is_ascii_graphic() || b" \t\n".contains(byte);
        if !bytes.iter().all(is_allowed) {
            return Err("nsswitch.conf is plain ASCII, with spaces, tabs and newlines".into());
        }
        let text = String::from_utf8_lossy(bytes).into_owned();
        let mut lines: Vec<NsswitchLine> = Vec::new();
        for line in text.lines().map(parse_line).filter_map(Result::transpose) {
            let line = line?;
            if lines.iter().any(|earlier| earlier.database == line.database) {
                return Err(format!("there are two lines for {}", line.database.word()));
            }
            lines.push(line);
        }
        Ok(Self { text, lines })
    }

    /// Writes `lines` out in the usual spelling.
    pub fn from_lines(lines: Vec<NsswitchLine>, final_newline: bool) -> Self {
        let text = show::joined(&lines, "\n") + if final_newline { "\n" } else { "" };
        Self { text, lines }
    }

    /// The text as the case gives it.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn lines(&self) -> &[NsswitchLine] {
        &self.lines
    }

    pub fn has_final_newline(&self) -> bool {
        self.text.ends_with('\n')
    }

    /// The same text with a newline added.
    pub fn with_final_newline(&self) -> Self {
        Self { text: format!("{}\n", self.text), lines: self.lines.clone() }
    }

    /// The services of `database`, if it has a line.
    pub fn sources(&self, database: Database) -> Option<&[Source]> {
        self.lines.iter().find(|line| line.database == database).map(|line| &line.sources[..])
    }

    /// The file that is staged. If the text has no line for passwd or for group, one that names
    /// `files` comes first, since a libc's default may lead to the machine's own services.
    pub fn file(&self) -> String {
        let unnamed = [Database::Passwd, Database::Group]
            .into_iter()
            .filter(|&database| self.sources(database).is_none());
        unnamed.map(|database| format!("{}: files\n", database.word())).collect::<String>()
            + &self.text
    }
}

impl Default for Nsswitch {
    /// The configuration that names `files` alone.
    fn default() -> Self {
        Self::from_lines(Vec::new(), false)
    }
}

/// Parses one line. It is `None` if it is blank, a comment, or about another database.
fn parse_line(line: &str) -> Result<Option<NsswitchLine>> {
    let (line, comment) = line.split_once('#').unwrap_or((line, ""));
    if line.trim().is_empty() {
        return Ok(None);
    }
    let (name, services) = line.split_once(':').ok_or(format!("`{line}` has no colon"))?;
    let name = name.trim();
    if !name.bytes().all(|byte| byte.is_ascii_lowercase()) {
        return Err(format!("`{name}` is not the name of a database, in lower case"));
    }
    let Some(database) = Database::named(name) else { return Ok(None) };
    let sources = parse_sources(services)?;
    if sources.is_empty() {
        return Err(format!("the line for {name} names no service"));
    }
    // A libc that ignores a trailing `#` asks the services named after it. So the comment is parsed
    // too, and may not name a service of the machine's.
    let line = NsswitchLine { database, sources, commented_out: parse_sources(comment)? };
    check_line(&line)?;
    Ok(Some(line))
}

fn parse_sources(text: &str) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let (name, after) = rest.split_at(rest.find([' ', '\t', '[']).unwrap_or(rest.len()));
        let mut source = Source::plain(Service::named(name).ok_or_else(|| {
            let staged = show::joined(Service::STAGED, ", ");
            format!("expected one of files, {staged} and absent, not `{}`", rest.trim_end())
        })?);
        rest = after.trim_start();
        if let Some(inside) = rest.strip_prefix('[') {
            let (items, after) = inside.split_once(']').ok_or("a `[` is not closed")?;
            source.items = parse_items(items)?;
            rest = after.trim_start();
        }
        sources.push(source);
    }
    Ok(sources)
}

/// Parses what stands between two brackets.
fn parse_items(text: &str) -> Result<Vec<ActionItem>> {
    let spaced = text.replace('=', " = ");
    let words: Vec<_> = spaced.split_whitespace().collect();
    let item = |words: &[&str]| {
        let &[status, "=", action] = words else { return None };
        let negated = status.strip_prefix('!');
        Some(ActionItem {
            is_negated: negated.is_some(),
            status: ServiceStatus::named(negated.unwrap_or(status))?,
            action: ServiceAction::named(action)?,
        })
    };
    let items: Option<Vec<_>> = words.chunks(3).map(item).collect();
    items
        .filter(|items| !items.is_empty())
        .ok_or_else(|| format!("expected actions such as `[NOTFOUND=return]`, not `[{text}]`"))
}

/// Fails if the line is too long, or has a `merge` that nsswitch.conf(5) gives no meaning.
fn check_line(line: &NsswitchLine) -> Result<()> {
    let all = || line.sources.iter().chain(&line.commented_out);
    let repeats = |source: &Source| all().filter(|other| other.service == source.service).count();
    if all().count() > MOST_SOURCES || all().any(|source| repeats(source) > MOST_REPEATS) {
        return Err(format!(
            "a line names up to {MOST_SOURCES} services, and each up to {MOST_REPEATS} times"
        ));
    }
    let is_bad_merge = |item: &ActionItem| {
        item.action == ServiceAction::Merge
            && (item.is_negated
                || item.status != ServiceStatus::Success
                || line.database == Database::Passwd)
    };
    if all().flat_map(|source| &source.items).any(is_bad_merge) {
        return Err("`merge` has a meaning only as `SUCCESS=merge`, and not for passwd".into());
    }
    Ok(())
}

impl fmt::Display for ActionItem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mark = if self.is_negated { "!" } else { "" };
        write!(out, "{mark}{}={}", self.status.word(), self.action.word())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.items[..] {
            [] => write!(out, "{}", self.service),
            items => write!(out, "{} [{}]", self.service, show::joined(items, " ")),
        }
    }
}

impl fmt::Display for NsswitchLine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.database.word(), show::joined(&self.sources, " "))?;
        match &self.commented_out[..] {
            [] => Ok(()),
            sources => write!(out, " # {}", show::joined(sources, " ")),
        }
    }
}

#[cfg(test)]
mod tests {
    use ServiceAction::{Continue, Return};

    use super::*;

    fn parsed(text: &str) -> Nsswitch {
        Nsswitch::parse(text.as_bytes()).unwrap()
    }

    fn actions_of_first_service(text: &str) -> Vec<ServiceAction> {
        let nsswitch = parsed(text);
        ServiceStatus::ALL
            .iter()
            .map(|&status| nsswitch.lines[0].sources[0].action(status))
            .collect()
    }

    #[test]
    fn only_success_returns_by_default() {
        assert_eq!(
            actions_of_first_service("group: alpha"),
            [Return, Continue, Continue, Continue]
        );
    }

    #[test]
    fn a_negated_item_matches_every_other_status_and_a_later_item_wins() {
        let actions = actions_of_first_service("group: alpha [!UNAVAIL=return TRYAGAIN=continue]");
        assert_eq!(actions, [Return, Return, Continue, Continue]);
    }

    #[test]
    fn spelling_does_not_change_the_meaning() {
        let odd = parsed("# group: beta\n\nsudoers: ldap\n\tgroup :alpha[ success = MERGE ]files");
        assert_eq!(odd.lines, parsed("group: alpha [SUCCESS=merge] files\n").lines);
    }

    #[test]
    fn a_database_without_a_line_is_staged_with_files() {
        assert_eq!(parsed("group: alpha").file(), "passwd: files\ngroup: alpha");
        assert_eq!(Nsswitch::default().file(), "passwd: files\ngroup: files\n");
    }

    #[test]
    fn a_text_without_one_clear_meaning_is_refused() {
        for (text, why) in [
            ("passwd: systemd", "not `systemd`"),
            ("passwd: files # systemd", "not `systemd`"),
            ("passwd: [NOTFOUND=return] files", "expected one of"),
            ("passwd:", "names no service"),
            ("passwd files", "no colon"),
            ("PASSWD: files", "lower case"),
            ("passwd: files\npasswd: alpha", "two lines"),
            ("passwd: files [NOTFOUND=return", "not closed"),
            ("passwd: files [FOUND=return]", "expected actions"),
            ("passwd: files []", "expected actions"),
            ("passwd: files [SUCCESS=merge] alpha", "`merge`"),
            ("group: files [NOTFOUND=merge] alpha", "`merge`"),
            ("group: files files files", "up to 2 times"),
            ("group: files\r\n", "plain ASCII"),
        ] {
            let error = Nsswitch::parse(text.as_bytes()).unwrap_err();
            assert!(error.contains(why), "{text}: {error}");
        }
    }
}
