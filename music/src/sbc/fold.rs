//! Loop rerolling: finds repeated instructions as they are written, and folds them into loops.
//!
//! This works on the played events rather than on the clip. So it also finds loops in a MIDI file
//! or a program, and stays correct when a transform moves notes across the boundary of a loop.

use super::{MAX_LOOP_DEPTH, opcode};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::collections::BTreeSet;
use std::hash::BuildHasher;

/// How many earlier occurrences of a piece are tried as the end of a loop's first iteration.
const CANDIDATES: usize = 32;

/// `LOOP_START` and its count.
const LOOP_HEAD: usize = 2;

/// A sequence of instructions in which every immediate repetition is folded into a loop.
#[derive(Debug, Default)]
pub(super) struct Folded {
    words: Vec<i32>,
    pieces: Vec<Piece>,
    /// The last piece with each hash.
    latest: FxHashMap<u64, usize>,
    /// For each loop: the number of pieces there would be if one more iteration followed it, and
    /// the loop's index.
    next_iterations: BTreeSet<(usize, usize)>,
}

/// One instruction, or a whole stack or loop.
#[derive(Clone, Copy, Debug)]
struct Piece {
    start: usize,
    hash: u64,
    /// The last piece before it with the same hash.
    previous: Option<usize>,
    loop_depth: u8,
    /// The number of pieces in its body if it is a loop, and otherwise 0.
    body: usize,
}

impl Folded {
    pub(super) fn words(&self) -> &[i32] {
        &self.words
    }

    pub(super) fn loop_depth(&self) -> u8 {
        deepest(&self.pieces)
    }

    /// Appends a piece in which loops nest `loop_depth` deep.
    pub(super) fn push(&mut self, words: &[i32], loop_depth: u8) {
        let start = self.words.len();
        self.words.extend(words);
        self.mark(start, loop_depth, 0);
        while self.extend_loop() || self.make_loop() {}
    }

    /// If the last pieces repeat the body of the loop before them, removes them and increments its
    /// count.
    fn extend_loop(&mut self) -> bool {
        let len = self.pieces.len();
        let mut loops = self.next_iterations.range((len, 0)..(len + 1, 0)).map(|&(_, index)| index);
        let Some(index) = loops.find(|&index| {
            let (start, end) = (self.pieces[index].start, self.pieces[index + 1].start);
            self.words[start + 1] < i32::MAX
                && self.words[start + LOOP_HEAD..end - 1] == self.words[end..]
        }) else {
            return false;
        };
        let Piece { start, loop_depth, body, .. } = self.pieces[index];
        self.words.truncate(self.pieces[index + 1].start);
        self.words[start + 1] += 1;
        self.unmark_from(index);
        self.mark(start, loop_depth, body);
        true
    }

    /// Makes a loop of the last pieces, if they repeat those before them.
    fn make_loop(&mut self) -> bool {
        let len = self.pieces.len();
        let earlier = |&index: &usize| self.pieces[index].previous;
        let ends = std::iter::successors(Some(len - 1), earlier).skip(1).take(CANDIDATES);
        let mut iterations =
            ends.map_while(|end| Some(((2 * (end + 1)).checked_sub(len)?, end + 1)));
        let Some((first, second)) = iterations.find(|&(first, second)| {
            let (start, middle) = (self.pieces[first].start, self.pieces[second].start);
            self.words[start..middle] == self.words[middle..]
                && deepest(&self.pieces[second..]) < MAX_LOOP_DEPTH
        }) else {
            return false;
        };
        let (start, loop_depth) = (self.pieces[first].start, deepest(&self.pieces[second..]) + 1);
        self.words.truncate(self.pieces[second].start);
        self.words.splice(start..start, [opcode::LOOP_START, 2]);
        self.words.push(opcode::LOOP_END);
        self.unmark_from(first);
        self.mark(start, loop_depth, second - first);
        true
    }

    /// Records the words from `start` on as a piece.
    fn mark(&mut self, start: usize, loop_depth: u8, body: usize) {
        let (index, hash) = (self.pieces.len(), FxBuildHasher.hash_one(&self.words[start..]));
        let previous = self.latest.insert(hash, index);
        self.pieces.push(Piece { start, hash, previous, loop_depth, body });
        if body > 0 {
            self.next_iterations.insert((index + 1 + body, index));
        }
    }

    fn unmark_from(&mut self, first: usize) {
        for (offset, piece) in self.pieces.drain(first..).enumerate().rev() {
            match piece.previous {
                Some(previous) => self.latest.insert(piece.hash, previous),
                None => self.latest.remove(&piece.hash),
            };
            self.next_iterations.remove(&(first + offset + 1 + piece.body, first + offset));
        }
    }
}

fn deepest(pieces: &[Piece]) -> u8 {
    pieces.iter().map(|piece| piece.loop_depth).max().unwrap_or(0)
}
