//! The steps that an `ask` step expands to on a libc: the case's files are read through every
//! function that applies, with keys that are derived from their content.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::model::case::{Call, Content, File, Login, LoginUid, Stage, Step, StreamSource, trim};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::keys::{UNLISTED_GID, c_string, near_ids, near_names, wrapped_id};

/// Each lookup may read the whole file. The sample is sized so that its lookups read about this
/// many bytes.
const SAMPLE_BYTES: usize = 1_500_000;

/// Returns the steps for `files`. `login` is the present one, which the steps restore.
pub fn steps(files: &[File; 2], login: Arc<Login>) -> Vec<Step> {
    let mut steps = Vec::new();
    for db in BOTH {
        let file = &files[db as usize];
        let content = file.or_empty(db);
        let sample = sample(&content);
        let keys = Keys::of(&content, &sample);
        enumerations(&mut steps, db, &sample);
        if *file != File::Missing {
            stream_reads(&mut steps, db, &sample);
        }
        for reentrant in [false, true] {
            let call = |shape| Call::of(db, shape, reentrant);
            steps.extend(keys.names.iter().map(|name| call(Shape::ByName).named(name).growing()));
            steps.extend(keys.ids.iter().map(|&id| call(Shape::ById).with_id(id).growing()));
        }
        match db {
            Db::Passwd => user_names(&mut steps, &keys, &sample, &login),
            Db::Group => group_lists(&mut steps, &content, &sample),
        }
        if !sample.is_empty() {
            put_and_read_back(&mut steps, db, &sample);
        }
    }
    steps
}

/// Chooses the entries to look up: all those of a small file, and of a large one those that are
/// likeliest to go wrong.
pub fn sample(content: &Content) -> Vec<&Entry> {
    let lines = content.lines();
    let size = (SAMPLE_BYTES / (content.bytes.len() + 1)).clamp(8, 64);
    let longest = (0..lines.len()).max_by_key(|&line| lines[line].span.len()).unwrap_or(0);
    let line_at_byte = |byte: usize| lines.partition_point(|line| line.span.end < byte);
    let powers_of_two = || (5..27).rev().map(|bits| 1usize << bits);
    // In order of preference: the ends and the longest line, the lines that cross a likely block
    // boundary, those at which a table may have to grow, and then an even spread.
    let candidates = [0, lines.len().saturating_sub(1), longest, longest + 1]
        .into_iter()
        .chain(powers_of_two().filter(|&byte| byte >= 512).map(line_at_byte))
        .chain(powers_of_two().flat_map(|line| [line - 1, line]))
        .chain((0..size).map(|index| index * lines.len() / size));
    let mut chosen = BTreeSet::new();
    for index in candidates {
        if chosen.len() < size && lines.get(index).is_some_and(|line| line.record.is_some()) {
            chosen.insert(index);
        }
    }
    chosen.into_iter().filter_map(|index| lines[index].record.as_ref()).collect()
}

/// The first item, and the last if that is another.
pub fn first_and_last<T: Copy>(items: &[T]) -> impl Iterator<Item = T> {
    items.first().into_iter().chain(items.iter().skip(1).last()).copied()
}

/// The fields of the first few lines that are not well-formed, as a lenient parser would split them.
fn malformed_lines(content: &Content) -> impl Iterator<Item = Vec<&[u8]>> {
    content
        .odd_lines(0..usize::MAX)
        .take(16)
        .map(|line| content.text(line).split(|&byte| byte == b':').collect())
}

/// The keys to look up in one file, both those that it has and those that it nearly has.
pub struct Keys {
    pub names: BTreeSet<Vec<u8>>,
    pub ids: BTreeSet<u32>,
}

impl Keys {
    pub fn of(content: &Content, sample: &[&Entry]) -> Self {
        let mut names = BTreeSet::from([b"".to_vec(), b"root".to_vec()]);
        let mut ids = BTreeSet::from([0, 65534, u32::MAX]);
        names.extend(sample.iter().map(|entry| entry.name().to_vec()));
        ids.extend(sample.iter().map(|entry| entry.ids[0]));
        for entry in first_and_last(sample) {
            names.extend(near_names(entry.name()));
            ids.extend(near_ids(entry.ids[0]));
            // Other fields must not be taken for the key.
            names.insert([entry.name(), b":", entry.field(1)].concat());
            names.insert(entry.ids[0].to_string().into());
            names.extend(entry.members().take(1).map(<[u8]>::to_vec));
            ids.insert(entry.ids[1]);
        }
        for fields in malformed_lines(content) {
            let name = fields[0];
            let without_first_byte = name.get(1..).unwrap_or_default();
            names.extend([name, trim(name), without_first_byte].map(c_string));
            let wrapped = wrapped_id(fields.get(2).copied().unwrap_or_default());
            ids.extend([wrapped, wrapped.wrapping_neg()]);
        }
        Self { names, ids }
    }
}

/// Takes the first few entries with `next`, each first with a buffer that is too small.
pub fn retries_after_erange(next: Call, sample: &[&Entry]) -> impl Iterator<Item = Step> + use<> {
    (0..sample.len().min(8) as u64)
        .flat_map(move |index| [next.clone().sized(4 + index).once(), next.clone().growing()])
}

/// Enumerates with both forms of get*ent, then with small buffers, then with lookups in between.
fn enumerations(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    let rewind = || Call::of(db, Shape::Rewind, false).once();
    let close = || Call::of(db, Shape::Close, false).once();
    let next = |reentrant| Call::of(db, Shape::Next, reentrant);
    steps.extend([close(), next(false).until_the_end(), next(false).once()]);
    steps.extend([rewind(), next(true).until_the_end(), rewind()]);
    steps.extend(retries_after_erange(next(true), sample));
    steps.push(rewind());
    let lookups =
        [(Shape::ByName, false), (Shape::ById, false), (Shape::ByName, true), (Shape::ById, true)];
    for (entry, (shape, reentrant)) in sample.iter().rev().zip(lookups) {
        let call = Call::of(db, shape, reentrant);
        let lookup = if shape == Shape::ByName {
            call.named(entry.name())
        } else {
            call.with_id(entry.ids[0])
        };
        steps.extend([next(false).once(), lookup.growing()]);
    }
    steps.extend([next(false).once(), close()]);
}

/// Reads the file with both forms of fget*ent, and then with small buffers.
fn stream_reads(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    let open = || Step::Stage(Stage::Open { stream: 0, source: StreamSource::File(db) });
    let read = |reentrant| Call::of(db, Shape::Read, reentrant);
    steps.extend([open(), read(false).until_the_end(), open(), read(true).until_the_end(), open()]);
    steps.extend(retries_after_erange(read(true), sample));
}

/// Writes entries with put*ent, and parses what was written.
fn put_and_read_back(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    steps.push(Step::Stage(Stage::Sink { full: false }));
    steps.extend(sample.iter().take(24).map(|&entry| Call::put(entry.clone()).once()));
    steps.push(Step::Stage(Stage::Open { stream: 0, source: StreamSource::Written }));
    steps.push(Call::of(db, Shape::Read, false).until_the_end());
}

/// Calls the functions that turn a uid into a line or a name.
fn user_names(steps: &mut Vec<Step>, keys: &Keys, sample: &[&Entry], login: &Arc<Login>) {
    steps.extend(keys.ids.iter().map(|&uid| Call::new(Function::GETPW).with_id(uid).once()));
    // For cuserid, a size of 0 stands for a null pointer, and any other for a buffer.
    steps.extend([0, 1].map(|size| Call::new(Function::CUSERID).sized(size).once()));
    for user in first_and_last(sample) {
        let login = Login { loginuid: LoginUid::Is(user.ids[0]), ..Login::clone(login) };
        steps.push(Step::Stage(Stage::Login(Arc::new(login))));
        steps.push(Call::new(Function::GETLOGIN).growing());
        steps.push(Call::new(Function::GETLOGIN_R).growing());
    }
    steps.push(Step::Stage(Stage::Login(login.clone())));
}

/// Calls getgrouplist for members, for names that are nearly those of members, and with arrays
/// that are too small.
pub fn group_lists(steps: &mut Vec<Step>, content: &Content, sample: &[&Entry]) {
    let mut users = BTreeSet::from([b"".to_vec(), b"root".to_vec()]);
    let list = |user: &[u8], base| Call::new(Function::GETGROUPLIST).named(user).with_id(base);
    for group in sample.iter().take(16).chain(sample.last()) {
        let members: Vec<_> = group.members().collect();
        let middle = members.get(members.len() / 2).copied();
        for member in first_and_last(&members).chain(middle) {
            users.extend([member.to_vec(), trim(member).to_vec()]);
        }
    }
    let with_members: Vec<_> =
        sample.iter().filter(|group| group.members().next().is_some()).collect();
    for group in first_and_last(&with_members) {
        let member = group.members().last().unwrap_or_default();
        users.extend(near_names(member));
        // Neither the group's other fields nor two members together are a member.
        users.extend([group.name().to_vec(), group.field(1).to_vec()]);
        users.insert(group.members().take(2).collect::<Vec<_>>().join(&b','));
        steps.extend([group.ids[0], 0].map(|base| list(member, base).growing()));
        steps.extend([0, 1, 2].map(|size| list(member, UNLISTED_GID).sized(size).once()));
    }
    for fields in malformed_lines(content) {
        let members = fields.iter().skip(3).flat_map(|field| field.split(|&byte| byte == b','));
        users.extend(members.take(4).map(|member| c_string(trim(member))));
    }
    steps.extend(users.iter().map(|user| list(user, UNLISTED_GID).growing()));
}
