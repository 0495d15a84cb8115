//! Music that a simple sequencer gets wrong.

use super::*;

#[test]
fn legato_does_not_slow_the_clock() {
    let events = play(|c| (0..4).fold(c, |c, _| c.note("C4", QUARTER).legato()));
    assert_eq!(events, [0, 96, 192, 288].map(|tick| note(tick, 60, 100, 101)));
}

#[test]
fn a_groove_moves_a_note_early() {
    let events =
        play(|c| c.groove(&[0, -10], QUARTER, |c| c.note(60, 96).note(60, 96).note(60, 96)));
    assert_eq!(ticks(&events), [0, 86, 192]);
}

#[test]
fn humanizing_spreads_notes_both_ways() {
    let events = play(|c| c.humanize(0.1, 0.0, |c| (0..1000).fold(c, |c, _| c.note(60, 96))));
    let shifts = || events.iter().zip(0..).map(|(event, beat)| event.tick as i64 - 96 * beat);
    assert_eq!((shifts().min(), shifts().max()), (Some(-9), Some(9)));
    // Each side has 8.6 of the 19.2 ticks: 448 notes, give or take 16.
    assert!((390..510).contains(&shifts().filter(|&shift| shift < 0).count()));
    assert!((390..510).contains(&shifts().filter(|&shift| shift > 0).count()));
}

#[test]
fn what_follows_a_loop_comes_after_it() {
    let events = play(|c| c.repeat(2, |c| c.note("C4", QUARTER)).note("G4", QUARTER));
    assert_eq!(onsets(&events), [(0, 60), (96, 60), (192, 67)]);
}

#[test]
fn staccato_does_not_shorten_a_loop() {
    let events = play(|c| c.repeat(3, |c| c.note("C4", QUARTER).staccato()));
    assert_eq!(events, [0, 96, 192].map(|tick| note(tick, 60, 100, 48)));
}

#[test]
fn a_groove_does_not_lengthen_a_loop() {
    let events = play(|c| c.groove(&[10], QUARTER, |c| c.repeat(4, |c| c.note("C4", QUARTER))));
    assert_eq!(ticks(&events), [10, 106, 202, 298]);
}

#[test]
fn the_branches_of_a_stack_stream_together() {
    let music = compile(|c| {
        c.stack(|s| s.branch(|c| c.repeat(8, |c| c.note(60, 96))).branch(|c| c.note(64, 96)))
    });
    let (mut player, mut consumer) = start(&music, 64);
    let mut first = onsets(&hear_until(&mut player, &mut consumer, 0));
    first.sort();
    assert_eq!(first, [(0, 60), (0, 64)]);
}

#[test]
fn a_chord_waits_for_room_in_the_ring() {
    let music = compile(|c| c.note(48, 96).chord([60, 64, 67, 71, 74], 96));
    let (mut player, mut consumer) = start(&music, 2);
    assert_eq!(player.run().unwrap(), Progress::RingFull);
    assert!(consumer.is_back_pressured());
    let expected = [(0, 48), (96, 60), (96, 64), (96, 67), (96, 71), (96, 74)];
    assert_eq!(onsets(&hear(&mut player, &mut consumer)), expected);
}

#[test]
fn a_transposition_by_zero_ends_no_other() {
    let events = play(|c| c.transpose(12, |c| c.transpose(0, |c| c.note("C4", 96)).note("C4", 96)));
    assert_eq!(onsets(&events), [(0, 72), (96, 72)]);
}

#[test]
fn a_flat_on_b_is_a_flat() {
    assert_eq!(onsets(&play(|c| c.note("Bb3", 96).note("bb3", 96))), [(0, 58), (96, 58)]);
}

#[test]
fn chords_take_no_room_of_their_own() {
    let triads = clip(|c| (0..21_845).fold(c, |c, _| c.chord([60, 64, 67], 96)));
    let mut compiler = Compiler::new();
    let (mut player, mut consumer) =
        start(compiler.compile(&triads, Default::default()).unwrap(), 64);
    let expected = (0..21_845).flat_map(|beat| [60, 64, 67].map(|pitch| (96 * beat, pitch)));
    assert!(onsets(&hear(&mut player, &mut consumer)).into_iter().eq(expected));
}

#[test]
fn a_loop_of_no_passes_is_skipped_whole() {
    let events = play(|c| {
        c.repeat(0, |c| c.note(66, 96).repeat(2, |c| c.note(67, 96)).note(200, 96)).note(60, 96)
    });
    assert_eq!(onsets(&events), [(0, 60)]);
}
