//! The cases and baselines that are built into the program, and case files of the user's.

use std::path::Path;

use super::module::OWN_DATA;
use super::{cases, outages};
use crate::model::case::{self, Call, Case, Edge, Step};
use crate::model::document;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::function::{Db, Function, Shape};
use crate::model::show;

// The build script defines `CASES` and `BASELINES`: the name and the bytes of each file in corpus/.
include!(concat!(env!("OUT_DIR"), "/corpus.rs"));

/// The topic of cases that the fuzzer showed to be missing.
const FOUND_TOPIC: &str = "found/";

const DECLARATIONS: &str = "headers/declarations";

/// The folders that corpus/ had in the time of format 1. This list never grows.
const FORMAT_1_TOPICS: &str = "basics buffers changes dialect faults fields ids lines login \
                               members names put sequences shipped soak streams syntax threads";

/// Whether this is a built-in case in a folder that format 1 lacked, so that no baseline of that
/// format has met it.
pub fn is_newer_than_format_1(name: &str) -> bool {
    let is_built_in = name == DECLARATIONS || CASES.iter().any(|(own_name, _)| *own_name == name);
    let topic = name.split('/').next().unwrap_or_default();
    is_built_in && !FORMAT_1_TOPICS.split(' ').any(|old_topic| old_topic == topic)
}

fn parse(&(name, bytes): &(&str, &[u8])) -> Result<Case> {
    case::parse(name, &format!("corpus/{name}.case"), bytes)
}

/// The built-in cases whose name holds `filter`: those of corpus/, and then the generated ones.
pub fn built_in(filter: &str) -> Result<Vec<Case>> {
    let from_files = CASES.iter().filter(|(name, _)| name.contains(filter)).map(parse);
    let generated = [declarations()].into_iter().chain(cases::batch());
    from_files.chain(generated.filter(|case| case.name.contains(filter)).map(Ok)).collect()
}

/// The case that asks the target's compiler how each function is declared.
fn declarations() -> Case {
    let call = |function: Function| match (function.shape(), function.db()) {
        (Shape::Put, Db::Passwd) => Call::put(Entry::user([b"a"; 5], 1, 1)),
        (Shape::Put, _) => Call::put(Entry::group(b"a", b"a", 1, [])),
        (Shape::ByName | Shape::GroupList, _) => Call::new(function).named(b"a"),
        _ => Call::new(function),
    };
    let steps = Function::all()
        .map(|function| Call { edge: Edge::Declaration, ..call(function) }.growing());
    Case::new(DECLARATIONS, b"", b"", steps.collect())
}

/// The built-in case with this name.
pub fn named(name: &str) -> Result<Case> {
    if let Some(file) = CASES.iter().find(|(own_name, _)| *own_name == name) {
        return parse(file);
    }
    let fixed = [declarations(), Case::new(OWN_DATA, b"", b"", vec![Step::Ask])];
    let case = fixed
        .into_iter()
        .chain(outages::cases(name))
        .find(|case| case.name == name)
        .or_else(|| cases::named(name));
    case.ok_or_else(|| {
        Error::Usage(format!(
            "`{}` is neither a case file nor the name of a built-in case",
            show::printable(name.as_bytes())
        ))
    })
}

/// Whether a generator made the case, or the fuzzer found it. A release may change such cases.
pub fn is_generated(name: &str) -> bool {
    [cases::BATCH_TOPIC, FOUND_TOPIC, "seed-", "input-"].iter().any(|topic| name.starts_with(topic))
}

/// A user's case file. It is named by its path, unless it is a copy of a built-in case.
pub fn load(path: &Path) -> Result<Case> {
    let file = show::path(path);
    let bytes = document::read(path)?;
    let built_in = CASES.iter().find(|(_, own_bytes)| *own_bytes == bytes);
    case::parse(built_in.map_or(file.trim(), |(name, _)| name), &file, &bytes)
}

/// The case that a command-line word means: a file if there is one, or else a built-in name.
pub fn find(word: &Path) -> Result<Case> {
    match word.to_str() {
        Some(name) if !word.exists() && word.extension().is_none() => named(name),
        _ => load(word),
    }
}

/// Each shipped baseline's name, such as `glibc-2.36`, and text.
pub fn baselines() -> impl Iterator<Item = (&'static str, &'static [u8])> {
    BASELINES.iter().map(|&(path, bytes)| (path.trim_start_matches("baselines/"), bytes))
}
