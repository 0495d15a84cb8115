//! Driving a player: advancing, watching from another thread, and swapping.

use std::thread;

use levare::music::{PlayError, State, Tempo, When};

use super::*;

fn beats(pitch: u8, count: u32) -> CompiledClip {
    compile(|c| c.repeat(count, |c| c.note(pitch, QUARTER)))
}

fn silence(tick: u64) -> Event {
    Event { tick, channel: 1, kind: EventKind::Silence }
}

fn beat(tick: u64, pitch: u8) -> Event {
    note(tick, pitch, 100, 96)
}

#[test]
fn the_state_follows_the_music() {
    let (mut player, mut consumer) = start(&beats(60, 3), 2);
    let monitor = consumer.monitor();
    let seen = || (monitor.state(), monitor.tick());
    assert_eq!(seen(), (State::Idle, 0));
    assert_eq!((player.advance(95), seen()), (Ok(Progress::Reached), (State::Paused, 95)));
    assert_eq!(player.end(), None);
    let position = monitor.position();
    assert_eq!((player.advance(999), seen()), (Ok(Progress::RingFull), (State::Paused, 192)));
    assert_ne!(monitor.position(), position);
    assert_eq!([consumer.poll_until(95), consumer.poll_until(95)], [Some(beat(0, 60)), None]);
    assert_eq!((player.advance(287), consumer.available()), (Ok(Progress::Reached), 2));
    assert_eq!((player.advance(10), seen()), (Ok(Progress::Reached), (State::Paused, 287)));
    assert_eq!((player.advance(288), seen()), (Ok(Progress::Finished), (State::Done, 288)));
    assert_eq!((player.advance(999), player.end()), (Ok(Progress::Finished), Some(288)));
}

#[test]
fn another_thread_hears_everything_in_order() {
    let music = compile(|c| c.repeat(10_000, |c| c.tempo(90).chord([60, 64, 67], 96)));
    let (mut player, mut consumer) = start(&music, 5);
    let listener = thread::spawn(move || {
        let (monitor, mut events) = (consumer.monitor(), Vec::new());
        loop {
            let is_done = monitor.state() == State::Done;
            events.extend(consumer.drain());
            if is_done {
                return events;
            }
            thread::yield_now();
        }
    });
    while player.run().unwrap() != Progress::Finished {
        thread::yield_now();
    }
    let expected = (0..10_000).map(|index| 96 * index).flat_map(|tick| {
        let tempo = Event { tick, channel: 1, kind: EventKind::Tempo(Tempo::Bpm(90)) };
        [tempo, beat(tick, 60), beat(tick, 64), beat(tick, 67)]
    });
    assert!(listener.join().unwrap().into_iter().eq(expected));
}

#[test]
fn loading_starts_over() {
    let (mut player, mut consumer) = start(&beats(60, 8), 8);
    hear_until(&mut player, &mut consumer, 100);
    player.swap(&beats(61, 8), When::NextBar).unwrap();
    player.load(&compile(|c| c.set_initial_tempo(Tempo::Bpm(70)).note(62, 96))).unwrap();
    assert_eq!(player.tempo(), Tempo::Bpm(70));
    assert_eq!(hear(&mut player, &mut consumer), [beat(0, 62)]);
}

#[test]
fn a_swap_takes_over_at_the_first_boundary_that_is_not_yet_played() {
    for (played, when, seam) in [
        (100, When::Now, 101),
        (100, When::NextBeat, 192),
        (191, When::NextBeat, 192),
        (192, When::NextBeat, 288),
        (100, When::NextBar, 384),
        (384, When::default(), 768),
    ] {
        let (mut player, mut consumer) = start(&beats(60, 100), 1);
        let mut events = hear_until(&mut player, &mut consumer, played);
        assert_eq!(player.swap(&beats(72, 2), when), Ok(seam));
        events.extend(hear(&mut player, &mut consumer));
        let old = (0..seam).step_by(96).map(|tick| beat(tick, 60));
        let expected: Vec<_> =
            old.chain([silence(seam), beat(seam, 72), beat(seam + 96, 72)]).collect();
        assert_eq!(events, expected);
    }
}

#[test]
fn bars_count_from_the_start_of_the_music_that_is_playing() {
    let (mut player, mut consumer) = start(&beats(60, 100), 8);
    hear_until(&mut player, &mut consumer, 9);
    player.swap(&beats(62, 100), When::Now).unwrap();
    hear_until(&mut player, &mut consumer, 50);
    assert_eq!(player.swap(&beats(64, 1), When::NextBar), Ok(10 + 384));
    assert_eq!(player.swap(&beats(64, 1), When::Every(3.try_into().unwrap())), Ok(10 + 288));
}

#[test]
fn the_newest_swap_wins_and_a_refused_one_changes_nothing() {
    let (mut player, mut consumer) = start(&beats(60, 100), 8);
    hear_until(&mut player, &mut consumer, 200);
    player.swap(&beats(61, 1), When::NextBeat).unwrap();
    player.swap(&beats(62, 1), When::NextBar).unwrap();
    let finer = compile(|c| c.set_ticks_per_quarter(480).note(63, QUARTER));
    let refusal = PlayError::Resolution { playing: 96, offered: 480 };
    assert_eq!(player.swap(&finer, When::Now), Err(refusal));
    assert_eq!(hear(&mut player, &mut consumer), [beat(288, 60), silence(384), beat(384, 62)]);
}

#[test]
fn a_swap_does_not_cut_a_chord_and_keeps_the_tempo() {
    let (mut player, mut consumer) = start(&compile(|c| c.tempo(90).chord([1, 2, 3], 96)), 2);
    assert_eq!(player.run(), Ok(Progress::RingFull));
    player.swap(&beats(72, 1), When::Now).unwrap();
    let events = hear(&mut player, &mut consumer);
    assert_eq!(events[1..], [beat(0, 1), beat(0, 2), beat(0, 3), silence(1), beat(1, 72)]);
    assert_eq!(player.tempo(), Tempo::Bpm(90));
}

#[test]
fn a_swap_may_come_before_any_music_or_after_its_end() {
    let (mut player, mut consumer) = Player::new(8);
    assert_eq!(player.swap(&beats(60, 1), When::NextBar), Ok(0));
    assert_eq!(hear_until(&mut player, &mut consumer, 1000), [beat(0, 60)]);
    assert_eq!(player.swap(&beats(62, 1), When::NextBar), Ok(1152));
    assert_eq!(player.advance(1151), Ok(Progress::Reached));
    assert_eq!(hear(&mut player, &mut consumer), [silence(1152), beat(1152, 62)]);
}
