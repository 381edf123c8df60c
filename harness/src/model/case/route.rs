//! How a call reaches the code under test, and the unusual arguments that it can be given.

/// How a call reaches its target, with the options that only a call of an NSS module has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route {
    pub way: Way,
    /// Whether an enumeration starts with no `set*ent`. Otherwise the executor calls that first.
    pub unopened: bool,
    /// Whether the array that `initgroups_dyn` is given starts with no free element.
    pub full: bool,
    /// The most gids that initgroups_dyn may leave, the base group among them. 0 is no limit.
    pub limit: u16,
}

/// Which code a call enters first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Way {
    /// The libc is the target.
    #[default]
    Libc,
    /// Straight to the module's entry point.
    Direct,
    /// To the module through glibc's function.
    Through,
}

impl Route {
    /// The route that goes this way, with no options.
    pub fn by(way: Way) -> Self {
        Self { way, ..Self::default() }
    }

    pub fn is_to_module(self) -> bool {
        self.way != Way::Libc
    }

    pub fn is_direct(self) -> bool {
        self.way == Way::Direct
    }
}

/// An edge case that a call tries in the place of ordinary arguments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Edge {
    #[default]
    None,
    /// getgrouplist is given NULL, and a count of 0.
    NullArray,
    /// getgrouplist is given a count of -1.
    NegativeCount,
    /// The name points into the static result of the call before, if that holds it as a name or as
    /// a member.
    AliasedKey,
    /// No call is made. The compiler is asked how the function is declared.
    Declaration,
}
