//! The limits of clips, and of the files that music is read from and written to.

use super::*;

fn check(input: impl Fn(u64) -> String + 'static) -> Limit {
    text("check a.clip", input)
}

fn notes(count: u64) -> String {
    format!("loop {count} {{ C4 1 }}")
}

/// A clip that lasts `ticks`, and ends with a note.
fn lasting(ticks: u64) -> String {
    let (loops, rest) = ((ticks - 1) >> 22, (ticks - 1) % (1 << 22));
    let start = if loops > 0 { format!("loop {loops} {{ rest 4194304 }}") } else { String::new() };
    format!("{start} rest {rest} C4 1")
}

/// A MIDI file of one track, which has `message` this many times.
fn midi(message: &'static [u8]) -> Limit {
    files("check a.mid", |folder, count| {
        let track = [&message.repeat(count as usize)[..], b"\0\xff\x2f\0"].concat();
        let length = (track.len() as u32).to_be_bytes();
        folder
            .write("a.mid", [b"MThd\0\0\0\x06\0\0\0\x01\0\x60MTrk", &length[..], &track].concat());
    })
}

/// An SBC image in which a note is inside many blocks.
fn sbc(open: &'static [i32], close: &'static [i32]) -> Limit {
    files("check a.sbc", move |folder, depth| {
        let [open, close] = [open, close].map(|words| words.repeat(depth as usize));
        let program = [&open[..], &[1, 60, 100, 96], &close, &[0xFF]].concat();
        let (mut header, end) = ([0; 256], 256 + program.len() as i32);
        header[..6].copy_from_slice(&[0x5342_4331, 2, 96, 120, 0, 256]);
        header[15..20].copy_from_slice(&[256, end, end, 1, end + 6]);
        let words = header.iter().chain(&program).chain(&[0; 6]);
        folder.write("a.sbc", Vec::from_iter(words.flat_map(|word| word.to_le_bytes())));
    })
}

limits! {
    block_depth "128": check(|n| nested(n, "loop 1 { ", "C4", " }")).at_most(128, "128");
    chord "1,024": check(|n| format!("[{}]", times(n, "C4 "))).at_most(1024, "1024");
    items "10,000,000": check(|n| times(n, "rest ")).at_most(10_000_000, "10000000");
    unrolled_items "33,554,432": text("render a.clip --unroll", |n| {
        format!("loop {} {{ C4 1 {} }}", 1 + (n >> 15), times((1 << 15) - 2, "rest 0 "))
    }).between(1 << 25, (1 << 25) + (1 << 15), "33554432");
    note_length "2^31": check(|n| format!("C4 {n}")).at_most((1 << 31) - 1, "2147483647");
    loop_count: check(notes).at_most((1 << 31) - 1, "2147483647");
    clip_length "2^44": check(lasting).at_most(1 << 44, "17592186044416");
    resolution "32,767": check(|n| format!("ppq {n} C4")).at_most(32_767, "32767");
    burst "1,048,576": text("render a.clip", |n| format!("loop {n} {{ bend 0 }}"))
        .at_most(1 << 20, "1048576");
    capacity "4,194,304": check(|n| times(n, "C4 ")).at_most(1 << 22, "4194304");
    computed_burst "1,048,576": text("render a.lev --until 9", |n| {
        format!("fn main() {{ for _ in 0..{n} {{ bend(0); }} }}")
    }).between(1_040_000, 1_060_000, "1048576");

    midi_notes "4,194,304": midi(b"\0\x90\x3c\x40\x01\x3c\0").at_most(1 << 22, "4194304").within(4 * GIB);
    midi_messages "16,777,216": midi(b"\0\xff\x01\0")
        .between((1 << 24) - 1, (1 << 24) + 1, "16777216").within(4 * GIB);
    midi_ticks "2^44": midi(b"\xff\xff\xff\x7f\xff\x01\0").at_most(1 << 16, "17592186044416");
    sbc_stacks "14": sbc(&[0x40, 1, 0x46], &[0x47, 0x41]).at_most(14, "14 deep");
    sbc_loops: sbc(&[0x42, 1], &[0x43]).at_most(20, "20 deep");
    sbc_transpositions: sbc(&[0x23, 1], &[0x23, 0]).at_most(32, "32 deep");
    events_to_a_file "1,000,000,000": text("render a.clip -o a.txt", notes)
        .refuses(1_000_000_001, "1000000000");
    events_to_midi "4,194,304": text("render a.clip -o a.mid", notes).at_most(1 << 22, "4194304");
    ticks_to_midi "2^44": text("render a.clip -o a.mid", lasting).at_most(1 << 44, "17592186044416");
    tempo_to_midi "3.58": text("render a.clip -o a.mid", |bpm| format!("tempo {bpm} C4"))
        .between(4, 3, "3.58");
    events_to_sbc "16,777,216": text("render a.clip -o a.sbc", notes).at_most(1 << 24, "16777216");
    ticks_to_sbc "2^31": text("render a.clip -o a.sbc", lasting).at_most((1 << 31) - 1, "ticks");
    notes_to_svg "500,000": text("render a.clip -o a.svg", notes).at_most(500_000, "500000");
    hours_to_wav "13": text("render a.clip --format wav -o /dev/null", |minutes| {
        lasting(minutes * 120 * 96)
    }).between(13 * 60 - 1, 13 * 60 + 1, "13 hours");
    // The events are counted each time the ring is drained.
    computed_events "2,000,000": text("render a.lev", |n| {
        format!("fn main() {{ for _ in 0..{n} {{ note(60, 100, 1); }} }}")
    }).between(2_000_000, 2_010_000, "2,000,000 events");
}
