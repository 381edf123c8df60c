//! The comment that opens a program.

use super::layout::WIDTH;

/// The columns that the marks at both ends of a comment take.
const MARKS_WIDTH: usize = "/*  */".len();

/// Makes printable text unable to end a comment, to open one, or to continue a line.
fn defused(text: &str) -> String {
    let text = text.replace("*/", "*\\/").replace("/*", "/\\*").replace("??", "?\\?");
    if text.ends_with('\\') { text + "." } else { text }
}

/// Breaks prose into lines that fit in a comment.
fn wrapped(prose: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in prose.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH - MARKS_WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.into()),
        }
    }
    lines
}

/// Returns a comment of these paragraphs. Its last line is `command`, unbroken, for pasting.
pub fn opening_comment(paragraphs: &[&str], command: &str) -> String {
    let lines = paragraphs.iter().flat_map(|prose| wrapped(prose)).chain([command.into()]);
    let lines: Vec<_> = lines.map(|line| defused(&line)).collect();
    format!("/* {} */\n", lines.join("\n   "))
}
