//! A small pretty-printer, which breaks long statements into lines.

/// The columns that a line should fit in.
pub const WIDTH: usize = 100;

/// The columns that are kept free for what follows a list, such as `)) == 0) {`.
const CLOSING_WIDTH: usize = 8;

/// Text, and the places where it may be broken.
pub enum Layout {
    Text(String),
    /// A string literal, as its escaped words. If it does not fit, it becomes several literals.
    Literal(Vec<String>),
    /// Parts that follow one another with no break between them.
    Row(Vec<Layout>),
    /// Items with a separator and a space between them. An item that does not fit starts a new
    /// line, under the first.
    List {
        items: Vec<Layout>,
        separator: &'static str,
    },
}

impl Layout {
    /// Returns `inner` between two pieces of text.
    pub fn between(before: impl Into<String>, inner: Self, after: &str) -> Self {
        Self::Row(vec![Self::Text(before.into()), inner, Self::Text(after.into())])
    }

    /// Returns the columns that it takes on one line.
    fn width(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Literal(words) => words.iter().map(String::len).sum::<usize>() + "\"\"".len(),
            Self::Row(parts) => parts.iter().map(Self::width).sum(),
            Self::List { items, separator } => {
                let gaps = items.len().saturating_sub(1) * (separator.len() + 1);
                gaps + items.iter().map(Self::width).sum::<usize>()
            }
        }
    }

    /// Returns the lines, without a final newline. The first is indented by `indent` columns.
    pub fn render(&self, indent: usize) -> String {
        let fits = indent + self.width() <= WIDTH;
        let limit = if fits { usize::MAX } else { WIDTH - CLOSING_WIDTH };
        let mut lines = vec![" ".repeat(indent)];
        self.write(&mut lines, limit);
        lines.join("\n")
    }

    /// Adds to the last of `lines`, and starts a new line where an item would pass `limit`.
    fn write(&self, lines: &mut Vec<String>, limit: usize) {
        let column = |lines: &[String]| lines.last().map_or(0, String::len);
        let add = |lines: &mut Vec<String>, text: &str| {
            if let Some(line) = lines.last_mut() {
                line.push_str(text);
            }
        };
        match self {
            Self::Text(text) => add(lines, text),
            Self::Literal(words) => {
                let margin = column(lines);
                add(lines, "\"");
                for (index, word) in words.iter().enumerate() {
                    if index > 0 && column(lines) + word.len() > limit {
                        add(lines, "\"");
                        lines.push(" ".repeat(margin) + "\"");
                    }
                    add(lines, word);
                }
                add(lines, "\"");
            }
            Self::Row(parts) => {
                for part in parts {
                    part.write(lines, limit);
                }
            }
            Self::List { items, separator } => {
                let margin = column(lines);
                let mut previous_was_broken = false;
                for (index, item) in items.iter().enumerate() {
                    if index > 0 {
                        add(lines, separator);
                        if previous_was_broken || column(lines) + 1 + item.width() > limit {
                            lines.push(" ".repeat(margin));
                        } else {
                            add(lines, " ");
                        }
                    }
                    let lines_before = lines.len();
                    item.write(lines, limit);
                    previous_was_broken = lines.len() > lines_before;
                }
            }
        }
    }
}
