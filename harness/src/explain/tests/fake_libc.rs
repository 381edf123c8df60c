//! A libc in memory, with faults to plant in it and cases that show them.

use crate::explain::case_finding::{CaseFinding, CaseJudge};
use crate::explain::runner::{Execution, Runner, RunnerPool, Task};
use crate::explain::search::{Explanation, find_causes};
use crate::judge::judge;
use crate::model::case::{Call, Case, Step};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::libc::Facts;
use crate::model::transcript::{CallResult, Ending, Event, Observed, Pointer, Value};

/// Gives the signal that kills the process in a call, if one does.
type PlantedFault = Box<dyn Fn(&Call) -> Option<i32>>;

/// Answers getpwnam, getpwuid and getgrnam from the records of a case, and lacks all other
/// functions. It is also a pool whose only runner is itself.
pub struct FakeLibc {
    facts: Facts,
    faults: Vec<PlantedFault>,
    /// How many more findings may be reduced before the pool is exhausted.
    reductions_left: usize,
}

impl FakeLibc {
    /// A libc with no fault.
    pub fn new() -> Self {
        let functions = ["getpwnam", "getpwuid", "getgrnam"].map(function);
        let functions = functions.iter().map(|function| 1 << function.index()).sum();
        let facts = Facts { word: 8, functions, ..Facts::default() };
        Self { facts, faults: Vec::new(), reductions_left: usize::MAX }
    }

    /// Plants a fault that raises `signal` in each call for which `strikes` holds.
    pub fn raises(mut self, signal: i32, strikes: impl Fn(&Call) -> bool + 'static) -> Self {
        self.faults.push(Box::new(move |call| strikes(call).then_some(signal)));
        self
    }

    /// Plants a fault that raises `signal` when the function `name` is given such a key.
    pub fn raises_in(self, name: &str, signal: i32, is_bad_key: fn(&[u8]) -> bool) -> Self {
        let faulty = function(name);
        self.raises(signal, move |call| call.function == faulty && is_bad_key(call.name()))
    }

    pub fn aborts_in(self, name: &str, is_bad_key: fn(&[u8]) -> bool) -> Self {
        self.raises_in(name, libc::SIGABRT, is_bad_key)
    }

    pub fn exhausted_after(self, reductions: usize) -> Self {
        Self { reductions_left: reductions, ..self }
    }

    fn answer(&self, case: &Case, call: &Call) -> CallResult {
        let miss = CallResult { errno: call.errno, ..CallResult::default() };
        if !self.facts.has(call.function) {
            return CallResult { ending: Ending::Unsupported, ..miss };
        }
        if let Some(signal) = self.faults.iter().find_map(|fault| fault(call)) {
            return CallResult { ending: Ending::Signalled(signal), ..miss };
        }
        let mut records = case.files[call.function.db() as usize].records();
        match records.find(|(_, record)| call.wants(record)) {
            Some((_, record)) => {
                CallResult { pointer: Pointer::Set, value: Value::Entry(record.clone()), ..miss }
            }
            None => miss,
        }
    }

    /// Runs each case, and gives the findings of them all.
    pub fn findings(&mut self, cases: &[Case]) -> Vec<CaseFinding> {
        let mut all = Vec::new();
        for case in cases {
            let run = self.run(case).unwrap().run;
            let findings = judge(case, &run, &self.facts, |_| true);
            all.extend(CaseJudge::new(case).add(&run, findings));
        }
        all
    }

    /// The one finding of a case.
    #[track_caller]
    pub fn finding(&mut self, case: Case) -> CaseFinding {
        let mut findings = self.findings(&[case]);
        assert_eq!(findings.len(), 1);
        findings.remove(0)
    }

    pub fn explain(&mut self, findings: &[CaseFinding]) -> Explanation {
        find_causes(self, &findings.iter().collect::<Vec<_>>(), &[]).unwrap()
    }

    /// Runs the cases, and explains what they show.
    pub fn check(&mut self, cases: &[Case]) -> Explanation {
        let findings = self.findings(cases);
        self.explain(&findings)
    }
}

impl Runner for FakeLibc {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn run(&mut self, case: &Case) -> Result<Execution> {
        let mut run = Vec::new();
        for (index, step) in case.steps.iter().enumerate() {
            let Step::Call(action) = step else { panic!("the fake libc cannot take `{step}`") };
            let seen = self.answer(case, &action.call);
            let is_fatal = seen.ending.is_fatal();
            run.push(Event::Call(Observed {
                call: action.call.clone(),
                step: index,
                again: false,
                fault: None,
                met_fault: false,
                asked: false,
                growth: None,
                seen,
            }));
            if is_fatal {
                break;
            }
        }
        Ok(Execution { run, ..Execution::default() })
    }

    fn begin(&mut self, _task: Task) {}

    fn must_stop(&self) -> bool {
        false
    }
}

impl RunnerPool for FakeLibc {
    fn map<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        work: impl Fn(&mut dyn Runner, &I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        items.iter().map(|item| work(self, item)).collect()
    }

    fn with_runner<T>(&mut self, work: impl FnOnce(&mut dyn Runner) -> Result<T>) -> Result<T> {
        self.reductions_left -= 1;
        work(self)
    }

    fn is_exhausted(&mut self) -> bool {
        self.reductions_left == 0
    }
}

pub fn function(name: &str) -> Function {
    Function::named(name).unwrap()
}

pub const LONG_NAME: &str = "averylongnamethatnobodywouldliketotype";

pub fn has_capital(key: &[u8]) -> bool {
    key.iter().any(u8::is_ascii_uppercase)
}

pub fn is_long(key: &[u8]) -> bool {
    key.len() >= 32
}

pub fn is_empty(key: &[u8]) -> bool {
    key.is_empty()
}

/// A case that looks up root's uid, and then gives `key` to the function `name`. Each file has an
/// entry for root, and one for `key` unless that is empty.
pub fn lookup(name: &str, key: &str) -> Case {
    let mut passwd = String::from("root:x:0:0:root:/root:/bin/sh\n");
    let mut group = String::from("root:x:0:\n");
    if !key.is_empty() {
        passwd += &format!("{key}:x:1002:100:someone:/home/someone:/bin/sh\n");
        group += &format!("{key}:x:2002:root,bo\n");
    }
    let steps = vec![
        Call::new(function("getpwuid")).with_id(0).once(),
        Call::new(function(name)).named(key.as_bytes()).once(),
    ];
    Case::new(format!("{name}/{key}"), passwd.as_bytes(), group.as_bytes(), steps)
}
