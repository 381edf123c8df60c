//! Tests of the safe API: `Database`, `Reader` and `Writer`.

use std::io::{self, Read};

use pwgrp::{Database, Error, Gid, Group, Line, MAX_LINE, Reader, Uid, User, Writer};
use rstest::rstest;

fn ada() -> User {
    let [name, password, gecos, dir, shell] =
        [&b"ada"[..], b"x", b"J\xf6rg", b"/home/ada", b""].map(<[u8]>::to_vec);
    User { name, password, uid: Uid(4_294_967_294), gid: Gid(0), gecos, dir, shell }
}

#[rstest]
#[case(" \t", "the line is blank")]
#[case("#a:x:1:1::/:/s", "the line is a comment")]
#[case("+a:x:1:1::/:/s", "the line starts with + or -, the NIS compatibility syntax")]
#[case("\x0ba:x:1:1::/:/s", "the line starts with white space")]
#[case(":x:1:1::/:/s", "the name is empty")]
#[case("a:x:1:1::/:/s\0", "the line holds a NUL byte")]
#[case("a:x:1:1::/", "the line has 6 fields, not 7")]
#[case("a:x:1:1::/:/s::", "the line has 9 fields, not 7")]
#[case("a:x::1::/:/s", "the uid is not a decimal number from 0 to 4294967294")]
#[case("a:x:+1:1::/:/s", "the uid is not a decimal number from 0 to 4294967294")]
#[case("a:x:1:4294967295::/:/s", "the gid is not a decimal number from 0 to 4294967294")]
#[case("a:x:1:18446744073709551617::/:/s", "the gid is not a decimal number from 0 to 4294967294")]
fn a_skipped_line_comes_with_its_number_and_reason(#[case] line: &str, #[case] why: &str) {
    let file = format!("b:x:2:2::/:/s\n{line}\nc:x:003:3::/:/s");
    let describe = |line| match line {
        Line::Record { number, record: User { uid, .. }, .. } => format!("{number}: {}", uid.0),
        Line::Skipped { number, reason, .. } => format!("{number}: {reason}"),
    };
    let lines: Vec<_> =
        Reader::new(file.as_bytes()).lines().map(Result::unwrap).map(describe).collect();
    assert_eq!(lines, ["1: 2", &format!("2: {why}"), "3: 3"]);
}

#[test]
fn a_database_keeps_a_miss_apart_from_an_error_and_sees_a_change_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("group");
    let groups = Database::<Group>::at(&path);
    let error = groups.by_id(Gid(5)).unwrap_err();
    assert!(matches!(&error, Error::Io { source, .. } if source.kind() == io::ErrorKind::NotFound));
    assert!(error.to_string().contains(path.to_str().unwrap()));

    std::fs::write(&path, "crew:x:5:,ada,,bo,\ncrew:x:6:ada\nagain:x:5:ada\n").unwrap();
    assert_eq!(groups.by_name("crew").unwrap().unwrap().members, [&b"ada"[..], b"bo"]);
    assert_eq!(groups.by_name("cre").unwrap(), None);
    assert_eq!(groups.group_list("ada", Gid(6)).unwrap(), [Gid(6), Gid(5)]);
    std::fs::write(&path, "").unwrap();
    assert_eq!(groups.entries().unwrap().count(), 0);
}

#[test]
fn what_is_written_reads_back_and_what_would_not_is_refused() {
    let mut writer = Writer::new(Vec::new());
    writer.write(&ada()).unwrap();
    let crew = |member: &[u8]| Group {
        name: b"crew".into(),
        password: Vec::new(),
        gid: Gid(5),
        members: vec![member.into()],
    };
    let refused = [
        writer.write(&User { gecos: b"a\nroot::0:0:::".into(), ..ada() }),
        writer.write(&User { name: b"#ada".into(), ..ada() }),
        writer.write(&User { gid: Gid(u32::MAX), ..ada() }),
        writer.write(&crew(b"ada,eve")),
        writer.write(&crew(b"")),
    ];
    let fields = refused.map(|result| {
        if let Err(Error::Unwritable { field, .. }) = result { field } else { "accepted" }
    });
    assert_eq!(fields, ["gecos", "name", "gid", "members", "members"]);
    let written = writer.into_inner();
    assert_eq!(written, b"ada:x:4294967294:0:J\xf6rg:/home/ada:\n");
    assert_eq!(Reader::<User, _>::new(&written[..]).by_id(ada().uid).unwrap(), Some(ada()));
}

#[test]
fn a_line_of_the_limit_is_read_and_an_endless_one_is_an_error() {
    let longest = io::repeat(b'#').take(MAX_LINE as u64 - 1).chain(&b"\ng:x:1:\n"[..]);
    assert!(Reader::<Group, _>::new(longest).by_id(Gid(1)).unwrap().is_some());
    let mut endless = Reader::<Group, _>::new(b"g:x:1:\n".chain(io::repeat(b'a')));
    assert!(matches!(
        [endless.next(), endless.next(), endless.next()],
        [Some(Ok(_)), Some(Err(Error::LineTooLong { offset: 7, .. })), None]
    ));
}
