//! [`User`] and [`Group`]: the records of the safe API, which own their fields.
#![forbid(unsafe_code)]

use crate::syntax::{Draft, Fields, Kind};

/// A user id (`uid_t`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uid(pub u32);

/// A group id (`gid_t`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gid(pub u32);

/// `struct passwd`: one line of a passwd file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct User {
    /// `pw_name`
    pub name: Vec<u8>,
    /// `pw_passwd`
    pub password: Vec<u8>,
    /// `pw_uid`
    pub uid: Uid,
    /// `pw_gid`
    pub gid: Gid,
    /// `pw_gecos`
    pub gecos: Vec<u8>,
    /// `pw_dir`
    pub dir: Vec<u8>,
    /// `pw_shell`
    pub shell: Vec<u8>,
}

/// `struct group`: one line of a group file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Group {
    /// `gr_name`
    pub name: Vec<u8>,
    /// `gr_passwd`
    pub password: Vec<u8>,
    /// `gr_gid`
    pub gid: Gid,
    /// `gr_mem`, in file order.
    pub members: Vec<Vec<u8>>,
}

/// [`User`] or [`Group`]. Sealed.
pub trait Record: Sealed {
    /// [`Uid`] or [`Gid`].
    type Id: Copy + Into<u32>;
}

/// The private half of [`Record`]: its conversions from and to borrowed fields.
pub trait Sealed: Sized {
    const KIND: Kind;
    fn from_fields(fields: &Fields<'_>) -> Self;
    fn draft(&self) -> Draft<'_>;
}

impl From<Uid> for u32 {
    fn from(id: Uid) -> Self {
        id.0
    }
}

impl From<Gid> for u32 {
    fn from(id: Gid) -> Self {
        id.0
    }
}

impl Record for User {
    type Id = Uid;
}

impl Record for Group {
    type Id = Gid;
}

fn owned(text: Option<&[u8]>) -> Vec<u8> {
    text.unwrap_or_default().to_vec()
}

impl Sealed for User {
    const KIND: Kind = Kind::Passwd;

    fn from_fields(fields: &Fields<'_>) -> Self {
        let [name, password, gecos, dir, shell] = fields.text.map(owned);
        let [uid, gid] = fields.ids;
        Self { name, password, uid: Uid(uid), gid: Gid(gid), gecos, dir, shell }
    }

    fn draft(&self) -> Draft<'_> {
        let text = [&self.name, &self.password, &self.gecos, &self.dir, &self.shell];
        Draft {
            kind: Kind::Passwd,
            text: text.map(|field| Some(&field[..])),
            ids: [self.uid.0, self.gid.0],
            members: Vec::new(),
        }
    }
}

impl Sealed for Group {
    const KIND: Kind = Kind::Group;

    fn from_fields(fields: &Fields<'_>) -> Self {
        Self {
            name: owned(fields.text[0]),
            password: owned(fields.text[1]),
            gid: Gid(fields.ids[0]),
            members: fields.members().map(<[u8]>::to_vec).collect(),
        }
    }

    fn draft(&self) -> Draft<'_> {
        Draft {
            kind: Kind::Group,
            text: [Some(&self.name), Some(&self.password), None, None, None],
            ids: [self.gid.0, 0],
            members: self.members.iter().map(Vec::as_slice).collect(),
        }
    }
}
