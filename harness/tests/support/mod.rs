//! Helpers that the integration tests share.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};

use pwconform::Target;
use serde_json::Value;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_pwconform");

/// The real libcs that `--target` accepts by a short name.
pub const LIBCS: [&str; 4] = ["host", "musl", "dietlibc", "nss-wrapper"];

pub fn in_package(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Reports that the test skips something, and why. The note is shown even when output is captured.
/// With `PWCONFORM_REQUIRE_ALL`, which `.ci/run` sets, the test fails instead.
pub fn leave_out(why: &str) {
    assert!(std::env::var_os("PWCONFORM_REQUIRE_ALL").is_none(), "{why}");
    tell(&format!("left out: {why}"));
}

pub fn tell(text: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("note ({test}): {text}\n").as_bytes()).unwrap();
}

/// Returns `condition`. If it is false, also reports that this machine lacks `what`.
pub fn have(condition: bool, what: &str) -> bool {
    if !condition {
        leave_out(&format!("this machine lacks {what}"));
    }
    condition
}

pub fn installed(target: &str) -> bool {
    let missing = target.parse::<Target>().unwrap().missing_package();
    have(missing.is_none(), &format!("{target} (apt install {})", missing.unwrap_or_default()))
}

pub fn has_program(name: &str) -> bool {
    have(
        std::env::split_paths(&std::env::var_os("PATH").unwrap())
            .any(|folder| folder.join(name).exists()),
        name,
    )
}

/// Whether this machine lets pwconform use `sandbox`, which is `namespace` or `seccomp`.
pub fn allows(sandbox: &str) -> bool {
    static ALLOWED: [OnceLock<bool>; 2] = [const { OnceLock::new() }; 2];
    *ALLOWED[usize::from(sandbox == "seccomp")].get_or_init(|| {
        let arguments = ["trace", "basics/miss", "--target", "reference"];
        let outcome =
            Outcome::of(Command::new(PROGRAM).args(arguments).env("PWCONFORM_SANDBOX", sandbox));
        assert!(outcome.code == 0 || outcome.stderr.contains("sandbox"), "{}", outcome.stderr);
        outcome.code == 0
    })
}

pub fn has_seccomp() -> bool {
    have(allows("seccomp"), "seccomp user notification")
}

/// Whether the host's libc is glibc. Tests need that because the fixtures add their faults on top
/// of glibc, and because some expected answers are glibc's.
pub fn host_is_glibc() -> bool {
    have(cfg!(target_env = "gnu"), "glibc as its own libc")
}

pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(
            self.code,
            code,
            "\n{}\n{}",
            self.stdout.chars().take(6000).collect::<String>(),
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no `{text}` in:\n{}", self.stdout);
        self
    }

    /// Asserts that the exit status is 2 and that standard error contains each of `causes`.
    #[track_caller]
    pub fn refuses(self, causes: &[&str]) {
        let this = self.exits(2);
        assert!(
            causes.iter().all(|cause| this.stderr.contains(cause)),
            "not all of {causes:?} in:\n{}",
            this.stderr
        );
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}\n{}", self.stderr))
    }

    pub fn findings(&self) -> Vec<Value> {
        self.json()["findings"].as_array().unwrap().clone()
    }

    /// Returns the causes that are violations or hazards and are not in the baseline.
    pub fn new_causes(&self) -> Vec<Value> {
        let mut causes = self.json()["causes"].as_array().unwrap().clone();
        causes.retain(|cause| cause["known"] == false && counts(cause));
        causes
    }

    /// Returns the findings that are violations or hazards and are not in the baseline.
    pub fn new_findings(&self) -> Vec<Value> {
        let mut findings = self.findings();
        findings.retain(|finding| finding["known"] == false && counts(finding));
        findings
    }

    pub fn new_ids(&self) -> Vec<String> {
        self.new_causes().iter().map(|cause| cause["id"].as_str().unwrap().into()).collect()
    }
}

/// Whether a finding or a cause can fail a run.
pub fn counts(finding_or_cause: &Value) -> bool {
    finding_or_cause["verdict"] == "violation" || finding_or_cause["verdict"] == "hazard"
}

/// The name of each case in `corpus/`.
pub fn named_cases() -> Vec<String> {
    let files = files_below("corpus", "case");
    files.iter().map(|path| short_name(path)).collect()
}

/// Returns the files that match `folder/*/*.extension`, sorted by path.
pub fn files_below(folder: &str, extension: &str) -> Vec<PathBuf> {
    let folders = fs::read_dir(in_package(folder)).unwrap().flatten();
    let files = folders.filter_map(|entry| fs::read_dir(entry.path()).ok()).flatten().flatten();
    let mut paths: Vec<_> = files.map(|file| file.path()).collect();
    paths.retain(|path| path.extension().is_some_and(|actual| actual == extension));
    paths.sort();
    paths
}

/// Returns a file's folder and stem, such as `basics/miss`.
pub fn short_name(path: &Path) -> String {
    let folder = path.parent().unwrap().file_name().unwrap();
    format!("{}/{}", folder.display(), path.file_stem().unwrap().display())
}

/// What `trace` prints for every case of the suite.
pub fn trace_of_suite(target: &str) -> String {
    let tap =
        pwconform(["check", "--target", "reference", "--filter", "generated/", "--format", "tap"])
            .exits(0);
    let generated = tap.stdout.split_whitespace().filter(|word| word.starts_with("generated/"));
    let cases = named_cases().into_iter().chain(generated.map(String::from));
    pwconform(["trace", "--target", target].map(String::from).into_iter().chain(cases))
        .exits(0)
        .stdout
}

pub fn pwconform<T: AsRef<OsStr>>(arguments: impl IntoIterator<Item = T>) -> Outcome {
    Outcome::of(Command::new(PROGRAM).args(arguments))
}

/// A temporary folder that a user without root can use too.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
        Self(folder)
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    /// Writes a case file with these lines after its header.
    pub fn case(&self, name: &str, lines: &str) -> String {
        self.write(name, format!("pwconform-case 1\n{lines}\n"))
    }

    /// Compiles `source` into the file `name`, and returns its path. `compiler` is a command with
    /// its flags.
    pub fn compile(&self, name: &str, compiler: &str, source: impl AsRef<Path>) -> String {
        let (program, flags) = compiler.split_at(compiler.find(" -").unwrap_or(compiler.len()));
        let script = format!("{program} -Wall -Wextra -Werror -o \"$1\" \"$2\" {flags}");
        Outcome::of(
            Command::new("sh").args(["-c", &script, "sh", &self.path(name)]).arg(source.as_ref()),
        )
        .exits(0);
        self.path(name)
    }

    /// Builds `tests/faults/NAME.c` as a library to preload, and returns the `--target` value for
    /// it.
    pub fn faulty(&self, name: &str) -> String {
        static BUILT: Mutex<BTreeMap<String, Vec<u8>>> = Mutex::new(BTreeMap::new());
        let library = format!("{}.so", name.replace('/', "-"));
        let built = BUILT.lock().unwrap().get(name).cloned();
        let built = built.unwrap_or_else(|| {
            let source = in_package(&format!("tests/faults/{name}.c"));
            let bytes = fs::read(self.compile(&library, "cc -O1 -shared -fPIC", source)).unwrap();
            BUILT.lock().unwrap().insert(name.into(), bytes.clone());
            bytes
        });
        format!("preload:{}", self.write(&library, built))
    }

    /// Links a fixture with the probe and dietlibc, and returns the `--target` value for the
    /// program.
    pub fn over_dietlibc(&self, name: &str, source: impl AsRef<Path>) -> String {
        static PROBE: OnceLock<Vec<u8>> = OnceLock::new();
        let probe = PROBE.get_or_init(|| {
            fs::read(self.compile(
                "probe.o",
                "diet gcc -O2 -pthread -c",
                in_package("probe/probe.c"),
            ))
            .unwrap()
        });
        let name = name.replace('/', "-");
        let probe = self.write(&format!("{name}.o"), probe);
        let header = fs::read_to_string(in_package("tests/faults/static.h")).unwrap();
        let names = header.split(" X(").skip(1).map(|rest| rest.split(')').next().unwrap());
        let wraps: String = names.map(|name| format!(" -Wl,--wrap={name}")).collect();
        let compiler = format!("diet gcc -O1 -pthread {probe}{wraps} -lpthread");
        format!("exec:{}", self.compile(&name, &compiler, source))
    }

    /// Writes the source of a one-off fixture whose `fault` function has this body. Returns its
    /// path.
    pub fn fault_source(&self, body: &str) -> String {
        let header = in_package("tests/faults/fault.h");
        self.write(
            "fault.c",
            format!("#include {header:?}\nstatic void fault(struct call *c) {{ {body} }}\n"),
        )
    }

    /// Builds a one-off fixture whose `fault` function has this body, and returns the `--target`
    /// value for it.
    pub fn with_fault(&self, body: &str) -> String {
        format!("preload:{}", self.compile("fault.so", "cc -shared -fPIC", self.fault_source(body)))
    }

    /// Returns a command that runs pwconform without root, with the system calls in `calls` failing
    /// with EPERM.
    pub fn refusing(&self, calls: &[&str]) -> Command {
        if !Path::new(&self.path("refuse")).exists() {
            self.compile("refuse", "cc", in_package("tests/support/refuse.c"));
            // Another process makes the copy, so that no thread of this one has the file open for
            // writing when it is executed.
            Outcome::of(Command::new("cp").args([PROGRAM, &self.path("pwconform")])).exits(0);
        }
        let mut command = Command::new(self.path("refuse"));
        command
            .args(calls)
            .args(["--", &self.path("pwconform")])
            .current_dir(&self.0)
            .env_remove("PWCONFORM_SANDBOX");
        command
    }
}

/// Whether `PWCONFORM_WHOLE_SUITE` is set, which makes the long tests run everything instead of a
/// sample.
pub fn whole_suite() -> bool {
    std::env::var_os("PWCONFORM_WHOLE_SUITE").is_some_and(|value| !value.is_empty())
}

/// Calls `work` on each item, with one thread per core. Returns the results in the items' order.
pub fn on_each_core<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let (next, done) = (AtomicUsize::new(0), Mutex::new(BTreeMap::new()));
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                loop {
                    let index = next.fetch_add(1, Ordering::Relaxed);
                    let Some(result) = items.get(index).map(&work) else { break };
                    done.lock().unwrap().insert(index, result);
                }
            });
        }
    });
    done.into_inner().unwrap().into_values().collect()
}

/// Whether this is Debian 12 on x86-64. Snapshots and old baselines hold the exact answers of its
/// builds, and other distributions patch these functions in other ways.
pub fn is_recorded_system() -> bool {
    let release = fs::read_to_string("/etc/os-release").unwrap_or_default();
    let has = |line| release.lines().any(|actual| actual == line);
    has("ID=debian") && has("VERSION_ID=\"12\"") && cfg!(target_arch = "x86_64")
}

/// Runs `pwconform check` on `target`.
pub fn check(target: &str, more: &[&str]) -> Outcome {
    pwconform(["check", "--target", target].iter().chain(more))
}

/// Runs `pwconform check --format json` on `target`.
pub fn check_json(target: &str, more: &[&str]) -> Outcome {
    check(target, &[&["--format", "json"], more].concat())
}

/// Runs the command with a clock that moves on by `millis` after each case and each experiment.
pub fn with_fake_clock(millis: u32, arguments: &[&str]) -> Outcome {
    Outcome::of(
        Command::new(PROGRAM).args(arguments).env("PWCONFORM_FAKE_CLOCK", millis.to_string()),
    )
}

/// Shuffles the items and returns `count` of them, or all with `PWCONFORM_WHOLE_SUITE=1`.
/// `PWCONFORM_SEED` decides the order. `.ci/run` derives it from the commit, so that each commit
/// tests a different sample.
pub fn sample<T>(mut items: Vec<T>, count: usize) -> Vec<T> {
    let seed = std::env::var("PWCONFORM_SEED").map_or(0, |seed| seed.parse().unwrap());
    fastrand::Rng::with_seed(seed).shuffle(&mut items);
    if !whole_suite() {
        tell(&format!("{} of {}, with PWCONFORM_SEED={seed}", count.min(items.len()), items.len()));
        items.truncate(count);
    }
    items
}
