//! Generates the steps of a case: calls whose keys come from its files or are near misses of those.

use std::sync::Arc;

use super::entropy::Entropy;
use super::profile::Profile;
use super::{database, words};
use crate::model::case::{
    Action, Call, Content, Descriptor, Fault, File, Login, LoginUid, Stage, Step, StreamSource,
    UtmpKind, trim,
};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};
use crate::model::keys::{c_string, near_ids, near_names, wrapped_id};

/// Builds the steps of one case, and tracks the state that they leave.
pub struct StepBuilder<'a, 'b> {
    entropy: &'a mut Entropy<'b>,
    profile: Profile,
    /// The last content of each file, even while it is missing.
    files: [Arc<Content>; 2],
    /// Whether each file has been removed.
    missing: [bool; 2],
    /// Which database each open stream holds.
    streams: [Option<Db>; 2],
    /// Whether the case may use what needs a supervisor: faults and other uids.
    supervised: bool,
    steps: Vec<Step>,
}

/// The keys and sizes that one line suggests, when it is split as leniently as any libc might. They
/// are used to choose arguments, never to judge answers.
struct LineKeys {
    name: Vec<u8>,
    id: u32,
    /// Up to two of a group's members.
    members: Vec<Vec<u8>>,
    /// The length of the line.
    length: usize,
    /// The bytes of buffer that its entry takes.
    room: usize,
}

impl<'a, 'b> StepBuilder<'a, 'b> {
    /// Generates 8 to 23 groups of steps for these files.
    pub fn generate(
        entropy: &'a mut Entropy<'b>,
        profile: Profile,
        files: &[Arc<Content>; 2],
        supervised: bool,
    ) -> Vec<Step> {
        let supervised = supervised && entropy.chance(32);
        let mut builder = Self {
            entropy,
            profile,
            files: files.clone(),
            missing: [false; 2],
            streams: [None; 2],
            supervised,
            steps: Vec::new(),
        };
        for _ in 0..8 + builder.entropy.below(16) {
            builder.add_steps();
        }
        builder.steps
    }

    /// Adds one group of steps, of a kind that suits the profile.
    fn add_steps(&mut self) {
        let db = match self.profile {
            Profile::Passwd | Profile::Login => Db::Passwd,
            Profile::Group => Db::Group,
            _ => self.entropy.pick(&[Db::Passwd, Db::Group]),
        };
        match (self.profile, self.entropy.below(32)) {
            (Profile::Login, 0..24) | (Profile::Any, 0 | 1) => self.login(),
            (Profile::Streams, 0..12) | (Profile::Any | Profile::Sequences, 2 | 3) => self.put(db),
            (Profile::Streams, 12..28) | (_, 4..7) => self.stream(db),
            (Profile::Any | Profile::Sequences, 7) => self.change(db),
            (Profile::Any | Profile::Sequences, 8) => self.reread(db),
            (_, 9..16) => self.enumerate(db),
            (_, 16..21) => self.other_function(db),
            _ => {
                let (call, keys) = self.lookup(db);
                self.push(call, Some(&keys), false);
            }
        }
    }

    /// Chooses a line of the database, and returns its keys.
    fn line_keys(&mut self, db: Db) -> LineKeys {
        let content = self.files[db as usize].clone();
        let count = content.lines().len();
        let line = if count > 8 && self.entropy.chance(4) {
            self.entropy.near_boundary(count).min(count - 1)
        } else {
            self.entropy.index(count)
        };
        let text = if count == 0 { b"root:x:0" } else { content.text(line) };
        let fields: Vec<_> = text.splitn(4, |&byte| byte == b':').collect();
        let id = wrapped_id(fields.get(2).copied().unwrap_or_default());
        let list = fields.get(3).copied().filter(|_| db == Db::Group).unwrap_or_default();
        let commas = memchr::memchr_iter(b',', list).count();
        let members = list
            .split(|&byte| byte == b',')
            .skip(self.entropy.index(commas + 1))
            .take(2)
            .map(c_string)
            .collect();
        let record = content.lines().get(line).and_then(|line| line.record.as_ref());
        let room = record.map_or(text.len() + 8 * commas, |record| record.room(0, 8));
        LineKeys { name: c_string(fields[0]), id, members, length: text.len(), room }
    }

    /// Usually `name`, and otherwise a name that a careless libc might take for it.
    fn near_name(&mut self, name: &[u8]) -> Vec<u8> {
        if self.entropy.wide_chance(5) {
            return words::disguised(self.entropy, name);
        }
        match self.entropy.below(12) {
            0 | 1 => self.entropy.pick(&near_names(name)),
            2 => trim(name).to_vec(),
            3 => database::name(self.entropy, &[]),
            _ => name.to_vec(),
        }
    }

    /// Usually `id`, and otherwise an id that a careless libc might take for it.
    fn near_id(&mut self, id: u32) -> u32 {
        if self.entropy.wide_chance(6) {
            return id ^ 1 << self.entropy.below(32);
        }
        match self.entropy.below(12) {
            0 | 1 => self.entropy.pick(&near_ids(id)),
            2 => self.entropy.pick(&[0, u32::MAX, id.wrapping_neg()]),
            _ => id,
        }
    }

    /// A lookup by name or by id, and the line that its key comes from.
    fn lookup(&mut self, db: Db) -> (Call, LineKeys) {
        let keys = self.line_keys(db);
        let reentrant = self.entropy.chance(2);
        let call = match self.entropy.chance(2) {
            true => Call::of(db, Shape::ByName, reentrant).named(&self.near_name(&keys.name)),
            false => Call::of(db, Shape::ById, reentrant).with_id(self.near_id(keys.id)),
        };
        (call, keys)
    }

    /// Adds the call, choosing its buffer, its errno and its fault. `all` repeats it to the end.
    fn push(&mut self, mut call: Call, keys: Option<&LineKeys>, all: bool) {
        let mut grow = call.function.is_sized();
        if call.function.is_reentrant() && self.entropy.chance(2) {
            call.size = self.buffer_size(keys);
            call.offset = self.entropy.below(8) as u8;
            grow = self.entropy.chance(2);
        }
        call.fenced = call.function.can_be_fenced() && self.entropy.wide_chance(8);
        if self.entropy.chance(16) {
            call.errno =
                self.entropy.pick(&[0, libc::ERANGE, libc::ENOENT, libc::EINTR, libc::EAGAIN]);
        }
        let reads = !matches!(call.function.shape(), Shape::Put | Shape::Sysconf | Shape::Close);
        let fault = (self.supervised && reads && self.entropy.chance(6)).then(|| self.fault());
        self.steps.push(Step::Call(Action { call, grow, all, fault }));
    }

    /// A buffer size near where libcs start to give ERANGE: the line's length, the room that the
    /// entry takes, or a little past that.
    fn buffer_size(&mut self, keys: Option<&LineKeys>) -> u64 {
        let (length, room) = keys.map_or((4, 4), |keys| (keys.length, keys.room));
        match self.entropy.below(64) {
            0..16 => (length + self.entropy.below(6)) as u64,
            16..32 => (room + self.entropy.below(5)).saturating_sub(2) as u64,
            32..52 => (room + self.entropy.below(64)) as u64,
            52..56 => self.entropy.below(4) as u64,
            63 if self.entropy.chance(4) => {
                self.entropy.pick(&[1 << 20, (1 << 31) - 1, 1 << 31, 1 << 32, (1 << 32) + 9])
            }
            _ => self.entropy.near_boundary(self.entropy.scale) as u64,
        }
    }

    /// A fault in opening or reading a file.
    fn fault(&mut self) -> Fault {
        let nth = 1 + self.entropy.below(3) as u32;
        let errno = self.entropy.pick(&Fault::ERRORS);
        let most = self.entropy.pick(&[7, 15, 1000]);
        self.entropy.pick(&[
            Fault::Limit,
            Fault::Open { nth: 1, errno },
            Fault::Read { nth, errno, most: 0 },
            Fault::Read { nth, errno, most },
            Fault::Short { most },
        ])
    }

    /// Adds a call that takes the next entry, or all the remaining ones.
    fn next_entry(&mut self, call: Call) {
        let keys = self.line_keys(call.function.db());
        let all = self.entropy.chance(3);
        self.push(call, Some(&keys), all);
    }

    /// Adds a call of `set*ent`, `end*ent` or `get*ent`.
    fn enumerate(&mut self, db: Db) {
        match self.entropy.below(8) {
            0 => self.push(Call::of(db, Shape::Rewind, false), None, false),
            1 => self.push(Call::of(db, Shape::Close, false), None, false),
            roll => self.next_entry(Call::of(db, Shape::Next, roll % 2 == 0)),
        }
    }

    /// Adds a call of `fget*ent`, opening a stream first if need be.
    fn stream(&mut self, db: Db) {
        let stream = u8::from(self.entropy.chance(4));
        let open = &mut self.streams[usize::from(stream)];
        if (open.is_none() || self.entropy.chance(3)) && !self.missing[db as usize] {
            let source = if self.entropy.chance(4) {
                StreamSource::Pipe(db)
            } else {
                StreamSource::File(db)
            };
            self.steps.push(Step::Stage(Stage::Open { stream, source }));
            *open = Some(db);
        }
        if let Some(db) = *open {
            let reentrant = self.entropy.chance(2);
            self.next_entry(Call { stream, ..Call::of(db, Shape::Read, reentrant) });
        }
    }

    /// Adds calls of `put*ent`, and sometimes reads back what they wrote.
    fn put(&mut self, db: Db) {
        let full = self.entropy.chance(12);
        self.steps.push(Step::Stage(Stage::Sink { full }));
        for _ in 0..=self.entropy.below(2) {
            let entry = database::to_put(self.entropy, db);
            self.push(Call::put(entry), None, false);
        }
        if !full && self.entropy.chance(2) {
            self.steps.push(Step::Stage(Stage::Open { stream: 1, source: StreamSource::Written }));
            self.streams[1] = Some(db);
            self.steps.push(
                Call { stream: 1, ..Call::of(db, Shape::Read, self.entropy.chance(2)) }
                    .until_the_end(),
            );
        }
    }

    /// Adds a step that rewrites, replaces or removes the database's file.
    fn change(&mut self, db: Db) {
        let old = self.files[db as usize].clone();
        let file = match self.entropy.below(8) {
            0 => File::Missing,
            1 => File::Directory,
            // The same size and the same keys, which a careless cache cannot tell apart.
            2..5 if old.is_well_formed() => {
                let renumber = |(_, record): (usize, &Entry)| {
                    let mut record = record.clone();
                    if db == Db::Passwd && record.ids[1] < 1 << 31 {
                        record.ids[1] ^= 1;
                    }
                    record
                };
                let mut records: Vec<_> = old.records().map(renumber).collect();
                records.reverse();
                File::Content(Content::from_records(db, records, true))
            }
            _ if self.profile == Profile::Sequences => {
                File::Content(database::well_formed(self.entropy, db))
            }
            _ => File::Content(database::any(self.entropy, db)),
        };
        self.missing[db as usize] = file == File::Missing;
        self.files[db as usize] = file.content().cloned().unwrap_or(old);
        let in_place = file.content().is_some() && self.entropy.chance(2);
        self.steps.push(Step::Stage(Stage::File { db, file, in_place }));
    }

    /// Adds a non-reentrant call, one other call, and a second look at the first one's result.
    fn reread(&mut self, db: Db) {
        let keys = self.line_keys(db);
        self.steps.extend([Call::of(db, Shape::ById, false).with_id(keys.id).once(), Step::Reread]);
        let other_db = self.entropy.pick(&[Db::Passwd, Db::Group]);
        if self.entropy.chance(2) {
            self.other_function(other_db);
        } else {
            let (call, keys) = self.lookup(other_db);
            self.push(call, Some(&keys), false);
        }
        self.steps.push(Step::Reread);
    }

    /// Adds a call of a function that only one database has, or of sysconf.
    fn other_function(&mut self, db: Db) {
        let keys = self.line_keys(db);
        let call = match (db, self.entropy.below(8)) {
            (Db::Group, _) => {
                let user = self.near_name(keys.members.first().map_or(b"", Vec::as_slice));
                let base = if self.entropy.chance(4) { keys.id } else { self.entropy.id() };
                let call = Call::new(Function::GETGROUPLIST).named(&user).with_id(base);
                if self.entropy.chance(3) {
                    return self.steps.push(call.sized(self.entropy.size(4, 70) as u64).once());
                }
                call
            }
            (_, 0) => Call::new(Function::SYSCONF).with_id(self.entropy.below(3) as u32),
            (_, 1..4) => Call::new(Function::CUSERID).sized(self.entropy.below(2) as u64),
            _ => Call::new(Function::GETPW).with_id(self.near_id(keys.id)),
        };
        self.push(call, None, false);
    }

    /// Adds a login state, and calls of getlogin, getlogin_r and cuserid.
    fn login(&mut self) {
        let keys = self.line_keys(Db::Passwd);
        let name = |builder: &mut Self| {
            let mut name = if builder.entropy.chance(2) {
                builder.near_name(&keys.name)
            } else {
                database::name(builder.entropy, &[])
            };
            name.resize(name.len().clamp(1, Login::NAME_SIZE), b'n');
            name
        };
        let mut login = Login { controlling: !self.entropy.chance(4), ..Login::default() };
        let own = if login.controlling { Descriptor::Terminal } else { Descriptor::Null };
        login.descriptors = [(); 3].map(|()| {
            self.entropy.pick(&[
                Descriptor::Null,
                own,
                own,
                Descriptor::Null,
                Descriptor::Foreign,
                Descriptor::Closed,
            ])
        });
        let mut records = Vec::new();
        // Each kind at most once, and a terminal is not waiting for a login while it has one.
        let current = if self.entropy.chance(6) { UtmpKind::Getty } else { UtmpKind::Session };
        for kind in [current, UtmpKind::Dead, UtmpKind::Elsewhere, UtmpKind::Similar] {
            // The first kind is usually there, and the others usually are not.
            if self.entropy.chance(4) != (kind == current) {
                records.insert(self.entropy.below(records.len() + 1), (kind, name(self)));
            }
        }
        let longest = records.iter().map(|(_, user)| user.len()).max().unwrap_or(keys.name.len());
        login.utmp = (!self.entropy.chance(12)).then_some(records);
        let uid = self.near_id(keys.id).min(u32::MAX - 1);
        login.loginuid = self.entropy.pick(&[LoginUid::Absent, LoginUid::Unset, LoginUid::Is(uid)]);
        login.logname = self.entropy.chance(2).then(|| name(self));
        if self.supervised {
            login.uid = self.entropy.id().min(i32::MAX as u32);
            login.euid = keys.id.min(i32::MAX as u32);
        }
        self.steps.push(Step::Stage(Stage::Login(Arc::new(login))));
        let keys = LineKeys { length: longest.saturating_sub(2), room: keys.name.len(), ..keys };
        for function in [Function::GETLOGIN, Function::GETLOGIN_R, Function::CUSERID] {
            self.push(Call::new(function), Some(&keys), false);
        }
    }
}
