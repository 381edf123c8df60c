//! Tests of the judge on hand-made transcripts.
//!
//! Each rule has a transcript that breaks it and a lawful one. `coverage.rs` fails if a rule lacks
//! them, and `builder.rs` has the means to write them.

/// Defines two tests for each rule, and lists the rules in `RULES` for `coverage.rs`.
///
/// The `wrong` run must break that rule and no other. The `lawful` run must give no finding at all.
macro_rules! rule_tests {
    ($($rule:ident {
        wrong $wrong:ident: $wrong_run:expr,
        lawful $lawful:ident: $lawful_run:expr,
    })*) => {
        pub const RULES: &[crate::model::rule::Rule] = &[$(crate::model::rule::Rule::$rule),*];

        $(
            #[test]
            fn $wrong() {
                $wrong_run.assert_breaks_only(crate::model::rule::Rule::$rule);
            }

            #[test]
            fn $lawful() {
                $lawful_run.assert_is_lawful();
            }
        )*
    };
}

mod builder;
mod coverage;
mod enumeration;
mod every_call;
mod grouplist;
mod login;
mod lookup;
mod module;
mod put;
mod wording;
