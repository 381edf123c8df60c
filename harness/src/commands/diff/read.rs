//! Finds out how one libc reads each line of a file, in time that is linear in the file's size.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::rank::RankedRule;
use crate::baseline::LoadedBaseline;
use crate::judge::attribute;
use crate::model::case::{Call, Case, Content, Step, trim};
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::function::{Db, Function, Shape};
use crate::model::keys::wrapped_id;
use crate::model::rule::Rule;
use crate::model::symptom::Output;
use crate::model::transcript::{CallResult, Ending, Event, Observed, Value};
use crate::run::session::{Isolation, Session};
use crate::suite::{OpenTarget, Plan, run_suite};

/// How many lines with an entry's name are tried as its source.
const MOST_CANDIDATES: usize = 8;

/// To explain a line, this many of the lines before it are kept, and this many odd lines.
const CONTEXT_LINES: usize = 16;

/// What a libc makes of one line.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Read {
    pub entry: Option<Entry>,
    /// Entries that no line spells, which the libc returned after this line's.
    pub invented: Vec<Entry>,
    /// For each member tried, the gids that getgrouplist grants from this line.
    pub grants: Vec<(Vec<u8>, Vec<u32>)>,
    /// For an odd line, what looking up its name and its id in the whole file gives.
    pub lookups: Vec<Lookup>,
    /// How the libc crashed or hung at this line, if it did.
    pub death: Option<String>,
}

/// A lookup in the whole file, and its answer.
#[derive(Clone, Debug, PartialEq)]
pub struct Lookup {
    pub call: Call,
    pub entry: Option<Entry>,
    /// The index of the line that the entry comes from.
    pub line: Option<usize>,
    /// Whether that is the line whose key was asked for.
    pub is_own: bool,
}

/// How one libc's reading of a line compares with the reference's, without the values.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Treatment {
    pub has_entry: bool,
    pub entry_differs: bool,
    pub grants_differ: bool,
    pub invents: bool,
    pub crashes: bool,
    /// Whether looking up the key of an odd line gives that line.
    pub is_found_by_lookup: bool,
}

impl Read {
    /// Whether this reading differs in any way from `reference`, the reference's.
    pub fn differs_from(&self, reference: &Self) -> bool {
        Treatment { has_entry: false, ..self.treatment(reference) } != Treatment::default()
    }

    /// Compares it with `reference`, the reference's reading.
    pub fn treatment(&self, reference: &Self) -> Treatment {
        Treatment {
            has_entry: self.entry.is_some(),
            entry_differs: self.entry != reference.entry,
            grants_differ: self
                .grants
                .iter()
                .zip(&reference.grants)
                .any(|(own, reference)| own != reference),
            invents: !self.invented.is_empty(),
            crashes: self.death.is_some(),
            is_found_by_lookup: self.lookups.iter().any(|lookup| lookup.is_own),
        }
    }
}

/// Each cause's rule and id, worst first.
pub type Causes = BTreeSet<(RankedRule, String)>;

/// The lines that may hold an entry of each name, in order.
pub struct NameIndex<'a>(HashMap<&'a [u8], Vec<usize>>);

/// A name as the most lenient libc would read it: up to a NUL, and without white space around it.
fn lenient_name(name: &[u8]) -> &[u8] {
    trim(name.split(|&byte| byte == 0).next().unwrap_or_default())
}

impl<'a> NameIndex<'a> {
    pub fn of(content: &'a Content) -> Self {
        let mut index: HashMap<_, Vec<_>> = HashMap::new();
        for line in 0..content.lines().len() {
            let text = content.text(line);
            let next_colon = |from: usize| {
                text.iter()
                    .skip(from)
                    .position(|&byte| byte == b':')
                    .map_or(text.len(), |offset| offset + from)
            };
            index.entry(lenient_name(&text[..next_colon(0)])).or_default().push(line);
            // musl takes a colon at the start of a line for part of the name.
            if text.starts_with(b":") {
                index.entry(lenient_name(&text[..next_colon(1)])).or_default().push(line);
            }
        }
        Self(index)
    }

    /// The next few lines from `start` that have the entry's name.
    fn candidates(&self, entry: &Entry, start: usize) -> impl Iterator<Item = usize> + use<'_> {
        let lines = self.0.get(lenient_name(entry.name())).map_or(&[][..], Vec::as_slice);
        lines[lines.partition_point(|&line| line < start)..].iter().copied().take(MOST_CANDIDATES)
    }
}

/// A case with this one file, and the other empty.
fn case_with_file(content: Arc<Content>, steps: Vec<Step>) -> Case {
    let mut case = Case::new("diff", b"", b"", steps);
    let db = content.db as usize;
    case.files[db] = content;
    case
}

/// The bytes of a line, with its newline if it has one.
fn whole_line(content: &Content, line: usize) -> Vec<u8> {
    [content.text(line), if content.is_unended(line) { b"" } else { b"\n" }].concat()
}

/// Enumerates the whole file, and traces each entry back to its line. Gives each line's reading.
pub fn enumerate(
    session: &mut Session,
    label: &str,
    content: &Arc<Content>,
    index: &NameIndex<'_>,
) -> Result<Vec<Read>> {
    let call = Call::of(content.db, Shape::Next, false);
    let function = call.function;
    if !session.facts().has(function) {
        let why = format!("{label} has no {function}, so it cannot read a whole file");
        return Err(Error::Target(why));
    }
    let transcript = session
        .run(&case_with_file(content.clone(), vec![call.until_the_end()]), Isolation::Fresh)?;
    let mut reads = vec![Read::default(); content.lines().len()];
    let last = reads.len() - 1;
    // The first line that the next entry can come from.
    let mut next = 0;
    for event in transcript.runs.into_iter().next().into_iter().flatten() {
        let Event::Call(observed) = event else { continue };
        match (observed.seen.ending, observed.seen.value) {
            (Ending::Returned, Value::Entry(entry)) => {
                // Take the first line that the entry is a fair reading of, or else the likeliest.
                let fair_reading = |line| {
                    attribute(content, [line].into_iter(), &entry)
                        .filter(|reading| reading.is_fair())
                };
                let reading = index
                    .candidates(&entry, next)
                    .find_map(fair_reading)
                    .or_else(|| attribute(content, index.candidates(&entry, next), &entry));
                match reading {
                    Some(reading) => {
                        reads[reading.line].entry = Some(entry);
                        next = reading.line + 1;
                    }
                    None => reads[next.saturating_sub(1)].invented.push(entry),
                }
            }
            (Ending::Returned, _) => {}
            (ending, value) => {
                let seen = CallResult { ending, value, ..CallResult::default() };
                reads[next.min(last)].death = Some(seen.answer(function));
            }
        }
    }
    Ok(reads)
}

/// The lookups by which a lenient libc would find an odd line.
pub fn lookups_for_odd_line(content: &Content, line: usize) -> Vec<Call> {
    let fields: Vec<_> = content.text(line).splitn(4, |&byte| byte == b':').collect();
    let is_entry = fields.len() > 1 || fields[0].starts_with(b"+");
    if content.lines()[line].record.is_some() || !is_entry {
        return Vec::new();
    }
    let call = |shape| Call::of(content.db, shape, false);
    vec![
        call(Shape::ByName).named(lenient_name(fields[0])),
        call(Shape::ById).with_id(wrapped_id(fields.get(2).unwrap_or(&&b""[..]))),
    ]
}

/// Makes `calls` on the whole file, and traces each answer back to its line.
pub fn look_up(
    session: &mut Session,
    content: &Arc<Content>,
    calls: Vec<Call>,
) -> Result<Vec<Lookup>> {
    let transcript = session.run(
        &case_with_file(content.clone(), calls.into_iter().map(Call::once).collect()),
        Isolation::Fresh,
    )?;
    let answers = transcript.runs.iter().take(1).flatten().filter_map(Event::observed);
    let lookup = |observed: &Observed| {
        let entry = observed.seen.value.entry().cloned();
        let line =
            entry.as_ref().and_then(|entry| attribute(content, 0..content.lines().len(), entry));
        Lookup {
            call: observed.call.clone(),
            entry,
            line: line.map(|reading| reading.line),
            is_own: false,
        }
    };
    Ok(answers.filter(|observed| observed.seen.ending == Ending::Returned).map(lookup).collect())
}

/// A gid to pass as the base group, which no line is likely to spell.
const BASE_GID: u32 = u32::MAX - 7;

/// What getgrouplist grants from one group line, asked of a file that holds only that line.
pub fn grants(
    session: &mut Session,
    content: &Content,
    line: usize,
) -> Result<Vec<(Vec<u8>, Vec<u32>)>> {
    let list = content.text(line).splitn(4, |&byte| byte == b':').nth(3).unwrap_or_default();
    let mut members: Vec<_> = list
        .split(|&byte| byte == b',')
        .map(lenient_name)
        .filter(|member| !member.is_empty())
        .collect();
    // Try the first few members, and the last, which an odd line ending affects.
    const FIRST_FEW: usize = 6;
    if members.len() > FIRST_FEW {
        members.drain(FIRST_FEW..members.len() - 1);
    }
    if members.is_empty() || !session.facts().has(Function::GETGROUPLIST) {
        return Ok(Vec::new());
    }
    let bytes = whole_line(content, line);
    let steps = members
        .iter()
        .map(|member| Call::new(Function::GETGROUPLIST).named(member).with_id(BASE_GID).once())
        .collect();
    let transcript =
        session.run(&case_with_file(Content::new(Db::Group, bytes), steps), Isolation::Fresh)?;
    let granted = |observed: &Observed| {
        let mut gids = if let Value::Groups { gids, .. } = &observed.seen.value {
            gids.clone()
        } else {
            Vec::new()
        };
        gids.retain(|&gid| gid != BASE_GID);
        gids.dedup();
        (observed.call.name().to_vec(), gids)
    };
    Ok(transcript.runs.iter().take(1).flatten().filter_map(Event::observed).map(granted).collect())
}

/// Why a libc misreads a line, by experiment: on the line alone, or else among the lines before
/// it and the odd ones. The witnesses are made of the user's data, and so are never shown.
pub fn explain(
    libc: &mut OpenTarget,
    content: &Content,
    line: usize,
    read: &Read,
) -> Result<Causes> {
    let members = read.grants.iter().map(|(member, _)| {
        Call::new(Function::GETGROUPLIST).named(member).with_id(BASE_GID).once()
    });
    let lookups =
        read.lookups.iter().filter(|lookup| lookup.is_own).map(|lookup| lookup.call.clone().once());
    let steps: Vec<_> = members
        .chain(lookups)
        .chain([Call::of(content.db, Shape::Next, false).until_the_end()])
        .collect();
    let context = content
        .odd_lines(0..usize::MAX)
        .take(CONTEXT_LINES)
        .chain(line.saturating_sub(CONTEXT_LINES)..=line);
    for lines in [BTreeSet::from([line]), context.collect()] {
        let bytes = lines.iter().flat_map(|&line| whole_line(content, line)).collect();
        let case = case_with_file(Content::new(content.db, bytes), steps.clone());
        let plan = Plan { cases: vec![case], ..Plan::default() };
        let result = run_suite(libc, &mut LoadedBaseline::default(), plan, &|_, _| {})?;
        let records = result.assessment.causes.into_iter().map(|cause| cause.record);
        let about_the_line = records.filter(|cause| {
            let output = cause.symptom().output;
            output.is_answer() || output == Output::Process
        });
        let causes: Causes =
            about_the_line.map(|cause| (RankedRule(cause.rule), cause.id)).collect();
        if !causes.is_empty() {
            return Ok(causes);
        }
    }
    let rule = if read.entry.is_some() { Rule::FieldExact } else { Rule::EnumerationComplete };
    Ok([(RankedRule(rule), format!("{}/whole-file", rule.id()))].into())
}
