//! Each fuzzer, on a few seeded mutants. `README.md` gives the commands for longer runs.

mod fuzzers;
#[path = "../support/width.rs"]
mod width;

use fastrand::Rng;
use fuzzers::{Depth, Fuzzer};
use std::path::Path;
use std::{env, fs, panic};
use width::quick_or_long;

/// How many of the project's Lev programs are compiled to make seeds of another format.
const COMPILED_SEEDS: usize = 8;

/// Checks `count` mutants in a long run, or else a third as many. At least `percent` must be accepted.
fn fuzz(fuzzer: &Fuzzer, count: usize, percent: usize) {
    if let Some(corpora) = env::var_os("LEVARE_REPLAY") {
        return replay(fuzzer, &Path::new(&corpora).join(fuzzer.name));
    }
    let count = quick_or_long(count / 3, count);
    let count = count * env::var("LEVARE_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    let (mut pool, mut accepted, mut ran) = ((fuzzer.seeds)(COMPILED_SEEDS), 0, 0);
    for number in 0..count {
        let mut random = Rng::with_seed(number as u64);
        let parent = random.choice(&pool).unwrap();
        let mut mutant = parent.clone();
        while mutant == *parent || random.u8(..4) == 0 {
            (fuzzer.mutate)(&mut mutant, &mut random);
            (fuzzer.repair)(&mut mutant);
        }
        let Ok(depth) = panic::catch_unwind(|| (fuzzer.check)(&mutant)) else {
            let path = format!("{}/mutant-{number}.{}", env!("CARGO_TARGET_TMPDIR"), fuzzer.name);
            fs::write(&path, mutant).unwrap();
            panic!("the input is in {path}");
        };
        accepted += usize::from(depth > Depth::Refused);
        ran += usize::from(depth == Depth::Ran);
        // Nothing measures coverage here, so an input that is refused leads nowhere.
        pool.extend((depth > Depth::Refused && depth >= fuzzer.keeps).then_some(mutant));
    }
    println!("of {count} mutants, {accepted} were accepted and {ran} ran to their end");
    assert!(accepted * 100 >= count * percent && ran * 25 >= accepted, "too few to mean anything");
}

fn replay(fuzzer: &Fuzzer, corpus: &Path) {
    let files = fs::read_dir(corpus).unwrap().map(|entry| entry.unwrap().path());
    let depths = files.map(|path| {
        println!("{}", path.display());
        (fuzzer.check)(&fs::read(path).unwrap())
    });
    assert!(depths.filter(|&depth| depth == Depth::Ran).count() > 0, "nothing in the corpus runs");
}

#[test]
fn lev() {
    fuzz(&fuzzers::LEV, 120, 6);
}

#[test]
fn ir() {
    fuzz(&fuzzers::IR, 600, 5);
}

#[test]
fn clip() {
    fuzz(&fuzzers::CLIP, 500, 15);
}

#[test]
fn sbc() {
    fuzz(&fuzzers::SBC, 500, 15);
}

#[test]
fn midi() {
    fuzz(&fuzzers::MIDI, 500, 15);
}

#[test]
fn lbc() {
    fuzz(&fuzzers::LBC, 1000, 15);
}

#[test]
fn bytecode() {
    fuzz(&fuzzers::BYTECODE, 1000, 40);
}

#[test]
fn native_bytecode() {
    fuzz(&fuzzers::NATIVE_BYTECODE, 150, 40);
}

#[test]
fn snapshot() {
    fuzz(&fuzzers::SNAPSHOT, 500, 15);
}

#[test]
fn optimiser() {
    fuzz(&fuzzers::OPTIMISER, 12, 60);
}
