//! Saving a player partway through, and resuming in another.

use levare::ir::{Limits, TrapKind};
use levare::music::{Computed, PlayError, SnapshotError, Tempo};
use levare::{Engine, Options};

use super::computed::computed;
use super::random::{Case, case};
use super::*;

/// Plays to the end, moving to a new player after each stop for which `hops` says so.
fn hear_hopping(mut ends: (Player, Consumer), mut hops: impl FnMut() -> bool) -> Vec<Event> {
    let mut events = Vec::new();
    loop {
        if hops() {
            let snapshot = ends.0.snapshot().unwrap();
            let before = (ends.0.tick(), ends.0.tempo());
            ends = small_player(2);
            ends.0.restore(&snapshot).unwrap();
            assert_eq!((ends.0.tick(), ends.0.tempo()), before);
        }
        let progress = ends.0.advance(ends.0.tick() + 40).unwrap();
        events.extend(ends.1.drain());
        if progress == Progress::Finished {
            return events;
        }
    }
}

#[test]
fn random_clips_go_on_from_random_points() {
    for seed in 0..300 {
        let Case { mut random, clip, options, .. } = case(seed, false);
        let music = compile_with(&clip, options);
        let (mut player, mut consumer) = start(&music, 64);
        let whole = hear(&mut player, &mut consumer);
        let odds = whole.len() / 8;
        assert_eq!(
            hear_hopping(start(&music, 1), || random.usize(..=odds) == 0),
            whole,
            "seed {seed}"
        );
    }
}

fn perform(music: Computed) -> (Player, Consumer) {
    let mut ends = small_player(1);
    ends.0.load(music).unwrap();
    ends
}

#[test]
fn a_program_keeps_its_calls_frames_and_heap() {
    let down = (0..30).map(|step| note(step, 30 - step as u8, 100, 96));
    let up = (0..30).map(|step| note(30 + step, 1 + step as u8, 50, 96));
    let arch: Vec<_> = down.chain(up).chain((1..=30).map(|pitch| note(60, pitch, 1, 96))).collect();
    for triple in ["x86_64-unknown-linux-gnu", "powerpc-unknown-linux-gnu", "msp430-none-elf"] {
        for is_stressed in [false, true] {
            let mut options = Options::default();
            (options.optimize, options.collect_always) = (!is_stressed, is_stressed);
            let music = computed(triple, options, "arch", &[30.into()]);
            assert_eq!(hear_hopping(perform(music), || true), arch);
            let music = computed(triple, options, "canon", &[60.into(), 3.into()]);
            let canon = [(0, 60), (50, 67), (96, 61), (114, 68), (178, 69), (192, 62)];
            assert_eq!(onsets(&hear_hopping(perform(music), || true)), canon);
        }
    }
}

/// Resumes from a snapshot that `source` gave at `tick`, and compares what is heard. The stored
/// files are never made again: a format that cannot read them needs a new version, and its own.
#[track_caller]
fn resumes(stored: &[u8], mut source: (Player, Consumer), tick: u64, expected: &[(u64, u8)]) {
    hear_until(&mut source.0, &mut source.1, tick);
    for snapshot in [stored, &source.0.snapshot().unwrap()] {
        let (mut player, mut consumer) = small_player(4);
        player.restore(snapshot).unwrap();
        assert_eq!((player.tick(), player.tempo()), (tick, Tempo::Bpm(90)));
        assert_eq!(onsets(&hear(&mut player, &mut consumer)), expected);
    }
}

#[test]
fn a_clip_that_was_saved_in_version_1_resumes() {
    let music = compile(|clip| {
        clip.tempo(90).stack(|stack| {
            stack
                .branch(|low| low.repeat(3, |bar| bar.note(48, 96)))
                .branch(|high| high.repeat(2, |bar| bar.rest(10).chord([60, 64], 120)))
        })
    });
    let rest = [(140, 60), (140, 64), (192, 48)];
    resumes(include_bytes!("fixtures/clip1.snapshot"), start(&music, 8), 100, &rest);
}

#[test]
fn a_metre_that_was_saved_in_version_2_resumes() {
    let music = compile(|clip| clip.tempo(90).meter(3, 4).repeat(4, |bar| bar.note(48, 96)));
    let stored: &[u8] = include_bytes!("fixtures/meter2.snapshot");
    assert_eq!(stored[4..8], 2u32.to_le_bytes());
    resumes(stored, start(&music, 8), 100, &[(192, 48), (288, 48)]);
    let mut player = small_player(4).0;
    player.restore(stored).unwrap();
    assert_eq!(player.swap(&music, levare::music::When::NextBar), Ok(3 * 96));
}

#[test]
fn a_program_that_was_saved_in_version_1_resumes() {
    let music = computed("msp430-none-elf", Options::default(), "canon", &[60.into(), 3.into()]);
    let rest = [(96, 61), (114, 68), (178, 69), (192, 62)];
    resumes(include_bytes!("fixtures/program1.snapshot"), perform(music), 60, &rest);
}

#[test]
fn every_part_of_a_machine_that_was_saved_in_version_1_resumes() {
    let mut options = Options::default();
    (options.optimize, options.collect_always) = (false, true);
    let (mut source, mut consumer) =
        perform(computed("s390x-unknown-linux-gnu", options, "hoard", &[]));
    hear_until(&mut source, &mut consumer, 59);
    assert_eq!(source.advance(60), Ok(Progress::RingFull));
    let stored: &[u8] = include_bytes!("fixtures/machine1.snapshot");
    for snapshot in [stored, &source.snapshot().unwrap()] {
        let (mut player, mut consumer) = small_player(4);
        player.restore(snapshot).unwrap();
        let rest = [2, "out of tune".len() as u8, 61, 62, 63, 64, 70, 71];
        assert_eq!(onsets(&hear(&mut player, &mut consumer)), rest.map(|pitch| (60, pitch)));
    }
}

#[test]
fn a_snapshot_gets_no_more_than_the_host_allows() {
    let mut boundless = Options::default();
    (boundless.limits.steps, boundless.limits.memory) = (None, u64::MAX);
    let end = |name, args: &[_], limits: Option<Limits>| {
        let music = computed("x86_64-unknown-linux-gnu", boundless, name, args);
        let (snapshot, mut player) = (perform(music).0.snapshot().unwrap(), small_player(1).0);
        match limits {
            Some(limits) => player.restore_within(&snapshot, limits).unwrap(),
            None => player.restore(&snapshot).unwrap(),
        }
        loop {
            match player.run() {
                Ok(Progress::Finished) => return None,
                Err(PlayError::Trap(trap)) => return Some(trap.kind),
                other => assert_eq!(other, Ok(Progress::Busy)),
            }
        }
    };
    let mut small = Limits::default();
    (small.steps, small.memory) = (Some(1000), 1 << 20);
    assert_eq!(end("grab", &[(1_u64 << 31).into()], None), Some(TrapKind::MemoryLimit(1 << 30)));
    assert_eq!(end("grab", &[(1 << 21).into()], None), None);
    assert_eq!(end("grab", &[(1 << 21).into()], Some(small)), Some(TrapKind::MemoryLimit(1 << 20)));
    assert_eq!(end("spin", &[], Some(small)), Some(TrapKind::StepLimit(1000)));
}

#[test]
fn the_walker_cannot_be_saved() {
    let mut options = Options::default();
    options.engine = Engine::Walker;
    let (mut player, _) = perform(computed("avr-none", options, "spin", &[]));
    assert_eq!(player.snapshot(), Err(SnapshotError::Walker));
}

#[test]
fn checked_music_cannot_be_saved() {
    let mut options = Options::default();
    options.check_memory = levare::CheckMemory::Always;
    let (mut player, _) = perform(computed("avr-none", options, "spin", &[]));
    assert_eq!(player.snapshot(), Err(SnapshotError::Checked));
}

#[test]
fn damaged_bytes_are_refused_by_name_and_the_music_plays_on() {
    let (mut player, mut consumer) = start(&compile(|c| c.tempo(70).note(1, 96).note(2, 96)), 8);
    hear_until(&mut player, &mut consumer, 0);
    let snapshot = player.snapshot().unwrap();
    let flipped = |offset: usize| {
        let mut bytes = snapshot.clone();
        bytes[offset] ^= 2;
        bytes
    };
    for (bytes, reason) in [
        (flipped(0), "does not start as one does"),
        (flipped(4), "of version 3, and this release reads version 1"),
        (flipped(12), "another instruction set"),
        (flipped(40), "checksum does not match"),
        (snapshot[..10].to_vec(), "cut short"),
        (snapshot[..snapshot.len() - 1].to_vec(), "cut short"),
        ([&snapshot[..], &[0]].concat(), "other bytes follow"),
    ] {
        let error = player.restore(&bytes).unwrap_err().to_string();
        assert!(error.contains(reason), "`{error}` lacks `{reason}`");
    }
    assert_eq!(
        (player.tempo(), onsets(&hear(&mut player, &mut consumer))),
        (Tempo::Bpm(70), vec![(96, 2)])
    );
}

/// Every byte is changed in turn, under a checksum that matches. Whatever is accepted must run
/// without a panic.
#[test]
fn a_well_formed_snapshot_of_an_impossible_machine_is_refused() {
    const CONTENTS: usize = 28;
    let mut options = Options::default();
    (options.optimize, options.collect_always) = (false, true);
    (options.limits.steps, options.limits.memory) = (Some(1000), 1 << 16);
    let (mut player, mut consumer) =
        perform(computed("msp430-none-elf", options, "canon", &[60.into(), 3.into()]));
    hear_until(&mut player, &mut consumer, 60);
    let snapshot = player.snapshot().unwrap();

    let (mut player, mut consumer) = small_player(64);
    let (mut reasons, mut accepted) = (std::collections::BTreeSet::new(), 0);
    for (offset, change) in (CONTENTS..snapshot.len()).flat_map(|at| [(at, 1), (at, 0x14)]) {
        let mut bytes = snapshot.clone();
        bytes[offset] ^= change;
        let checksum = crc32fast::hash(&bytes[CONTENTS..]);
        bytes[CONTENTS - 4..CONTENTS].copy_from_slice(&checksum.to_le_bytes());
        match player.restore(&bytes) {
            Err(error) => _ = reasons.insert(error.to_string()),
            Ok(()) => {
                let outcome = player.advance(1000);
                accepted += usize::from(outcome == Ok(Progress::Finished));
                consumer.drain().count();
            }
        }
    }
    assert!(accepted > 0);
    for reason in
        ["malformed", "invalid bytecode", "another", "calls", "queues", "heap does", "frames"]
    {
        assert!(reasons.iter().any(|given| given.contains(reason)), "{reason}: {reasons:#?}");
    }
}
