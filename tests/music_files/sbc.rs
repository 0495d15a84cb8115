//! SBC import and export.
//!
//! `images/` holds images with the events that the format's original machine gave for them.
//! `LEVARE_SBC_IMAGES` names another such folder to use.

use super::{Folder, Performance, machine, sorted, tick_of};
use levare::music::formats::{Offset, SbcWriter, read_sbc};
use pretty_assertions::assert_eq;
use std::{env, fs};

/// The name, bytes and events of each image.
fn images() -> Vec<(String, Vec<u8>, Vec<String>)> {
    let own = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/music_files/images");
    let folder = env::var("LEVARE_SBC_IMAGES").unwrap_or(own.into());
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let images: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "sbc"))
        .map(|path| {
            let events = sorted(&fs::read_to_string(path.with_extension("events")).unwrap());
            (path.display().to_string(), fs::read(path).unwrap(), events)
        })
        .collect();
    assert!(!images.is_empty());
    images
}

fn word(image: &[u8], offset: usize) -> usize {
    u32::from_le_bytes(image.as_chunks().0[offset]) as usize
}

/// An image of `program`, with a ring of one slot.
fn image(program: &[i32]) -> Vec<u8> {
    let end = 256 + program.len() as i32;
    let mut words = vec![0; 256];
    words[..6].copy_from_slice(&[0x5342_4331, 2, 96, 120, 0, 256]);
    words[15..21].copy_from_slice(&[256, end, end, 1, end + 6, 0]);
    words.iter().chain(program).chain(&[0; 6]).flat_map(|word| word.to_le_bytes()).collect()
}

fn export(performance: &Performance) -> Vec<u8> {
    let mut image = Vec::new();
    performance.export(SbcWriter::new(&mut image, performance.timing));
    image
}

fn import(image: &[u8]) -> Performance {
    Performance::of(&read_sbc(image).unwrap().clip)
}

fn program_words(text: &str) -> usize {
    word(&export(&Performance::of_text(text)), 16) - 256
}

/// Exports, and checks the image on the other machine and by importing it.
#[track_caller]
fn check_export(performance: &Performance, name: &str) {
    let image = export(performance);
    let played = machine::run(&image);
    // An image lasts until its last note has ended.
    let text = performance.text();
    let ends = text.lines().filter(|line| line.contains("note"));
    let ends = ends.map(|line| tick_of(line) + tick_of(line.rsplit(' ').next().unwrap()));
    let length = ends.chain(text.lines().map(tick_of)).max().unwrap();
    let expected = text.replace(&format!("{} end", performance.length), &format!("{length} end"));
    assert_eq!(sorted(&played), sorted(&expected), "{name}");
    assert_eq!(word(&image, 4) as u64, length, "{name}");
    assert!(
        played.lines().filter(|line| line.contains("tempo")).map(tick_of).is_sorted(),
        "{name}"
    );
    let imported = import(&image);
    assert_eq!(sorted(&imported.text()), sorted(&expected), "{name}");
    assert_eq!(imported.timing, performance.timing, "{name}");
}

#[test]
fn the_test_machine_agrees_with_the_original() {
    for (name, image, events) in images() {
        assert_eq!(sorted(&machine::run(&image)), events, "{name}");
    }
}

#[test]
fn images_give_their_events_through_any_ring() {
    for (name, image, events) in images() {
        let import = read_sbc(&image).unwrap();
        assert_eq!(import.omissions, [], "{name}");
        for slots in [1, word(&image, 18), 4096] {
            let text = Performance::through_ring(&import.clip, slots).text();
            assert!(text.lines().map(tick_of).is_sorted(), "{name}");
            assert_eq!(sorted(&text), events, "{name} through {slots} slots");
        }
    }
}

#[test]
fn images_survive_export_and_import() {
    for (name, image, events) in images() {
        check_export(&import(&image), &name);
        let folder = Folder::with("a.sbc", image);
        folder.exits(0, "render a.sbc -o b.sbc");
        assert_eq!(sorted(&folder.prints("render b.sbc").replace(", ", "\n")), events, "{name}");
    }
}

fn random_clip(random: &mut fastrand::Rng, depth: u32) -> String {
    let phrase = |random: &mut fastrand::Rng| {
        let mut inner = || random_clip(&mut random.fork(), depth - 1);
        let (a, b) = if depth > 0 { (inner(), inner()) } else { Default::default() };
        let note = format!("{}4 {}", random.char('A'..='C'), 24 * random.u8(..6));
        match random.u8(..if depth > 0 { 13 } else { 8 }) {
            0 | 1 => note,
            2 => format!("{note} (legato)"),
            3 => format!("{note} (sounding {})", random.u16(..500)),
            4 => format!("[C4 G3 E4 B4 D5 C4] {}", random.u8(..)),
            5 => format!("rest {}", random.u8(..)),
            6 => format!("tempo {}", random.u8(30..)),
            7 => format!("cc 1 {} bend {}", random.u8(..128), random.u16(..16384)),
            8 | 9 => format!("loop {} {{ {a} }}", random.u8(..6)),
            10 => format!("stack {{ branch {{ {a} }} branch {{ {b} }} }}"),
            11 => format!("groove -30 7 per 8n {{ transpose 3 {{ {a} }} }}"),
            _ => format!("humanize 0.3 0.1 {{ {a} }}"),
        }
    };
    (0..random.u8(1..5)).map(|_| phrase(random) + " ").collect()
}

#[test]
fn random_clips_play_the_same_on_another_machine() {
    for seed in 0..200 {
        let text = random_clip(&mut fastrand::Rng::with_seed(seed), 3);
        check_export(&Performance::of_text(&text), &text);
    }
}

#[test]
fn an_image_does_not_grow_with_the_count_of_a_loop() {
    // LOOP_START 1000, NOTE, LOOP_END, EOF.
    assert_eq!(program_words("loop 1000 { C4 }"), 2 + 4 + 1 + 1);
    for body in [
        "C4 D4 C4",
        "C4 (legato) E4 (legato) G4 (legato)",
        "C4 (sounding 500) rest 7",
        "tempo 90 [C4 E4] loop 3 { D4 8n rest 8n } cc 1 2",
        "stack { branch { C2 1n } branch { loop 3 { G4 2t } } }",
        "groove -20 15 { C4 D4 E4 F4 }",
    ] {
        let looped = |count| format!("loop {count} {{ {body} }}");
        assert_eq!(program_words(&looped(120)), program_words(&looped(1200)), "{body}");
        check_export(&Performance::of_text(&looped(120)), body);
    }
}

#[test]
fn blocks_nested_past_a_machines_frames_are_flattened() {
    for block in
        ["stack { branch { D4 } branch {", "loop 1 { loop 1 {", "transpose 1 { D4 loop 1 {"]
    {
        let text = format!("{} C4 {}", block.repeat(40), "} } E4 ".repeat(40));
        check_export(&Performance::of_text(&text), block);
    }
}

#[test]
fn what_an_image_cannot_express_is_refused_unless_dropped() {
    let folder = Folder::with("a.clip", "C4 channel 3 program 5 tempo 90.25 D4");
    let names = ["channels", "programs", "fractional tempos"];
    folder.complains(1, "render a.clip -o a.sbc", &names);
    folder.complains(1, "render a.clip -o a.sbc", &["channel 3 is used at tick 96", "--lossy"]);
    assert!(!folder.path("a.sbc").exists());
    folder.complains(0, "render a.clip -o a.sbc --lossy", &names);
    let expected = "0 note 60 100 96\n96 tempo 90\n96 note 62 100 96\n192 end\n";
    assert_eq!(machine::run(&folder.read("a.sbc")), expected);
    folder.write("long.clip", "rest 2147483647 C4");
    folder.complains(1, "render long.clip -o a.sbc", &["2147483647 ticks", "--until"]);
}

#[test]
fn unusual_images_play_as_on_the_machine() {
    for program in [
        // A loop of count 0 whose pitches look like LOOP_START and LOOP_END.
        &[0x42, 0, 1, 0x42, 100, 96, 1, 0x43, 100, 96, 0x43, 1, 60, 100, 96, 0xFF][..],
        &[0x42, -1, 0x42, 2, 0x23, 5, 1, 999, 0, 0, 0x43, 0x43, 1, 60, 100, 96, 0xFF, 0, 0],
        // A transposition that outlasts its branch, a pop too many, and a push that stays.
        &[
            0x40, 1, 0x46, 0x23, 12, 0x47, 0x41, 1, 60, 1, 1, 0x23, 0, 0x23, 0, 1, 60, 1, 1, 0x23,
            3, 0xFF,
        ],
        &[0x40, 0, 0x41, 0x23, -100, 3, 160, -7, 90, 0, 0xFF],
        // Each kind of block as deep as it may be.
        &[
            &[0x40, 1, 0x46].repeat(14)[..],
            &[0x42, 1].repeat(20),
            &[0x23, 1].repeat(32),
            &[1, 60, 100, 96],
            &[0x43].repeat(20),
            &[0x47, 0x41].repeat(14),
            &[0xFF],
        ]
        .concat(),
    ] {
        let image = image(program);
        assert_eq!(sorted(&import(&image).text()), sorted(&machine::run(&image)));
    }
}

#[test]
fn words_after_the_end_are_reported() {
    let omissions = read_sbc(&image(&[0xFF, 0, 1, 60, 100, 96])).unwrap().omissions;
    assert_eq!(omissions.len(), 1);
    assert_eq!(omissions[0].to_string(), "words after EOF: 4, from word offset 258");
}

#[test]
fn a_bad_image_is_refused_with_the_offset_and_the_cause() {
    let with_word = |offset: usize, value: i32| {
        let mut image = image(&[0xFF]);
        image[4 * offset..][..4].copy_from_slice(&value.to_le_bytes());
        image
    };
    for (image, offset, cause) in [
        (vec![], 0, "truncated"),
        (with_word(0, 7), 0, "magic"),
        (with_word(1, 3), 1, "version is 3"),
        (with_word(2, 0), 2, "ticks per quarter 0"),
        (with_word(3, -4), 3, "tempo -4"),
        (with_word(15, 100), 15, "program cannot be"),
        (with_word(16, -1), 263, "truncated"),
        (with_word(17, 256), 17, "event ring cannot be"),
        (with_word(20, 1), 263, "tempo buffer ends at word 265"),
        (image(&[2, 5, 0x77]), 258, "unknown opcode 0x77"),
        (image(&[1, 60, 100]), 256, "ends within"),
        (image(&[2, 5, 2, -5]), 258, "duration -5"),
        (image(&[1, 60, 100, -1]), 256, "duration -1"),
        (image(&[1, 60, 128, 1]), 256, "velocity 128"),
        (image(&[0x23, 70, 1, 60, 1, 1]), 258, "C4, transposed by 70"),
        (image(&[2, 1, 0x42, 2, 0xFF]), 258, "loop never ends"),
        (image(&[0x43]), 256, "never started"),
        (image(&[0x46]), 256, "no stack"),
        (image(&[0x40, 1, 0x46, 0x41]), 259, "within the branch from word 258"),
        (image(&[0x40, 2, 0x46, 0x47, 0x41]), 260, "branch count of 2"),
        (image(&[0x40, 0, 2, 5, 0x41]), 258, "only branches"),
        (image(&[0x42, 2, 0x23, 1, 0x43]), 260, "another transposition"),
        (image(&[0x40, 1, 0x46].repeat(15)), 256 + 3 * 14, "more than 14"),
        (image(&[0x42, 1].repeat(21)), 256 + 2 * 20, "more than 20"),
        (image(&[0x23, 1].repeat(33)), 256 + 2 * 32, "more than 32"),
        (image(&[2, 1, 0x42, i32::MAX, 2, i32::MAX, 0x43]), 258, "lasts more than"),
        (image(&[2, 1, 0x42, i32::MAX, 0x22, 0, 0x43]), 258, "takes no time"),
    ] {
        let error = read_sbc(&image).unwrap_err();
        assert!(
            error.offset == Offset::Word(offset) && error.cause.contains(cause),
            "{cause}: {error}"
        );
    }
}

#[test]
fn a_damaged_image_is_refused_or_gives_a_valid_clip() {
    let mut random = fastrand::Rng::with_seed(1);
    for (name, image, _) in images() {
        for _ in 0..100 {
            assert!(read_sbc(&image[..random.usize(..image.len())]).is_err(), "{name}");
            let mut damaged = image.clone();
            let words = if random.bool() { 0..21 } else { 256..word(&image, 16) };
            damaged[4 * random.usize(words) + 3 * random.usize(..2)] = random.u8(..);
            if let Ok(import) = read_sbc(&damaged) {
                assert_eq!(import.clip.check(), Ok(()), "{name}");
            }
        }
    }
}
