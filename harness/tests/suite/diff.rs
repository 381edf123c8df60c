//! Tests of `pwconform diff`. The dialects stand in for the real libcs, except where a test says
//! so.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rstest::rstest;

use crate::support::{Outcome, PROGRAM, Scratch, installed, pwconform};

const ADA: &str = "ada:x:1001:1001:Ada:/home/ada:/bin/sh\n";

/// Runs `diff` on a file of `bytes`, given by `flag`, and checks that the file is left as it was.
fn diff_with(targets: [&str; 2], flag: &str, bytes: &[u8], format: &str) -> Outcome {
    let scratch = Scratch::new();
    let path = scratch.write("file", bytes);
    let outcome = pwconform([
        "diff", "--target", targets[0], "--target", targets[1], flag, &path, "--format", format,
    ]);
    assert!(fs::read(path).unwrap() == bytes);
    outcome
}

fn diff(flag: &str, bytes: impl AsRef<[u8]>, format: &str) -> Outcome {
    diff_with(["reference:glibc", "reference:musl"], flag, bytes.as_ref(), format)
}

#[rstest]
#[case::empty("--passwd", b"")]
#[case::latin_1_and_utf_8("--passwd", b"a:x:1:1:J\xf6rg:/:/s\nb:x:2:2:J\xc3\xb6rg ,,, :/:\n")]
#[case::blank_lines_and_remarks("--passwd", b"\n# people\na:x:1:1::/:/s\n\n  \n")]
#[case::duplicates("--passwd", b"root:x:0:0::/:/s\ntoor:x:0:0::/:/s\nroot:x:0:0::/:/s\n")]
#[case::groups("--group", b"root:x:0:root\nbin:x:1:root,bin,daemon\nnogroup:x:65533:\n")]
fn clean_files_exit_0(#[case] flag: &str, #[case] bytes: &[u8]) {
    assert_eq!(diff(flag, bytes, "json").exits(0).findings(), [0; 0]);
}

#[rstest]
#[case::no_newline("--passwd", "bo:x:2:2::/:/bin/sh", "last-line-kept", "shell \"/bin/s\"")]
#[case::commented_out("--passwd", "#old:x:0:0::/:/s\n", "comment-ignored", "user \"#old\", uid 0")]
#[case::empty_id("--passwd", "bo:x::2::/:/s\n", "id-not-invented", "uid 0")]
#[case::indented("--passwd", " bo:x:2:2::/:/s\n", "odd-line-read", "user \"bo\"")]
#[case::ignored_by_all("--passwd", "bo:x:two:2::/:/s\n", "line-ignored", "skips the line")]
#[case::crlf("--passwd", "bo:x:2:2::/:/bin/sh\r\n", "carriage-return", "\"/bin/sh\\r\"")]
#[case::trailing_space("--passwd", "bo:x:2:2::/:/bin/sh \n", "trailing-space", "\"/bin/sh \"")]
#[case::byte_order_mark(
    "--passwd",
    "\u{feff}bo:x:2:2::/:/s\n",
    "byte-order-mark",
    "\\xef\\xbb\\xbfbo"
)]
#[case::commented_out_group(
    "--group",
    "#wheel:x:10:ada\n",
    "comment-ignored",
    "reference:glibc: skips the line; getgrouplist puts \"ada\" in gid 10"
)]
#[case::two_commas("--group", "crew:x:50:ada,,bo\n", "members-exact", "\",bo\"")]
#[case::space_after_comma("--group", "crew:x:50:ada, bo\n", "stray-space", "\" bo\"")]
fn a_line_is_named_with_who_reads_what(
    #[case] flag: &str,
    #[case] line: &str,
    #[case] rule: &str,
    #[case] observed: &str,
) {
    let first = if flag == "--passwd" { ADA } else { "root:x:0:\n" };
    let findings = diff(flag, format!("{first}{line}"), "json").exits(1).findings();
    let [finding] = &findings[..] else { panic!("{findings:#?}") };
    assert_eq!((&finding["rule"], &finding["line"]), (&rule.into(), &2.into()), "{finding:#}");
    assert!(
        finding["observed"].as_str().unwrap().contains(observed) && finding["fix"].is_string(),
        "{finding:#}"
    );
}

#[test]
fn utf_16_is_named_with_or_without_its_mark() {
    for text in [ADA.to_owned(), format!("\u{feff}{ADA}")] {
        diff(
            "--passwd",
            text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
            "text",
        )
        .exits(1)
        .prints("file:1: the file is UTF-16");
    }
}

#[test]
fn an_unexpected_root_comes_first_and_lines_with_one_cause_are_grouped() {
    let text = diff(
        "--passwd",
        "a:x:1:1::/:/s \nb:x:2:2::/:/s \nc:x:3:3::/:/s \n d:x:4:4::/:/s\ne:x:4294967296:5::/:/s\n",
        "text",
    )
    .exits(1)
    .prints(" 2-3\n")
    .stdout;
    let headlines: Vec<_> =
        text.lines().filter_map(|line| line.split_once("]:").map(|split| split.0)).collect();
    assert_eq!(
        headlines,
        ["hazard[id-not-invented", "hazard[trailing-space", "difference[odd-line-read"]
    );
}

#[rstest]
fn passwords_never_appear(
    #[values("text", "json")] format: &str,
    #[values(["reference:glibc", "reference:musl"], ["dietlibc", "nss-wrapper"])] targets: [&str;
        2],
) {
    let lines = [
        "a:SECRET:1:1::/:/s\r",
        "#b:SECRET:0:0::/:/s",
        ":c:SECRET:3:3::/:/s",
        "dSECRET:4:4::/:/s",
        "e:x:SECRET:5::/:/s",
        "f:SECRET:6:6::/:/s:g:SECRET:7:7::/:/s",
        "h:SECRET:8:8::/:/s\ri:SECRET:9:9::/:/s",
        "j:SECRET",
    ];
    for flag in ["--passwd", "--group"].into_iter().filter(|_| targets.into_iter().all(installed)) {
        let outcome = diff_with(
            targets,
            flag,
            format!("{}\n k:SECRET:10:1", lines.join("\n")).as_bytes(),
            format,
        )
        .exits(1);
        assert!(!(outcome.stdout.clone() + &outcome.stderr).contains("ECRE"), "{}", outcome.stdout);
    }
}

#[test]
fn one_bad_line_among_100_000_is_found_on_real_libcs() {
    if installed("musl") {
        let line = |id: u32| {
            format!("{}user{id}:x:{id}:100::/home:/bin/sh\n", if id == 77_777 { "#" } else { "" })
        };
        let findings = diff_with(
            ["host", "musl"],
            "--passwd",
            (1..=100_000).map(line).collect::<String>().as_bytes(),
            "json",
        )
        .exits(1)
        .findings();
        assert_eq!(
            findings.iter().map(|finding| finding["line"].as_u64().unwrap()).collect::<Vec<_>>(),
            [77_777]
        );
    }
}

#[test]
fn files_that_are_too_large_or_absent_are_refused() {
    let scratch = Scratch::new();
    fs::File::create(scratch.path("huge")).unwrap().set_len(65 << 20).unwrap();
    let diff = |path: &str| pwconform(["diff", "--target", "host", "--passwd", path]);
    diff(&scratch.path("huge")).refuses(&["limit of 64 MiB"]);
    diff("/dev/zero").refuses(&["limit of 64 MiB"]);
    diff(&scratch.write("tall", "\n".repeat(1_000_001))).refuses(&["1,000,000 lines"]);
    diff("/no/such/file").refuses(&["cannot read /no/such/file"]);
}

#[rstest]
#[case::joined(
    "--passwd",
    "a:x:1001:1001::/h:/bin/shb:x:1002:1001::/h:/bin/sh\n",
    "two entries are joined by a missing newline"
)]
#[case::joined_groups("--group", "a:x:1:bob:x:2:\n", "two entries are joined by a missing newline")]
#[case::bsd("--passwd", "a:*:1001:1001::0:0:A:/h:/bin/sh\n", "this is BSD's master.passwd")]
#[case::shadow("--passwd", "a:*:19000:0:99999:7:::\n", "this is a shadow file")]
#[case::gshadow("--group", "a:!::bo\n", "this is a shadow file")]
#[case::group_as_passwd(
    "--passwd",
    "root:x:0:\ncrew:x:5:a\n",
    "the files are swapped: this is a group file"
)]
#[case::passwd_as_group("--group", ADA, "the files are swapped: this is a passwd file")]
#[case::large_uid("--passwd", "a:x:4294967296:1::/:/s\n", "the uid is too large")]
#[case::large_gid("--passwd", "a:x:1:4294967296::/:/s\n", "the gid is too large")]
#[case::old_mac(
    "--passwd",
    "a:x:1:1::/:/s\rb:x:2:2::/:/s\r",
    "lines end in a carriage return alone"
)]
#[case::one_field("--passwd", "word\n", "the line has 1 field, not 7")]
fn a_file_that_broke_a_real_system_is_named_for_what_it_is(
    #[case] flag: &str,
    #[case] text: &str,
    #[case] cause: &str,
) {
    diff(flag, text, "text").exits(1).prints(&format!("file:1: {cause}")).prints("\n  fix ");
}

#[test]
fn each_plus_line_stands_by_itself_and_is_looked_up() {
    let findings =
        diff("--passwd", "+@ops\n+::::::\nroot:x:0:0::/:/s\n", "json").exits(1).findings();
    let plus = findings.iter().find(|finding| finding["line"] == 2).unwrap();
    let reading = |libc: &str| plus["readings"][libc].as_str().unwrap();
    assert!(reading("reference:glibc").contains("getpwuid(0) gives line 3"), "{plus:#}");
    assert!(reading("reference:musl").contains("getpwuid(0) gives this line"), "{plus:#}");
    let text = diff("--passwd", "+@ops\n+@web\n+::::::\n", "text").exits(1).stdout;
    assert!((1..=3).all(|line| text.contains(&format!("file:{line}: "))), "{text}");
}

#[test]
fn notes_name_the_line_and_the_winner_and_fail_only_when_strict() {
    let scratch = Scratch::new();
    let passwd = scratch.write("passwd", "root:x:0:0::/:/s\ntoor:x:0:0::/:/s\nroot::5:77::/:/s\n");
    let group = scratch.write("group", "root:x:0:root,ghost\n");
    fs::set_permissions(&group, PermissionsExt::from_mode(0o600)).unwrap();
    let diff = |more: &[&str]| {
        pwconform(["diff", "--target", "reference:musl", "--group", &group].iter().chain(more))
    };
    let json = diff(&["--passwd", &passwd, "--format", "json"]).exits(0).json();
    let notes = json["notes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|note| format!("{} {} {}", note["id"], note["line"], note["wins"]));
    let first = "\"line 1, in every libc\"";
    assert_eq!(
        notes.collect::<Vec<_>>(),
        [
            &format!("\"second-root\" 2 {first}"),
            &format!("\"duplicate-name\" 3 {first}"),
            "\"empty-password\" 3 null",
            "\"no-primary-group\" 3 null",
            "\"not-world-readable\" null null",
            "\"no-such-member\" 1 null"
        ]
    );
    diff(&["--passwd", &passwd, "--strict"]).exits(1).prints("note[second-root]: ");
    diff(&["--passwd", &scratch.write("empty", "")]).exits(0).prints("note[empty-file]: ");
}

#[rstest]
fn what_looks_like_a_hash_never_appears_in_any_field(
    #[values("$6$salt$SECRETaaaa", "abSECRETx1/yW")] hash: &str,
) {
    let lines = [
        "H:x:1:1::/:/s ",
        "a:x:2:2:H :/:/s\r",
        "#b:x:3:3::H:H",
        "c:x:4:4::/:H ",
        "H:x:0:0::/:/s",
        "H:x:0:0::/:/s",
        "g:x:5: H,,H",
    ];
    for (flag, format) in [("--passwd", "text"), ("--passwd", "json"), ("--group", "json")] {
        let text = diff(flag, lines.join("\n").replace('H', hash), format).exits(1).stdout;
        assert!(!text.contains("SECRET"), "{text}");
    }
}

#[test]
fn a_file_may_be_standard_input_and_with_none_the_machines_own_are_read() {
    let (scratch, mut command) = (Scratch::new(), Command::new(PROGRAM));
    command
        .args(["diff", "--passwd", "-"])
        .stdin(fs::File::open(scratch.write("passwd", ADA.trim())).unwrap());
    Outcome::of(&mut command).exits(1).prints("standard input:1: the last line has no newline");
    pwconform(["diff", "--passwd", "-", "--group", "-"]).refuses(&["only one of the two"]);
    let own = pwconform(["diff"]).prints("/etc/passwd and /etc/group");
    assert!(own.code < 2, "{}", own.stderr);
}

#[rstest]
#[case::digits("--passwd", b"1001:x:5:5::/:/s\n", "numeric-name", "\"1001\" is all digits")]
#[case::digits_in_group("--group", b"100:x:5:\n", "numeric-name", "\"100\" is all digits")]
#[case::one_uid("--passwd", b"bo:x:1001:5::/:/s\n", "duplicate-uid", "uid 1001, as line 1")]
#[case::backslash("--group", b"crew:x:5:ada,\\\n", "trailing-backslash", "backslash")]
#[case::remark("--passwd", b"bo:x:5:5::/:/s # left in May\n", "trailing-remark", "the shell")]
#[case::remark_in_group("--group", b"g:x:5:ada # on loan,for now\n", "trailing-remark", "member")]
#[case::space("--group", b"crew:x:5:ada bo\n", "member-separator", "a space")]
#[case::semicolon("--group", b"crew:x:5:cy,ada;bo\n", "member-separator", "a semicolon")]
#[case::no_break("--group", b"crew:x:5:ada,\xc2\xa0bo\n", "no-break-space", "member list")]
#[case::latin_1_no_break("--passwd", b"bo:x:5:5::/:/s\xa0\n", "no-break-space", "the shell")]
fn a_slip_that_every_libc_reads_alike_gets_one_note(
    #[case] flag: &str,
    #[case] line: &[u8],
    #[case] id: &str,
    #[case] words: &str,
) {
    let first = if flag == "--passwd" { ADA } else { "root:x:0:\n" };
    let json = diff(flag, [first.as_bytes(), line].concat(), "json").exits(0).json();
    let [note] = &json["notes"].as_array().unwrap()[..] else { panic!("{json:#}") };
    assert_eq!((&note["id"], &note["line"]), (&id.into(), &2.into()));
    assert!(note["cause"].as_str().unwrap().contains(words), "{note:#}");
    assert_eq!(note["wins"] == "line 1, in every libc", id == "duplicate-uid", "{note:#}");
}

#[test]
fn what_only_looks_like_a_slip_gets_no_note() {
    let scratch = Scratch::new();
    let passwd = "ada l:x:1:5:Ada\u{a0}L, room #1;2:/:/s\n3com:x:2:5::/home/voil\u{e0}:/s\n";
    let passwd = scratch.write("passwd", passwd);
    let group = scratch.write("group", "crew:x:5:ada l,3com\n");
    let files = ["--passwd", &passwd, "--group", &group];
    pwconform(["diff", "--strict", "--target", "reference:musl"].iter().chain(&files)).exits(0);
}

#[rstest]
fn a_bad_id_that_libcs_skip_may_be_root_to_other_parsers(#[values("two", "4294967296")] id: &str) {
    diff("--passwd", format!("bo:x:{id}:2::/:/s\n"), "text")
        .exits(1)
        .prints("other parsers may read")
        .prints("as 0");
}

#[test]
fn lines_that_were_left_out_are_not_called_the_same() {
    let scratch = Scratch::new();
    let run = |remarks: usize, more: &[&str]| {
        let group =
            scratch.write("group", "# see: the wiki\n".repeat(remarks) + "#wheel:x:10:ada\n");
        pwconform(["diff", "--target", "reference:glibc", "--group", &group].iter().chain(more))
    };
    run(1, &[]).exits(1).prints("getgrouplist puts \"ada\" in gid 10");
    let text = run(1000, &[]).exits(0).prints("first 1000 of 1001").prints("\nincomplete: ").stdout;
    assert!(!text.contains("ok:"), "{text}");
    run(1000, &["--strict"]).exits(1);
}
