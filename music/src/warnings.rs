//! What is valid in a clip, and probably not what was meant.

use levare_eval::Diagnostic;
use levare_ir::clip::Clip;
use levare_ir::clip::structure::{Item, Scope};
use levare_ir::clip::transform::Transforms;

/// How many iterations of a loop are compared with the first.
const ITERATIONS: u32 = 64;

/// The most warnings for a clip.
const MAX_WARNINGS: usize = 8;

/// Warns of each loop whose notes would take other offsets of their groove if it were unrolled. A
/// kept loop repeats the offsets of its first iteration.
///
/// ```
/// use levare::ir::FileId;
/// use levare::music::formats::{clip_warnings, parse_clip};
///
/// let count = |text| clip_warnings(&parse_clip(text, FileId::default()).unwrap()).len();
/// assert_eq!(count("groove 0 16 per 8n { loop 4 { C4 8n } }"), 1);
/// assert_eq!(count("groove 0 16 per 8n { loop 2 { C4 8n C4 8n } }"), 0);
/// ```
pub fn clip_warnings(clip: &Clip) -> Vec<Diagnostic> {
    let mut walk =
        Walk { clip, item: 0, grooved: Vec::new(), grooves: Vec::new(), loops: Vec::new() };
    if clip.check().is_ok() {
        walk.sequence(0, Transforms::default(), false);
    }
    let warn = |&item: &usize| {
        let message = "this loop is shorter than the cycle of its groove, or out of step with it";
        let mut warning = Diagnostic::warning(message).with_help(
            "every iteration repeats the offsets of the first: make the body a whole number of \
             cycles, or unroll loops with `--unroll`",
        );
        warning.span = clip.span_at(item);
        warning
    };
    walk.loops.iter().map(warn).collect()
}

struct Walk<'a> {
    clip: &'a Clip,
    /// The index of the next item.
    item: usize,
    /// The written tick of each note in a groove, and the index of its transforms in `grooves`.
    grooved: Vec<(u64, usize)>,
    grooves: Vec<Transforms<'a>>,
    /// The indices of the items that open the loops to warn of.
    loops: Vec<usize>,
}

impl<'a> Walk<'a> {
    /// Walks up to and past the end of the block, from `start`. Returns the tick at its end.
    fn sequence(&mut self, start: u64, transforms: Transforms<'a>, is_grooved: bool) -> u64 {
        let (mut tick, index) = (start, self.grooves.len());
        self.grooves.extend(is_grooved.then_some(transforms));
        while let Some(&item) = self.clip.items().get(self.item) {
            self.item += 1;
            tick = match item {
                Item::Note(note) => {
                    self.grooved.extend(is_grooved.then_some((tick, index)));
                    tick + u64::from(note.advance)
                }
                Item::Rest(ticks) => tick + u64::from(ticks),
                Item::Change { .. } => tick,
                Item::Begin(Scope::Branch) => {
                    tick.max(self.sequence(start, transforms, is_grooved))
                }
                Item::Begin(Scope::Loop(count)) => self.repeat(count, tick, transforms, is_grooved),
                Item::Begin(scope) => {
                    let mut inner = transforms;
                    inner.enter(scope, self.clip);
                    self.sequence(tick, inner, is_grooved || matches!(scope, Scope::Groove(_)))
                }
                Item::End => break,
            }
            .min(Clip::MAX_TICKS);
        }
        tick
    }

    fn repeat(
        &mut self,
        count: u32,
        start: u64,
        transforms: Transforms<'a>,
        is_grooved: bool,
    ) -> u64 {
        let (item, notes, loops) = (self.item - 1, self.grooved.len(), self.loops.len());
        let period = self.sequence(start, transforms, is_grooved) - start;
        let differs = |&(tick, index): &(u64, usize)| {
            let transforms = &self.grooves[index];
            let offset = |tick| transforms.groove_offset(transforms.quantized(tick));
            let later = (1..count.min(ITERATIONS)).map(|it| tick + u64::from(it) * period);
            later.take_while(|&it| it <= Clip::MAX_TICKS).any(|it| offset(it) != offset(tick))
        };
        if count == 0 {
            self.grooved.truncate(notes);
            self.loops.truncate(loops);
        } else if self.loops.len() < MAX_WARNINGS && self.grooved[notes..].iter().any(differs) {
            self.grooved.truncate(notes);
            self.loops.push(item);
        }
        period.saturating_mul(count.into()).saturating_add(start)
    }
}
