//! What varies within a family of libcs.

/// Behaviour that varies by version or distribution. Off is what Debian 12 does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    /// glibc reads an id past 32 bits as 4294967295 instead of skipping the line.
    LargeIdClamped,
    /// glibc no longer has the quirk `indent-repeats-tail`.
    IndentLeavesNoTail,
    /// glibc's getlogin goes on to utmp when the loginuid is unset.
    UnsetLoginUidFallsBack,
    /// glibc's getlogin fails, instead of going on to utmp, when the loginuid has no entry or
    /// cannot be opened for want of resources.
    UnknownLoginUidFails,
}

/// A set of [`Switch`]es.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Switches(pub u32);

impl Switches {
    /// Every switch off.
    pub const NONE: Self = Self(0);

    /// Whether `switch` is on.
    pub fn has(self, switch: Switch) -> bool {
        self.0 & 1 << switch as u32 != 0
    }

    /// The same set with `switch` on.
    pub fn with(self, switch: Switch) -> Self {
        Self(self.0 | 1 << switch as u32)
    }
}
