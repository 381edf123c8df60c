//! The 27 functions under test, and sysconf: their names, and what kind of thing each does.

use std::fmt;

pub use pwgrp::engine::Kind as Db;
use serde::{Deserialize, Serialize, de};

/// The two databases, in the order of every array that is indexed by one.
pub const BOTH: [Db; 2] = [Db::Passwd, Db::Group];

/// The name of the database's file.
pub fn db_name(db: Db) -> &'static str {
    match db {
        Db::Passwd => "passwd",
        Db::Group => "group",
    }
}

/// What a function does, whichever database it is for and whether or not it is the `_r` form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    /// `getpwnam`, `getgrnam`
    ByName,
    /// `getpwuid`, `getgrgid`
    ById,
    /// `setpwent`, `setgrent`
    Rewind,
    /// `getpwent`, `getgrent`
    Next,
    /// `endpwent`, `endgrent`
    Close,
    /// `fgetpwent`, `fgetgrent`
    Read,
    /// `putpwent`, `putgrent`
    Put,
    Getpw,
    /// `getgrouplist`
    GroupList,
    /// `getlogin`
    Login,
    Cuserid,
    Sysconf,
}

/// Every function. The order is the numbering of the wire protocol, and of `FUNCTIONS` in the
/// probe.
const TABLE: [(&str, Db, Shape); 28] = [
    ("getpwnam", Db::Passwd, Shape::ByName),
    ("getpwnam_r", Db::Passwd, Shape::ByName),
    ("getpwuid", Db::Passwd, Shape::ById),
    ("getpwuid_r", Db::Passwd, Shape::ById),
    ("setpwent", Db::Passwd, Shape::Rewind),
    ("getpwent", Db::Passwd, Shape::Next),
    ("getpwent_r", Db::Passwd, Shape::Next),
    ("endpwent", Db::Passwd, Shape::Close),
    ("fgetpwent", Db::Passwd, Shape::Read),
    ("fgetpwent_r", Db::Passwd, Shape::Read),
    ("putpwent", Db::Passwd, Shape::Put),
    ("getgrnam", Db::Group, Shape::ByName),
    ("getgrnam_r", Db::Group, Shape::ByName),
    ("getgrgid", Db::Group, Shape::ById),
    ("getgrgid_r", Db::Group, Shape::ById),
    ("setgrent", Db::Group, Shape::Rewind),
    ("getgrent", Db::Group, Shape::Next),
    ("getgrent_r", Db::Group, Shape::Next),
    ("endgrent", Db::Group, Shape::Close),
    ("fgetgrent", Db::Group, Shape::Read),
    ("fgetgrent_r", Db::Group, Shape::Read),
    ("putgrent", Db::Group, Shape::Put),
    ("getpw", Db::Passwd, Shape::Getpw),
    ("getgrouplist", Db::Group, Shape::GroupList),
    ("getlogin", Db::Passwd, Shape::Login),
    ("getlogin_r", Db::Passwd, Shape::Login),
    ("cuserid", Db::Passwd, Shape::Cuserid),
    ("sysconf", Db::Passwd, Shape::Sysconf),
];

/// The names that sysconf is asked for, by a call's `id`.
pub const SYSCONF_NAMES: [&str; 3] =
    ["_SC_GETPW_R_SIZE_MAX", "_SC_GETGR_R_SIZE_MAX", "_SC_LOGIN_NAME_MAX"];

/// One of the functions, as its index in the table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Function(u8);

impl Function {
    pub const COUNT: usize = TABLE.len();
    pub const GETPW: Self = Self(22);
    pub const GETGROUPLIST: Self = Self(23);
    pub const GETLOGIN: Self = Self(24);
    pub const GETLOGIN_R: Self = Self(25);
    pub const CUSERID: Self = Self(26);
    pub const SYSCONF: Self = Self(27);

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT as u8).map(Self)
    }

    /// The function that has this number in the wire protocol.
    pub fn from_code(code: u32) -> Option<Self> {
        (code < Self::COUNT as u32).then_some(Self(code as u8))
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|function| function.name() == name)
    }

    /// The function of that shape for `db`, or the only one of that shape. With `reentrant` it is
    /// the `_r` form, if there is one.
    pub fn of(db: Db, shape: Shape, reentrant: bool) -> Self {
        let of_shape = || Self::all().filter(|function| function.shape() == shape);
        let first = of_shape().find(|function| function.db() == db).or_else(|| of_shape().next());
        let first = first.unwrap_or(Self(0));
        // An `_r` form follows its non-reentrant form in the table.
        let next = Self::from_code(u32::from(first.0) + 1);
        next.filter(|next| reentrant && next.shape() == shape).unwrap_or(first)
    }

    pub fn index(self) -> usize {
        usize::from(self.0)
    }

    pub fn name(self) -> &'static str {
        TABLE[self.index()].0
    }

    /// The database that it reads or writes.
    pub fn db(self) -> Db {
        TABLE[self.index()].1
    }

    pub fn shape(self) -> Shape {
        TABLE[self.index()].2
    }

    pub fn is_reentrant(self) -> bool {
        self.name().ends_with("_r")
    }

    /// Whether it finds an entry by name or by id.
    pub fn is_lookup(self) -> bool {
        matches!(self.shape(), Shape::ByName | Shape::ById)
    }

    /// Whether it enumerates a database or a stream.
    pub fn is_enumeration(self) -> bool {
        matches!(self.shape(), Shape::Next | Shape::Read)
    }

    /// The function that stands for the NSS entry point behind this one: `getpwnam_r` for
    /// `getpwnam`. `None` if a module has no part in it.
    pub fn nss_form(self) -> Option<Self> {
        match self.shape() {
            Shape::ByName | Shape::ById | Shape::Next => {
                Some(Self::of(self.db(), self.shape(), true))
            }
            Shape::Rewind | Shape::Close | Shape::GroupList => Some(self),
            _ => None,
        }
    }

    /// Its name in an NSS module.
    pub fn entry_point(self) -> &'static str {
        if self == Self::GETGROUPLIST { "initgroups_dyn" } else { self.name() }
    }

    /// Whether nscd has an answer for it, or for a lookup that it is built on.
    pub fn may_ask_daemon(self) -> bool {
        use Shape::*;
        matches!(self.shape(), ByName | ById | Getpw | GroupList | Login | Cuserid)
    }

    /// Whether it takes a name or a sized buffer, which can be placed next to unreadable memory.
    pub fn can_be_fenced(self) -> bool {
        self.is_sized() || self.shape() == Shape::ByName
    }

    /// Whether it looks a name up.
    pub fn takes_name(self) -> bool {
        matches!(self.shape(), Shape::ByName | Shape::GroupList)
    }

    /// Whether it yields a `struct passwd` or a `struct group`.
    pub fn yields_entry(self) -> bool {
        self.is_lookup() || self.is_enumeration()
    }

    /// Whether the caller says how much room there is.
    pub fn is_sized(self) -> bool {
        self.is_reentrant() || self == Self::GETGROUPLIST
    }

    /// Which of the five static results a call of it may overwrite. `None` if it has none.
    pub fn static_slot(self) -> Option<usize> {
        match self.shape() {
            _ if self.is_reentrant() => None,
            Shape::ByName | Shape::ById | Shape::Next => Some(self.db() as usize),
            Shape::Read => Some(2 + self.db() as usize),
            Shape::Login => Some(4),
            _ => None,
        }
    }
}

impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl Serialize for Function {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Function {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        Self::named(&name).ok_or_else(|| de::Error::custom(format!("unknown function {name}")))
    }
}
