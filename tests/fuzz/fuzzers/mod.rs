//! What each fuzzer starts from, how it changes an input, and what must hold of any input.

#[path = "../../support/random_ir/mod.rs"]
mod generator;

mod arguments;
mod ir;
mod lbc;
mod lev;
mod music;
mod mutate;
mod optimiser;
mod run;
mod seeds;
mod snapshot;

use fastrand::Rng;

pub struct Fuzzer {
    pub name: &'static str,
    /// Makes the seed inputs. The argument is how many Lev programs it may compile for them.
    pub seeds: fn(usize) -> Vec<Vec<u8>>,
    /// Makes a small change that suits the format.
    pub mutate: fn(&mut Vec<u8>, &mut Rng),
    /// Corrects lengths and checksums after a mutation.
    pub repair: fn(&mut [u8]),
    /// Panics if Levare mishandles the input.
    pub check: fn(&[u8]) -> Depth,
    /// How far an input must get to be mutated further.
    pub keeps: Depth,
}

/// How far an input got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    Refused,
    /// It was accepted, but gave nothing to compare: it outran a budget, say.
    Accepted,
    /// It ran to its end, and all that can be compared agreed.
    Ran,
}

pub const LEV: Fuzzer = Fuzzer {
    name: "lev",
    seeds: |_| seeds::lev(),
    mutate: |text, random| mutate::text(text, include_str!("../dictionaries/lev.txt"), random),
    repair: |_| {},
    check: lev::check,
    keeps: Depth::Refused,
};

pub const IR: Fuzzer = Fuzzer {
    name: "ir",
    seeds: seeds::ir,
    mutate: |text, random| mutate::text(text, include_str!("../dictionaries/ir.txt"), random),
    repair: |_| {},
    check: ir::check,
    keeps: Depth::Refused,
};

pub const CLIP: Fuzzer = Fuzzer {
    name: "clip",
    seeds: |_| seeds::files("clip"),
    mutate: |text, random| mutate::text(text, include_str!("../dictionaries/clip.txt"), random),
    repair: |_| {},
    check: music::check_notation,
    keeps: Depth::Refused,
};

pub const SBC: Fuzzer = Fuzzer {
    name: "sbc",
    seeds: |_| seeds::files("sbc"),
    mutate: mutate::sbc,
    repair: |_| {},
    check: music::check_sbc,
    keeps: Depth::Refused,
};

pub const MIDI: Fuzzer = Fuzzer {
    name: "midi",
    seeds: |_| seeds::midi(),
    mutate: mutate::bytes,
    repair: mutate::repair_track,
    check: music::check_midi,
    keeps: Depth::Refused,
};

pub const LBC: Fuzzer = Fuzzer {
    name: "lbc",
    seeds: seeds::lbc,
    mutate: mutate::bytes,
    repair: mutate::repair_frame,
    check: lbc::check_file,
    keeps: Depth::Refused,
};

/// The same files as [`LBC`], changed an instruction at a time so that most pass the verifier.
pub const BYTECODE: Fuzzer = Fuzzer {
    name: "bytecode",
    seeds: seeds::bytecode,
    mutate: mutate::code,
    repair: mutate::repair_frame,
    check: lbc::check_code,
    keeps: Depth::Ran,
};

/// The same mutants as [`BYTECODE`], run as machine code.
pub const NATIVE_BYTECODE: Fuzzer = Fuzzer { check: lbc::check_native_code, ..BYTECODE };

pub const SNAPSHOT: Fuzzer = Fuzzer {
    name: "snapshot",
    seeds: seeds::snapshots,
    mutate: |file, random| match random.u8(..4) {
        0 => mutate::code(file, random),
        _ => mutate::bytes(file, random),
    },
    repair: mutate::repair_frame,
    check: snapshot::check,
    keeps: Depth::Refused,
};

pub const OPTIMISER: Fuzzer = Fuzzer {
    name: "optimiser",
    seeds: optimiser::seeds,
    mutate: mutate::bytes,
    repair: |_| {},
    check: optimiser::check,
    keeps: Depth::Refused,
};
