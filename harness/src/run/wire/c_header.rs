//! Generates `probe/protocol.h` from the Rust constants, and tests that the file is up to date.
//!
//! The header is checked in, so that the probe compiles with no build step. After changing a
//! constant, run `PWCONFORM_RECORD=1 cargo test -p pwconform --lib c_header`.

use std::fmt::Debug;
use std::{env, fs};

use super::constants::{
    ConditionCode, DumpPart, FIRST_HIGH_FLAW, INHERITABLE_SHIFT, MAX_DUMPED_STACK, OpCode,
    Placement, PointerCode, STEP_WINDOW, Status, TICK_MS, VERSION, WriteMode,
};
use crate::model::case::NAME_VARIABLES;
use crate::model::entry::Field;
use crate::model::function::Function;
use crate::model::libc::Abilities;
use crate::model::members::OptionalMembers;
use crate::model::transcript::{FILL_BYTE, Flaws};

const PREAMBLE: &str = "\
/* The protocol's constants. Do not edit: harness/src/run/wire/c_header.rs generates this file from
 * the Rust definitions, which say what each constant means. */
";

/// A C enum with these names and values.
fn c_enum<Name: AsRef<str>>(prefix: &str, values: impl IntoIterator<Item = (Name, u32)>) -> String {
    let mut text = String::from("\nenum {\n");
    for (name, value) in values {
        text += &format!("    {prefix}{} = {value},\n", name.as_ref());
    }
    text + "};\n"
}

/// The C form of a Rust enum, in which `InPlace` becomes `{prefix}IN_PLACE`.
fn from_rust_enum(prefix: &str, variants: &[(impl Debug, u32)]) -> String {
    let c_name = |variant| {
        let mut name = String::new();
        for letter in format!("{variant:?}").chars() {
            if letter.is_ascii_uppercase() && !name.is_empty() {
                name.push('_');
            }
            name.push(letter.to_ascii_uppercase());
        }
        name
    };
    c_enum(prefix, variants.iter().map(|(variant, number)| (c_name(variant), *number)))
}

/// The byte that the encoding of `field` starts with.
fn tag(field: Field<'_>) -> u32 {
    let mut bytes = Vec::new();
    field.encode(&mut bytes);
    bytes[0].into()
}

/// A C macro that applies its argument to each item.
fn list_macro(name: &str, items: impl Iterator<Item = String>) -> String {
    let lines: String = items.map(|item| format!(" \\\n    X({item})")).collect();
    format!("\n/* clang-format off */\n#define {name}(X){lines}\n/* clang-format on */\n")
}

fn header() -> String {
    let numbers = [
        ("PROTOCOL_VERSION", VERSION),
        ("TICK_MS", TICK_MS),
        ("STEP_WINDOW", STEP_WINDOW),
        ("INHERITABLE_SHIFT", INHERITABLE_SHIFT),
        ("FIRST_HIGH_FLAW", FIRST_HIGH_FLAW),
        ("FILL_BYTE", FILL_BYTE.into()),
        ("MAX_DUMPED_STACK", MAX_DUMPED_STACK),
    ];
    let tags =
        [("TEXT", Field::Text(b"")), ("NULL", Field::Null), ("UNREADABLE", Field::Unreadable)];
    [
        PREAMBLE.to_owned(),
        c_enum("", numbers),
        from_rust_enum("OP_", OpCode::ALL),
        from_rust_enum("PLACEMENT_", Placement::ALL),
        from_rust_enum("WRITE_", WriteMode::ALL),
        from_rust_enum("CONDITION_", ConditionCode::ALL),
        from_rust_enum("STATUS_", Status::ALL),
        from_rust_enum("DUMP_", DumpPart::ALL),
        from_rust_enum("POINTER_", PointerCode::ALL),
        c_enum("ABILITY_", Abilities::all().iter_names().map(|(name, flag)| (name, flag.bits()))),
        c_enum(
            "MEMBER_",
            OptionalMembers::all().iter_names().map(|(name, flag)| (name, flag.bits())),
        ),
        c_enum("FLAW_", Flaws::all().iter_names().map(|(name, flag)| (name, flag.bits()))),
        c_enum("FIELD_", tags.map(|(name, field)| (name, tag(field)))),
        list_macro("FUNCTIONS", Function::all().map(|function| function.name().to_owned())),
        list_macro("NAME_VARIABLES", NAME_VARIABLES.iter().map(|name| format!("{name:?}"))),
    ]
    .concat()
}

#[test]
fn the_probes_header_matches_the_rust_constants() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/probe/protocol.h");
    if env::var_os("PWCONFORM_RECORD").is_some() {
        fs::write(path, header()).unwrap();
    }
    let is_current = fs::read_to_string(path).unwrap() == header();
    assert!(is_current, "{path} is out of date; run this test with PWCONFORM_RECORD=1");
}
