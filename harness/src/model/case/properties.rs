//! Seeded property tests of the case format: what is printed reads back, and no input makes a
//! parser panic.

use fastrand::Rng;

use super::parse::parse;
use super::pattern::{expand, expand_line, spell, spell_line};
use super::steps::{Case, HEADER};
use crate::model::document;
use crate::model::error::Error;
use crate::model::function::{Function, SYSCONF_NAMES, Shape};

/// Pieces of patterns, some of them malformed, with spaces between them.
const PATTERN_PIECES: &str = r#"a ada é : , % * \n \r \t \s \0 \x41 \xff \x \c \\ \" \{ \} \% \q { } " {3*a} {20*\s} {8,m%} {14*u%:x:%:1::/:\n} {0,a} {2* a:x:1:1::/:/s g:x:5:a,b"#;

/// Options of a call. Each function takes only some of them.
const CALL_OPTIONS: &str = "size=0 size=1 size=32 size=1024 grow offset=3 fenced fenced-start \
    buffer stream=1 errno=0 errno=ENOENT errno=777 all null negative declaration direct \
    through-glibc unopened full-array limit=2 members=\"{7,m%}\" members=\"\" fault=limit \
    fault=each fault=short:7 fault=open:2:EIO fault=read:1:EINTR fault=read:3:EIO:15 \
    fault=memory:64 fault=memory:each fault=memory:fine fault=cancel:0 fault=cancel:disabled fault=cancel:each \
    fault=reply:each fault=reply:cut:9 fault=reply:length:1:-1 fault=reply:count:-2 \
    fault=reply:unterminated:2 fault=reply:version:3 fault=reply:swapped fault=reply:disabled \
    fault=reply:nuls fault=socket:EMFILE fault=connect:EIO aliased \
    fault=reply:other-key fault=reply:refused fault=daemon:stopped fault=daemon:restarted \
    fault=daemon:cut:9 fault=daemon:cut:each";

const LOGIN_OPTIONS: &str = "terminal terminal=0,2 foreign=1 closed=0 no-utmp loginuid=7 \
    loginuid=unset loginuid=absent logname=\"a\\sb\" uid=0 euid=5 session=\"ada\" \
    dead=\"{32*n}\" getty=\"LOGIN\" elsewhere=\"bo\" similar=\"cy\"";

/// The lines that have no free part, with commas between them.
const FIXED_LINES: &str = "ask,reread,restart,close-all,remove passwd,directory group,open passwd,\
    open group pipe,open written stream=1,seek,seek stream=1,sink file,sink full,dialect musl,\
    about Some words.,service beta busy,service noenum needs=4096,\
    nsswitch group: files [SUCCESS=merge] alpha # beta\\n\\tpasswd:absent[!unavail=return]\\c";

/// The keywords that a file's bytes follow, with commas between them.
const FILE_KEYWORDS: &str =
    "passwd,group,rewrite passwd,replace group,nscd passwd,nscd-swapped group,service alpha group";

/// One of the items that `separator` divides `list` into.
fn one_of<'a>(rng: &mut Rng, list: &'a str, separator: char) -> &'a str {
    rng.choice(list.split(separator).collect::<Vec<_>>()).unwrap()
}

/// Up to `most` words of `list`.
fn some_of<'a>(rng: &mut Rng, list: &'a str, most: usize) -> Vec<&'a str> {
    (0..rng.usize(..=most)).map(|_| one_of(rng, list, ' ')).collect()
}

fn random_call(rng: &mut Rng) -> String {
    let function = rng.choice(Function::all().collect::<Vec<_>>()).unwrap();
    let text = format!("\"{}\"", some_of(rng, PATTERN_PIECES, 2).concat());
    let id = rng.choice([0, 1001, u32::MAX]).unwrap();
    let arguments = match function.shape() {
        Shape::ByName => text,
        Shape::ById | Shape::Getpw => id.to_string(),
        Shape::GroupList => format!("{text} {id}"),
        Shape::Put if function.name() == "putgrent" => format!("{text} \"x\" {id} {text}"),
        Shape::Put => format!("{text} \"x\" {id} 1 {text} \"/\" \"\""),
        Shape::Sysconf => rng.choice(SYSCONF_NAMES).unwrap().into(),
        _ => String::new(),
    };
    let context = one_of(rng, ",,,,,,,,in-thread ,at-thread-exit ,in-child ", ',');
    format!("{context}{function} {arguments} {}", some_of(rng, CALL_OPTIONS, 3).join(" "))
}

/// A line of a case file, which may well be one that the parser refuses.
fn random_line(rng: &mut Rng) -> String {
    match rng.u8(..12) {
        0 | 1 => one_of(rng, FIXED_LINES, ',').into(),
        2 | 3 => {
            let keyword = one_of(rng, FILE_KEYWORDS, ',');
            format!("{keyword} {}", some_of(rng, PATTERN_PIECES, 5).concat())
        }
        4 => format!("login {}", some_of(rng, LOGIN_OPTIONS, 5).join(" ")),
        5 => format!("sweep {}", random_call(rng)),
        6 | 7 => {
            let calls: Vec<_> = (0..rng.u8(1..3)).map(|_| random_call(rng)).collect();
            format!(
                "{} rounds={} {}",
                one_of(rng, "threads soak", ' '),
                rng.u8(..),
                calls.join(" | ")
            )
        }
        _ => random_call(rng),
    }
}

fn parse_text(text: impl AsRef<[u8]>) -> Result<Case, Error> {
    parse("name", "file", text.as_ref())
}

/// A valid case file: the random lines that the parser accepts, and a last `ask`.
fn random_case_file(rng: &mut Rng) -> String {
    let mut text = format!("{HEADER} 1\n");
    for _ in 0..20 {
        let longer = format!("{text}{}\n", random_line(rng));
        if parse_text(format!("{longer}ask")).is_ok() {
            text = longer;
        }
    }
    text + "ask\n"
}

/// Bytes with what the pattern syntax treats specially: its own characters, runs and numbered
/// pieces.
fn random_bytes(rng: &mut Rng) -> Vec<u8> {
    const SPECIAL: &[u8] = b"\\{}%\",:*\n\r\t\0 c12";
    let byte =
        |rng: &mut Rng| if rng.bool() { rng.u8(..) } else { SPECIAL[rng.usize(..SPECIAL.len())] };
    let mut bytes = Vec::new();
    for _ in 0..rng.u8(..8) {
        match rng.u8(..4) {
            0 => bytes.extend(vec![byte(rng); rng.usize(..30)]),
            1 => {
                let prefix = byte(rng);
                let joint = if rng.bool() { b',' } else { b'\n' };
                for number in 1..rng.u8(2..15) {
                    bytes.push(prefix);
                    bytes.extend(number.to_string().bytes());
                    bytes.push(joint);
                }
            }
            _ => bytes.push(byte(rng)),
        }
    }
    bytes
}

/// Overwrites, inserts, removes or cuts off bytes at a few places.
fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..rng.u8(1..4) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + rng.usize(..4));
        match rng.u8(..8) {
            0 => bytes.truncate(start),
            1 => drop(bytes.splice(start..end, random_bytes(rng))),
            2 => drop(bytes.drain(start..end)),
            _ => drop(bytes.splice(start..end, one_of(rng, PATTERN_PIECES, ' ').bytes())),
        }
    }
}

#[track_caller]
fn assert_reads_back(case: &Case, source: &[u8]) {
    let printed = case.to_string();
    let context =
        format!("read from:\n{}\nprinted as:\n{printed}", String::from_utf8_lossy(source));
    let read_back = parse_text(&printed).unwrap_or_else(|error| panic!("{error}\n{context}"));
    assert!(read_back == *case, "{context}");
}

#[test]
fn a_printed_case_parses_back_to_itself() {
    let mut rng = Rng::with_seed(1);
    let mut steps = 0;
    for _ in 0..600 {
        let text = random_case_file(&mut rng);
        let case = parse_text(&text).unwrap();
        assert_reads_back(&case, text.as_bytes());
        steps += case.steps.len();
    }
    assert!(steps > 3000, "the cases had only {steps} steps");
}

#[test]
fn spelled_bytes_expand_back_to_themselves() {
    let mut rng = Rng::with_seed(2);
    let mut numbered_runs = 0;
    for _ in 0..5000 {
        let bytes = random_bytes(&mut rng);
        let text = spell(&bytes);
        // The parser trims each line, so the text must survive that.
        assert_eq!(expand(text.trim()).unwrap(), bytes, "{text}");
        assert_eq!(expand_line(spell_line(&bytes).trim()).unwrap(), bytes, "{text}");
        assert!(text.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{text}");
        numbered_runs += text.matches("%,}").count();
    }
    assert!(numbered_runs > 100, "only {numbered_runs} runs were folded");
}

#[test]
fn a_damaged_case_file_is_read_or_refused_with_a_line_that_it_has() {
    let mut rng = Rng::with_seed(3);
    let mut accepted = 0;
    let mut refused = 0;
    for _ in 0..200 {
        let original = random_case_file(&mut rng);
        for _ in 0..25 {
            let mut bytes = original.clone().into_bytes();
            damage(&mut rng, &mut bytes);
            match parse_text(&bytes) {
                Ok(case) => {
                    assert_reads_back(&case, &bytes);
                    accepted += 1;
                }
                Err(error) => {
                    assert_names_a_line(&error, &bytes);
                    refused += 1;
                }
            }
        }
    }
    assert!(accepted > 100 && refused > 100, "{accepted} accepted and {refused} refused");
}

#[test]
fn arbitrary_bytes_never_panic_the_document_reader_or_the_case_parser() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..5000 {
        let start = one_of(&mut rng, ",\u{feff},pwconform-case 1\n,pwconform-case 1\npasswd ", ',');
        let bytes = [start.as_bytes(), &random_bytes(&mut rng)].concat();
        let read = document::parse("file", &bytes, HEADER, 1, |version, keyword, rest| {
            assert!(version == 1 && !keyword.is_empty() && !rest.contains(['\n', '\r']));
            Ok(())
        });
        for error in [read.err(), parse_text(&bytes).err()].iter().flatten() {
            assert_names_a_line(error, &bytes);
        }
    }
}

/// Asserts that `error` points at a line of `bytes`, and is safe to print.
#[track_caller]
fn assert_names_a_line(error: &Error, bytes: &[u8]) {
    let lines = 1..=bytes.split(|&byte| byte == b'\n').count();
    let names_a_line = matches!(error, Error::Input { line, .. } if lines.contains(line));
    let is_printable = !error.to_string().contains(char::is_control);
    assert!(names_a_line && is_printable, "{error:?} for {}", bytes.escape_ascii());
}
