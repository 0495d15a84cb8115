//! Division by an immediate, which multiplies by a reciprocal, agrees with the host's division.

use crate::{NullHost, chunk, machine_with_data, separator, targets};
use fastrand::Rng;
use levare_bytecode::{Instruction, Meaning, Opcode};
use levare_ir::{BinaryOp, Func};

const OPCODES: [Opcode; 4] =
    [Opcode::DivImmI64, Opcode::DivImmU64, Opcode::RemImmI64, Opcode::RemImmU64];

fn divisors(random: &mut Rng) -> Vec<i32> {
    let near_powers =
        (0..32).flat_map(|bit| (-1..=1).map(move |by| (1i32 << bit).wrapping_add(by)));
    let others = (0..200).map(|_| random.i32(..) >> random.u32(..31));
    (-3..130).chain([1_000_000_000, 1_000_000_007]).chain(near_powers).chain(others).collect()
}

/// The words around the multiples of `divisor` that are nearest to each edge, and to random words.
fn dividends(divisor: i32, random: &mut Rng) -> Vec<u64> {
    let edges = [0, u32::MAX.into(), i64::MAX.into(), i64::MIN.into(), u64::MAX.into()];
    let others = [(); 4].map(|()| i128::from(random.i64(..) >> random.u32(..40)));
    let multiple = |word: i128| word - word.checked_rem(divisor.into()).unwrap_or(0);
    let centres = edges.into_iter().chain(others).flat_map(|word| [word, multiple(word)]);
    centres.flat_map(|centre| (-1..=1).map(move |by| (centre + by) as u64)).collect()
}

/// The result, or `None` for a trap.
fn expected(opcode: Opcode, dividend: u64, divisor: i64) -> Option<u64> {
    let Meaning::BinaryImm(op, scalar) = opcode.meaning() else { panic!("{opcode:?}") };
    match (op, scalar.is_signed()) {
        (BinaryOp::Div, true) => (dividend as i64).checked_div(divisor).map(|it| it as u64),
        (_, true) => (dividend as i64).checked_rem(divisor).map(|it| it as u64),
        (BinaryOp::Div, false) => dividend.checked_div(divisor as u64),
        (_, false) => dividend.checked_rem(divisor as u64),
    }
}

#[test]
fn every_quotient_and_remainder_is_exact() {
    let ([target, _], mut random) = (targets(), Rng::with_seed(1));
    for (divisor, opcode) in
        divisors(&mut random).into_iter().flat_map(|it| OPCODES.map(|op| (it, op)))
    {
        // The dividend comes from the frame, and then from the accumulator.
        for before in [separator(), Instruction::new(Opcode::Move, &[0, 0], 0)] {
            let (mut machine, data) = machine_with_data(&target);
            let code = [
                Instruction::new(Opcode::LoadInt, &[2], 0),
                before,
                Instruction::new(opcode, &[1, 0], divisor),
                Instruction::new(Opcode::StoreU64, &[1, 2], data),
                Instruction::new(Opcode::Return, &[1], 0),
            ];
            machine.load(&chunk(0, &code), 1).unwrap();
            for dividend in dividends(divisor, &mut random) {
                machine.start(Func::from_u32(0), &[dividend], 0, 0);
                let has_finished = machine.run(&mut NullHost, None, u64::MAX).is_ok();
                let stored = machine.read(data as u64, 8).unwrap().try_into().unwrap();
                assert_eq!(
                    has_finished.then_some(u64::from_le_bytes(stored)),
                    expected(opcode, dividend, divisor.into()),
                    "{opcode:?} of {dividend} by {divisor}"
                );
            }
        }
    }
}
