//! How much harm a symptom does to the caller.

use serde::Serialize;

use super::symptom::{FailureKind, Output, Symptom};

/// What kind of harm a symptom does. Reports put the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Impact {
    /// A read or write out of bounds, a bad pointer, or a crash by a bad access.
    Memory,
    /// An id, a group, a name or an entry that the input does not grant.
    Identity,
    /// An abort, a hang, a leak, or lost or altered data.
    Failure,
    /// errno, a return code or a declaration.
    Contract,
}

impl Impact {
    pub const WORST_FIRST: [Self; 4] =
        [Self::Memory, Self::Identity, Self::Failure, Self::Contract];

    pub fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Identity => "identity",
            Self::Failure => "failure",
            Self::Contract => "contract",
        }
    }

    /// A key for sorting, which is lowest for the worst.
    pub fn rank(self) -> usize {
        Self::WORST_FIRST.iter().take_while(|&&worse| worse != self).count()
    }

    /// Whether it can be a matter of security.
    pub fn is_severe(self) -> bool {
        matches!(self, Self::Memory | Self::Identity)
    }
}

impl Symptom {
    pub fn impact(self) -> Impact {
        if self.is_bad_access() {
            Impact::Memory
        } else if self.is_about_contract() {
            Impact::Contract
        } else if self.grants_identity() {
            Impact::Identity
        } else {
            Impact::Failure
        }
    }

    fn is_bad_access(self) -> bool {
        use FailureKind::*;
        match self.kind {
            Signal => [libc::SIGSEGV, libc::SIGBUS].contains(&self.number),
            Null | Unreadable | Corrupted | Reported | Before | Past | Outside | Unterminated
            | Misaligned => true,
            _ => false,
        }
    }

    fn is_about_contract(self) -> bool {
        use Output::*;
        matches!(
            self.output,
            Errno | Errnop | Status | NssStatus | Result | Count | Limit | Function
        )
    }

    fn grants_identity(self) -> bool {
        use FailureKind::*;
        let says_who = matches!(
            self.output,
            Output::Name | Output::Uid | Output::Gid | Output::Login | Output::Group
        );
        match self.kind {
            WrongKey | Later | Invented | Commented | Wrapped | Forged | Crossed => true,
            FromLoginUid | FromEnvironment | FromOtherRecord => true,
            // A member list that is cut short loses members. An altered one names another user.
            Altered => says_who || self.output == Output::Members,
            Zero | Cut => says_who,
            _ => false,
        }
    }
}
