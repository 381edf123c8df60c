//! The cases and baselines that are built into the program, and case files of the user's.

use std::path::Path;

use crate::case::{self, Case};
use crate::error::{Error, Result};
use crate::{document, generate, show};

include!(concat!(env!("OUT_DIR"), "/corpus.rs"));

fn parse(&(name, bytes): &(&str, &[u8])) -> Result<Case> {
    case::parse(name, &format!("corpus/{name}.case"), bytes)
}

/// The named cases whose name holds `filter`, then those of the fixed-seed batch.
pub fn built_in(filter: &str) -> Result<Vec<Case>> {
    let named = CASES.iter().filter(|case| case.0.contains(filter)).map(parse);
    named.chain(generate::batch().filter(|case| case.name.contains(filter)).map(Ok)).collect()
}

pub fn named(name: &str) -> Result<Case> {
    let named = CASES.iter().find(|case| case.0 == name).map(parse);
    let case = named.or_else(|| generate::named(name).map(Ok));
    case.unwrap_or_else(|| {
        Err(Error::Usage(format!(
            "`{}` is neither a case file nor the name of a built-in case",
            show::tame(name.as_bytes())
        )))
    })
}

pub fn is_built_in(name: &str) -> bool {
    name.starts_with(generate::BATCH_TOPIC) || CASES.iter().any(|case| case.0 == name)
}

/// The names of the cases that each addition to the suite brought.
pub fn additions() -> impl Iterator<Item = Vec<&'static str>> {
    let paragraphs = include_str!("../corpus/additions.txt").split("\n\n");
    paragraphs.filter(|text| !text.starts_with('#')).map(|text| text.split_whitespace().collect())
}

/// A user's case file. It is named by its path, unless it is a copy of a built-in case.
pub fn load(path: &Path) -> Result<Case> {
    let (file, bytes) = (show::path(path), document::read(path)?);
    let built_in = CASES.iter().find(|case| case.1 == bytes);
    case::parse(built_in.map_or(file.trim(), |case| case.0), &file, &bytes)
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

#[test]
fn additions_name_built_in_cases() {
    let names: Vec<_> = additions().flatten().collect();
    assert!(!names.is_empty() && names.iter().all(|name| named(name).is_ok()));
}
