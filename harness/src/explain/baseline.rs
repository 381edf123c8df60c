//! Baseline files. `docs/baselines.md` describes the format.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::cause::Block;
use super::circumstances::Need;
use super::format1::{Format1, function_named, rule_named};
use crate::model::case::{Case, Fault, Parser, Step};
use crate::model::error::{Context, Error, Result};
use crate::model::function::Function;
use crate::model::symptom::{BrokenRule, Symptom};
use crate::model::{document, show};
use crate::run::sandbox;

const HEADER: &str = "pwconform-baseline";
const VERSION: u32 = 2;

#[derive(Default)]
pub struct Baseline {
    /// Which libc it was saved from. Only a note.
    pub target: String,
    /// The hash of the cases that it was saved from.
    pub suite: Option<u64>,
    pub blocks: Vec<Block>,
    /// What a file of format 1 holds instead of blocks.
    pub old: Option<Format1>,
}

/// A block whose lines are being read.
#[derive(Default)]
struct Draft {
    id: String,
    note: String,
    broken: Option<BrokenRule>,
    symptoms: BTreeSet<Symptom>,
    when: Vec<Vec<Need>>,
    lists: [Option<BTreeSet<Function>>; 2],
    only: BTreeMap<Function, Vec<Need>>,
    witness: Parser,
    answers: [Option<String>; 2],
}

impl Draft {
    fn take(&mut self, keyword: &str, rest: &str) -> Result<(), String> {
        let (words, text) = (|| rest.split_whitespace(), show::tame(rest.as_bytes()));
        let need = |word| Need::parse(word).ok_or_else(|| format!("unknown circumstance `{word}`"));
        match keyword {
            "note" => self.note = format!("{}\n{text}", self.note).trim().into(),
            "functions" | "seen-in" => {
                self.lists[usize::from(keyword == "seen-in")] =
                    Some(words().map(function_named).collect::<Result<_, _>>()?)
            }
            "symptom" => {
                let symptom =
                    |word| Symptom::parse(word).ok_or_else(|| format!("unknown symptom `{word}`"));
                let (rule, symptoms) =
                    (rule_named(words().next().unwrap_or_default())?, words().skip(1).map(symptom));
                let symptoms = symptoms.collect::<Result<Vec<_>, _>>()?;
                self.broken = Some(BrokenRule {
                    rule,
                    symptom: *symptoms.first().ok_or("`symptom` needs a rule and a symptom")?,
                });
                self.symptoms.extend(symptoms);
            }
            "when" if rest == "unknown" => {}
            "when" if rest.is_empty() => {
                return Err("`when` needs circumstances, `always` or `unknown`".into());
            }
            "when" => {
                self.when.push(
                    words().filter(|_| rest != "always").map(need).collect::<Result<_, _>>()?,
                );
            }
            "only" => {
                let (names, needs) = rest
                    .split_once(" when ")
                    .ok_or("`only` takes functions, `when`, and circumstances")?;
                for name in names.split_whitespace() {
                    self.only.insert(
                        function_named(name)?,
                        needs.split_whitespace().map(need).collect::<Result<_, _>>()?,
                    );
                }
            }
            "witness" => {
                let (keyword, rest) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
                self.witness.take(keyword, rest.trim_ascii())?;
            }
            "expected" | "observed" => {
                self.answers[usize::from(keyword == "observed")] = Some(text)
            }
            _ => return Err(format!("unknown keyword `{keyword}`")),
        }
        Ok(())
    }

    fn finish(self) -> Result<Block, String> {
        let Self {
            id,
            note,
            symptoms,
            when,
            lists: [functions, seen_in],
            answers: [expected, observed],
            ..
        } = self;
        let lacks = |keyword| format!("the block of {id}, before this line, has no `{keyword}`");
        let functions =
            functions.filter(|all| !all.is_empty()).ok_or_else(|| lacks("functions"))?;
        let broken = self.broken.ok_or_else(|| lacks("symptom"))?;
        let witness = self.witness.finish("").map_err(|_| lacks("witness"))?;
        let is_many = |step: &Step| {
            matches!(step, Step::Ask | Step::Sweep(_) | Step::Restart)
                || step.actions().iter().any(|it| matches!(it.fault, Some(Fault::Each(_))))
        };
        if witness.steps.iter().any(is_many) {
            return Err(format!("the witness of {id} must spell out its calls, in one process"));
        }
        let (expected, observed) = (
            expected.ok_or_else(|| lacks("expected"))?,
            observed.ok_or_else(|| lacks("observed"))?,
        );
        let seen_in = seen_in.unwrap_or(functions.clone());
        Ok(Block {
            id,
            note,
            broken,
            symptoms,
            when,
            particulars: None,
            functions,
            seen_in,
            only: self.only,
            witness,
            expected,
            observed,
        })
    }
}

impl Baseline {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&show::path(path), &document::read(path)?)
    }

    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self> {
        let (mut it, mut draft, mut ended, mut cost) = (Self::default(), None::<Draft>, false, 0);
        let line = document::parse(file, bytes, HEADER, VERSION, |version, keyword, rest| {
            if std::mem::replace(&mut ended, keyword == "end") {
                return Err("nothing may follow `end`".into());
            }
            cost = draft.as_ref().map_or(cost, |draft| draft.witness.cost);
            if let "cause" | "end" = keyword {
                it.blocks.extend(draft.take().map(Draft::finish).transpose()?);
            }
            match (keyword, &mut draft) {
                ("target", _) => it.target = rest.into(),
                _ if version == 1 => it.old.get_or_insert_default().take(keyword, rest)?,
                ("suite", _) => {
                    it.suite = Some(
                        u64::from_str_radix(rest, 16)
                            .or(Err("`suite` takes a hexadecimal number"))?,
                    )
                }
                ("cause", _)
                    if rest.is_empty() || !rest.bytes().all(|byte| byte.is_ascii_graphic()) =>
                {
                    return Err("`cause` takes an id of one word".into());
                }
                ("cause", _) if it.blocks.iter().any(|block| block.id == rest) => {
                    return Err(format!("{rest} has a block already"));
                }
                ("cause", _) => {
                    draft.insert(Draft { id: rest.into(), ..Draft::default() }).witness.cost = cost
                }
                ("end", _) => {}
                (_, Some(draft)) => draft.take(keyword, rest)?,
                _ => return Err(format!("expected `cause`, not `{keyword}`")),
            }
            Ok(())
        })?;
        let cause = "the file is cut short: its last line must be `end`".into();
        if ended { Ok(it) } else { Err(Error::Input { file: file.into(), line, cause }) }
    }

    /// Fails if `save` would, as far as can be told without writing the file.
    pub fn can_be_saved(path: &Path) -> Result<()> {
        let attempt = || match path.metadata() {
            Ok(found) if found.is_dir() => Err(std::io::ErrorKind::IsADirectory.into()),
            Ok(found) if !found.is_file() => {
                Ok(rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?)
            }
            _ => {
                let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
                tempfile::tempfile_in(path.parent().unwrap_or(&path)).map(drop)
            }
        };
        attempt().context(format!("cannot write {}", show::path(path)))
    }

    /// Replaces the file whole, or not at all.
    pub fn save(&self, path: &Path) -> Result<()> {
        let write = || -> std::io::Result<()> {
            let existing = path.metadata().ok();
            if existing.as_ref().is_some_and(|found| !found.is_file()) {
                // A device or a pipe, which a rename would replace instead of feeding.
                return std::fs::write(path, self.to_string());
            }
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let permissions =
                existing.map_or(PermissionsExt::from_mode(0o666), |found| found.permissions());
            let mut file = tempfile::Builder::new()
                .prefix(".baseline-")
                .permissions(permissions)
                .tempfile_in(path.parent().unwrap_or(&path))?;
            file.write_all(self.to_string().as_bytes())?;
            file.as_file().sync_all()?;
            Ok(file.persist(path).map(drop)?)
        };
        sandbox::without_interruption(write).context(format!("cannot write {}", show::path(path)))
    }
}

impl Display for Baseline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{HEADER} {VERSION}\ntarget {}", self.target)?;
        self.suite.map_or(Ok(()), |suite| writeln!(out, "suite {suite:016x}"))?;
        self.blocks.iter().try_for_each(|block| write!(out, "\n{block}"))?;
        writeln!(out, "\nend")
    }
}

impl Display for Block {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "cause {}", self.id)?;
        self.note.lines().try_for_each(|line| writeln!(out, "note {line}"))?;
        writeln!(out, "functions {}", show::joined(&self.functions, " "))?;
        if self.seen_in != self.functions {
            writeln!(out, "seen-in {}", show::joined(&self.seen_in, " "))?;
        }
        let BrokenRule { rule, symptom } = &self.broken;
        let symptoms =
            [symptom].into_iter().chain(self.symptoms.iter().filter(|other| *other != symptom));
        writeln!(out, "symptom {} {}", rule.id(), show::joined(symptoms, " "))?;
        for needs in &self.when {
            writeln!(
                out,
                "when {}",
                if needs.is_empty() { "always".into() } else { show::joined(needs, " ") }
            )?;
        }
        if self.when.is_empty() {
            writeln!(out, "when unknown")?;
        }
        for needs in self.only.values().collect::<BTreeSet<_>>() {
            let functions = self.only.iter().filter(|(_, own)| *own == needs).map(|(it, _)| it);
            writeln!(
                out,
                "only {} when {}",
                show::joined(functions, " "),
                show::joined(needs, " ")
            )?;
        }
        let witness = Case { about: String::new(), ..self.witness.clone() }.to_string();
        witness
            .lines()
            .skip(1)
            .filter(|line| !line.is_empty())
            .try_for_each(|line| writeln!(out, "witness {line}"))?;
        writeln!(out, "expected {}\nobserved {}", self.expected, self.observed)
    }
}
