//! Operations on the real-time path must not allocate.

use allocation_counter::measure;
use levare::music::When;

use super::random::{Case, case};
use super::*;

fn write(clip: &mut Clip, take: i32) {
    clip.clear().meter(3, 4).tempo(100 + take % 20).program(take % 128).stack(|stack| {
        stack.branch(|bass| {
            bass.repeat(2 + take, |c| c.note("C2", 96).tie().note("C2", 48).legato())
        });
        stack.branch(|keys| {
            keys.groove(&[0, -take], Length::EIGHTH, |c| {
                c.repeat(4, |c| c.chord(["C4", "Eb4", "G4"], 48).humanized(0.9, 0.2).control(64, 0))
            })
        });
        stack.branch(|lead| {
            lead.quantize(24, 50, |c| (0..take * 20).fold(c, |c, n| c.note(60 + n % 12, 7)))
        })
    });
}

#[test]
fn the_counter_counts() {
    assert_eq!(measure(|| drop(std::hint::black_box(Box::new(1)))).count_total, 1);
}

#[test]
fn rebuilding_compiling_loading_playing_polling_and_swapping_allocate_nothing() {
    let (mut clip, mut compiler) = (Clip::with_capacity(4096), Compiler::new());
    let (mut player, mut consumer) = Player::new(16);
    let (mut notes, mut seams) = (0, 0);
    let allocations = measure(|| {
        // Each take is larger than the last, so that no buffer is warm.
        for take in 0..60 {
            write(&mut clip, take);
            let options = CompileOptions::default().seed(take as u32).unroll(take % 4 == 3);
            let music = compiler.compile(&clip, options).unwrap();
            if take % 10 == 0 {
                player.load(music).unwrap();
            } else {
                player.swap(music, When::NextBeat).unwrap();
            }
            assert!(compiler.compile(clip.note(200, 1), options).is_err());
            let until = player.tick() + 500;
            while player.advance(until).unwrap() == Progress::RingFull || consumer.available() > 0 {
                for event in consumer.drain() {
                    notes += usize::from(matches!(event.kind, EventKind::Note { .. }));
                    seams += usize::from(event.kind == EventKind::Silence);
                }
            }
        }
    });
    assert_eq!((allocations.count_total, seams), (0, 54));
    assert!(notes > 3000, "{notes}");
}

#[test]
fn the_capacity_of_a_clip_is_enough_for_it() {
    for seed in 0..1500 {
        let Case { clip, options, expected, .. } = case(seed, seed % 5 == 0);
        let capacity = Capacity::of(&clip, options).unwrap();
        let mut compiler = Compiler::with_capacity(capacity);
        let (mut player, mut consumer) = Player::with_capacity(64, capacity);
        let mut heard = 0;
        let allocations = measure(|| {
            player.swap(compiler.compile(&clip, options).unwrap(), When::Now).unwrap();
            while player.run().unwrap() != Progress::Finished {
                heard += consumer.drain().count();
            }
            heard += consumer.drain().count();
        });
        assert_eq!((allocations.count_total, heard), (0, expected.len()), "seed {seed}");
    }
}
