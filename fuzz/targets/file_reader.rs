#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tidal_io::fuzzing::file_reader(input));
