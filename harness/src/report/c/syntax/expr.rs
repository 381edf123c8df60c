//! C expressions as trees, so that they can be combined, negated and laid out without parsing.

use super::helpers::Helper;
use super::layout::Layout;

/// A C expression.
#[derive(Clone)]
pub enum Expr {
    /// Code that is printed as it is. As an operand of `!` or of a comparison, it must bind more
    /// tightly than that operator.
    Code(String),
    /// A string literal, as escaped words between which a line may be broken.
    Literal(Vec<String>),
    /// A call. `helper` is the function's definition, if the program has to contain that.
    Call {
        name: String,
        helper: Option<Helper>,
        arguments: Vec<Expr>,
    },
    /// Items in braces, after a prefix such as `&(struct passwd)`.
    Braces {
        prefix: String,
        items: Vec<Expr>,
    },
    /// `.name = value`, in braces.
    Field(&'static str, Box<Expr>),
    Not(Box<Expr>),
    Compare(Box<Expr>, Comparison, Box<Expr>),
    /// Conditions joined by `&&`.
    All(Vec<Expr>),
    /// Conditions joined by `||`.
    Any(Vec<Expr>),
    /// `condition ? if_true : if_false`
    Choice(Box<[Expr; 3]>),
}

#[derive(Clone, Copy)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    fn operator(self) -> &'static str {
        match self {
            Self::Equal => " == ",
            Self::NotEqual => " != ",
            Self::Less => " < ",
            Self::AtMost => " <= ",
            Self::Greater => " > ",
            Self::AtLeast => " >= ",
        }
    }

    fn opposite(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::AtLeast,
            Self::AtMost => Self::Greater,
            Self::Greater => Self::AtMost,
            Self::AtLeast => Self::Less,
        }
    }
}

/// Lets code and numbers stand for expressions.
macro_rules! code_from {
    ($($source:ty),*) => {
        $(impl From<$source> for Expr {
            fn from(code: $source) -> Self {
                Self::Code(code.to_string())
            }
        })*
    };
}
code_from!(&str, String, &String, i32, i64, u32, u64, usize);

/// Makes a `Vec<Expr>` of expressions, code and numbers.
macro_rules! exprs {
    ($($item:expr),* $(,)?) => { vec![$(Expr::from($item)),*] };
}
pub(crate) use exprs;

/// Defines a function for each comparison, such as `eq(left, right)`.
macro_rules! comparisons {
    ($($name:ident = $comparison:ident),*) => {
        $(pub fn $name(left: impl Into<Expr>, right: impl Into<Expr>) -> Expr {
            Expr::Compare(Box::new(left.into()), Comparison::$comparison, Box::new(right.into()))
        })*
    };
}
comparisons!(eq = Equal, ne = NotEqual, lt = Less, le = AtMost, gt = Greater, ge = AtLeast);

/// Returns a call of a function that the libc or the program's own code defines.
pub fn call(name: impl Into<String>, arguments: Vec<Expr>) -> Expr {
    Expr::Call { name: name.into(), helper: None, arguments }
}

/// Returns a call of a helper. A program that contains the call also gets the helper.
pub fn call_helper(helper: Helper, arguments: Vec<Expr>) -> Expr {
    Expr::Call { name: helper.name.into(), helper: Some(helper), arguments }
}

pub fn field(name: &'static str, value: impl Into<Expr>) -> Expr {
    Expr::Field(name, Box::new(value.into()))
}

pub fn choice(condition: impl Into<Expr>, yes: impl Into<Expr>, no: impl Into<Expr>) -> Expr {
    Expr::Choice(Box::new([condition.into(), yes.into(), no.into()]))
}

/// Returns the condition that two strings are equal.
pub fn same_text(one: impl Into<Expr>, other: impl Into<Expr>) -> Expr {
    eq(call("strcmp", vec![one.into(), other.into()]), 0)
}

/// Returns the condition that all of `conditions` hold.
pub fn all(conditions: impl IntoIterator<Item = Expr>) -> Expr {
    let mut flat = Vec::new();
    for condition in conditions {
        match condition {
            Expr::All(inner) => flat.extend(inner),
            other => flat.push(other),
        }
    }
    if flat.len() == 1 { flat.remove(0) } else { Expr::All(flat) }
}

/// Returns the condition that at least one of `conditions` holds.
pub fn any(conditions: impl IntoIterator<Item = Expr>) -> Expr {
    let mut flat = Vec::new();
    for condition in conditions {
        match condition {
            Expr::Any(inner) => flat.extend(inner),
            other => flat.push(other),
        }
    }
    if flat.len() == 1 { flat.remove(0) } else { Expr::Any(flat) }
}

/// Returns the opposite condition, with the negation moved as far inward as it goes.
pub fn not(condition: impl Into<Expr>) -> Expr {
    match condition.into() {
        Expr::Not(inner) => *inner,
        Expr::Compare(left, comparison, right) => Expr::Compare(left, comparison.opposite(), right),
        Expr::All(conditions) => any(conditions.into_iter().map(not)),
        Expr::Any(conditions) => all(conditions.into_iter().map(not)),
        other => Expr::Not(Box::new(other)),
    }
}

impl Expr {
    /// Returns the helpers that the expression calls.
    pub(super) fn helpers(&self) -> Vec<Helper> {
        let of_all = |parts: &[Self]| parts.iter().flat_map(Self::helpers).collect::<Vec<_>>();
        match self {
            Self::Code(_) | Self::Literal(_) => Vec::new(),
            Self::Call { helper, arguments, .. } => {
                [helper.as_slice(), &of_all(arguments)].concat()
            }
            Self::Braces { items, .. } | Self::All(items) | Self::Any(items) => of_all(items),
            Self::Field(_, inner) | Self::Not(inner) => inner.helpers(),
            Self::Compare(left, _, right) => [left.helpers(), right.helpers()].concat(),
            Self::Choice(parts) => of_all(&parts[..]),
        }
    }

    pub(super) fn layout(&self) -> Layout {
        let with_commas = |parts: &[Self]| Layout::List {
            items: parts.iter().map(Self::layout).collect(),
            separator: ",",
        };
        let joined = |parts: &[Self], separator| Layout::List {
            items: parts.iter().map(Self::layout_as_operand).collect(),
            separator,
        };
        match self {
            Self::Code(code) => Layout::Text(code.clone()),
            Self::Literal(words) => Layout::Literal(words.clone()),
            Self::Call { name, arguments, .. } => {
                Layout::between(format!("{name}("), with_commas(arguments), ")")
            }
            Self::Braces { prefix, items } => {
                Layout::between(format!("{prefix}{{"), with_commas(items), "}")
            }
            Self::Field(name, value) => Layout::between(format!(".{name} = "), value.layout(), ""),
            Self::Not(inner) => Layout::between("!", inner.layout_as_operand(), ""),
            Self::Compare(left, comparison, right) => Layout::Row(vec![
                left.layout_as_operand(),
                Layout::Text(comparison.operator().into()),
                right.layout_as_operand(),
            ]),
            Self::All(conditions) if conditions.is_empty() => Layout::Text("1".into()),
            Self::Any(conditions) if conditions.is_empty() => Layout::Text("0".into()),
            Self::All(conditions) => joined(conditions, " &&"),
            Self::Any(conditions) => joined(conditions, " ||"),
            Self::Choice(parts) => {
                let [condition, yes, no] = &**parts;
                let items = vec![
                    condition.layout(),
                    Layout::between("? ", yes.layout_as_operand(), ""),
                    Layout::between(": ", no.layout(), ""),
                ];
                Layout::List { items, separator: "" }
            }
        }
    }

    /// Returns the layout, in parentheses if the expression binds loosely.
    fn layout_as_operand(&self) -> Layout {
        match self {
            Self::All(_) | Self::Any(_) | Self::Choice(_) => {
                Layout::between("(", self.layout(), ")")
            }
            _ => self.layout(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn negation_moves_inward_and_keeps_the_grouping() {
        let condition = any([all([eq("status", 0), "pw".into()]), not("name")]);
        assert_eq!(not(condition).layout().render(0), "(status != 0 || !pw) && name");
    }

    #[test]
    fn a_long_condition_is_broken_between_its_operands() {
        let operand = "a".repeat(60);
        let lines = any([operand.as_str().into(), operand.as_str().into()]).layout().render(4);
        assert_eq!(lines, format!("    {operand} ||\n    {operand}"));
    }
}
