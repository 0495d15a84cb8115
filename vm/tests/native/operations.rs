//! Every operation on scalars, as machine code, against `levare_ir::scalar` on edge values.

use crate::{Bench, TARGETS, chunk, op, quick_or_long};
use levare_bytecode::{Instruction, Meaning, Opcode, Rare};
use levare_ir::scalar::{self, Scalar};
use levare_ir::{BinaryOp, CheckedOp, CompareOp, TrapKind, UnaryOp};
use levare_vm::Jit;

// The arguments: two operands, and which version of the instruction to run.
const LEFT: u8 = 0;
const RIGHT: u8 = 1;
const CASE: u8 = 2;
const RESULT: u8 = 3;

fn edge_values(scalar: Scalar) -> Vec<u64> {
    let floats = [0.0, -0.0, 1.0, -1.5, 2.5, 0.1, 300.7, -3e9, 1e19, 1e-310, 1e300, f64::INFINITY];
    let mut words: Vec<u64> = match scalar {
        Scalar::F32 => {
            let nans = [0x7FC0_0000, 0xFFC0_0001, 0x7F80_0001];
            floats.map(|it| (it as f32).to_bits()).into_iter().chain(nans).map(u64::from).collect()
        }
        Scalar::F64 => {
            let nans = [0x7FF8 << 48, 0xFFF8 << 48 | 1, 0x7FF0 << 48 | 1];
            floats.map(f64::to_bits).into_iter().chain(nans).collect()
        }
        _ => {
            let (min, max, bits) = (scalar.min_word(), scalar.max_word(), scalar.bits().into());
            let small = [0, 1, 2, 3, 7, 10, 1_000_000_007, bits - 1, bits, !0, !1, !6];
            let large = [min, min + 1, max, max - 1, max / 2 + 1, 1 << 32, 0x1234_5678_9ABC_DEF1];
            small.into_iter().chain(large).map(|word| scalar.normalize(word)).collect()
        }
    };
    words.sort_unstable();
    words.dedup();
    words
}

/// Loads a function that runs the case that its third argument chooses, and returns `RESULT`. In a
/// case, a jump's target counts from the case's start.
fn load_cases(bench: &mut Bench, cases: &[Vec<Instruction>], constants: &[u64]) {
    let (mut table, mut bodies) =
        (vec![op(Opcode::Switch, &[CASE], cases.len() as i32 - 1)], vec![]);
    for case in cases {
        let start = (1 + cases.len() + bodies.len()) as i32;
        table.push(op(Opcode::Jump, &[], start));
        bodies.extend(case.iter().map(|&it| match it.opcode.operands().x {
            Some(levare_bytecode::Number::Target) => Instruction { x: start + it.x, ..it },
            _ => it,
        }));
        bodies.push(op(Opcode::Return, &[RESULT], 0));
    }
    bench.machine.unload();
    bench.load(&[chunk(0, &[table, bodies].concat(), constants)]);
}

/// Runs `code` on all pairs of edge values. The right operand is tried both as a variable and, in
/// `constant_step` of the cases, as a constant.
fn check_pairs(
    bench: &mut Bench,
    scalar: Scalar,
    code: &[Instruction],
    constant_step: usize,
    expected: impl Fn(u64, u64) -> Result<u64, TrapKind>,
) {
    let values = edge_values(scalar);
    let constants: Vec<_> = values.iter().copied().step_by(constant_step).collect();
    let with_constant = |index| {
        let shifted = code.iter().map(|&it| match it.opcode.operands().x {
            Some(levare_bytecode::Number::Target) => Instruction { x: it.x + 1, ..it },
            _ => it,
        });
        [op(Opcode::LoadConst, &[RIGHT], index as i32)].into_iter().chain(shifted).collect()
    };
    let cases: Vec<_> = (0..constants.len()).map(with_constant).chain([code.to_vec()]).collect();
    load_cases(bench, &cases, &constants);
    let variable = values.iter().map(|&right| (constants.len(), right));
    let (mut runs, mut native_runs) = (0, 0);
    for (case, right) in constants.iter().copied().enumerate().chain(variable) {
        for &left in &values {
            let before = (bench.machine.steps(), bench.machine.native_steps());
            let found = bench.call(&[left, right, case as u64]);
            assert_eq!(
                found,
                expected(left, right),
                "{code:?} on {left:#x}, {right:#x}: case {case}"
            );
            let is_native =
                bench.machine.steps() - before.0 == bench.machine.native_steps() - before.1;
            (runs, native_runs) = (runs + 1, native_runs + u32::from(is_native));
        }
    }
    // Traps and NaNs are left to the interpreter.
    assert!(native_runs * 10 >= runs, "{code:?} ran natively {native_runs} times in {runs}");
}

fn check_operation(bench: &mut Bench, instruction: Instruction, operation: Rare, step: usize) {
    let scalar = match operation {
        Rare::Unary(_, scalar)
        | Rare::Binary(_, scalar)
        | Rare::Checked(_, scalar)
        | Rare::Overflows(_, scalar)
        | Rare::Compare(_, scalar)
        | Rare::Convert(scalar, _) => scalar,
        Rare::MulHigh => Scalar::U64,
    };
    let expected = |left, right| operation.apply(left, right).map_err(TrapKind::from);
    check_pairs(bench, scalar, &[instruction], step, expected);
}

#[test]
fn every_rare_operation_agrees_with_its_definition() {
    let mut bench = Bench::new(TARGETS[0], Jit::Always);
    for &scalar in Scalar::ALL {
        let checked = if scalar.is_float() { &[] } else { CheckedOp::ALL };
        let operations = (UnaryOp::ALL.iter().map(|&op| Rare::Unary(op, scalar)))
            .chain(BinaryOp::ALL.iter().map(|&op| Rare::Binary(op, scalar)))
            .chain(CompareOp::ALL.iter().map(|&op| Rare::Compare(op, scalar)))
            .chain(checked.iter().map(|&op| Rare::Checked(op, scalar)))
            .chain(checked.iter().map(|&op| Rare::Overflows(op, scalar)))
            .chain(Scalar::ALL.iter().map(|&to| Rare::Convert(scalar, to)))
            .chain((scalar == Scalar::U64).then_some(Rare::MulHigh));
        for operation in operations {
            // Only these translate a constant operand in a way of their own.
            let step = match operation {
                Rare::Binary(BinaryOp::Div | BinaryOp::Rem, _) | Rare::Overflows(..)
                    if scalar.size() == 8 =>
                {
                    1
                }
                Rare::Unary(..) | Rare::Convert(..) => usize::MAX,
                _ => quick_or_long(11, 1),
            };
            let instruction = op(Opcode::Rare, &[RESULT, LEFT, RIGHT], operation.encode());
            check_operation(&mut bench, instruction, operation, step);
        }
    }
}

#[test]
fn every_arithmetic_opcode_agrees_with_its_definition() {
    let (mut bench, step) = (Bench::new(TARGETS[1], Jit::Always), quick_or_long(11, 1));
    for &opcode in Opcode::ALL {
        let fields = &[RESULT, LEFT, RIGHT][..opcode.operands().registers];
        let plain = op(opcode, fields, 0);
        let operation = match opcode.meaning() {
            Meaning::Unary(op, scalar) => Rare::Unary(op, scalar),
            Meaning::Binary(op, scalar) => Rare::Binary(op, scalar),
            Meaning::Checked(op, scalar) => Rare::Checked(op, scalar),
            Meaning::Compare(op, scalar) => Rare::Compare(op, scalar),
            Meaning::Convert(from, to) => Rare::Convert(from, to),
            Meaning::MulAdd(scalar) => {
                let code = [op(opcode, fields, LEFT.into())];
                let expected = |a, b| Ok(scalar::mul_add(scalar, a, b, a));
                check_pairs(&mut bench, scalar, &code, step, expected);
                continue;
            }
            _ => continue,
        };
        check_operation(&mut bench, plain, operation, step);
    }
}

#[test]
fn every_opcode_with_an_immediate_agrees_with_its_definition() {
    const IMMEDIATES: [i32; 9] = [0, 1, -1, 7, 8, 33, -10, i32::MAX, i32::MIN];
    let mut bench = Bench::new(TARGETS[0], Jit::Always);
    for &opcode in Opcode::ALL {
        let scalar = match opcode.meaning() {
            Meaning::BinaryImm(_, scalar) | Meaning::CompareImm(_, scalar) => scalar,
            Meaning::AddScaled => Scalar::I64,
            _ => continue,
        };
        let fields = &[RESULT, LEFT, LEFT][..opcode.operands().registers];
        load_cases(&mut bench, &IMMEDIATES.map(|x| vec![op(opcode, fields, x)]), &[]);
        for (case, x) in (0..).zip(IMMEDIATES.map(|x| x as u64)) {
            for word in edge_values(scalar) {
                let expected = match opcode.meaning() {
                    Meaning::BinaryImm(op, _) => {
                        scalar::binary(op, scalar, word, scalar.normalize(x))
                    }
                    Meaning::CompareImm(op, _) => Ok(scalar::compare(op, scalar, word, x).into()),
                    _ => Ok(word.wrapping_add(word.wrapping_mul(x))),
                };
                let found = bench.call(&[word, 0, case]);
                assert_eq!(found, expected.map_err(TrapKind::from), "{opcode:?} {word:#x}, {x:#x}");
            }
        }
    }
    assert!(bench.machine.native_steps() > bench.machine.steps() * 9 / 10);
}

#[test]
fn division_by_any_constant_is_exact() {
    let (mut bench, mut random) =
        (Bench::new(TARGETS[0], Jit::Always), fastrand::Rng::with_seed(1));
    let random_divisors =
        (0..quick_or_long(60, 400)).map(|index| random.u64(..) >> (1 + index % 62));
    let divisors: Vec<_> = (2..20).chain(random_divisors.map(|it| it.max(2))).collect();
    for (opcode, is_signed) in [(Opcode::DivU64, false), (Opcode::DivI64, true)] {
        let divide = op(opcode, &[RESULT, LEFT, RIGHT], 0);
        let case = |index| vec![op(Opcode::LoadConst, &[RIGHT], index as i32), divide];
        load_cases(&mut bench, &(0..divisors.len()).map(case).collect::<Vec<_>>(), &divisors);
        for (case, &divisor) in (0..).zip(&divisors) {
            // A multiplier that is too coarse shows at the largest multiples.
            let multiples = [u64::MAX, i64::MAX as u64, divisor].map(|top| top - top % divisor);
            let near = multiples.into_iter().flat_map(|it| [it - 1, it, it.wrapping_add(1)]);
            for word in near.flat_map(|it| [it, it.wrapping_neg()]).chain([u64::MAX, 1 << 63]) {
                let expected =
                    if is_signed { (word as i64 / divisor as i64) as u64 } else { word / divisor };
                assert_eq!(bench.call(&[word, 0, case]), Ok(expected), "{word:#x} / {divisor:#x}");
            }
        }
    }
    assert!(bench.machine.native_steps() > bench.machine.steps() * 9 / 10);
}

#[test]
fn every_branch_agrees_with_its_definition() {
    const Y: i16 = -2;
    let mut bench = Bench::new(TARGETS[0], Jit::Always);
    for &opcode in Opcode::ALL {
        let (meaning, operands, y) = (opcode.meaning(), opcode.operands(), Y as u64);
        let scalar = match meaning {
            Meaning::Branch(_, scalar, _) | Meaning::BranchImm(_, scalar) => scalar,
            Meaning::Loop(_, scalar) | Meaning::Stride(_, scalar) => scalar,
            Meaning::BranchBits(_) => Scalar::U64,
            _ => continue,
        };
        // The result is the first operand as the branch leaves it, or its complement if not taken.
        let branch = op(opcode, &[LEFT, RIGHT, RIGHT][..operands.registers], 2);
        let code = [
            Instruction { y: operands.y.map_or(0, |_| Y), ..branch },
            op(Opcode::XorImmI64, &[LEFT, LEFT], -1),
            op(Opcode::Move, &[RESULT, LEFT], 0),
        ];
        check_pairs(&mut bench, scalar, &code, quick_or_long(11, 1), |left, right| {
            let latch = |op, step: u64| {
                let counter = scalar.normalize(left.wrapping_add(step));
                (counter, scalar::compare(op, scalar, counter, right))
            };
            let (word, is_taken) = match meaning {
                Meaning::Branch(op, _, when) => {
                    (left, scalar::compare(op, scalar, left, right) == when)
                }
                Meaning::BranchImm(op, _) => (left, scalar::compare(op, scalar, left, y)),
                Meaning::BranchBits(when) => (left, (left & y != 0) == when),
                Meaning::Loop(op, _) => latch(op, y),
                Meaning::Stride(op, _) => latch(op, right),
                _ => unreachable!(),
            };
            Ok(if is_taken { word } else { !word })
        });
    }
}

#[test]
fn every_load_and_store_follows_the_byte_order() {
    const WORD: u64 = 0x8182_8384_8586_8788;
    const OFFSET: u64 = 67;
    for triple in TARGETS {
        let mut bench = Bench::new(triple, Jit::Always);
        let (endian, address) = (bench.target.endian(), bench.data + OFFSET);
        for &opcode in Opcode::ALL {
            let (scalar, is_store, index) = match opcode.meaning() {
                Meaning::Load(scalar) => (scalar, false, 0),
                Meaning::LoadIndexed(scalar) => (scalar, false, 3),
                Meaning::Store(scalar) => (scalar, true, 0),
                Meaning::StoreIndexed(scalar) => (scalar, true, 3),
                _ => continue,
            };
            let access = op(opcode, &[RESULT, LEFT, RIGHT][..opcode.operands().registers], -5);
            load_cases(&mut bench, &[vec![op(Opcode::LoadConst, &[RESULT], 0), access]], &[WORD]);
            let mut bytes = [0xEE; 16];
            endian.write(&mut bytes[..scalar.size() as usize], WORD);
            bench.machine.write(address, if is_store { &[0xEE; 16] } else { &bytes }).unwrap();
            // The address is right only once it has wrapped to the width of a pointer.
            let wrap = bench.target.address().max_word().wrapping_add(1);
            let base = (address + 5 - index * scalar.size()).wrapping_add(wrap);
            let expected = if is_store { WORD } else { scalar.normalize(WORD) };
            assert_eq!(bench.call(&[base, index, 0]), Ok(expected), "{opcode:?} on {triple}");
            assert_eq!(bench.machine.read(address, 16).unwrap(), bytes, "{opcode:?} on {triple}");
        }
        assert!(bench.machine.native_steps() > bench.machine.steps() * 9 / 10);
    }
}

#[test]
fn accesses_that_share_a_bounds_check_trap_at_the_edges_of_memory() {
    let loads = [0, 24, -8].map(|x| op(Opcode::LoadU64, &[RESULT, LEFT], x));
    for triple in TARGETS {
        let mut benches = [Jit::Always, Jit::Never].map(|jit| Bench::new(triple, jit));
        benches.iter_mut().for_each(|bench| load_cases(bench, &[loads.into()], &[]));
        let first = benches[0].target.first_address();
        let end = first + benches[0].machine.memory_used();
        let mut traps = 0;
        for address in [0, first, end].into_iter().flat_map(|at| (0..80).map(move |it| at + it)) {
            let [native, interpreted] = benches.each_mut().map(|bench| {
                (bench.call(&[address.wrapping_sub(40), 0, 0]), bench.machine.steps())
            });
            assert_eq!(native, interpreted, "{address:#x} on {triple}");
            traps += u32::from(native.0.is_err());
        }
        assert_eq!(traps, 80 + 48 + 64, "{triple}");
    }
}
