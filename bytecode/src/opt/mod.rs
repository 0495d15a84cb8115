//! The optimiser.

use crate::flat::Function;
use levare_ir::scalar::Scalar;
use levare_ir::{Endian, Func, Global};

/// What the optimiser may ask about the rest of the program.
pub(crate) trait Program {
    /// The unoptimised code of a function that the one being compiled can reach.
    fn lower(&mut self, func: Func) -> Function;

    /// The signature of the function at a `Func::address`, if that function may be called.
    fn callable(&self, address: u64) -> Option<(Func, crate::SignatureId)>;

    /// The scalar at `offset` in a global that will never change.
    fn read_constant(&self, global: Global, offset: u64, scalar: Scalar) -> Option<u64>;

    fn global_size(&self, global: Global) -> u64;

    fn endian(&self) -> Endian;
}

/// Optimises functions, remembering those that are worth inlining.
#[derive(Default)]
pub(crate) struct Optimiser {}

impl Optimiser {
    pub(crate) fn optimise(&mut self, program: &mut dyn Program, func: Func) -> Function {
        program.lower(func)
    }
}
