//! What each call of the builder means, and what the builder and the compiler refuse.

use levare::ir::{FileId, Span};
use levare::music::{Block, ClipErrorKind, Pitch, Tempo};

use super::*;

#[test]
fn names_are_pitches() {
    for (name, number) in
        [("C4", 60), ("c4", 60), ("A4", 69), ("C-1", 0), ("G9", 127), ("Cb4", 59), ("B#3", 60)]
            .into_iter()
            .chain([("F##4", 67), ("Ebb4", 62), ("F♯4", 66), ("B♭3", 58), ("b3", 59)])
    {
        assert_eq!(Pitch::try_from(name).map(Pitch::number), Ok(number), "{name}");
    }
    for name in ["", "C", "H4", "4", "C#b4", "C+4", "C4x", "C 4", "é4", "C999"] {
        assert_eq!(Pitch::try_from(name), Err(ClipErrorKind::NoteName), "{name}");
    }
}

#[test]
fn note_values_follow_the_resolution() {
    let values = [QUARTER, Length::EIGHTH.dotted(), Length::EIGHTH.triplet(), 37.into()];
    assert_eq!(values.map(|length| length.ticks(96).unwrap()), [96, 72, 32, 37]);
    assert_eq!(values.map(|length| length.ticks(480).unwrap()), [480, 360, 160, 37]);
    let restated = |times| (0..times).fold(QUARTER, |length, _| length.dotted().triplet());
    assert_eq!(restated(10).ticks(96), Ok(96));
    assert!(restated(100).ticks(96).is_err());
}

#[test]
fn articulations_change_the_sound_and_not_the_clock() {
    let events = play(|c| {
        c.note(60, 37).staccato().note(60, 10).legato().note(60, 96).marcato();
        c.note(60, 96).accent().velocity(90).note(60, 0).velocity(120).accent().sounding(500)
    });
    let expected = [(0, 100, 19), (37, 100, 11), (47, 120, 48), (143, 110, 96), (239, 127, 500)];
    assert_eq!(events, expected.map(|(tick, velocity, ticks)| note(tick, 60, velocity, ticks)));
}

#[test]
fn tied_notes_are_one_note() {
    let tied = play(|c| {
        c.chord([60, 64, 60], 96).staccato().humanized(0.5, 0.5).tie().chord([64, 60, 60], 48);
        c.tie().chord([60, 60, 64], 24).accent().note(67, 96).humanized(0.5, 0.5)
    });
    let whole =
        play(|c| c.humanize(0.5, 0.5, |c| c.chord([60, 64, 60], 168).marcato().note(67, 96)));
    assert_eq!((tied.len(), &tied), (4, &whole));
}

#[test]
fn changes_are_played_on_the_channel_of_their_block() {
    let events = play(|c| {
        c.channel(2).program(33).transpose(1, |c| c.channel(3).control(64, 127));
        c.rest(5).bend(0).tempo_micros(500_001)
    });
    let expected = [
        (0, 2, EventKind::Program(33)),
        (0, 3, EventKind::Control { controller: 64, value: 127 }),
        (5, 2, EventKind::Bend(0)),
        (5, 1, EventKind::Tempo(Tempo::Micros(500_001))),
    ];
    assert_eq!(events, expected.map(|(tick, channel, kind)| Event { tick, channel, kind }));
}

#[test]
fn the_nearest_transform_of_a_kind_wins() {
    let events = play(|c| {
        c.groove(&[1], 96, |c| {
            c.note(60, 96).groove(&[2], 96, |c| {
                c.note(60, 96).note(60, 96).grooved(&[9], 96).grooved(&[3], 96)
            })
        })
    });
    assert_eq!(ticks(&events), [1, 98, 195]);
}

#[test]
fn an_appended_clip_is_as_if_written_there() {
    let riff = clip(|c| c.channel(2).groove(&[0, 5], 48, |c| c.repeat(2, |c| c.chord([1, 2], 48))));
    let events = play(|c| c.note(9, 48).grooved(&[3], 1).transpose(12, |c| c.append(&riff)));
    assert_eq!(onsets(&events), [(3, 9), (53, 13), (53, 14), (101, 13), (101, 14)]);
}

#[test]
fn notes_that_differ_only_in_pitch_share_an_instruction() {
    let count = |music: CompiledClip| {
        let text = music.disassemble();
        text.matches("notes").count() + text.matches("strike").count()
    };
    assert_eq!(count(compile(|c| c.chord([60, 64, 67, 71], 96))), 1);
    assert_eq!(count(compile(|c| c.chord([60, 64, 67, 71, 74], 96))), 2);
    let voices = |velocity| {
        compile(|c| {
            c.stack(|s| s.branch(|c| c.note(0, 96)).branch(|c| c.note(127, 96).velocity(velocity)))
        })
    };
    assert_eq!((count(voices(100)), count(voices(99))), (1, 2));
}

#[test]
fn notes_are_the_same_on_both_sides_of_the_limits_of_a_packed_one() {
    for length in [16_383, 16_384, 32_767, 32_768] {
        let events = play(|c| {
            c.channel(16).note(127, 1).velocity(127).sounding(length);
            c.channel(1).note(0, length).velocity(0).sounding(0).note(1, 1)
        });
        let loud = Event { channel: 16, ..note(0, 127, 127, length) };
        assert_eq!(events, [loud, note(1, 0, 0, 0), note(u64::from(length) + 1, 1, 100, 1)]);
    }
}

#[test]
fn a_kept_loop_does_not_grow_with_its_count() {
    let lines =
        |count| compile(|c| c.repeat(count, |c| c.note(60, 96))).disassemble().lines().count();
    assert_eq!(lines(2), lines(i32::MAX));
}

#[test]
fn a_change_that_ends_an_overlapped_loop_comes_before_what_follows() {
    let events = play(|c| {
        c.stack(|s| {
            s.branch(|c| {
                c.repeat(2, |c| c.repeat(2, |c| c.note(60, 48).program(1)).program(2)).program(3)
            })
            .branch(|c| c.rest(1).note(72, 96))
        })
    });
    let last: Vec<_> = events.iter().filter(|it| it.tick == 192).map(|it| it.kind).collect();
    assert_eq!(last, [1, 2, 3].map(EventKind::Program));
}

#[test]
fn silences_longer_than_a_word_keep_their_length() {
    let events = play(|c| {
        c.repeat(2, |c| c.note(60, 1).repeat(1000, |c| c.rest(i32::MAX)).note(62, 1)).note(64, 1)
    });
    let gap = 1000 * i32::MAX as u64;
    assert_eq!(ticks(&events), [0, gap + 1, gap + 2, 2 * gap + 3, 2 * gap + 4]);
}

#[test]
fn silent_loops_cost_nothing() {
    let forever = clip(|c| c.repeat(i32::MAX, |c| c.repeat(i32::MAX, |c| c.rest(0))).note(60, 96));
    for unroll in [false, true] {
        let music = compile_with(&forever, CompileOptions::default().unroll(unroll));
        let (mut player, mut consumer) = start(&music, 4);
        assert_eq!(onsets(&hear(&mut player, &mut consumer)), [(0, 60)]);
    }
}

fn here() -> Span {
    Span::new(FileId::default(), 1, 2)
}

fn elsewhere() -> Span {
    Span::new(FileId::default(), 8, 9)
}

#[test]
fn each_mistake_is_reported_where_it_was_made_and_the_compiler_goes_on() {
    type Mistake = fn(&mut Clip) -> &mut Clip;
    let mistakes: [(Mistake, &str); _] = [
        (|c| c.note("H4", 96), "a note's name is"),
        (|c| c.note(128, 96), "the note G#9 has the pitch 128"),
        (|c| c.note(1_000_000, 96), "has the pitch 1000000"),
        (
            |c| c.at(elsewhere()).transpose(-61, |c| c.at(here()).note("C4", 96)),
            "the note C4, transposed by -61, has the pitch -1",
        ),
        (|c| c.note(60, -1), "the duration -1 is outside"),
        (|c| c.note(60, i32::MAX).legato(), "the duration 2254857829 is outside"),
        (|c| c.rest(Length::nth(7)), "not a whole number of ticks at 96"),
        (|c| c.rest(Length::nth(0)), "not a whole number of ticks at 96"),
        (|c| c.note(60, 96).velocity(128), "the velocity 128 is outside 0..=127"),
        (|c| c.channel(0), "the channel 0 is outside 1..=16"),
        (|c| c.tempo(0), "the tempo 0 is outside"),
        (|c| c.bend(16_384), "the bend 16384 is outside"),
        (|c| c.chord([0; 0], 96), "at least one note"),
        (|c| c.rest(1).staccato(), "must follow a note"),
        (|c| c.note(60, 96).tie(), "this tie is not followed"),
        (|c| c.note(60, 96).tie().at(elsewhere()).rest(1), "this tie is not followed"),
        (|c| c.chord([1, 1, 2], 96).tie().chord([1, 2, 2], 96), "the same pitches"),
        (|c| c.begin(Block::Stack), "never closed"),
        (|c| c.end(), "no open block"),
        (|c| c.stack(|c| c.note(60, 96)), "only branches"),
        (|c| c.branch(|c| c), "directly in a stack"),
        (|c| c.repeat(-1, |c| c), "the loop count -1 is outside"),
        (|c| c.quantize(0, 100, |c| c), "the grid 0 is outside"),
        (|c| c.quantize(24, 101, |c| c), "the strength 101 is outside"),
        (|c| c.groove(&[], 96, |c| c), "at least one offset"),
        (|c| c.humanize(f64::NAN, 0.0, |c| c), "outside 0.0..=1.0"),
        (|c| c.set_ticks_per_quarter(480), "one number of ticks per quarter"),
        (|c| c.repeat(i32::MAX, |c| c.at(elsewhere()).rest(i32::MAX)), "lasts more than"),
        (|c| c.repeat(i32::MAX, |c| c.at(elsewhere()).program(1)), "takes no time"),
        (|c| c.chord([1, 2, 3, 4], 96), "more than the 4 events"),
        (|c| c.repeat(2, |c| c.repeat(2, |c| c.note(60, 96))), "more than the 1 loops"),
        (
            |c| c.repeat(9, |c| c.at(elsewhere()).note(60, 1).note(60, 1).grooved(&[50], 1)),
            "more than the 3 tasks",
        ),
    ];
    let mut compiler = Compiler::with_capacity(Capacity::default().events(4).loops(1).tasks(3));
    let (mut clip, options) = (Clip::new(), CompileOptions::default());
    for (mistake, message) in mistakes {
        mistake(clip.clear().at(elsewhere()).note(60, 96).at(here()));
        let error = compiler.compile(&clip, options).unwrap_err();
        assert!(error.to_string().contains(message), "`{error}` lacks `{message}`");
        assert_eq!(error.span, Some(here()), "{error}");

        clip.clear().repeat(2, |c| c.chord([1, 2, 3, 4], 96));
        assert_eq!(compiler.compile(&clip, options).unwrap().event_count(), 8);
    }
}

#[test]
fn without_a_span_an_error_names_the_line_of_rust() {
    let mut clip = Clip::new();
    clip.note(60, 96);
    let (_, line) = (clip.repeat(2, |c| c.note(128, 96)), line!());
    let error = Capacity::of(&clip, Default::default()).unwrap_err();
    assert!(error.to_string().starts_with(&format!("{}:{line}:", file!())), "{error}");
}
