#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| riskbound::internals::fuzz::rule(bytes));
