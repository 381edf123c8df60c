//! The services that a case can name in nsswitch.conf, and how each behaves.

use std::fmt;

/// A service that a case can name. The machine's own services are not among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    /// The libc's own reader of passwd and group.
    Files,
    Alpha,
    Beta,
    Gamma,
    /// It has no entry points for enumeration.
    NoEnumeration,
    /// It has no `initgroups_dyn`.
    NoInitgroups,
    /// No module has this name.
    Absent,
}

impl Service {
    /// The services of `probe/service.c` that have every entry point.
    pub const COMPLETE: [Self; 3] = [Self::Alpha, Self::Beta, Self::Gamma];

    /// All the services of `probe/service.c`.
    pub const STAGED: [Self; 5] =
        [Self::Alpha, Self::Beta, Self::Gamma, Self::NoEnumeration, Self::NoInitgroups];

    pub fn name(self) -> &'static str {
        match self {
            Self::Files => "files",
            Self::Alpha => "alpha",
            Self::Beta => "beta",
            Self::Gamma => "gamma",
            Self::NoEnumeration => "noenum",
            Self::NoInitgroups => "noinitgroups",
            Self::Absent => "absent",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        let mut all = Self::STAGED.into_iter().chain([Self::Files, Self::Absent]);
        all.find(|service| service.name() == name)
    }

    /// The file name under which glibc looks for its module.
    pub fn library(self) -> String {
        format!("libnss_{self}.so.2")
    }
}

impl fmt::Display for Service {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// How a service treats each call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Behaviour {
    #[default]
    Answering,
    /// It gives UNAVAIL, with ECONNREFUSED.
    Unavailable,
    /// It gives TRYAGAIN, with EBUSY.
    Busy,
    /// It answers, but gives TRYAGAIN with ERANGE for a buffer of fewer bytes than this.
    Needs(u32),
}

impl Behaviour {
    /// The most that a service may need. It is well within `generous_size`.
    pub const MOST_NEEDED: u32 = 1 << 16;

    /// Reads what `Display` writes.
    pub fn parse(word: &str) -> Option<Self> {
        match word {
            "answering" => Some(Self::Answering),
            "unavailable" => Some(Self::Unavailable),
            "busy" => Some(Self::Busy),
            _ => {
                let bytes = word.strip_prefix("needs=")?.parse().ok()?;
                (bytes <= Self::MOST_NEEDED).then_some(Self::Needs(bytes))
            }
        }
    }
}

/// The word that case files and `probe/service.c` have for it.
impl fmt::Display for Behaviour {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Answering => write!(out, "answering"),
            Self::Unavailable => write!(out, "unavailable"),
            Self::Busy => write!(out, "busy"),
            Self::Needs(bytes) => write!(out, "needs={bytes}"),
        }
    }
}
