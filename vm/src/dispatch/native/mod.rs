//! The native tier: decides what to compile, and connects the machine code to the interpreter.
//!
//! `profile` finds hot regions from samples of the instruction pointer. A compiled region is a
//! `unit`. It is *attached* by replacing the handler of each cell at which it can be entered with the
//! one in `entry`. `helpers` lets native code run single instructions by their handlers.
//!
//! The interpreter continues while a region is compiled. It takes the code after a fixed amount of
//! further work, and waits if that is not ready, so no decision depends on time.
//!
//! Units are added and dropped only between entries into dispatch, when no native code is running.

mod entry;
mod helpers;
mod profile;
mod unit;

pub(super) use crate::native::Callee;

use super::BURST;
use super::cell::Cell;
use super::image::{Entry, Image};
use crate::Jit;
use crate::native::{Compilation, Compiler, Environment, Refusal, Regions, Source, State};
use profile::{Profile, Sampler};
use rustc_hash::FxHashMap;
use std::mem::offset_of;
use std::ops::Range;
use unit::Units;

#[derive(Default)]
pub(super) struct NativeTier {
    /// `None` until one is set, which acts as `Never`.
    policy: Option<Jit>,
    /// Whether the system has refused to run native code, which ends all compiling.
    is_refused: bool,
    sampler: Sampler,
    /// By the address of their function's first cell.
    profiles: FxHashMap<usize, Profile>,
    units: Units,
    /// Made for the first compile, and lent to each job.
    compiler: Option<Compiler>,
    job: Option<Job>,
    /// Made for the first unit.
    state: Option<Box<State>>,
    steps: u64,
    samples: u64,
}

/// A region that is being compiled.
struct Job {
    first_cell: usize,
    region: Range<usize>,
    compilation: Compilation,
    /// The [work](NativeTier::work) at which its code is taken.
    due: u64,
}

/// Compiling takes about this many times as long as interpreting the samples that asked for it.
const COMPILE_TIME: u64 = 4;
/// About how many native steps run in the time of an interpreted one.
const NATIVE_SPEED: u64 = 3;

impl NativeTier {
    /// How many steps have run as native code.
    pub(super) fn steps(&self) -> u64 {
        self.steps
    }

    #[inline]
    pub(super) fn set_policy(&mut self, policy: Jit, image: &mut Image) {
        if self.policy != Some(policy) && !self.is_refused {
            self.change_policy(policy, image);
        }
    }

    fn change_policy(&mut self, policy: Jit, image: &mut Image) {
        self.policy = Some(policy);
        self.sampler = if policy == Jit::Auto { Sampler::started() } else { Sampler::default() };
        if policy != Jit::Auto {
            self.job = None;
            self.units.remove_all(image);
            self.profiles.clear();
        }
        if policy == Jit::Always {
            let functions: Vec<_> = image.first_cells().collect();
            functions.into_iter().for_each(|first_cell| self.note_loaded(first_cell, image));
        }
    }

    pub(super) fn note_loaded(&mut self, first_cell: usize, image: &mut Image) {
        if self.policy == Some(Jit::Always) {
            for section in Regions::sections(image.instructions(first_cell).len()) {
                self.start_job(first_cell, section, image);
                self.finish_job(image);
            }
        }
    }

    /// Must be told of each function that the image has dropped, before its cells are used again.
    pub(super) fn note_dropped(&mut self, first_cell: usize) {
        self.forget(first_cell, None);
    }

    /// Drops the native code of a function that is about to change.
    pub(super) fn discard(&mut self, first_cell: usize, image: &mut Image) {
        self.forget(first_cell, Some(image));
    }

    fn forget(&mut self, first_cell: usize, image: Option<&mut Image>) {
        self.job.take_if(|job| job.first_cell == first_cell);
        self.profiles.remove(&first_cell);
        self.units.forget_function(first_cell, image);
    }

    /// How many steps the interpreter may run before it reports with [`Self::count`].
    #[inline]
    pub(super) fn burst(&self) -> i64 {
        self.sampler.steps_until_due().clamp(0, BURST)
    }

    /// Notes that the interpreter has run `steps`, and is now at `ip`.
    #[inline]
    pub(super) fn count(&mut self, steps: i64, ip: *const Cell) {
        self.sampler.count(steps, ip.addr());
    }

    /// Acts on the samples of the entry into dispatch that has just ended.
    #[inline]
    pub(super) fn review(&mut self, image: &mut Image) {
        if self.job.as_ref().is_some_and(|job| job.due <= self.work()) {
            self.finish_job(image);
        }
        if self.sampler.has_samples() {
            self.review_samples(image);
        }
    }

    /// The work that has been done so far, in samples.
    #[inline]
    fn work(&self) -> u64 {
        self.samples + self.steps / (NATIVE_SPEED * profile::PERIOD as u64)
    }

    #[cold]
    fn review_samples(&mut self, image: &mut Image) {
        self.units.detach_unprofitable(image);
        while let Some(cell) = self.sampler.take() {
            self.samples += 1;
            let Some((first_cell, instruction)) = image.position(cell) else { continue };
            self.units.note_sample(first_cell, instruction, image);
            let (profile, code) = (self.profiles.entry(first_cell), image.instructions(first_cell));
            let hot = profile.or_default().add_sample(code, instruction, self.job.is_none());
            hot.into_iter().for_each(|region| self.start_job(first_cell, region, image));
        }
    }

    fn start_job(&mut self, first_cell: usize, region: Range<usize>, image: &mut Image) {
        if self.is_refused {
            return;
        }
        let source = Source {
            code: image.instructions(first_cell).into(),
            resolved: image.cells(first_cell)[region.clone()].iter().map(|cell| cell.x).collect(),
            region: region.clone(),
            window: image.chunk_at(first_cell).window,
            first_cell,
        };
        let compiler = self.compiler.take().or_else(|| Compiler::new(environment(image)));
        let Some(compilation) = compiler.and_then(|compiler| compiler.start(source)) else {
            return self.give_up(image);
        };
        let due = self.work() + COMPILE_TIME * profile::cost(&region) as u64;
        self.job = Some(Job { first_cell, region, compilation, due });
    }

    #[cold]
    fn finish_job(&mut self, image: &mut Image) {
        let Some(Job { first_cell, region, compilation, .. }) = self.job.take() else { return };
        let Some((compiler, outcome)) = compilation.finish() else { return self.give_up(image) };
        self.compiler = Some(compiler);
        match outcome {
            Ok(compiled) => {
                self.state.get_or_insert_with(|| Box::new(State::new()));
                self.units.add(first_cell, region, compiled, image);
            }
            Err(Refusal::Region) => {}
            Err(Refusal::System) => self.give_up(image),
        }
    }

    fn give_up(&mut self, image: &mut Image) {
        self.is_refused = true;
        self.change_policy(Jit::Never, image);
    }
}

fn environment(image: &Image) -> Environment {
    Environment {
        endian: image.endian(),
        first_address: image.addresses().first,
        last_address: image.addresses().last,
        cell_size: size_of::<Cell>(),
        function_size: size_of::<Entry>(),
        frame_bytes_offset: offset_of!(Entry, frame_bytes),
        callee_offset: offset_of!(Entry, native),
        helper: helpers::helper,
    }
}
