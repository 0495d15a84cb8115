//! Where each fuzzer's inputs come from, and what must hold of any input.

mod arguments;
mod engines;
mod ir_text;
mod kernels;
mod lbc;
mod lev;
mod lev_text;
mod music;
mod mutate;
mod optimiser;
mod run;
mod rustc;
mod seeds;
mod shrink;
mod snapshot;

pub use engines::Native;
pub use run::target;
pub use rustc::compare as compare_with_rustc;
pub use shrink::failure_of;

use crate::generators::{Recipe, StepId};
use fastrand::Rng;
use optimiser::Spread;

pub const GENERATING: &[Generating] = &[OPTIMISER, OPTIMISER_LARGE, LEV, KERNELS, RUSTC];
pub const MUTATING: &[Mutating] =
    &[LEV_TEXT, IR, CLIP, SBC, MIDI, LBC, BYTECODE, NATIVE_BYTECODE, SNAPSHOT];

/// A fuzzer that makes a valid program of each seed.
pub struct Generating {
    pub name: &'static str,
    /// Panics if Levare mishandles the program.
    pub check: fn(&Recipe, Native) -> Depth,
    /// The program's text, and the steps that can be omitted from it, outermost first.
    pub describe: fn(&Recipe) -> (String, Vec<StepId>),
}

/// A fuzzer that damages sample inputs.
pub struct Mutating {
    pub name: &'static str,
    /// Makes the seed inputs. The argument is how many Lev programs it may compile for them.
    pub seeds: fn(usize) -> Vec<Vec<u8>>,
    /// Makes a small change that suits the format.
    mutate: fn(&mut Vec<u8>, &mut Rng),
    /// Corrects lengths and checksums after a mutation.
    repair: fn(&mut [u8]),
    /// Panics if Levare mishandles the input.
    pub check: fn(&[u8]) -> Depth,
    /// How far an input must get to be mutated further.
    pub keeps: Depth,
}

impl Mutating {
    pub fn mutant(&self, parent: &[u8], random: &mut Rng) -> Vec<u8> {
        let mut mutant = parent.to_vec();
        while mutant == parent || random.u8(..4) == 0 {
            (self.mutate)(&mut mutant, random);
            (self.repair)(&mut mutant);
        }
        mutant
    }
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

pub const OPTIMISER: Generating = Generating {
    name: "optimiser",
    check: |recipe, native| Spread::MOSTLY_SMALL.check(recipe, native),
    describe: |recipe| Spread::MOSTLY_SMALL.describe(recipe),
};

pub const OPTIMISER_LARGE: Generating = Generating {
    name: "optimiser_large",
    check: |recipe, native| Spread::LARGE.check(recipe, native),
    describe: |recipe| Spread::LARGE.describe(recipe),
};

pub const LEV: Generating = Generating { name: "lev", check: lev::check, describe: lev::describe };

pub const KERNELS: Generating =
    Generating { name: "kernels", check: kernels::check, describe: kernels::describe };

/// Each seed stands for a batch of the programs of [`LEV`].
pub const RUSTC: Generating =
    Generating { name: "rustc", check: rustc::check, describe: rustc::describe };

pub const LEV_TEXT: Mutating = Mutating {
    name: "lev_text",
    seeds: seeds::lev,
    mutate: |text, random| mutate::text(text, include_str!("../dictionaries/lev.txt"), random),
    repair: |_| {},
    check: lev_text::check,
    keeps: Depth::Refused,
};

pub const IR: Mutating = Mutating {
    name: "ir",
    seeds: seeds::ir,
    mutate: |text, random| mutate::text(text, include_str!("../dictionaries/ir.txt"), random),
    repair: |_| {},
    check: ir_text::check,
    keeps: Depth::Refused,
};

pub const CLIP: Mutating = Mutating {
    name: "clip",
    seeds: |_| seeds::files("clip"),
    mutate: |text, random| mutate::text(text, include_str!("../dictionaries/clip.txt"), random),
    repair: |_| {},
    check: music::check_notation,
    keeps: Depth::Refused,
};

pub const SBC: Mutating = Mutating {
    name: "sbc",
    seeds: |_| seeds::files("sbc"),
    mutate: mutate::sbc,
    repair: |_| {},
    check: music::check_sbc,
    keeps: Depth::Refused,
};

pub const MIDI: Mutating = Mutating {
    name: "midi",
    seeds: |_| seeds::midi(),
    mutate: mutate::bytes,
    repair: mutate::repair_track,
    check: music::check_midi,
    keeps: Depth::Refused,
};

pub const LBC: Mutating = Mutating {
    name: "lbc",
    seeds: seeds::lbc,
    mutate: mutate::bytes,
    repair: mutate::repair_frame,
    check: lbc::check_file,
    keeps: Depth::Refused,
};

/// The same files as [`LBC`], changed an instruction at a time so that most pass the verifier.
pub const BYTECODE: Mutating = Mutating {
    name: "bytecode",
    seeds: seeds::bytecode,
    mutate: mutate::code,
    repair: mutate::repair_frame,
    check: lbc::check_code,
    keeps: Depth::Ran,
};

/// The same mutants as [`BYTECODE`], run as machine code.
pub const NATIVE_BYTECODE: Mutating =
    Mutating { name: "native_bytecode", check: lbc::check_native_code, ..BYTECODE };

pub const SNAPSHOT: Mutating = Mutating {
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
