//! Tests that a module imports only from its own layer or lower ones, and that imports form no
//! cycle, even inside a layer.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::support::in_package;

/// Each layer, and those that it may import.
const LAYERS: [(&str, &[&str]); 9] = [
    ("model", &[]),
    ("generate", &["model"]),
    ("run", &["model"]),
    ("judge", &["model"]),
    ("explain", &["model", "judge"]),
    ("baseline", &["model", "generate", "run", "judge", "explain"]),
    ("suite", &["model", "generate", "run", "judge", "explain", "baseline"]),
    ("report", &["model", "judge", "explain", "baseline", "suite"]),
    ("commands", &["model", "generate", "run", "judge", "explain", "baseline", "suite", "report"]),
];

/// The code of each module, by its path, such as `model::case`.
type Modules = BTreeMap<String, String>;

fn read(folder: &Path, prefix: &str, modules: &mut Modules) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        if path.is_dir() {
            read(&path, &format!("{prefix}{name}::"), modules);
        } else if path.extension().is_some_and(|extension| extension == "rs")
            && !matches!(name, "lib" | "main")
        {
            let text = fs::read_to_string(&path).unwrap();
            let lines = text.lines().take_while(|line| *line != "#[cfg(test)]");
            let code: Vec<_> = lines.filter(|line| !line.trim().starts_with("//")).collect();
            modules.insert(format!("{prefix}{name}"), code.join("\n"));
        }
    }
}

/// The modules of the crate whose sources are in `folder`.
fn modules_in(folder: &str) -> Modules {
    let mut modules = Modules::new();
    read(&in_package(folder), "", &mut modules);
    modules.into_iter().map(|(name, code)| (name.trim_end_matches("::mod").into(), code)).collect()
}

fn harness() -> Modules {
    modules_in("src")
}

/// Consumes one path from the start of `text`, and returns it with its braces expanded: `a::{b, c}`
/// gives `a::b` and `a::c`.
fn paths(text: &mut &str) -> Vec<String> {
    let is_part = |letter: char| letter.is_alphanumeric() || "_:*".contains(letter);
    let (head, rest) = text.split_at(text.find(|letter| !is_part(letter)).unwrap_or(text.len()));
    *text = rest;
    let mut all = Vec::new();
    while head.ends_with("::") && text.starts_with(['{', ',']) {
        *text = text[1..].trim_start();
        let inner = paths(text).into_iter().filter(|path| !path.is_empty());
        all.extend(inner.map(|path| format!("{head}{path}")));
        *text = &text[text.find([',', '}']).unwrap()..];
        if let Some(rest) = text.strip_prefix('}') {
            *text = rest;
            return all;
        }
    }
    vec![head.into()]
}

/// Returns the modules that the module `name` declares or refers to. The crate root has the empty
/// name.
fn imports(modules: &Modules, name: &str) -> BTreeSet<String> {
    let (code, mut found) = (&modules[name], BTreeSet::new());
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    for (start, _) in starts.filter(|(start, _)| !code[..*start].ends_with("::")) {
        for path in paths(&mut &code[start..]) {
            let mut at: Vec<_> = name.split("::").collect();
            for word in path.split("::") {
                match word {
                    "crate" => at.clear(),
                    "super" => drop(at.pop()),
                    _ if modules.contains_key(&[&at[..], &[word]].concat().join("::")) => {
                        at.push(word)
                    }
                    _ => break,
                }
            }
            found.insert(at.join("::"));
        }
    }
    let is_child =
        |module: &&String| module.rsplit_once("::").is_some_and(|(parent, _)| parent == name);
    found.extend(modules.keys().filter(is_child).cloned());
    found.remove(name);
    found
}

fn imports_that_go_up(modules: &Modules) -> Vec<String> {
    let layer = |name: &str| name.split("::").next().unwrap().to_owned();
    let mut wrong = Vec::new();
    for name in modules.keys() {
        let Some((own, below)) = LAYERS.iter().find(|(own, _)| *own == layer(name)) else {
            wrong.push(format!("{name} is in no layer"));
            continue;
        };
        for import in imports(modules, name) {
            if layer(&import) != *own && !below.contains(&&*layer(&import)) {
                wrong.push(format!("{name} imports up: {import}"));
            }
        }
    }
    wrong
}

fn modules_in_circles(modules: &Modules) -> Vec<String> {
    let mut left: BTreeMap<_, _> =
        modules.keys().map(|name| (name.clone(), imports(modules, name))).collect();
    // Repeatedly removes each module that imports none of the remaining ones, or that none of them
    // imports. A module in a cycle is never removed.
    loop {
        let before = left.clone();
        left.retain(|name, imports| {
            imports.iter().any(|import| before.contains_key(import))
                && before.values().any(|others| others.contains(name))
        });
        if left.len() == before.len() {
            return left.keys().map(|name| format!("{name} is in a circle")).collect();
        }
    }
}

fn wrong_imports(modules: &Modules) -> Vec<String> {
    [imports_that_go_up(modules), modules_in_circles(modules)].concat()
}

#[test]
fn imports_run_one_way() {
    assert_eq!(wrong_imports(&harness()), [""; 0]);
}

#[test]
fn imports_run_one_way_in_pwgrp() {
    let modules = modules_in("../impl/src");
    assert!(modules.contains_key("ffi::system"));
    assert_eq!(modules_in_circles(&modules), [""; 0]);
}

#[test]
fn an_import_that_goes_up_or_round_is_caught() {
    let with = |name: &str, import: &str| {
        let mut modules = harness();
        modules.get_mut(name).unwrap().push_str(import);
        wrong_imports(&modules).join("\n")
    };
    let up = with("judge::enumeration", "use crate::{model::show, run::{pool::Pool as P}};");
    assert_eq!(up, "judge::enumeration imports up: run::pool");
    assert!(
        with("explain::failing_case", "use super::search::find_causes;")
            .contains("explain::failing_case is in a circle")
    );
    assert!(with("model::show", "let _ = crate::Check::new;").contains("model::show imports up"));
}

#[test]
fn the_judge_is_pure() {
    for (name, code) in harness().iter().filter(|(name, _)| name.starts_with("judge")) {
        for word in [
            "fs::",
            "process::",
            "env::",
            "stdin",
            "stdout",
            "thread::",
            "time::",
            "rustix",
            "unsafe {",
            "document",
        ] {
            assert!(!code.contains(word), "{name} has {word}");
        }
    }
}
