//! Writes a program that says whether a header declares a function as its manual page does.

use super::syntax::comment::opening_comment;
use crate::model::function::Function;
use crate::model::libc::Libc;

/// The warnings that the program's call could bring. The first two allow a compiler not to know
/// the others.
const IGNORED_WARNINGS: [&str; 5] = [
    "pragmas",
    "unknown-warning-option",
    "implicit-function-declaration",
    "nonnull",
    "deprecated-declarations",
];

/// Returns a program that builds whether or not `function` is declared, and exits 0 if it is.
pub fn declaration_program(libc: &Libc, function: Function, about: &str) -> String {
    let command = format!("{} -std=c11 && {}", libc.recipe.compile, libc.recipe.run);
    let statuses = "Exits 0 if the declaration is right, and 1 if not.";
    let comment = opening_comment(&[about, statuses], &command);
    let feature = function.feature();
    let header = function.header();
    let (_, parameters) = function.signature();
    let zeros = vec!["0"; parameters.len()].join(", ");
    let pointer_type = function.prototype("(*)");
    let prototype = function.prototype(function.name());
    let pragmas = IGNORED_WARNINGS
        .map(|warning| format!("#pragma GCC diagnostic ignored \"-W{warning}\"\n"))
        .concat();
    format!(
        "{comment}#define {feature}
{pragmas}#include <{header}>
#include <stdio.h>
#include <sys/types.h>

#define HAS_TYPE(name, ...) __builtin_types_compatible_p(__typeof__(&name), __VA_ARGS__)
struct unrelated;

int main(void) {{
    /* If the header has no declaration, this call, which is never made, declares int name().
       Only that type is compatible with every list of parameters. */
    (void)sizeof({function}({zeros}), 0);
    if (HAS_TYPE({function}, {pointer_type}) &&
        !HAS_TYPE({function}, int (*)(struct unrelated *)))
        return 0;
    puts(\"expected {prototype}, got no such declaration\");
    return 1;
}}
"
    )
}
