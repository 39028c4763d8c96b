//! One program for all targets, so that it is linked once. `IWF_FUZZ_TARGET` chooses.
#![no_main]

libfuzzer_sys::fuzz_target!(init: iwf::fuzzing::prepare(), |input: &[u8]| iwf::fuzzing::run(input));
