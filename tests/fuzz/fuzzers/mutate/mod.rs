//! Small changes that leave an input likely to be accepted, and the repairs that follow them.

mod code;
mod text;

pub use code::code;
pub use text::text;

use fastrand::Rng;

/// How many bytes of a `.lbc` file or a snapshot come before its contents. The last twelve are their
/// length and their checksum.
const FRAME_HEAD: usize = 28;

/// Changes any binary format.
pub fn bytes(input: &mut Vec<u8>, random: &mut Rng) {
    if input.is_empty() {
        return input.push(random.u8(..));
    }
    // The memory in a snapshot is mostly zeros, which say little.
    let places = [(); 4].map(|()| random.usize(..input.len()));
    let index = places.into_iter().find(|&index| input[index] != 0).unwrap_or(places[0]);
    match random.u8(..12) {
        0 => _ = input.remove(index),
        1 => input.insert(index, random.u8(..)),
        2 | 3 => {
            let end = input[index..].iter().position(|&byte| byte < 0x80);
            let number = postcard::to_allocvec(&edge(random)).unwrap();
            input.splice(index..=index + end.unwrap_or(0), number);
        }
        4 | 5 => input[index] ^= 1 << random.u8(..8),
        6 | 7 => input[index] = input[index].wrapping_add_signed(random.i8(-2..=2)),
        8 => input[index] = input[random.usize(..input.len())],
        9 => input[index] = random.u8(..),
        _ => input[index] = random.u8(..24),
    }
}

/// Changes the program of an SBC image, and drops the empty buffers after it.
pub fn sbc(image: &mut Vec<u8>, random: &mut Rng) {
    const PROGRAM_START: usize = 256;
    const BYTECODE_END: usize = 16;
    const OPCODES: [u32; 16] =
        [1, 2, 3, 4, 5, 0x20, 0x21, 0x22, 0x23, 0x40, 0x41, 0x42, 0x43, 0x46, 0x47, 0xff];
    let mut words: Vec<_> = image.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
    words.resize(words.len().max(PROGRAM_START + 1), 0);
    words.truncate((words[BYTECODE_END] as usize).max(PROGRAM_START + 1));
    let [index, from] = [(); 2].map(|()| random.usize(PROGRAM_START..words.len()));
    let run = from..words.len().min(from + random.usize(1..9));
    match random.u8(..8) {
        0 => _ = words.drain(run),
        1 => _ = words.splice(index..index, words[run].to_vec()),
        2 => words[index] = random.choice(OPCODES).unwrap(),
        3 => words[random.usize(..PROGRAM_START / 8)] = edge(random) as u32,
        4 | 5 => words[index] = edge(random) as u32,
        _ => words[index] = words[index].wrapping_add_signed(random.i32(-3..=3)),
    }
    // The end of the program, and then the start and the capacity of each buffer.
    let end = words.len() as u32;
    words[BYTECODE_END..][..5].copy_from_slice(&[end, end, 0, end, 0]);
    *image = words.into_iter().flat_map(u32::to_le_bytes).collect();
}

/// A number at or beside a power of two, or the negative of one.
pub fn edge(random: &mut Rng) -> u64 {
    let powers =
        [random.u32(..8), random.u32(..64), 8 << random.u32(..4), (8 << random.u32(..4)) - 1];
    let power = 1u64.unbounded_shl(random.choice(powers).unwrap());
    let number = power.wrapping_add_signed(random.i64(-1..=1));
    if random.u8(..6) == 0 { number.wrapping_neg() } else { number }
}

pub fn repair_frame(file: &mut [u8]) {
    if let Some((head, contents)) = file.split_at_mut_checked(FRAME_HEAD) {
        head[FRAME_HEAD - 12..][..8].copy_from_slice(&(contents.len() as u64).to_le_bytes());
        head[FRAME_HEAD - 4..].copy_from_slice(&crc32fast::hash(contents).to_le_bytes());
    }
}

/// Corrects the length of a MIDI file's last track, so that it ends where the file does.
pub fn repair_track(file: &mut [u8]) {
    if let Some(start) = file.windows(8).rposition(|head| head.starts_with(b"MTrk")) {
        let len = (file.len() - start - 8) as u32;
        file[start + 4..][..4].copy_from_slice(&len.to_be_bytes());
    }
}
