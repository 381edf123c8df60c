//! Makes text safe to put in Markdown.

/// Escapes printable text, so that Markdown shows it unchanged.
pub fn escaped(text: &str) -> String {
    let is_alphanumeric = |character: char| character.is_ascii_alphanumeric();
    let mut markdown = String::new();
    for (index, character) in text.char_indices() {
        // An underscore inside a word, as in `getpwnam_r`, starts no emphasis.
        let is_inside_word = character == '_'
            && text[..index].ends_with(is_alphanumeric)
            && text[index + 1..].starts_with(is_alphanumeric);
        if "\\`*_<>[]|&".contains(character) && !is_inside_word {
            markdown.push('\\');
        }
        markdown.push(character);
    }
    markdown
}

/// A Markdown code block, whose fence is longer than any run of backticks in `text`.
pub fn code_block(language: &str, text: &str) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    format!("{fence}{language}\n{}\n{fence}\n", text.trim_end())
}
