//! What is compiled and when, and how much of the host's stack it takes.

use crate::{Bench, TARGETS, WINDOW, chunk, op};
use levare_bytecode::{Chunk, Instruction, Opcode};
use levare_ir::{Func, Limits, TrapKind};
use levare_vm::Jit;

/// Adds up the numbers below its argument, in a loop with `padding` instructions on each side.
pub fn sum(padding: usize) -> Chunk {
    let (padding, top) = (vec![op(Opcode::AddImmI64, &[5, 5], 1); padding], padding as i32 + 2);
    let code = [
        op(Opcode::LoadInt, &[1], 0),
        op(Opcode::LoadInt, &[2], 0),
        op(Opcode::AddI64, &[2, 2, 1], 0),
        Instruction { y: 1, ..op(Opcode::LoopLtU64, &[1, 0], top) },
    ];
    chunk(0, &[&padding, &code[..], &padding, &[op(Opcode::Return, &[2], 0)]].concat(), &[])
}

pub fn check_sum(bench: &mut Bench, count: u64) {
    assert_eq!(bench.call(&[count]), Ok(count * (count - 1) / 2));
}

#[test]
fn a_short_program_is_not_compiled() {
    let mut bench = Bench::new(TARGETS[0], Jit::Auto);
    bench.load(&[sum(0)]);
    check_sum(&mut bench, 400_000);
    assert_eq!(bench.machine.native_steps(), 0);
}

#[test]
fn a_loop_that_is_entered_once_is_compiled_even_in_a_huge_function() {
    // The second loop straddles the boundary between two sections.
    for padding in [0, 50 * 2048 - 3] {
        let mut bench = Bench::new(TARGETS[0], Jit::Auto);
        bench.load(&[sum(padding)]);
        check_sum(&mut bench, 20_000_000);
        assert_eq!(bench.machine.steps(), 2 * 20_000_000 + 3 + 2 * padding as u64);
        assert!(bench.machine.native_steps() > bench.machine.steps() / 10 * 9);
    }
}

#[test]
fn the_policy_can_change_and_code_can_be_replaced() {
    let mut bench = Bench::new(TARGETS[0], Jit::Never);
    bench.load(&[sum(0)]);
    for (jit, padding) in [(Jit::Always, 1), (Jit::Never, 2), (Jit::Always, 3), (Jit::Always, 4)] {
        let before = bench.machine.native_steps();
        bench.machine.set_jit(jit);
        check_sum(&mut bench, 1000);
        assert_eq!(bench.machine.native_steps() > before, jit == Jit::Always);
        if padding == 3 {
            bench.machine.forget_functions([Func::from_u32(0)].into_iter());
        }
        bench.load(&[sum(padding)]);
    }
}

#[test]
fn deep_recursion_fits_a_small_stack() {
    const DEPTH: u64 = 200_000;
    let triangle = [
        op(Opcode::BranchEqImm, &[0], 4),
        op(Opcode::AddImmI64, &[WINDOW, 0], -1),
        op(Opcode::Call, &[1], 0),
        op(Opcode::AddI64, &[0, 0, 1], 0),
        op(Opcode::Return, &[0], 0),
    ];
    let countdown = [
        op(Opcode::BranchEqImm, &[0], 3),
        op(Opcode::AddImmI64, &[0, 0], -1),
        op(Opcode::TailCall, &[], 0),
        op(Opcode::Return, &[0], 0),
    ];
    let run = move || {
        let (mut bench, mut limits) = (Bench::new(TARGETS[0], Jit::Always), Limits::default());
        limits.depth = DEPTH as u32 + 1;
        bench.machine.set_limits(limits);
        bench.load(&[chunk(0, &triangle, &[])]);
        assert_eq!(bench.call(&[DEPTH]), Ok(DEPTH * (DEPTH + 1) / 2));
        assert_eq!(bench.call(&[DEPTH + 1]), Err(TrapKind::DepthLimit(limits.depth)));
        bench.load(&[chunk(0, &countdown, &[])]);
        assert_eq!(bench.call(&[10 * DEPTH]), Ok(0));
        assert!(bench.machine.native_steps() > bench.machine.steps() / 10 * 9);
    };
    let stack_size = if levare_vm::TAIL_CALLS { 48 << 10 } else { 160 << 10 };
    std::thread::Builder::new().stack_size(stack_size).spawn(run).unwrap().join().unwrap();
}
