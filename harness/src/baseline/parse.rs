//! Reads baseline files of every format.

use std::collections::BTreeSet;
use std::path::Path;

use super::file::{Baseline, HEADER, VERSION};
use super::format1::{function_named, rule_named};
use crate::explain::{CauseRecord, Circumstance, Witness};
use crate::model::case::{self, Fault, Parser, Step};
use crate::model::error::{Error, Result};
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::symptom::Symptom;
use crate::model::{document, show};

impl Baseline {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&show::path(path), &document::read(path)?)
    }

    /// Reads the file that a save would replace, so that nothing in it is lost. A path that does
    /// not exist, an empty file and a device or a pipe hold nothing.
    pub fn load_for_replacing(path: &Path) -> Result<Self> {
        if !path.is_file() {
            return Ok(Self::default());
        }
        let bytes = document::read(path)?;
        if bytes.trim_ascii().is_empty() {
            return Ok(Self::default());
        }
        Self::parse(&show::path(path), &bytes).map_err(|error| match error {
            Error::Input { file, line, cause } => {
                let cause =
                    format!("{cause}. --save-baseline replaces only a file that it can read");
                Error::Input { file, line, cause }
            }
            other => other,
        })
    }

    /// `file` is the name to use in errors.
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self> {
        let error =
            |line, cause: &str| Error::Input { file: file.into(), line, cause: cause.into() };
        for (number, line) in (1..).zip(bytes.split(|&byte| byte == b'\n')) {
            if line.starts_with(b"<<<<<<<") {
                return Err(error(number, "the file has a merge conflict that is not resolved"));
            }
            if line.starts_with(case::HEADER.as_bytes()) {
                return Err(error(number, "this is a case file, not a baseline"));
            }
        }
        let mut reader = Reader::default();
        let last_line = document::parse(file, bytes, HEADER, VERSION, |version, keyword, rest| {
            reader.line(version, keyword, rest)
        })?;
        match reader.has_ended {
            true => Ok(reader.baseline),
            false => Err(error(last_line, "the file is cut short: its last line must be `end`")),
        }
    }
}

/// A baseline whose lines are being read.
#[derive(Default)]
struct Reader {
    baseline: Baseline,
    block: Option<Block>,
    /// The size of the witnesses so far, which the case parser bounds for the file as a whole.
    cost: usize,
    has_ended: bool,
}

impl Reader {
    fn line(&mut self, version: u32, keyword: &str, rest: &str) -> Result<(), String> {
        if std::mem::replace(&mut self.has_ended, keyword == "end") {
            return Err("nothing may follow `end`".into());
        }
        match (version, keyword) {
            (_, "target") => self.baseline.target = rest.into(),
            (1, _) => self.baseline.format_1.get_or_insert_default().line(keyword, rest)?,
            // A hash of the whole suite, which nothing uses.
            (2, "suite") => {}
            (_, "cause") => self.start_block(rest, version)?,
            (_, "end") => self.finish_block()?,
            (3, "has" | "supplies" | "left-out") => {
                self.baseline.functions.get_or_insert_default().parse_line(keyword, rest)?;
            }
            (3, "cases") => {
                self.finish_block()?;
                self.baseline.answers.parse_cases(rest)?;
            }
            (3, "answers") => {
                self.finish_block()?;
                self.baseline.answers.parse_answers(rest)?;
            }
            _ => match &mut self.block {
                Some(block) => block.line(keyword, rest)?,
                None => return Err(format!("expected `cause`, not `{keyword}`")),
            },
        }
        Ok(())
    }

    fn start_block(&mut self, id: &str, version: u32) -> Result<(), String> {
        self.finish_block()?;
        if id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("`cause` takes an id of one word".into());
        }
        if self.baseline.cause(id).is_some() {
            return Err(format!("{id} has a block already"));
        }
        let mut block = Block { id: id.into(), is_from_format_2: version == 2, ..Block::default() };
        block.witness.case.cost = self.cost;
        self.block = Some(block);
        Ok(())
    }

    fn finish_block(&mut self) -> Result<(), String> {
        if let Some(block) = self.block.take() {
            self.cost = block.witness.case.cost;
            self.baseline.causes.push(block.finish()?);
        }
        Ok(())
    }
}

/// The lines of one cause so far.
#[derive(Default)]
struct Block {
    id: String,
    note: Vec<String>,
    rule: Option<Rule>,
    symptoms: BTreeSet<Symptom>,
    when: Vec<Vec<Circumstance>>,
    functions: BTreeSet<Function>,
    seen_in: Option<BTreeSet<Function>>,
    earlier_witnesses: Vec<Witness>,
    witness: WitnessLines,
    is_from_format_2: bool,
}

/// The lines of one witness so far.
#[derive(Default)]
struct WitnessLines {
    symptom: Option<Symptom>,
    case: Parser,
    expected: Option<String>,
    observed: Option<String>,
}

fn symptom_named(word: &str) -> Result<Symptom, String> {
    Symptom::parse(word).ok_or_else(|| format!("unknown symptom `{word}`"))
}

fn circumstance_named(word: &str) -> Result<Circumstance, String> {
    Circumstance::parse(word).ok_or_else(|| format!("unknown circumstance `{word}`"))
}

/// Reads each word of `text` with `read`.
fn each_word<T, All: FromIterator<T>>(
    text: &str,
    read: fn(&str) -> Result<T, String>,
) -> Result<All, String> {
    text.split_whitespace().map(read).collect()
}

fn lacks(id: &str, keyword: &str) -> String {
    format!("the block of {id}, before this line, has no `{keyword}`")
}

impl Block {
    fn line(&mut self, keyword: &str, rest: &str) -> Result<(), String> {
        let text = || show::printable(rest.as_bytes());
        let (first_word, other_words) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
        match (keyword, rest) {
            ("note", _) => self.note.push(text()),
            ("format", "2") => self.is_from_format_2 = true,
            ("functions", _) => self.functions = each_word(rest, function_named)?,
            ("seen-in", _) => self.seen_in = Some(each_word(rest, function_named)?),
            ("symptom", _) => {
                self.rule = Some(rule_named(first_word)?);
                let symptoms: Vec<_> = each_word(other_words, symptom_named)?;
                let first = symptoms.first().ok_or("`symptom` needs a rule and a symptom")?;
                self.witness.symptom = Some(*first);
                self.symptoms.extend(symptoms);
            }
            ("when", "") => return Err("`when` needs circumstances, or `always`".into()),
            ("when", "always") => self.when.push(Vec::new()),
            ("when", "unknown") if self.is_from_format_2 => {}
            ("when", _) => self.when.push(each_word(rest, circumstance_named)?),
            // Format 2 noted what else the findings of some functions happened to have in common.
            ("only", _) if self.is_from_format_2 => {}
            ("also", _) => {
                let symptom = symptom_named(rest)?;
                let mut next = WitnessLines { symptom: Some(symptom), ..WitnessLines::default() };
                next.case.cost = self.witness.case.cost;
                let finished = std::mem::replace(&mut self.witness, next).finish(&self.id)?;
                self.earlier_witnesses.push(finished);
                self.symptoms.insert(symptom);
            }
            ("witness", _) => self.witness.case.take(first_word, other_words.trim_ascii())?,
            ("expected", _) => self.witness.expected = Some(text()),
            ("observed", _) => self.witness.observed = Some(text()),
            _ => return Err(format!("unknown keyword `{keyword}`")),
        }
        Ok(())
    }

    fn finish(mut self) -> Result<CauseRecord, String> {
        if self.functions.is_empty() {
            return Err(lacks(&self.id, "functions"));
        }
        let rule = self.rule.ok_or_else(|| lacks(&self.id, "symptom"))?;
        self.earlier_witnesses.push(self.witness.finish(&self.id)?);
        if self.when.is_empty() && !self.is_from_format_2 {
            return Err(lacks(&self.id, "when"));
        }
        Ok(CauseRecord {
            id: self.id,
            note: self.note.join("\n").trim().into(),
            rule,
            when: self.when,
            symptoms: self.symptoms,
            seen_in: self.seen_in.unwrap_or_else(|| self.functions.clone()),
            functions: self.functions,
            witnesses: self.earlier_witnesses,
            is_from_format_2: self.is_from_format_2,
        })
    }
}

impl WitnessLines {
    fn finish(self, id: &str) -> Result<Witness, String> {
        let symptom = self.symptom.ok_or_else(|| lacks(id, "symptom"))?;
        let case = self.case.finish("").map_err(|_| lacks(id, "witness"))?;
        let stands_for_many = |step: &Step| {
            matches!(step, Step::Ask | Step::Sweep(_) | Step::Restart)
                || step.actions().iter().any(|action| matches!(action.fault, Some(Fault::Each(_))))
        };
        if case.steps.iter().any(stands_for_many) {
            return Err(format!("the witness of {id} must spell out its calls, in one process"));
        }
        Ok(Witness {
            symptom,
            case,
            expected: self.expected.ok_or_else(|| lacks(id, "expected"))?,
            observed: self.observed.ok_or_else(|| lacks(id, "observed"))?,
        })
    }
}
