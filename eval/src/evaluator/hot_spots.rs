//! Finds the loop that used up a step budget.
//!
//! Samples are source spans, so they do not depend on the engine or the optimiser. Each span is
//! mapped to a natural loop of the unoptimised IR.

use super::Samples;
use crate::{Call, Sources};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::{Block, Body, Frame, Func, Module, Span};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;

/// The place that took the most steps.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HotSpot {
    /// The function, with the span where its loop starts or, without a loop, of its hottest
    /// instruction.
    pub call: Call,
    /// False if the steps went into recursion.
    pub is_loop: bool,
    /// Its approximate percentage of the steps, including the calls that it made.
    pub percent: u8,
}

/// Samples in which each call is annotated with its enclosing loop. The hottest is chosen only
/// later, because telling user code from library code needs the [`Sources`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct HotSpots(Vec<(Stack, u64)>);

/// Each call, with the start of the loop that it was in.
type Stack = Vec<(Call, Option<Span>)>;

impl HotSpots {
    pub(crate) fn new(module: &Module, samples: &Samples) -> Self {
        let mut loops = FxHashMap::<Func, _>::default();
        let mut locate = |frame: &Frame| {
            let body = module.functions().get(frame.func).and_then(|it| it.body.as_ref());
            let loops = loops.entry(frame.func).or_insert_with(|| body.map(loops_by_span));
            (Call::new(module, frame), loops.as_ref().and_then(|it| it.get(&frame.span).copied()))
        };
        let located =
            |(stack, &steps): (&Vec<_>, _)| (stack.iter().map(&mut locate).collect(), steps);
        Self(samples.0.iter().map(located).collect())
    }

    pub(crate) fn hottest(&self, sources: &Sources) -> Option<HotSpot> {
        let mut totals = FxHashMap::default();
        for (stack, steps) in &self.0 {
            let own = stack.iter().filter(|(call, _)| !sources.is_library(call.span));
            let innermost_loop = own.clone().find(|(_, start)| start.is_some());
            let Some((call, start)) = innermost_loop.or(own.clone().next()) else { continue };
            totals.entry((call.func, *start)).or_insert((call, 0)).1 += steps;
        }
        let ((_, start), (call, steps)) =
            totals.into_iter().max_by_key(|&(place, (_, steps))| (steps, Reverse(place)))?;
        let all: u64 = self.0.iter().map(|(_, steps)| steps).sum();
        let percent = (100.0 * steps as f64 / all as f64).round() as u8;
        let call = Call { span: start.unwrap_or(call.span), ..call.clone() };
        Some(HotSpot { call, is_loop: start.is_some(), percent })
    }
}

/// For each span that lies in a loop, where the innermost such loop starts.
fn loops_by_span(body: &Body) -> FxHashMap<Span, Span> {
    let spans = |block: Block| {
        let data = &body.blocks[block];
        data.insts.iter().map(|inst| inst.span).chain([data.exit_span])
    };
    let mut by_span = FxHashMap::default();
    for (header, blocks) in loops(body) {
        let file = body.blocks[header].exit_span.file;
        let own = || blocks.iter().flat_map(|&block| spans(block));
        let start = own().filter(|span| span.file == file && span.end > 0).min();
        own().for_each(|span| _ = by_span.entry(span).or_insert(start.unwrap_or(span)));
    }
    by_span
}

/// The natural loops, innermost first: each header, with the blocks that are in no inner loop.
fn loops(body: &Body) -> Vec<(Block, Vec<Block>)> {
    let cfg = body.cfg();
    let (mut loops, mut placed) = (Vec::new(), EntitySet::new());
    // For a block of a loop that has been found, the header of a loop around it.
    let mut inside = SecondaryMap::<Block, Option<Block>>::new();
    for &header in cfg.order().iter().rev() {
        let is_within = |&block: &Block| cfg.is_reachable(block) && cfg.dominates(header, block);
        let mut pending: Vec<_> =
            cfg.predecessors(header).iter().copied().filter(is_within).collect();
        if pending.is_empty() {
            continue;
        }
        let mut blocks = vec![header];
        placed.insert(header);
        while let Some(mut block) = pending.pop() {
            while let Some(outer) = inside[block] {
                block = outer;
            }
            if block != header {
                inside[block] = Some(header);
                blocks.extend(placed.insert(block).then_some(block));
                pending.extend(cfg.predecessors(block).iter().copied().filter(is_within));
            }
        }
        loops.push((header, blocks));
    }
    loops
}
