//! Compiles clips to ordinary chunks, in memory that is set aside beforehand.
//!
//! `place` walks the clip and gives each note its final tick. A *scope* is the whole
//! clip or the body of a loop that is not unrolled. Each scope becomes a list of events and inner
//! loops in time order (`timeline`), which merges the branches of stacks. `emit` then
//! writes each scope as straight-line code with rests between its events. A loop that overlaps what
//! follows it runs as a task of its own, and so does each iteration that overlaps the next, so the
//! machine's clock merges them.

mod capacity;
mod emit;
mod place;
mod timeline;

use levare_ir::clip::{Clip, ClipError};
use levare_ir::{Frame, Func, Global, Span, Tempo};

use crate::{Chunk, SiteData, Symbols};
pub use capacity::Capacity;
use timeline::Timeline;

/// How to compile a clip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CompileOptions {
    seed: u32,
    unroll: bool,
}

impl CompileOptions {
    /// Sets the seed of humanizing, which is 0 by default.
    #[must_use]
    pub fn seed(self, seed: u32) -> Self {
        Self { seed, ..self }
    }

    /// Sets whether loops are unrolled, so that each iteration is transformed separately. By
    /// default a loop's body is transformed once, and its code does not grow with its count.
    #[must_use]
    pub fn unroll(self, unroll: bool) -> Self {
        Self { unroll, ..self }
    }
}

/// Turns clips into code. It allocates when it is made, and never again. For a single clip,
/// [`CompiledClip::new`] is simpler.
#[derive(Debug)]
pub struct ClipCompiler {
    timeline: Timeline,
    output: CompiledClip,
}

impl Default for ClipCompiler {
    fn default() -> Self {
        Self::new()
    }
}

impl ClipCompiler {
    /// A compiler with the default [`Capacity`].
    pub fn new() -> Self {
        Self::with_capacity(Capacity::default())
    }

    /// A compiler that refuses clips beyond `capacity`.
    pub fn with_capacity(capacity: Capacity) -> Self {
        Self { timeline: Timeline::new(capacity), output: CompiledClip::with_capacity(capacity) }
    }

    /// Compiles `clip`. An error leaves the compiler ready for the next.
    pub fn compile(
        &mut self,
        clip: &Clip,
        options: CompileOptions,
    ) -> Result<&CompiledClip, ClipError> {
        clip.check()?;
        let (whole, length) = place::place(clip, options, &mut self.timeline)?;
        emit::emit(&self.timeline, length, &mut self.output.chunk);
        self.output.metadata = Metadata {
            ticks_per_quarter: clip.ticks_per_quarter(),
            initial_tempo: clip.initial_tempo(),
            length,
            events: whole.events,
            tasks: whole.tasks as usize + 1,
        };
        Ok(&self.output)
    }
}

/// A clip that is ready to play.
#[derive(Clone, Debug)]
pub struct CompiledClip {
    chunk: Chunk,
    metadata: Metadata,
}

#[derive(Clone, Copy, Debug, Default)]
struct Metadata {
    ticks_per_quarter: u32,
    initial_tempo: Tempo,
    length: u64,
    events: u64,
    tasks: usize,
}

impl CompiledClip {
    /// The most registers that the code of a clip uses.
    #[doc(hidden)]
    pub const MAX_REGISTERS: u32 = emit::FIRST_COUNTER as u32 + Clip::MAX_DEPTH as u32;

    /// Compiles one clip, allocating just the memory that it needs.
    pub fn new(clip: &Clip, options: CompileOptions) -> Result<Self, ClipError> {
        let mut compiler = ClipCompiler::with_capacity(Capacity::of(clip, options)?);
        compiler.compile(clip, options)?;
        Ok(compiler.output)
    }

    /// Room for any clip within `capacity`.
    #[doc(hidden)]
    pub fn with_capacity(capacity: Capacity) -> Self {
        let mut chunk = Chunk::with_capacity(capacity.instructions(), 0, 1);
        let frame = Frame { func: chunk.func, span: Span::default() };
        chunk.sites.push(SiteData { frame, inlined_at: None });
        Self { chunk, metadata: Metadata::default() }
    }

    /// Copies `other` into this clip, reusing its allocations.
    #[doc(hidden)]
    pub fn copy_from(&mut self, other: &Self) {
        self.chunk.copy_from(&other.chunk);
        self.metadata = other.metadata;
    }

    /// The code: a function without arguments or a result.
    #[doc(hidden)]
    pub fn chunk(&self) -> &Chunk {
        &self.chunk
    }

    /// An upper bound on the number of tasks alive at once.
    #[doc(hidden)]
    pub fn tasks(&self) -> usize {
        self.metadata.tasks
    }

    /// How many ticks make a quarter note.
    pub fn ticks_per_quarter(&self) -> u32 {
        self.metadata.ticks_per_quarter
    }

    /// The tempo until the music changes it.
    pub fn initial_tempo(&self) -> Tempo {
        self.metadata.initial_tempo
    }

    /// How many ticks it lasts as written. Notes may be moved, or sound, beyond that.
    pub fn length(&self) -> u64 {
        self.metadata.length
    }

    /// How many events it plays, counting every iteration of its loops. Saturates at `u64::MAX`.
    pub fn event_count(&self) -> u64 {
        self.metadata.events
    }

    /// The bytecode as text. The format is for people, and may change.
    pub fn disassemble(&self) -> String {
        self.chunk.disassemble(&Unnamed).unwrap_or_else(|invalid| invalid.to_string())
    }
}

struct Unnamed;

impl Symbols for Unnamed {
    fn function(&self, _: Func) -> String {
        "clip".to_owned()
    }

    fn global(&self, global: Global) -> String {
        global.to_string()
    }

    fn source_line(&self, _: Span) -> Option<String> {
        None
    }
}
