//! The `.clip` notation, through the command.

use super::{Folder, Performance, tick_of};
use levare::ir::FileId;
use levare::music::formats::parse_clip;
use pretty_assertions::assert_eq;

fn render(text: &str) -> String {
    Folder::with("a.clip", text).prints("render a.clip")
}

/// The tick and pitch of each note.
fn notes(text: &str) -> Vec<(u64, u8)> {
    let note = |line: &str| Some((tick_of(line), tick_of(line.split_once("note ")?.1) as u8));
    render(text).split(", ").filter_map(note).collect()
}

fn onsets(text: &str) -> Vec<u64> {
    notes(text).iter().map(|note| note.0).collect()
}

#[test]
fn each_phrase_means_what_the_manual_says() {
    for (text, expected) in [
        ("", "0 end"),
        ("tempo 96 channel 2 program 33", "0 tempo 96, 0 program 33 ch 2, 0 end"),
        ("tempo 92.5 cc 64 127 bend 8192", "0 tempo 92.5, 0 cc 64 127, 0 bend 8192, 0 end"),
        (
            "C4 4n Eb4 8n. F#4 8t",
            "0 note 60 100 96, 96 note 63 100 72, 168 note 66 100 32, 200 end",
        ),
        ("G4 37 A4 rest 2n | rest", "0 note 67 100 37, 37 note 69 100 96, 421 end"),
        ("C-1 1 G9 1", "0 note 0 100 1, 1 note 127 100 1, 2 end"),
        ("[C4 E4] 1n (vel 90)", "0 note 60 90 384, 0 note 64 90 384, 384 end"),
        ("C4 4n ~ C4 8n", "0 note 60 100 144, 144 end"),
        ("C4 (accent) C4 (vel 120, marcato)", "0 note 60 120 96, 96 note 60 127 48, 192 end"),
        ("C4 0 (sounding 2n) rest 5", "0 note 60 100 192, 5 end"),
        ("meter 6/8 rest METRE 3/2", "0 meter 6/8, 96 meter 3/2, 96 end"),
        ("rest 40 quantize 20n { C4 }", "38 note 60 100 96, 136 end"),
        ("groove 0 16 per 8n { rest 47 C4 }", "47 note 60 100 96, 143 end"),
        ("ppq 480 C4 8t", "0 note 60 100 160, 160 end"),
        ("rest 10 quantize 16n 50 { C4 }", "5 note 60 100 96, 106 end"),
        ("rest 10 quantize 16n 50 { C4 (quantize 16n) }", "0 note 60 100 96, 106 end"),
        ("groove 0 16 per 8n { rest 8n C4 8n }", "64 note 60 100 48, 96 end"),
        ("groove 3 { C4 (groove 7 1 per 8n, legato) }", "7 note 60 100 101, 96 end"),
    ] {
        assert_eq!(render(text), expected, "{text}");
    }
}

#[test]
fn humanizing_draws_from_the_seed() {
    // Seed 1 draws 2693262067 and 11749833: 0.254 of 96 ticks, and -0.9945 of 63.5.
    for text in ["humanize 1 0.5 { C4 }", "C4 (humanize 1.0 .5)"] {
        let printed = Folder::with("a.clip", text).prints("render a.clip --seed 1");
        assert_eq!(printed, "24 note 60 36 96, 96 end");
    }
    let folder = Folder::with("riff.clip", "humanize 1 0.5 { C4 }");
    folder.write("a.lev", "mod riff; fn main() { riff::play(); }");
    assert_eq!(folder.prints("render a.lev --seed 1"), "24 note 60 36 96, 96 end");
}

#[test]
fn spelling_and_layout_make_no_difference() {
    let expected = render("loop 2 { Bb3 8n. (staccato) [F#4 A4] ~ [F#4 A4] } transpose -1 { C4 }");
    for text in [
        "LOOP 2 { BB3 8N. (Staccato) [f#4 a4] ~ [F#4 A4] } TRANSPOSE -1 { c4 }",
        "loop 2{B♭3 8n.(staccato)[F♯4,A4]~[F♯4 A4]}transpose −1{C4}// no newline",
        "\u{feff}loop 2 {// a { comment\r\n\tbb3|8n. (staccato)\r\n[F#4\u{a0}A4] ~\r\n| [F#4 A4] }\r\n\
         // old Mac\rtranspose -1 { C4 } ||\r\n",
    ] {
        assert_eq!(render(text), expected, "{text}");
    }
}

#[test]
fn text_is_utf8_or_marked_utf16() {
    for encode in [u16::to_le_bytes, u16::to_be_bytes] {
        let text: Vec<_> = "\u{feff}F♯4".encode_utf16().flat_map(encode).collect();
        assert_eq!(
            Folder::with("a.clip", text).prints("render a.clip"),
            "0 note 66 100 96, 96 end"
        );
    }
    let old_mac = Folder::with("a.clip", "C4 // one\r\tD4\rH4");
    old_mac.complains(1, "render a.clip", &["a.clip:3:1"]);
    Folder::with("a.clip", b"C4 // Zo\xEB").complains(1, "render a.clip", &["UTF-8", "a.clip:1:9"]);
}

#[test]
fn articulations_and_grooves_leave_the_clock_alone() {
    assert_eq!(onsets(&"C4 (legato) ".repeat(4)), [0, 96, 192, 288]);
    assert_eq!(onsets("groove 0 -10 { C4 C4 C4 }"), [0, 86, 192]);
    assert_eq!(onsets("loop 3 { C4 (staccato) }"), [0, 96, 192]);
    assert_eq!(onsets("groove 10 { loop 4 { C4 } }"), [10, 106, 202, 298]);
}

#[test]
fn humanized_notes_spread_both_ways() {
    let onsets = onsets(&format!("rest humanize 0.1 0 {{ {} }}", "C4 ".repeat(1000)));
    let shifts: Vec<_> = (1..).zip(onsets).map(|(beat, tick)| tick as i64 - 96 * beat).collect();
    assert!(shifts.len() == 1000 && shifts.iter().all(|shift| shift.abs() <= 9));
    assert!(shifts.iter().filter(|&&shift| shift < 0).count() > 350);
    assert!(shifts.iter().filter(|&&shift| shift > 0).count() > 350);
}

#[test]
fn blocks_play_in_time_order() {
    assert_eq!(notes("loop 2 { C4 } G4"), [(0, 60), (96, 60), (192, 67)]);
    assert_eq!(notes("stack { branch { C4 D4 } branch { G4 } }"), [(0, 60), (0, 67), (96, 62)]);
    assert_eq!(notes("loop 0 { F#4 G4 } C4"), [(0, 60)]);
}

#[test]
fn pitches_are_as_written() {
    assert_eq!(notes("transpose 12 { transpose 0 { C4 } C4 }"), [(0, 72), (96, 72)]);
    assert_eq!(notes("Bb3"), [(0, 58)]);
}

#[test]
fn chords_lose_no_notes() {
    let text = "[C4 E4 G4] ".repeat(64);
    let expected: Vec<_> =
        (0..64).flat_map(|beat| [60, 64, 67].map(|it| (96 * beat, it))).collect();
    assert_eq!(notes(&text), expected);
    let clip = parse_clip(&text, FileId::default()).unwrap();
    assert_eq!(Performance::through_ring(&clip, 1).events, Performance::of(&clip).events);
}

#[test]
fn mistakes_are_located() {
    let deep = "loop 1 {\n".repeat(100_000);
    let wide = format!("C4 [{}", "C4\n".repeat(100_000));
    for (text, place, message) in [
        ("C4\n  H4", "2:3", "expected a note or a keyword, found `H4`"),
        ("C♯4 C", "1:5", "a letter from A to G"),
        ("C4 4x", "1:4", "expected a duration, found `4x`"),
        ("C4 0n", "1:4", "expected a duration"),
        ("C4 4n..", "1:4", "expected a duration"),
        ("D4 C4 7n", "1:4", "not a whole number of ticks"),
        ("C4 -5", "1:1", "the duration -5 is outside"),
        ("C4 99999999999999999999", "1:4", "out of range"),
        ("C4 A9", "1:4", "the note A9 has the pitch 129"),
        ("transpose 100 {\n C4 }", "2:2", "the note C4, transposed by 100,"),
        ("C4 (accent, vel 128)", "1:13", "the velocity 128 is outside 0..=127"),
        ("C4 (loud)", "1:5", "expected a modifier"),
        ("C4 (accent D4", "1:12", "expected `,` or `)`"),
        ("rest (accent)", "1:7", "must follow a note"),
        ("channel 17 oops", "1:1", "the channel 17 is outside 1..=16"),
        ("tempo 0", "1:1", "the tempo 0 is outside"),
        ("tempo nan", "1:7", "expected beats a minute"),
        ("cc 7", "1:5", "expected a value, found the end"),
        ("loop -1 { }", "1:1", "the loop count -1"),
        ("loop 2 C4", "1:8", "expected `{`"),
        ("C4 loop 2 { C4", "1:4", "never closed"),
        ("loop 2 { X }", "1:10", "found `X`"),
        ("C4 }", "1:4", "no open block"),
        ("[C4 E4 2n", "1:8", "expected a note or `]`"),
        ("[]", "1:1", "at least one note"),
        ("C4 ~", "1:4", "tie is not followed"),
        ("C4 ~ rest", "1:4", "tie is not followed"),
        ("C4 ~ D4", "1:6", "the same pitches"),
        ("stack { C4 }", "1:9", "only branches"),
        ("branch { }", "1:1", "directly in a stack"),
        ("meter 3", "1:7", "a time signature such as `3/4`"),
        ("meter 4/6", "1:1", "6 of a metre is not a power of two"),
        ("C4 20n", "1:1", "`ppq 480`"),
        ("C4 20n quantize 44n { C4 28n }", "1:1", "`ppq 3360`"),
        ("groove { }", "1:8", "expected an offset"),
        ("quantize 16n 101 { }", "1:1", "the strength 101"),
        ("humanize 2 0 { }", "1:1", "outside 0.0..=1.0"),
        ("C4 ppq 480", "1:4", "one number of ticks per quarter"),
        ("tempo 60000000.5", "1:1", "the tempo 60000001 is outside"),
        ("loop 2000000000 {\n loop 2000000000 { C4 } }", "1:1", "lasts more than"),
        (&wide, "1:4", "more than 1024 notes"),
        (&deep, "129:1", "nest more than 128 deep"),
    ] {
        let place = format!("a.clip:{place}\n");
        Folder::with("a.clip", text).complains(1, "render a.clip", &[&place, message]);
    }
}

#[test]
fn any_text_gives_a_clip_or_a_located_error() {
    let words = "C4 b♭3 4n 8t. 0 -1 0.5 { } [ ] ( ) , ~ | // \n loop stack branch groove per \
                 humanize quantize rest vel tempo ppq é";
    let (words, mut random) = (words.split(' ').collect::<Vec<_>>(), fastrand::Rng::with_seed(2));
    for _ in 0..5000 {
        let word = |_| [*random.choice(&words).unwrap(), &" "[random.usize(..2)..]].concat();
        let text: String = (0..6).map(word).collect();
        if let Err(error) = parse_clip(&text, FileId::default()) {
            let span = error.span.unwrap();
            assert!(text.get(span.start as usize..span.end as usize).is_some(), "{text}");
        }
    }
}

#[test]
fn a_loop_that_defeats_its_groove_is_warned_of() {
    for (text, place) in [
        ("groove 0 16 per 8n { loop 4 { C4 8n } }", Some("1:22")),
        ("loop 2 { loop 2 { C4 (groove 0 9) } rest 2n }", Some("1:10")),
        ("loop 2 { loop 2 { C4 (groove 0 9) C4 } rest }", Some("1:1")),
        ("groove 0 16 per 8n { loop 4 { C4 8n C4 8n } }", None),
        ("groove 7 7 per 8n { loop 4 { C4 8n } loop 0 { loop 2 { C4 1 } } }", None),
    ] {
        let folder = Folder::with("a.clip", text);
        match place {
            Some(place) => folder.complains(0, "check a.clip", &["groove", &format!("{place}\n")]),
            None => assert_eq!(folder.exits(0, "check a.clip").1, "", "{text}"),
        }
        assert_eq!(folder.exits(0, "render a.clip --unroll").1, "");
    }
}
