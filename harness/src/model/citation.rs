//! Which page forbids a symptom in a given function. Without one it is at most a hazard.

use std::collections::BTreeSet;

use super::function::{Db, Function, Shape};
use super::rule::{NSS_INTERFACE, NSS_INTERNALS, Rule, Verdict};
use super::show;
use super::symptom::{BrokenRule, FailureKind, Output};

/// How a source starts if it depends on the function.
const OWN_PAGE: &str = "The function's page";

/// A verdict, and what it rests on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Citation {
    pub verdict: Verdict,
    pub source: String,
}

impl Citation {
    /// `why` says what keeps it from being a violation.
    pub fn hazard(why: &str) -> Self {
        Self { verdict: Verdict::Hazard, source: format!("{why}; callers rely on it") }
    }
}

impl Function {
    pub fn is_in_posix(self) -> bool {
        match self.shape() {
            Shape::Next => !self.is_reentrant(),
            Shape::ByName | Shape::ById | Shape::Rewind | Shape::Close => true,
            shape => matches!(shape, Shape::Login | Shape::Sysconf),
        }
    }

    /// The page that says what it does, as `rule` needs it.
    fn page(self, rule: Rule) -> String {
        let (plain, db) = (Self::of(self.db(), self.shape(), false), self.db());
        // Only the 2024 edition demands ERANGE, and no edition spells out 0 for a miss by id.
        let edition = if rule == Rule::ErangeWhenShort { 2024 } else { 2017 };
        match self.shape() {
            Shape::ById if rule == Rule::MissReturnsZero => {
                format!("Linux {}(3)", Self::of(db, Shape::ByName, false))
            }
            Shape::Next | Shape::Read if self.is_reentrant() => {
                format!("Linux {}(3)", Self::of(db, Shape::Next, true))
            }
            Shape::Rewind | Shape::Next => {
                format!("POSIX.1-2017 {}", Self::of(db, Shape::Close, false))
            }
            Shape::Cuserid => "Linux getlogin(3)".into(),
            _ if self.is_in_posix() => format!("POSIX.1-{edition} {plain}"),
            _ => format!("Linux {self}(3)"),
        }
    }

    fn is_thread_safe(self) -> bool {
        match self.shape() {
            Shape::Put | Shape::Getpw | Shape::GroupList | Shape::Sysconf => true,
            shape => shape != Shape::Next && self.is_reentrant(),
        }
    }
}

impl Rule {
    /// Its source, with the page of each function that it binds.
    pub fn source(self) -> String {
        let Some(section) = self.about().source.strip_prefix(OWN_PAGE) else {
            return self.about().source.into();
        };
        let broken = self.by(Output::Entry, FailureKind::Wrong);
        let binds = |it: &Function| {
            self.covers(*it) && broken.citation(*it, &[]).verdict == Verdict::Violation
        };
        let pages: BTreeSet<_> = Function::all().filter(binds).map(|it| it.page(self)).collect();
        let mut standard = "";
        let each = pages.iter().map(|page| match page.split_once(' ') {
            Some((own, name)) if std::mem::replace(&mut standard, own) == own => name,
            _ => page,
        });
        match pages.len() {
            ..=4 => show::joined(each, ", ") + section,
            _ => format!("Each function's page in POSIX.1-2017, or else Linux's{section}"),
        }
    }

    /// Where its page does not reach, in words that follow "only a hazard".
    pub fn limits(self) -> &'static str {
        use Rule::*;
        match self {
            ThreadSafe | ThreadsSharePosition => {
                "where a function is marked MT-Unsafe, as get*ent_r are"
            }
            ResultKept => "where POSIX lacks either function",
            ErrorReported | ShortReadsHandled => "in getlogin and cuserid, which may fail",
            EntryFound | CuseridRight => "in getpw and cuserid, on a long line",
            GroupListExact | EnumerationComplete => "on an odd line or an empty member",
            LoginNameMax => "for a name that is too long",
            ArgumentsUnchanged => "for the strings of an entry to put",
            FunctionDeclared => "for a function that POSIX lacks",
            NssStatus => "for a valid status in the wrong place",
            NssErrnopSet => "where *errnop is left as it was",
            _ => "",
        }
    }
}

impl BrokenRule {
    /// The same for an NSS module, which only the glibc manual binds.
    pub fn citation_in_module(self, shown: Function) -> Citation {
        use Rule::*;
        let about = self.rule.about();
        let source = match self.rule {
            _ if about.verdict != Verdict::Violation => about.source,
            NoCrash | NoHang => NSS_INTERFACE,
            _ if shown == Function::GETGROUPLIST => {
                return Citation::hazard("The glibc manual lacks initgroups_dyn");
            }
            NssStatus if self.symptom.kind == FailureKind::Invented => NSS_INTERFACE,
            NssErrnopSet if self.symptom.kind == FailureKind::Zero => NSS_INTERNALS,
            NssStatus | NssErrnopSet => {
                return Citation::hazard("The glibc manual only says that it should");
            }
            ErangeWhenShort | ErangeKeepsEntry | ErangeEnds => NSS_INTERFACE,
            WritesInBounds | PointersValid | StorageInBuffer | KeyMatches | EntryFound
            | EnumerationComplete | EndCloses => NSS_INTERNALS,
            MembersAligned => about.source,
            _ => return Citation::hazard("The glibc manual does not say so"),
        };
        Citation { verdict: about.verdict, source: source.into() }
    }

    /// `shown` is the function whose answer is wrong, and `others` those that had a part in it.
    pub fn citation(self, shown: Function, others: &[Function]) -> Citation {
        use Rule::*;
        let (rule, about) = (self.rule, self.rule.about());
        let all = || others.iter().copied().chain([shown]);
        let lacking = match rule {
            ThreadSafe | ThreadsSharePosition => all()
                .find(|it| !it.is_thread_safe())
                .map(|it| format!("The Linux page marks {it} MT-Unsafe")),
            ResultKept => all()
                .find(|it| !it.is_in_posix())
                .map(|it| format!("The rule is POSIX's, which lacks {it}")),
            ErrorReported | ShortReadsHandled
                if matches!(shown.shape(), Shape::Login | Shape::Cuserid) =>
            {
                Some(format!("{shown} may fail when it cannot find the name"))
            }
            ErrorReported if shown == Function::GETGROUPLIST => {
                Some("No page names its errors".into())
            }
            LoginNameMax if self.symptom.kind == FailureKind::Exceeded => {
                Some("The limit bounds only the names that the system creates".into())
            }
            FunctionDeclared if !shown.is_in_posix() => {
                Some(format!("The macro that Linux's page names for {shown} is glibc's"))
            }
            ArgumentsUnchanged if shown.shape() == Shape::Put => {
                Some("Only the struct is const, and not its strings".into())
            }
            _ => None,
        };
        let source = match about.source.strip_prefix(OWN_PAGE) {
            Some(section) => shown.page(rule) + section,
            None if rule == ThreadSafe && shown.is_in_posix() => {
                "POSIX.1-2017, XSH 2.9.1 Thread-Safety".into()
            }
            None if rule == ThreadSafe => shown.page(rule) + ", ATTRIBUTES",
            None if rule == ErangeKeepsEntry && shown.db() == Db::Group => {
                "Linux getgrent_r(3), ERRORS".into()
            }
            None if rule == ErangeKeepsEntry => "Linux getpwent_r(3), ERRORS".into(),
            None => about.source.into(),
        };
        lacking.map_or(Citation { verdict: about.verdict, source }, |why| Citation::hazard(&why))
    }
}
