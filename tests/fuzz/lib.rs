//! Hands the fuzzers to libFuzzer. `main.rs` drives the same ones from `cargo test`.

pub mod fuzzers;

pub use libfuzzer_sys;

use fastrand::Rng;
use fuzzers::Fuzzer;
use std::fs;
use std::path::Path;

/// How many of the project's Lev programs are compiled to make seeds of another format.
const COMPILED_SEEDS: usize = 80;

/// Makes this crate the `cargo fuzz` target of one of the [`fuzzers`].
#[macro_export]
macro_rules! target {
    ($fuzzer:ident) => {
        use $crate::fuzzers::$fuzzer;
        use $crate::libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};

        fuzz_target!(init: $crate::sow(&$fuzzer), |input: &[u8]| -> Corpus {
            if ($fuzzer.check)(input) >= $fuzzer.keeps { Corpus::Keep } else { Corpus::Reject }
        });
        fuzz_mutator!(|room: &mut [u8], len: usize, max_len: usize, seed: u32| {
            $crate::mutate(&$fuzzer, room, len, max_len, seed)
        });
    };
}

/// Puts the seeds in the fuzzer's corpus, if that is empty.
pub fn sow(fuzzer: &Fuzzer) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(fuzzer.name);
    fs::create_dir_all(&corpus).unwrap();
    if fs::read_dir(&corpus).unwrap().next().is_none() {
        for (index, seed) in (fuzzer.seeds)(COMPILED_SEEDS).iter().enumerate() {
            fs::write(corpus.join(format!("seed-{index}")), seed).unwrap();
        }
    }
}

/// Changes the first `len` bytes of `room`, and gives their new number. One change in four is
/// libFuzzer's, which knows nothing of the format.
pub fn mutate(fuzzer: &Fuzzer, room: &mut [u8], len: usize, max_len: usize, seed: u32) -> usize {
    let mut random = Rng::with_seed(seed.into());
    let is_blind = random.u8(..4) == 0;
    let len = if is_blind { libfuzzer_sys::fuzzer_mutate(room, len, max_len) } else { len };
    let mut input = room[..len].to_vec();
    if !is_blind {
        (fuzzer.mutate)(&mut input, &mut random);
    }
    input.truncate(max_len);
    (fuzzer.repair)(&mut input);
    room[..input.len()].copy_from_slice(&input);
    input.len()
}
