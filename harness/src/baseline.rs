//! Accepted findings. `docs/baselines.md` describes the format.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt::{self, Display};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde::Serialize;

use crate::error::{Context, Error, Result};
use crate::finding::{Finding, Foresight};
use crate::function::Function;
use crate::rules::Rule;
use crate::subject::Subject;
use crate::{corpus, document, sandbox, show};

const HEADER: &str = "pwconform-baseline";

/// One accepted finding.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Accepted {
    pub rule: &'static str,
    pub function: &'static str,
    pub case: String,
    pub observed: String,
}

impl From<&Finding> for Accepted {
    fn from(finding: &Finding) -> Self {
        Self {
            rule: finding.rule,
            function: finding.function,
            case: finding.case.clone(),
            observed: finding.observed.clone(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Baseline {
    /// Which libc it was saved from. Only a note.
    pub target: String,
    pub accepted: BTreeSet<Accepted>,
}

impl Baseline {
    pub fn of(target: String, findings: &[Finding]) -> Self {
        Self {
            target,
            accepted: findings
                .iter()
                .filter(|finding| finding.counts())
                .map(Accepted::from)
                .collect(),
        }
    }

    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&show::path(path), &document::read(path)?)
    }

    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self> {
        let mut baseline = Self::default();
        let (mut rule, mut observed, mut functions, mut ended) = (None, None, Vec::new(), false);
        // Whether a block has begun and has no case yet.
        let mut pending = false;
        document::parse(file, bytes, HEADER, |keyword, rest| {
            match keyword {
                _ if ended => return Err("nothing may follow `end`".into()),
                "rule" | "end" if pending => {
                    return Err("the block before this line has no `case`".into());
                }
                "target" => baseline.target = rest.into(),
                "rule" => {
                    rule = Some(
                        Rule::named(rest)
                            .ok_or_else(|| {
                                format!("unknown rule `{rest}`; `pwconform rules` lists them")
                            })?
                            .id(),
                    );
                    (observed, functions, pending) = (None, Vec::new(), true);
                }
                "observed" => observed = Some(show::tame(rest.as_bytes())),
                "functions" => {
                    let named = |name| {
                        Function::named(name)
                            .map(Function::name)
                            .ok_or_else(|| format!("unknown function `{name}`"))
                    };
                    functions = rest.split_whitespace().map(named).collect::<Result<_, _>>()?;
                }
                "case" => {
                    let (rule, observed) = rule
                        .zip(observed.as_ref())
                        .filter(|_| !functions.is_empty() && !rest.is_empty())
                        .ok_or(
                            "`case` needs a name, and `rule`, `observed` and `functions` before it",
                        )?;
                    let case = show::tame(rest.as_bytes());
                    baseline.accepted.extend(functions.iter().map(|&function| Accepted {
                        rule,
                        function,
                        case: case.clone(),
                        observed: observed.clone(),
                    }));
                    pending = false;
                }
                "end" => ended = true,
                _ => return Err(format!("unknown keyword `{keyword}`")),
            }
            Ok(())
        })?;
        let line = bytes.trim_ascii_end().split(|&byte| byte == b'\n').count();
        if ended {
            Ok(baseline)
        } else {
            Err(Error::Input {
                file: file.into(),
                line,
                cause: "the file is cut short: its last line must be `end`".into(),
            })
        }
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

/// Blocks that each stand for every pairing of their functions and their cases.
impl Display for Baseline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut by_case: BTreeMap<_, Vec<&str>> = BTreeMap::new();
        for it in &self.accepted {
            by_case
                .entry((Rule::named(it.rule), it.rule, &it.observed, &it.case))
                .or_default()
                .push(it.function);
        }
        let mut blocks: BTreeMap<_, Vec<&String>> = BTreeMap::new();
        for ((rank, rule, observed, case), functions) in by_case {
            blocks.entry((rank, rule, observed, functions.join(" "))).or_default().push(case);
        }
        writeln!(out, "{HEADER} {}\ntarget {}", document::VERSION, self.target)?;
        for ((_, rule, observed, functions), cases) in blocks {
            writeln!(out, "\nrule {rule}\nobserved {observed}\nfunctions {functions}")?;
            cases.iter().try_for_each(|case| writeln!(out, "case {case}"))?;
        }
        writeln!(out, "\nend")
    }
}

/// Which findings are not new.
#[derive(Default)]
pub struct Known {
    /// What to call it in a report.
    pub name: Option<String>,
    pub exact: BTreeSet<Accepted>,
    /// Rule, function and the outline of what was observed, for inputs that the baseline never saw.
    outlines: HashSet<(&'static str, &'static str, String)>,
    /// Cases that were added to the suite after the baseline was saved.
    later: HashSet<&'static str>,
    /// Whether this is what ships for the libc, and so may excuse more than its exact entries.
    shipped: bool,
    /// Whether the target has a dialect, which vouches for how it reads any file.
    modelled: bool,
}

fn outline(observed: &str) -> String {
    // Which fault, and where, is part of the input.
    let outline = show::outline(observed);
    [" when ", " after "]
        .iter()
        .fold(&*outline, |text, cut| text.split(cut).next().unwrap_or(text))
        .to_owned()
}

impl Known {
    pub fn from_file(path: &Path) -> Result<Self> {
        let mut known = Self { name: Some(show::path(path)), ..Self::default() };
        known.exact = known.learn(Baseline::load(path)?);
        // The file has no date, but one that names a case of an addition has met them all.
        let met: HashSet<_> = known.exact.iter().map(|it| &*it.case).collect();
        let unmet = |cases: &Vec<&str>| !cases.iter().any(|case| met.contains(case));
        known.later = corpus::additions().filter(unmet).flatten().collect();
        Ok(known)
    }

    /// What ships for this libc: its own baseline if there is one for its version, and the
    /// outlines of those of every version.
    pub fn shipped(subject: &Subject) -> Result<Self> {
        let mut known = Self { modelled: subject.dialect.is_some(), ..Self::default() };
        let is_its = |name: &str| {
            !subject.libc.is_empty()
                && name.strip_prefix(&*subject.libc).is_some_and(|rest| rest.starts_with('-'))
        };
        for (name, bytes) in corpus::baselines().filter(|baseline| is_its(baseline.0)) {
            let accepted = known.learn(Baseline::parse(name, bytes)?);
            known.shipped = true;
            known
                .name
                .get_or_insert_with(|| format!("built in, from other builds of {}", subject.libc));
            if name == subject.slug() {
                (known.name, known.exact) = (Some(format!("built in, {name}")), accepted);
            }
        }
        Ok(known)
    }

    fn learn(&mut self, baseline: Baseline) -> BTreeSet<Accepted> {
        let distinct: HashSet<_> =
            baseline.accepted.iter().map(|it| (it.rule, it.function, &it.observed)).collect();
        self.outlines.extend(
            distinct
                .into_iter()
                .map(|(rule, function, observed)| (rule, function, outline(observed))),
        );
        baseline.accepted
    }

    /// Whether the same function breaks the same rule in the same way on some other input.
    ///
    /// A dialect is silent on a few calls, such as those under a fault. Its quirks show there too,
    /// in more forms than any baseline lists, so for those the rule is enough; but the wrong
    /// handling of a fault must be known for that very function.
    pub fn has_the_like(&self, finding: &Finding) -> bool {
        let about_faults = matches!(
            finding.rank,
            Rule::ErrorReported | Rule::GroupListErrorReported | Rule::ShortReadsHandled
        );
        let loosely = |it: &(&str, &str, String)| {
            it.0 == finding.rule && (it.1 == finding.function || !about_faults)
        };
        match finding.foresight {
            Foresight::Unknown if self.modelled => self.outlines.iter().any(loosely),
            _ => self.outlines.contains(&(
                finding.rule,
                finding.function,
                outline(&finding.observed),
            )),
        }
    }

    /// Whether a finding in a case that the baseline never met is one of its own in another form.
    fn had_the_cause(&self, finding: &Finding) -> bool {
        !finding.foresight.is_contradicted() && self.has_the_like(finding)
    }

    /// Whether `check` takes the finding as known.
    pub fn has(&self, finding: &Finding) -> bool {
        let unseen = || self.exact.is_empty() || !corpus::is_built_in(&finding.case);
        finding.counts()
            && (self.exact.contains(&finding.into())
                || (self.later.contains(&*finding.case) && self.had_the_cause(finding))
                || match finding.foresight {
                    Foresight::Predicted => self.shipped,
                    Foresight::Unknown => self.shipped && unseen() && self.has_the_like(finding),
                    Foresight::Contradicted | Foresight::OtherErrno => false,
                })
    }
}
