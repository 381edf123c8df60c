//! Several services, with actions between them in nsswitch.conf: the reference against the host.
#![no_main]

use pwconform::fuzzing::{self, Profile};

libfuzzer_sys::fuzz_target!(init: fuzzing::init(), |input: &[u8]| {
    fuzzing::run(Profile::Services, input).unwrap_or_else(|finding| panic!("{finding}"));
});
