//! The shapes and colours that all text output shares.

use anstyle::{AnsiColor, Style};

use crate::model::rule::Verdict;
use crate::model::show;

/// The width that a summary keeps to.
pub const COLUMNS: usize = 100;

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const FAILURE: Style = AnsiColor::Red.on_default().bold();
pub const GOOD_NEWS: Style = AnsiColor::Green.on_default().bold();
pub const NOTICE: Style = AnsiColor::Cyan.on_default().bold();

/// A label, and the text that stands beside it.
pub type Row = (&'static str, String);

pub fn style(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Violation => FAILURE,
        Verdict::Hazard => AnsiColor::Yellow.on_default().bold(),
        _ => NOTICE,
    }
}

/// `kind[id]: headline`, the rows that have text, and a blank line.
pub fn block(
    style: Style,
    kind: &str,
    id: &str,
    headline: &str,
    rows: &[(&str, String)],
) -> String {
    const LEAST_LABEL_WIDTH: usize = 9;
    let mut text = format!("{style}{kind}[{id}]{style:#}{BOLD}: {headline}{BOLD:#}\n");
    let width = rows.iter().map(|(label, _)| label.len()).fold(LEAST_LABEL_WIDTH, usize::max);
    for (label, value) in rows.iter().filter(|(_, value)| !value.is_empty()) {
        text += &format!("  {DIM}{label:width$}{DIM:#} {value}\n");
    }
    text + "\n"
}

/// The names of some functions, or of the first few and how many more there are.
pub fn function_list(names: &[&str]) -> String {
    const MOST_NAMED: usize = 6;
    const NAMED_OF_MANY: usize = 4;
    if names.len() <= MOST_NAMED {
        return names.join(", ");
    }
    let more = show::count(names.len() - NAMED_OF_MANY, "more function");
    format!("{} and {more}", names[..NAMED_OF_MANY].join(", "))
}

/// `184,295`
pub fn with_commas(number: usize) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), number % 1000),
    }
}

/// Breaks a sentence between words into lines that fit the width, and indents all but the first.
pub fn wrapped(sentence: &str) -> String {
    let mut lines = vec![String::new()];
    for word in sentence.split(' ') {
        let last = lines.len() - 1;
        if lines[last].is_empty() {
            lines[last] = word.into();
        } else if lines[last].chars().count() + 1 + word.chars().count() <= COLUMNS {
            lines[last] += &format!(" {word}");
        } else {
            lines.push(format!("  {word}"));
        }
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_numbers_get_commas() {
        assert_eq!(
            [0, 999, 1000, 184_005, 2_000_000].map(with_commas),
            ["0", "999", "1,000", "184,005", "2,000,000"]
        );
    }

    #[test]
    fn a_long_list_of_functions_is_counted() {
        assert_eq!(function_list(&["a"; 6]), "a, a, a, a, a, a");
        assert_eq!(function_list(&["a"; 7]), "a, a, a, a and 3 more functions");
    }

    #[test]
    fn a_wrapped_sentence_keeps_its_words_and_fits() {
        let sentence = ["getgrouplist"; 20].join(" ");
        let text = wrapped(&sentence);
        assert!(
            text.lines().count() == 3 && text.lines().all(|line| line.len() <= COLUMNS),
            "{text}"
        );
        assert_eq!(text.replace("\n  ", " "), sentence);
    }
}
