//! A seeded sample of each fuzzer's inputs. `.ci/fuzz` makes long runs.

mod reach;
#[path = "../../support/width.rs"]
mod width;

use fastrand::Rng;
use levare_fuzz::fuzzers::{self, Depth, Generating, Mutating, Native, failure_of};
use levare_fuzz::generators::Recipe;
use levare_vm::NATIVE_TIER;
use std::fs;
use std::ops::Range;
use width::quick_or_long;

/// How many of the project's Lev programs are compiled to make seeds of another format.
const COMPILED_SEEDS: usize = 8;

/// Checks `count` mutants in a long run, or else a third as many. At least `percent` must be accepted.
fn mutate(fuzzer: &Mutating, count: usize, percent: usize) {
    let count = quick_or_long(count / 3, count);
    let (mut pool, mut accepted, mut ran) = ((fuzzer.seeds)(COMPILED_SEEDS), 0, 0);
    for number in 0..count {
        let mut random = Rng::with_seed(number as u64);
        let mutant = fuzzer.mutant(random.choice(&pool).unwrap(), &mut random);
        let Ok(depth) = failure_of(|| (fuzzer.check)(&mutant)) else {
            let path = format!("{}/mutant-{number}.{}", env!("CARGO_TARGET_TMPDIR"), fuzzer.name);
            fs::write(&path, mutant).unwrap();
            panic!("to repeat it: .ci/fuzz --repeat {} {path}", fuzzer.name);
        };
        accepted += usize::from(depth > Depth::Refused);
        ran += usize::from(depth == Depth::Ran);
        // Nothing measures coverage here, so an input that is refused leads nowhere.
        pool.extend((depth > Depth::Refused && depth >= fuzzer.keeps).then_some(mutant));
    }
    println!("of {count} mutants, {accepted} were accepted and {ran} ran to their end");
    assert!(accepted * 100 >= count * percent && ran * 25 >= accepted, "too few to mean anything");
}

/// Checks the program of each seed. Cranelift is slow in this build, so a quick run gives it only
/// one in `native_every`.
fn generate(fuzzer: &Generating, seeds: Range<u64>, native_every: usize) {
    let (mut count, mut ran) = (0, 0);
    for seed in seeds {
        count += 1;
        let is_native = NATIVE_TIER && count % quick_or_long(native_every, 1) == 0;
        let native = if is_native { Native::With } else { Native::Without };
        let depth = failure_of(|| (fuzzer.check)(&Recipe::new(seed), native));
        assert!(
            depth.is_ok(),
            "to shrink it: .ci/fuzz --seeds {seed}..{} {}",
            seed + 1,
            fuzzer.name
        );
        ran += usize::from(depth == Ok(Depth::Ran));
    }
    assert!(ran * 5 >= count * 4, "only {ran} of {count} ran to their end");
}

#[test]
fn optimiser() {
    generate(&fuzzers::OPTIMISER, 1..quick_or_long(60, 250), 4);
}

#[test]
fn optimiser_large() {
    generate(&fuzzers::OPTIMISER_LARGE, 0..quick_or_long(20, 160), 9);
}

#[test]
fn kernels() {
    generate(&fuzzers::KERNELS, 0..quick_or_long(12, 80), 7);
}

#[test]
fn lev() {
    generate(&fuzzers::LEV, 0..quick_or_long(10, 80), 6);
}

#[test]
fn rustc() {
    let recipes: Vec<_> = (100..quick_or_long(108, 200)).map(Recipe::new).collect();
    fuzzers::compare_with_rustc(&recipes);
}

#[test]
fn lev_text() {
    mutate(&fuzzers::LEV_TEXT, 120, 6);
}

#[test]
fn ir() {
    mutate(&fuzzers::IR, 600, 5);
}

#[test]
fn clip() {
    mutate(&fuzzers::CLIP, 500, 15);
}

#[test]
fn sbc() {
    mutate(&fuzzers::SBC, 500, 15);
}

#[test]
fn midi() {
    mutate(&fuzzers::MIDI, 500, 15);
}

#[test]
fn lbc() {
    mutate(&fuzzers::LBC, 1000, 15);
}

#[test]
fn bytecode() {
    mutate(&fuzzers::BYTECODE, 1000, 40);
}

#[test]
#[cfg(feature = "jit")]
fn native_bytecode() {
    mutate(&fuzzers::NATIVE_BYTECODE, 150, 40);
}

#[test]
fn snapshot() {
    mutate(&fuzzers::SNAPSHOT, 500, 15);
}
