//! The name service cache daemon that a case can stage: its protocol, and what can be wrong with
//! a reply.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::content::Content;
use crate::model::entry::Entry;
use crate::model::function::Db;

/// The version of nscd's protocol.
const VERSION: i32 = 2;

/// What is wrong with a reply of the daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Flaw {
    /// The reply stops after this many bytes.
    Cut(u32),
    /// The length given for string number `nth`, counted from 1, is `value`. If `nth` is 0, every
    /// length is.
    Length { nth: u32, value: i32 },
    /// The count of members or of gids has this value.
    Count(i32),
    /// String `nth`, from 1, ends in a letter instead of a NUL.
    Unterminated(u32),
    /// Each byte of each member is a NUL, so that the list holds more NULs than members.
    Nuls,
    /// The reply claims this version of the protocol.
    Version(i32),
    /// The reply is in the opposite byte order to the request.
    Swapped,
    /// The daemon says that it does not serve this database.
    Disabled,
    /// The entry has another name or id than was asked for.
    OtherKey,
    /// Nobody listens on the socket.
    Refused,
}

impl Flaw {
    /// A length or a count of at least this cannot be mistaken for a true one.
    pub const HUGE: i32 = 1 << 20;

    /// The name that [`Self::OtherKey`] gives the entry for `name`.
    pub fn other_name(name: &[u8]) -> Vec<u8> {
        [name, b"x"].concat()
    }

    /// The flaw in words, for a report.
    pub fn describe(self) -> String {
        match self {
            Self::Cut(0) => "nscd closes the connection".into(),
            Self::Cut(bytes) => format!("nscd's reply stops after byte {bytes}"),
            Self::Length { nth: 0, value } => {
                format!("nscd's reply gives {value} as the length of each string")
            }
            Self::Length { nth, value } => {
                format!("nscd's reply gives {value} as the length of its string {nth}")
            }
            Self::Count(value) => format!("the count in nscd's reply is {value}"),
            Self::Unterminated(nth) => format!("string {nth} in nscd's reply has no terminator"),
            Self::Nuls => "each byte of each member in nscd's reply is a NUL".into(),
            Self::Version(version) => format!("nscd's reply has version {version}"),
            Self::Swapped => "nscd's reply has the other byte order".into(),
            Self::Disabled => "nscd does not serve the database".into(),
            Self::OtherKey => "nscd's reply is for another name or id".into(),
            Self::Refused => "nscd refuses the connection".into(),
        }
    }
}

/// The flaw as a case file spells it.
impl fmt::Display for Flaw {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cut(bytes) => write!(out, "cut:{bytes}"),
            Self::Length { nth, value } => write!(out, "length:{nth}:{value}"),
            Self::Count(value) => write!(out, "count:{value}"),
            Self::Unterminated(nth) => write!(out, "unterminated:{nth}"),
            Self::Nuls => write!(out, "nuls"),
            Self::Version(version) => write!(out, "version:{version}"),
            Self::Swapped => write!(out, "swapped"),
            Self::Disabled => write!(out, "disabled"),
            Self::OtherKey => write!(out, "other-key"),
            Self::Refused => write!(out, "refused"),
        }
    }
}

/// The type of a request. The numbers are the protocol's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RequestType {
    UserByName = 0,
    UserById = 1,
    GroupByName = 2,
    GroupById = 3,
    GroupsOfUser = 15,
}

impl RequestType {
    /// The request type that has this number in the protocol.
    pub fn numbered(number: i32) -> Option<Self> {
        use RequestType::*;
        let all = [UserByName, UserById, GroupByName, GroupById, GroupsOfUser];
        all.into_iter().find(|question| *question as i32 == number)
    }

    pub fn db(self) -> Db {
        if matches!(self, Self::UserByName | Self::UserById) { Db::Passwd } else { Db::Group }
    }

    fn is_by_id(self) -> bool {
        matches!(self, Self::UserById | Self::GroupById)
    }

    /// How many 32-bit words of a reply's fixed part follow the version and the `found` flag.
    fn fixed_words(self) -> usize {
        match self {
            Self::UserByName | Self::UserById => 7,
            Self::GroupByName | Self::GroupById => 4,
            Self::GroupsOfUser => 1,
        }
    }
}

/// How the daemon encodes its messages: the byte order, and the flaw to put in its replies.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ReplyEncoding {
    pub big_endian: bool,
    pub flaw: Option<Flaw>,
}

/// The state of the staged daemon, after the `nscd` steps so far.
#[derive(Clone, Default)]
pub struct Daemon {
    contents: [Option<Arc<Content>>; 2],
    /// Whether it speaks only the opposite byte order to the target's.
    pub swapped: bool,
}

impl Daemon {
    /// Gives the daemon the entries of one database.
    pub fn load(&mut self, content: &Arc<Content>, swapped: bool) {
        self.contents[content.db as usize] = Some(content.clone());
        self.swapped = swapped;
    }

    pub fn is_running(&self) -> bool {
        self.contents.iter().any(Option::is_some)
    }

    /// The entries that it serves for `db`.
    pub fn content(&self, db: Db) -> Arc<Content> {
        self.contents[db as usize].clone().unwrap_or_else(|| Content::new(db, Vec::new()))
    }
}

fn encoded(words: impl IntoIterator<Item = i32>, big_endian: bool) -> Vec<u8> {
    let bytes = if big_endian { i32::to_be_bytes } else { i32::to_le_bytes };
    words.into_iter().flat_map(bytes).collect()
}

/// The part of a reply that follows its version.
struct ReplyBody {
    found: bool,
    /// The lengths, ids and counts.
    words: Vec<i32>,
    /// The strings, each with its terminator.
    strings: Vec<u8>,
}

impl ReplyEncoding {
    /// The bytes of a request for `key`.
    pub fn request(self, question: RequestType, key: &[u8]) -> Vec<u8> {
        let head = encoded([VERSION, question as i32, key.len() as i32 + 1], self.big_endian);
        [&head, key, b"\0"].concat()
    }

    /// The bytes of the reply to a request for `key`, from the records of `content`.
    pub fn reply(self, content: &Content, question: RequestType, key: &[u8]) -> Vec<u8> {
        let empty = || ReplyBody {
            found: false,
            words: vec![0; question.fixed_words()],
            strings: Vec::new(),
        };
        let has_key = |record: &&Entry| {
            if question.is_by_id() {
                record.ids[0].to_string().as_bytes() == key
            } else {
                record.name() == key
            }
        };
        let is_disabled = self.flaw == Some(Flaw::Disabled);
        let body = if is_disabled {
            empty()
        } else if question == RequestType::GroupsOfUser {
            self.groups_of(content, key)
        } else {
            let record = content.records().map(|(_, record)| record).find(has_key);
            record.map_or_else(empty, |record| self.entry(record, question))
        };
        let version = if let Some(Flaw::Version(version)) = self.flaw { version } else { VERSION };
        let found = if is_disabled { -1 } else { body.found.into() };
        let big_endian = self.big_endian != (self.flaw == Some(Flaw::Swapped));
        let mut reply = encoded([version, found].into_iter().chain(body.words), big_endian);
        reply.extend(body.strings);
        if let Some(Flaw::Cut(bytes)) = self.flaw {
            reply.truncate(bytes as usize);
        }
        reply
    }

    /// The body of a reply with the gids of the groups that list `user`.
    fn groups_of(self, content: &Content, user: &[u8]) -> ReplyBody {
        let groups = content.records().map(|(_, group)| group);
        let listing = groups.filter(|group| group.members().any(|member| member == user));
        let gids: Vec<_> = listing.map(|group| group.ids[0] as i32).collect();
        ReplyBody {
            found: !gids.is_empty(),
            words: [vec![self.count(gids.len())], gids].concat(),
            strings: Vec::new(),
        }
    }

    /// The count to put in a reply, where the true one is `count`.
    fn count(self, count: usize) -> i32 {
        if let Some(Flaw::Count(value)) = self.flaw { value } else { count as i32 }
    }

    /// The body of a reply with a user or a group.
    fn entry(self, record: &Entry, question: RequestType) -> ReplyBody {
        let mut texts: Vec<_> = record.fields().map(|field| field.bytes().to_vec()).collect();
        let mut ids = record.ids.map(|id| id as i32);
        if record.db == Db::Group {
            // This field stands for `gr_mem`, and is not sent.
            texts.remove(2);
        }
        match self.flaw {
            Some(Flaw::OtherKey) if question.is_by_id() => ids[0] ^= 1,
            Some(Flaw::OtherKey) => texts[0] = Flaw::other_name(&texts[0]),
            Some(Flaw::Nuls) if record.db == Db::Group => {
                texts[2..].iter_mut().for_each(|member| member.fill(0));
            }
            _ => {}
        }
        let length = |(number, text): (u32, &Vec<u8>)| match self.flaw {
            Some(Flaw::Length { nth, value }) if nth == number || nth == 0 => value,
            _ => text.len() as i32 + 1,
        };
        let mut words: Vec<_> = (1..).zip(&texts).map(length).collect();
        if record.db == Db::Group {
            ids[1] = self.count(texts.len() - 2);
        }
        words.splice(2..2, ids);
        let mut strings = Vec::new();
        for (number, text) in (1..).zip(texts) {
            let is_unterminated = self.flaw == Some(Flaw::Unterminated(number));
            strings.extend(text);
            strings.push(if is_unterminated { b'Z' } else { 0 });
        }
        ReplyBody { found: true, words, strings }
    }
}
