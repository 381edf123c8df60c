//! Raw bytes as both files, on the reference alone.
#![no_main]

use pwconform::fuzzing::{self, Profile};

libfuzzer_sys::fuzz_target!(init: fuzzing::init(), |input: &[u8]| {
    fuzzing::run(Profile::Raw, input).unwrap_or_else(|finding| panic!("{finding}"));
});
