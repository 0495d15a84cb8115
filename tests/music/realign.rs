//! Transforms keep pedals and programs in step with their notes.

use fastrand::Rng;

use super::*;

/// Each note's pitch with the program that it is struck with, and whether a pedal catches it.
fn heard(events: &[Event]) -> Vec<(u8, u8, bool)> {
    let is_down_before = |end: u64| {
        let pedal = |event: &Event| match event.kind {
            EventKind::Control { controller: 64, value } if event.tick < end => Some(value >= 64),
            _ => None,
        };
        events.iter().rev().find_map(pedal).unwrap_or(false)
    };
    let (mut program, mut notes) = (0, Vec::new());
    for event in events {
        match event.kind {
            EventKind::Program(new) => program = new,
            EventKind::Note { pitch, duration, .. } => {
                notes.push((pitch, program, is_down_before(event.tick + u64::from(duration))));
            }
            _ => {}
        }
    }
    notes.sort();
    notes
}

#[test]
fn humanized_notes_keep_their_programs_and_their_pedal() {
    for seed in 0..200 {
        // Each pedal goes down just before or just after a note ends, and up well after that.
        let mut random = Rng::with_seed(seed);
        let body = clip(|c| {
            (0..12).fold(c, |c, pitch| {
                c.program(pitch).note(pitch, 96).sounding(random.i32(92..100));
                c.control(64, 127).rest(40).control(64, 0).rest(random.i32(0..50))
            })
        });
        for (count, unroll) in [(1, false), (3, false), (3, true)] {
            let options = CompileOptions::default().seed(seed as u32).unroll(unroll);
            let [written, moved] = [0.0, 0.2].map(|timing| {
                let looped = clip(|c| c.repeat(count, |c| c.append(&body)));
                let clip = clip(|c| c.rest(96).humanize(timing, 0.0, |c| c.append(&looped)));
                let (mut player, mut consumer) = start(&compile_with(&clip, options), 64);
                hear(&mut player, &mut consumer)
            });
            assert_ne!(onsets(&moved), onsets(&written));
            assert_eq!(heard(&moved), heard(&written), "seed {seed}, {count} times");
        }
    }
}

#[test]
fn a_program_follows_a_note_in_another_branch_and_one_in_a_loop() {
    let events = play(|c| {
        c.rest(96).stack(|s| {
            s.branch(|c| c.rest(1).groove(&[-10], 96, |c| c.repeat(2, |c| c.note(60, 96))))
                .branch(|c| c.control(0, 1).program(5).channel(2).program(6))
        })
    });
    assert_eq!(ticks(&events), [86, 86, 87, 96, 183]);
    assert_eq!(heard(&events[..3]), [(60, 5, false)]);
}

#[test]
fn a_late_note_does_not_ring_into_the_next_iterations_pedal() {
    let events =
        play(|c| c.repeat(2, |c| c.control(64, 0).control(64, 127).note(60, 96).grooved(&[5], 96)));
    assert_eq!([events[2], events[5]], [note(5, 60, 100, 91), note(101, 60, 100, 91)]);
}

#[test]
fn a_grid_between_ticks_is_rounded_without_drift() {
    let quintuplet = Length::nth(20);
    let exact = |step: u64| (step * 384 * 2 + 20) / 40;
    let written = clip(|c| (0..1000).fold(c, |c, n| c.note(60, 19 + i32::from(n % 5 == 4))));
    let events = play(|c| c.quantize(quintuplet, 100, |c| c.append(&written)));
    assert!(ticks(&events).into_iter().eq((0..1000).map(exact)));
    let events = play(|c| {
        c.quantize(quintuplet, 100, |c| c.groove(&[0, 3], quintuplet, |c| c.append(&written)))
    });
    assert!(ticks(&events).into_iter().eq((0..1000).map(|step| exact(step) + step % 2 * 3)));
}
