//! The commands that a report suggests.

use crate::explain::Cause;
use crate::model::policy::Policy;

/// The arguments of this run, each quoted for a shell.
#[derive(Clone)]
pub struct CommandHints {
    /// The target, and after it `--functions` if that was given.
    pub target: String,
    /// The user's baseline file, if there is one.
    pub baseline: Option<String>,
    pub no_baseline: bool,
    pub policy: Policy,
    pub filter: Option<String>,
    pub case_files: Vec<String>,
    /// The file that this run has saved its baseline to.
    pub saved_to: Option<String>,
}

impl CommandHints {
    /// The command that shows the cause in full.
    pub fn explain(&self, cause: &Cause) -> String {
        let mut command = format!("pwconform explain {} --target {}", cause.record.id, self.target);
        // A baseline that has been saved has the cause, so no case need run to find it.
        let is_saved = !cause.record.is_unexplained()
            && !self.policy.allows(cause.record.rule, cause.citation().verdict);
        if let Some(saved) = self.saved_to.as_ref().filter(|_| is_saved) {
            return format!("{command} --baseline {saved}");
        }
        match &self.baseline {
            Some(file) => command += &format!(" --baseline {file}"),
            None if self.no_baseline => command += " --no-baseline",
            None => {}
        }
        if let Some(filter) = &self.filter {
            command += &format!(" --filter {filter}");
        }
        for file in &self.case_files {
            command += &format!(" {file}");
        }
        command
    }

    /// The command that brings the user's baseline up to date.
    pub fn update(&self) -> String {
        let file = self.baseline.as_deref().unwrap_or("FILE");
        format!("pwconform check --target {}{} --save-baseline {file}", self.target, self.policy)
    }
}
