//! Streams, pipes and put-then-get round trips: the reference against the host.
#![no_main]

use pwconform::fuzzing::{self, Profile};

libfuzzer_sys::fuzz_target!(init: fuzzing::init(), |input: &[u8]| {
    fuzzing::run(Profile::Streams, input).unwrap_or_else(|finding| panic!("{finding}"));
});
