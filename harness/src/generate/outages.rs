//! The cases in which a module's daemon is stopped, is restarted, or has its replies cut short.

use crate::model::case::{self, Case};

/// Small, plain entries, so that nothing but the outage can make an answer wrong.
const FILES: &str = "\
passwd ada:x:1001:2001:ada:/home/ada:/bin/sh
passwd bo:x:1002:2001:bo:/home/bo:/bin/sh
passwd cy:x:1003:2001:cy:/home/cy:/bin/sh
group crew:x:2001:ada,bo
group deck:x:2002:ada
group mess:x:2003:cy
";

const LOOKUPS: [&str; 5] = [
    "getpwnam_r \"ada\"",
    "getpwuid_r 1002",
    "getgrnam_r \"crew\"",
    "getgrgid_r 2002",
    "getgrouplist \"ada\" 2999",
];

/// The name of each case, what it is about, and the steps of one process for a lookup and for an
/// enumeration. `CALL` stands for the lookup, and `DB` for `pw` or `gr`.
const CASES: [(&str, &str, &str, &str); 4] = [
    (
        "daemon/absent",
        "The daemon is not running at a process's first call, and then starts.",
        "CALL fault=daemon:stopped; CALL; CALL",
        "getDBent_r all fault=daemon:stopped; endDBent; getDBent_r all; endDBent; getDBent_r all",
    ),
    (
        "daemon/stopped",
        "The daemon stops between calls and in mid-enumeration, and then starts again.",
        "CALL; CALL fault=daemon:stopped; CALL; CALL",
        "getDBent_r; getDBent_r all fault=daemon:stopped; setDBent; getDBent_r all; setDBent; \
         getDBent_r all",
    ),
    (
        "daemon/restarted",
        "The daemon is restarted between calls and in mid-enumeration.",
        "CALL; CALL fault=daemon:restarted; CALL; CALL",
        "getDBent_r; getDBent_r all fault=daemon:restarted; setDBent; getDBent_r all; setDBent; \
         getDBent_r all",
    ),
    (
        "daemon/cut",
        "The daemon hangs up at one point of its reply after another.",
        "CALL fault=daemon:cut:each; CALL; CALL",
        "getDBent_r all fault=daemon:cut:each; setDBent; getDBent_r all; setDBent; getDBent_r all",
    ),
];

/// The cases whose names hold `filter`.
pub fn cases(filter: &str) -> Vec<Case> {
    let build = |&(name, about, lookup, enumeration): &(&str, &str, &str, &str)| {
        let lookups = LOOKUPS.map(|call| lookup.replace("CALL", call));
        let enumerations = ["pw", "gr"].map(|db| enumeration.replace("DB", db));
        let steps = [&lookups[..], &enumerations].concat().join("; restart; ").replace("; ", "\n");
        let text = format!("{} 1\nabout {about}\n{FILES}{steps}\n", case::HEADER);
        case::parse(name, name, text.as_bytes()).ok()
    };
    CASES.iter().filter(|(name, ..)| name.contains(filter)).filter_map(build).collect()
}

#[test]
fn every_case_parses() {
    assert_eq!(cases("").len(), CASES.len());
}
