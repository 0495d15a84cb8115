//! Random clips against the reference.

use fastrand::Rng;
use levare::music::State;

use super::*;

pub struct Case {
    pub random: Rng,
    pub clip: Clip,
    pub options: CompileOptions,
    pub expected: Vec<Event>,
    pub length: u64,
}

pub fn case(seed: u64, unroll: bool) -> Case {
    let mut random = Rng::with_seed(seed);
    let nodes = reference::generate(&mut random, 2 + seed as u32 % 3);
    let humanizing = random.choice([0, 1, 12_345, u32::MAX - 3]).unwrap();
    let (expected, length) = reference::events(&nodes, humanizing, unroll);
    let options = CompileOptions::default().seed(humanizing).unroll(unroll);
    Case { random, clip: clip(|c| reference::write(c, &nodes)), options, expected, length }
}

fn sorted(mut events: Vec<Event>) -> Vec<Event> {
    events.sort();
    events
}

#[test]
fn unrolled_clips_give_the_events_of_the_reference_in_its_order() {
    for seed in 0..1000 {
        let Case { mut random, clip, options, expected, length } = case(seed, true);
        let music = compile_with(&clip, options);
        assert_eq!((music.length(), music.event_count()), (length, expected.len() as u64));
        let (mut player, mut consumer) = start(&music, random.usize(1..9));
        assert_eq!(hear(&mut player, &mut consumer), expected, "seed {seed}");
    }
}

#[test]
fn kept_loops_give_the_events_of_the_reference_in_time_order() {
    let mut forked = 0;
    for seed in 0..3000 {
        let Case { clip, options, expected, length, .. } = case(seed, false);
        let music = compile_with(&clip, options);
        assert_eq!((music.length(), music.event_count()), (length, expected.len() as u64));
        let (mut player, mut consumer) = start(&music, 512);
        let events = hear(&mut player, &mut consumer);
        assert_eq!(ticks(&events), ticks(&expected), "seed {seed}");
        assert_eq!(player.tick(), length.max(events.last().map_or(0, |event| event.tick)));
        assert_eq!(sorted(events), sorted(expected), "seed {seed}");
        forked += usize::from(music.tasks() > 1);
    }
    assert!(forked > 500, "only {forked} clips have overlapping loops");
}

#[test]
fn advancing_in_steps_through_a_small_ring_changes_nothing() {
    for seed in 0..1000 {
        let Case { mut random, clip, options, .. } = case(seed, false);
        let music = compile_with(&clip, options);
        let (mut player, mut consumer) = start(&music, 4096);
        let whole = hear(&mut player, &mut consumer);

        let (mut player, mut consumer) = start(&music, random.usize(1..4));
        let (monitor, mut rest, mut tick) = (consumer.monitor(), &whole[..], 0);
        while monitor.state() != State::Done {
            let due = rest.split_off(..rest.partition_point(|event| event.tick <= tick)).unwrap();
            assert_eq!(hear_until(&mut player, &mut consumer, tick), due, "seed {seed}");
            tick += random.choice([0, 1, 23, 96, 500]).unwrap();
        }
        assert_eq!(rest, [], "seed {seed}");
    }
}
