//! Random clips against the reference.

use fastrand::Rng;
use levare::music::{Block, State};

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

/// A restored player switches tasks through the scheduler, and a loaded one merges them.
#[test]
fn merging_loops_gives_the_order_of_the_scheduler() {
    for (seed, voices) in (0..).zip([2, 3, 4, 5, 9, 17, 40, 255, 300]) {
        let mut random = Rng::with_seed(seed);
        let mut voice = |c: &mut Clip| {
            let body = reference::generate(&mut random, 0);
            let delay = random.choice([0, 0, 0, 1, 1 << 30, i32::MAX]).unwrap();
            c.rest(delay).repeat(2 + 300 / voices, |c| reference::write(c, &body).note(60, 24));
        };
        let music = compile(|c| {
            c.stack(|s| {
                (0..voices).fold(s, |s, _| {
                    voice(s.begin(Block::Branch));
                    s.end()
                })
            })
        });
        let (mut merging, mut scheduling) = (start(&music, 200), small_player(200));
        scheduling.0.restore(&merging.0.snapshot().unwrap()).unwrap();
        for tick in [0, 100, 2000, 1 << 30, 1 << 31, 1 << 40] {
            let [merged, scheduled] = [&mut merging, &mut scheduling]
                .map(|(player, consumer)| (hear_until(player, consumer, tick), player.end()));
            assert!(merged == scheduled, "{voices} voices, up to tick {tick}");
        }
    }
}
