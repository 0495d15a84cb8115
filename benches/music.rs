//! How long a clip takes to build and compile, and how fast its events pass through the ring.
#![allow(missing_docs, reason = "Criterion's macros make public functions")]

use std::hint::black_box;
use std::time::Instant;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use levare::music::{Clip, CompileOptions, Compiler, Length, Player, Progress};

const NOTES: u32 = 10_000;

/// Notes as they might be recorded: of uneven length and force, and off the grid.
fn melody(clip: &mut Clip, notes: u32) -> &mut Clip {
    let mut random = fastrand::Rng::with_seed(notes.into());
    (0..notes).fold(clip, |clip, _| {
        clip.note(random.u8(48..84), random.u32(18..54)).velocity(random.u8(60..110))
    })
}

fn transformed(clip: &mut Clip, body: fn(&mut Clip) -> &mut Clip) -> &mut Clip {
    clip.quantize(Length::SIXTEENTH, 75, |clip| {
        clip.groove(&[0, 8, -3, 8], Length::EIGHTH, |clip| clip.humanize(0.1, 0.05, body))
    })
}

/// Each clip plays [`NOTES`] events, which are notes or changes of the pedal.
fn clips() -> [(&'static str, Clip); 6] {
    let mut clips =
        ["transformed", "four_voices", "pedalled", "plain", "chords", "overlapping_loops"]
            .map(|name| (name, Clip::new()));
    let [one, four, pedalled, plain, chords, loops] = clips.each_mut().map(|(_, clip)| clip);
    transformed(one, |clip| melody(clip, NOTES));
    transformed(four, |clip| {
        clip.stack(|stack| {
            let lengths = [NOTES / 10, NOTES / 5, NOTES * 3 / 10, NOTES * 2 / 5];
            lengths.into_iter().fold(stack, |stack, notes| stack.branch(|it| melody(it, notes)))
        })
    });
    transformed(pedalled, |clip| {
        (0..NOTES / 10).fold(clip, |clip, _| melody(clip.control(64, 0).control(64, 127), 8))
    });
    melody(plain, NOTES);
    (0..NOTES / 4).fold(chords, |clip, _| clip.chord([60, 64, 67, 71], Length::QUARTER));
    loops.stack(|stack| {
        [4, 5, 10, 20].into_iter().fold(stack, |stack, notes| {
            stack.branch(|voice| voice.repeat(NOTES / 4 / notes, |bar| melody(bar, notes)))
        })
    });
    clips
}

fn music(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("music");
    group.throughput(Throughput::Elements(NOTES.into()));
    let (mut compiler, options) = (Compiler::new(), CompileOptions::default().seed(12_345));
    let (mut player, mut consumer) = Player::new(1024);

    let mut rebuilt = Clip::new();
    group.bench_function("build", |bench| bench.iter(|| melody(rebuilt.clear(), NOTES).check()));
    for (name, clip) in clips() {
        group.bench_function(format!("compile/{name}"), |bench| {
            bench.iter(|| compiler.compile(black_box(&clip), options).unwrap().length());
        });
        let music = compiler.compile(&clip, options).unwrap();
        group.bench_function(format!("load/{name}"), |bench| {
            bench.iter(|| player.load(black_box(music)).unwrap());
        });
        // From the first instruction until the consumer has taken the last event.
        group.bench_function(format!("play/{name}"), |bench| {
            bench.iter_custom(|runs| {
                let mut play = |_| {
                    player.load(music).unwrap();
                    let (start, mut heard, mut progress) = (Instant::now(), 0, Progress::Busy);
                    while progress != Progress::Finished {
                        progress = player.run().unwrap();
                        heard += consumer.drain().map(black_box).fold(0, |count, _| count + 1);
                    }
                    assert_eq!(heard, NOTES);
                    start.elapsed()
                };
                (0..runs).map(&mut play).sum()
            });
        });
    }
    group.finish();
}

criterion_group!(benches, music);
criterion_main!(benches);
