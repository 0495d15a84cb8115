//! Stands in for the native tier in a build that has none. See `native` for each method's purpose.

use super::BURST;
use super::cell::Cell;
use super::image::Image;
use crate::Jit;

#[derive(Clone, Copy)]
pub(super) struct Callee {}

impl Callee {
    pub(super) const INTERPRETED: Self = Self {};
}

#[derive(Default)]
pub(super) struct NativeTier {}

impl NativeTier {
    pub(super) fn steps(&self) -> u64 {
        0
    }

    pub(super) fn set_policy(&mut self, _: Jit, _: &mut Image) {}

    pub(super) fn note_loaded(&mut self, _: usize, _: &mut Image) {}

    pub(super) fn note_dropped(&mut self, _: usize) {}

    pub(super) fn discard(&mut self, _: usize, _: &mut Image) {}

    pub(super) fn burst(&self) -> i64 {
        BURST
    }

    pub(super) fn count(&mut self, _: i64, _: *const Cell) {}

    pub(super) fn review(&mut self, _: &mut Image) {}
}
