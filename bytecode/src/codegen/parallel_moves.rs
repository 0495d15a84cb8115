//! Sequentialises parallel moves.

use super::regalloc::Register;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Up to this many moves are compared pairwise, which is quicker than hashing them.
const FEW: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Register(Register),
    Constant(u64),
}

/// Each is `(to, from)`.
pub(super) type Moves = SmallVec<[(Register, Source); FEW]>;

/// A sequence with the effect of `moves` in parallel. No two of `moves` have the same
/// destination, and none names `spare`, which is used to break cycles.
pub(super) fn sequence(moves: &[(Register, Source)], spare: Register) -> Moves {
    let is_read = |register| moves.iter().any(|&(_, from)| from == Source::Register(register));
    if moves.len() <= FEW && !moves.iter().any(|&(to, _)| is_read(to)) {
        return Moves::from_slice(moves);
    }
    let mut sources = FxHashMap::default();
    let mut readers = FxHashMap::<Register, usize>::default();
    for &(to, from) in moves {
        if let Source::Register(from) = from
            && from != to
        {
            sources.insert(to, from);
            *readers.entry(from).or_default() += 1;
        }
    }
    let mut sequence = Moves::with_capacity(moves.len());
    // A register can be written once nothing more reads it, and writing it may free its source.
    for &(mut to, _) in moves {
        while readers.get(&to).is_none_or(|&count| count == 0)
            && let Some(from) = sources.remove(&to)
        {
            sequence.push((to, Source::Register(from)));
            readers.entry(from).and_modify(|count| *count -= 1);
            to = from;
        }
    }
    // Only cycles are left.
    for &(first, _) in moves {
        if sources.contains_key(&first) {
            sequence.push((spare, Source::Register(first)));
        }
        let mut to = first;
        while let Some(from) = sources.remove(&to) {
            sequence.push((to, Source::Register(if from == first { spare } else { from })));
            to = from;
        }
    }
    sequence.extend(moves.iter().copied().filter(|(_, from)| matches!(from, Source::Constant(_))));
    sequence
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every way for each of five registers to keep its value, take a constant or take another's.
    #[test]
    fn a_sequence_has_the_effect_of_its_parallel_moves() {
        const COUNT: u32 = 5;
        let read = |state: &[u64], from| match from {
            Source::Register(Register(from)) => state[from as usize],
            Source::Constant(word) => word,
        };
        for choice in 0..(COUNT + 2).pow(COUNT) {
            let moves: Vec<_> = (0..COUNT)
                .filter_map(|to| match choice / (COUNT + 2).pow(to) % (COUNT + 2) {
                    from @ ..COUNT => Some((Register(to), Source::Register(Register(from)))),
                    COUNT => Some((Register(to), Source::Constant(99))),
                    _ => None,
                })
                .collect();
            let before: Vec<u64> = (0..=COUNT.into()).collect();
            let (mut expected, mut state) = (before.clone(), before.clone());
            moves.iter().for_each(|&(to, from)| expected[to.0 as usize] = read(&before, from));
            for (to, from) in sequence(&moves, Register(COUNT)) {
                state[to.0 as usize] = read(&state, from);
            }
            assert_eq!(state[..COUNT as usize], expected[..COUNT as usize], "{moves:?}");
        }
    }
}
