//! Leads from a [`Dialect`] to the code that implements it.

use super::behaviour::Behaviour;
use super::variant::{Dialect, Family};
use super::{glibc, musl, posix};
use crate::syntax::Kind;
use crate::world::World;

impl Dialect {
    /// Runs `call` on this dialect's functions.
    pub fn with<W: World, T>(self, call: impl FnOnce(&dyn Behaviour<W>) -> T) -> T {
        match self.family {
            Family::Posix => call(&posix::Posix(self)),
            Family::Glibc => call(&glibc::Glibc(self)),
            Family::Musl => call(&musl::Musl(self)),
        }
    }

    /// Whether reading `file` may damage the libc's own memory, so that nothing after it can be
    /// predicted.
    pub fn is_undefined_on(self, kind: Kind, file: &[u8]) -> bool {
        self.family == Family::Musl && kind == Kind::Group && musl::overflows(file)
    }
}
