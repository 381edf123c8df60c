//! Which standard or manual page forbids a symptom in a given function. A symptom that no page
//! forbids is at most a hazard.

use std::collections::BTreeSet;

use super::function::{Db, Function, Shape};
use super::rule::{NSS_INTERFACE, NSS_INTERNALS, Rule, Verdict};
use super::show;
use super::symptom::{BrokenRule, FailureKind, Output};

/// A rule's source starts with these words if each function has its own page for it.
const OWN_PAGE: &str = "The function's page";

/// The most pages that the source of a rule lists by name.
const MOST_PAGES_LISTED: usize = 4;

/// A verdict, and the text that it rests on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Citation {
    pub verdict: Verdict,
    pub source: String,
}

impl Citation {
    /// The citation of a hazard. `why` says why the finding is not a violation.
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

    /// The page that states `rule` for this function.
    fn page(self, rule: Rule) -> String {
        let db = self.db();
        let non_reentrant = Self::of(db, self.shape(), false);
        // Only the 2024 edition demands ERANGE.
        let edition = if rule == Rule::ErangeWhenShort { 2024 } else { 2017 };
        match self.shape() {
            // No edition of POSIX says outright that a miss by id returns 0.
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
            _ if self.is_in_posix() => format!("POSIX.1-{edition} {non_reentrant}"),
            _ => format!("Linux {self}(3)"),
        }
    }

    /// Whether POSIX or the Linux page promises that this function is thread-safe.
    pub fn is_thread_safe(self) -> bool {
        match self.shape() {
            Shape::Put | Shape::Getpw | Shape::GroupList | Shape::Sysconf => true,
            shape => shape != Shape::Next && self.is_reentrant(),
        }
    }
}

impl Rule {
    /// The rule's source, naming the page of each function in which breaking it is a violation.
    pub fn source(self) -> String {
        let Some(section) = self.about().source.strip_prefix(OWN_PAGE) else {
            return self.about().source.into();
        };
        let broken = self.by(Output::Entry, FailureKind::Wrong);
        let pages: BTreeSet<_> = Function::all()
            .filter(|&function| self.covers(function))
            .filter(|&function| broken.citation(function, &[]).verdict == Verdict::Violation)
            .map(|function| function.page(self))
            .collect();
        if pages.len() > MOST_PAGES_LISTED {
            return format!("Each function's page in POSIX.1-2017, or else Linux's{section}");
        }
        // Each standard is named once: "POSIX.1-2017 getgrnam, getpwnam".
        let mut names = Vec::new();
        let mut last_standard = "";
        for page in &pages {
            let (standard, name) = page.split_once(' ').unwrap_or((page, page));
            names.push(if standard == last_standard { name } else { page });
            last_standard = standard;
        }
        show::joined(names, ", ") + section
    }

    /// Where no page backs this rule, in words that follow "only a hazard". It is empty if the
    /// rule has the same verdict everywhere.
    pub fn limits(self) -> &'static str {
        use Rule::*;
        match self {
            ThreadSafe | ThreadsSharePosition => {
                "where a function is marked MT-Unsafe, as get*ent_r are"
            }
            ResultKept => "where POSIX lacks either function",
            ErrorReported | ShortReadsHandled => "in getlogin and cuserid, which may fail",
            NoCrash | NoHang => {
                "after a bad reply from nscd, with a negative count or a null array, or if a \
                 function that is not thread-safe is cancelled"
            }
            KeyMatches => "in an NSS module that ignores the case of letters",
            EntryFound => "for an error on a large entry, and in getpw on a long line",
            CuseridRight => "on a long line, or where several names share the uid",
            LargeBufferWorks => "if the call reports an error",
            SizeHintValid => "for a size of 0",
            GroupListExact => "on a malformed line or an empty member",
            EnumerationComplete => {
                "on a malformed line or an empty member, and for an error on a large entry"
            }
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
    /// The citation for an entry point of an NSS module, which only the glibc manual binds.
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

    /// The citation for a libc. `shown` is the function whose answer is wrong, and `others` are
    /// the functions whose calls were needed to make it so.
    pub fn citation(self, shown: Function, others: &[Function]) -> Citation {
        match self.why_only_a_hazard(shown, others) {
            Some(why) => Citation::hazard(&why),
            None => Citation { verdict: self.rule.verdict(), source: self.source_for(shown) },
        }
    }

    /// Why the rule's source does not bind these functions, if it does not.
    fn why_only_a_hazard(self, shown: Function, others: &[Function]) -> Option<String> {
        use Rule::*;
        let mut involved = others.iter().copied().chain([shown]);
        match self.rule {
            ThreadSafe | ThreadsSharePosition => involved
                .find(|function| !function.is_thread_safe())
                .map(|function| format!("The Linux page marks {function} MT-Unsafe")),
            ResultKept => involved
                .find(|function| !function.is_in_posix())
                .map(|function| format!("The rule is POSIX's, which lacks {function}")),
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
            SizeHintValid if self.symptom.kind == FailureKind::Zero => {
                Some("POSIX does not say that the suggested size is above 0".into())
            }
            FunctionDeclared if !shown.is_in_posix() => {
                Some(format!("The macro that Linux's page names for {shown} is glibc's"))
            }
            ArgumentsUnchanged if shown.shape() == Shape::Put => {
                Some("Only the struct is const, and not its strings".into())
            }
            _ => None,
        }
    }

    /// The rule's source, narrowed to the page of `shown`.
    fn source_for(self, shown: Function) -> String {
        let source = self.rule.about().source;
        if let Some(section) = source.strip_prefix(OWN_PAGE) {
            return shown.page(self.rule) + section;
        }
        match self.rule {
            Rule::ThreadSafe if shown.is_in_posix() => {
                "POSIX.1-2017, XSH 2.9.1 Thread-Safety".into()
            }
            Rule::ThreadSafe => shown.page(self.rule) + ", ATTRIBUTES",
            Rule::ErangeKeepsEntry if shown.db() == Db::Group => {
                "Linux getgrent_r(3), ERRORS".into()
            }
            Rule::ErangeKeepsEntry => "Linux getpwent_r(3), ERRORS".into(),
            _ => source.into(),
        }
    }
}
