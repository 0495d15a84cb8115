//! Each limit of a clip, from both sides.

use std::{iter, thread};

use levare::music::{Block, ClipErrorKind};

use super::*;

fn refusal(unroll: bool, write: impl FnOnce(&mut Clip) -> &mut Clip) -> Option<ClipErrorKind> {
    let options = CompileOptions::default().unroll(unroll);
    Capacity::of(&clip(write), options).err().map(|error| error.kind)
}

#[test]
fn blocks_nest_up_to_the_limit() {
    let nest = |depth| {
        clip(|c| {
            (0..depth).fold(&mut *c, |c, level| c.begin(Block::Loop(1 + i64::from(level < 3))));
            c.note(60, 96).quantized(1, 100).grooved(&[0], 1).humanized(0.0, 0.0);
            (0..depth).fold(c, |c, _| c.end())
        })
    };
    assert_eq!(compile_with(&nest(Clip::MAX_DEPTH), Default::default()).event_count(), 8);
    assert_eq!(nest(Clip::MAX_DEPTH + 1).check().unwrap_err().kind, ClipErrorKind::TooDeep);
}

#[test]
fn the_deepest_clips_need_little_stack() {
    let nest = |loops| {
        let block = |level| Block::Loop(if level < loops { 2 } else { 1 });
        let mut clip = Clip::new();
        (0..Clip::MAX_DEPTH).fold(&mut clip, |c, level| c.begin(block(level))).note(60, 1);
        (0..Clip::MAX_DEPTH).fold(&mut clip, |c, _| c.end());
        let work = move || CompiledClip::new(&clip.clone(), CompileOptions::default());
        let compiled = thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join();
        compiled.unwrap().map(|music| music.event_count()).map_err(|error| error.kind)
    };
    // Each loop doubles the length, so no more than 44 can play.
    assert_eq!(nest(44), Ok(1 << 44));
    assert_eq!(nest(Clip::MAX_DEPTH), Err(ClipErrorKind::TooLong));
}

#[test]
fn a_chord_has_up_to_1024_notes() {
    assert_eq!(compile(|c| c.chord([60; 1024], 96)).event_count(), 1024);
    assert_eq!(refusal(false, |c| c.chord([60; 1025], 96)), Some(ClipErrorKind::ChordTooLarge));
    let endless = refusal(false, |c| c.chord(iter::repeat(60), 96));
    assert_eq!(endless, Some(ClipErrorKind::ChordTooLarge));
}

#[test]
fn a_clip_has_up_to_ten_million_items() {
    let full = clip(|c| c.groove(&vec![0; 10_000_000 - 3], 96, |c| c.note(60, 96)));
    assert_eq!(refusal(false, |c| c.append(&full)), None);
    let too_many = Some(ClipErrorKind::TooManyItems);
    assert_eq!(refusal(false, |c| c.append(&full).rest(1)), too_many);
    assert_eq!(refusal(false, |c| c.rest(1).append(&full)), too_many);
}

#[test]
fn a_clip_lasts_up_to_2_to_the_44_ticks() {
    let longest = clip(|c| c.repeat(1 << 22, |c| c.note(60, 1 << 22)));
    assert_eq!(compile(|c| c.append(&longest)).length(), 1 << 44);
    assert_eq!(refusal(false, |c| c.append(&longest).rest(1)), Some(ClipErrorKind::TooLong));
}

#[test]
fn a_loop_that_takes_no_time_plays_up_to_2_to_the_20_events() {
    let burst = |count| refusal(false, |c| c.repeat(1024, |c| c.repeat(count, |c| c.bend(0))));
    assert_eq!(burst(1024), None);
    assert_eq!(burst(1025), Some(ClipErrorKind::TakesNoTime { limit: 1 << 20 }));
}

#[test]
fn unrolling_adds_up_to_2_to_the_25_items() {
    // With the note and the end of the block, an iteration has 2^15 items.
    let body = clip(|c| (0..(1 << 15) - 2).fold(c.note(60, 1), |c, _| c.rest(0)));
    let unrolled = |later: i32| refusal(true, |c| c.repeat(1 + later, |c| c.append(&body)));
    assert_eq!(unrolled(1024), None);
    assert_eq!(unrolled(1025), Some(ClipErrorKind::UnrollsTooFar { limit: 1 << 25 }));
}

#[test]
fn overlapping_iterations_take_up_to_65536_tasks() {
    // Every iteration is still waiting for its second note when the last one starts.
    let iterations = |count: i32| {
        refusal(false, |c| c.repeat(count, |c| c.note(60, 1).note(62, 0).grooved(&[1 << 20], 1)))
    };
    assert_eq!(iterations(65_535), None);
    assert_eq!(iterations(65_536), Some(ClipErrorKind::TooManyTasks { capacity: 65_536 }));
}

#[test]
fn unrolling_beyond_any_capacity_is_refused_at_once() {
    let long = clip(|c| c.repeat(i32::MAX, |c| c.note(60, 1)));
    let error = Capacity::of(&long, CompileOptions::default().unroll(true)).unwrap_err();
    assert_eq!(error.kind, ClipErrorKind::TooManyEvents { capacity: 1 << 22 });
}
