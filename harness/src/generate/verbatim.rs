//! Generates entries whose ids and names are a fuzzer's bytes, unchanged.
//!
//! libFuzzer copies the values that a library compares with into its input. The other generators
//! use the input only to make choices, so only here do those values reach the library again.

use super::profile::Profile;
use crate::model::case::{Call, Case, Content, File, Stage, Step, StreamSource};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape};

/// Whether cases of this profile read `db`.
fn is_read(profile: Profile, db: Db) -> bool {
    !matches!((profile, db), (Profile::Passwd, Db::Group) | (Profile::Group, Db::Passwd))
}

fn entry(db: Db, name: &[u8], [uid, gid]: [u32; 2]) -> Entry {
    match db {
        Db::Passwd => Entry::user([name, b"x", b"g", b"/h", b"/s"], uid, gid),
        Db::Group => Entry::group(name, b"x", gid, [name]),
    }
}

/// A case with one entry in each file. `input` is two ids of four bytes each, and then a name.
pub fn case(name: String, profile: Profile, input: &[u8]) -> Case {
    let byte = |at: usize| input.get(at).copied().unwrap_or(0);
    let [uid, gid] =
        [0, 4].map(|at| u32::from_ne_bytes([0, 1, 2, 3].map(|index| byte(at + index))));
    let text = input.get(8..).unwrap_or_default().iter().take(256);
    let text: Vec<u8> = text.take_while(|byte| !b"\0:\n,".contains(byte)).copied().collect();
    let text = if text.is_empty() { &b"a"[..] } else { &text };
    let [user, group] = BOTH.map(|db| match is_read(profile, db) {
        true => [&entry(db, text, [uid, gid]).line()[..], b"\n"].concat(),
        false => Vec::new(),
    });
    Case::new(name, &user, &group, vec![Step::Ask])
}

/// Steps that stage and look up entries whose names are the first few words in `input`, and whose
/// ids come from its last bytes. libFuzzer may put a string that it has seen compared at any place.
pub fn words(profile: Profile, input: &[u8]) -> Vec<Step> {
    let mut words = vec![&b"a"[..]];
    let mut numbers = input.as_rchunks().1.iter().rev().map(|bytes| u32::from_ne_bytes(*bytes));
    let ids = [(); 2].map(|()| numbers.next().unwrap_or(1));
    for word in input.split(|byte| !byte.is_ascii_alphanumeric() && !b"_-.$".contains(byte)) {
        if (4..=64).contains(&word.len())
            && word[0] != b'-'
            && !words.contains(&word)
            && words.len() < 6
        {
            words.push(word);
        }
    }
    let mut steps = Vec::new();
    for db in BOTH.into_iter().filter(|&db| is_read(profile, db)) {
        let ids_at = |step: u32| ids.map(|id| (id ^ step).min(u32::MAX - 1));
        let entries: Vec<_> =
            (0..).zip(&words).map(|(step, word)| entry(db, word, ids_at(step))).collect();
        let file = File::Content(Content::from_records(db, entries.clone(), true));
        steps.extend([
            Call::of(db, Shape::Close, false).once(),
            Step::Stage(Stage::File { db, file, in_place: true }),
        ]);
        for reentrant in [false, true] {
            let call = |shape| Call::of(db, shape, reentrant);
            for entry in &entries {
                steps.push(call(Shape::ByName).named(entry.name()).growing());
                steps.push(call(Shape::ById).with_id(entry.ids[0]).growing());
            }
            steps.extend([
                Call::of(db, Shape::Rewind, false).once(),
                call(Shape::Next).until_the_end(),
                Step::Stage(Stage::Open { stream: 0, source: StreamSource::File(db) }),
                call(Shape::Read).until_the_end(),
            ]);
        }
        if db == Db::Group {
            let grouplist = Call::new(Function::GETGROUPLIST).with_id(77);
            steps.extend(words.iter().map(|user| grouplist.clone().named(user).growing()));
        }
    }
    steps
}
