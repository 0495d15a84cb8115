//! Native code changes nothing but time. Two machines run a random program, one of them natively.
//! Wherever they stop, their snapshots must be the same bytes: every register, dead or not, all of
//! memory, every call stack and the count of steps.

use crate::{Bench, Listener, TARGETS, generator, quick_or_long};
use fastrand::Rng;
use levare_bytecode::Chunk;
use levare_ir::runtime::Status;
use levare_ir::{Func, Limits, Trap};
use levare_vm::{DirectCalls, Jit, Machine};

/// Answers some host calls directly, and sends the others through the driver.
struct OddCalls;

impl DirectCalls for OddCalls {
    fn call(&mut self, _: Func, words: &[u64]) -> Option<u64> {
        (words[0] % 2 == 1).then_some(words[0] / 2)
    }
}

struct Pair {
    machines: [Machine; 2],
    data: u64,
}

impl Pair {
    fn new(seed: u64, chunks: &[Chunk]) -> Self {
        let benches = [Jit::Always, Jit::Never].map(|jit| {
            let mut bench = Bench::new(TARGETS[seed as usize % TARGETS.len()], jit);
            let mut limits = Limits::default();
            (limits.depth, limits.memory) = (40, 40_000);
            bench.machine.set_limits(limits);
            bench.machine.set_collect_always(seed.is_multiple_of(3));
            bench.load(chunks);
            bench
        });
        Self { data: benches[0].data, machines: benches.map(|bench| bench.machine) }
    }

    fn start(&mut self) {
        self.machines
            .iter_mut()
            .for_each(|machine| machine.start(Func::from_u32(0), &[5, 1 << 40], self.data, 0));
    }

    /// Runs both for `steps` steps, and compares them. Returns whether they can run on.
    fn run(&mut self, steps: u64, describe: impl Fn() -> String) -> bool {
        let [native, interpreted] = self.machines.each_mut().map(|machine| {
            let (mut listener, end) = (Listener::default(), machine.steps() + steps);
            let outcome: Result<Status, Trap> = loop {
                let left = end.saturating_sub(machine.steps());
                match machine.run_with(&mut listener, &mut OddCalls, None, left) {
                    Ok(Status::Host(_)) if left > 0 => machine.finish_host_call(7),
                    outcome => break outcome,
                }
            };
            let snapshot = postcard::to_allocvec(&machine.snapshot().unwrap()).unwrap();
            ((outcome, machine.steps(), machine.position(), listener), snapshot)
        });
        assert_eq!(native.0, interpreted.0, "{}", describe());
        assert!(
            native.1 == interpreted.1,
            "the snapshots differ at {:?}: {}",
            native.0,
            describe()
        );
        matches!(native.0.0, Ok(Status::Paused | Status::Host(_)))
    }

    /// Moves each evaluation to a new machine, by way of a snapshot.
    fn restore(&mut self, collects_always: bool) {
        for (machine, jit) in self.machines.iter_mut().zip([Jit::Always, Jit::Never]) {
            *machine = Machine::restore(machine.snapshot().unwrap()).unwrap();
            machine.set_collect_always(collects_always);
            machine.set_jit(jit);
        }
    }
}

fn describe(seed: u64, chunks: &[Chunk]) -> String {
    let lines = chunks.iter().flat_map(|chunk| chunk.verify().unwrap().into_iter().enumerate());
    let line = |(index, it): (usize, levare_bytecode::Instruction)| {
        format!("\n{index:3} {:?} {:?} {} {}", it.opcode, it.registers, it.x, it.y)
    };
    format!("seed {seed}:{}", lines.map(line).collect::<String>())
}

#[test]
fn random_programs_agree_wherever_they_pause() {
    let (mut steps, mut native_steps) = (0, 0);
    for seed in 0..quick_or_long(40, 4000) {
        let mut random = Rng::with_seed(seed);
        let chunks = generator::program(&mut random);
        let mut pair = Pair::new(seed, &chunks);
        pair.start();
        for _ in 0..12 {
            if !pair.run(random.u64(..2500), || describe(seed, &chunks)) {
                pair.start();
            }
        }
        steps += pair.machines[0].steps();
        native_steps += pair.machines[0].native_steps();
    }
    assert!(native_steps > steps / 2, "only {native_steps} of {steps} steps were native");
}

#[test]
fn a_budget_of_any_size_ends_at_the_same_instruction() {
    let (mut steps, mut native_steps) = (0, 0);
    for seed in 0..quick_or_long(3, 100) {
        let chunks = generator::program(&mut Rng::with_seed(seed));
        let mut pair = Pair::new(seed, &chunks);
        for budget in 0..600 {
            pair.start();
            pair.run(budget, || format!("a budget of {budget} with {}", describe(seed, &chunks)));
            pair.machines.iter_mut().for_each(Machine::end);
        }
        steps += pair.machines[0].steps();
        native_steps += pair.machines[0].native_steps();
    }
    assert!(native_steps > steps / 10, "only {native_steps} of {steps} steps were native");
}

#[test]
fn a_restored_machine_continues_natively() {
    let mut native_steps = 0;
    for seed in 0..quick_or_long(4, 200) {
        let chunks = generator::program(&mut Rng::with_seed(seed));
        let mut pair = Pair::new(seed, &chunks);
        pair.start();
        if pair.run(100, || describe(seed, &chunks)) {
            pair.restore(seed.is_multiple_of(3));
            pair.run(5000, || describe(seed, &chunks));
            native_steps += pair.machines[0].native_steps();
        }
    }
    assert!(native_steps > 0);
}
