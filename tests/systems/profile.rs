//! Profiles, and the hottest loop that is reported when the step budget runs out.

use super::{assert_says, programs};

/// Line numbers start at 2 here. `mix` is inlined, and supplies ten instructions of each iteration.
const ITEMS: &str = "fn @mix(a: u64) -> u64 {
    b = mul a, a
    c = xor b, a
    d = mul c, b
    e = xor d, c
    f = mul e, d
    g = xor f, e
    h = mul g, f
    i = xor h, g
    j = mul i, h
    k = xor j, i
    return k
}
fn @churn(count: u64, seed: u64) -> u64 {
    jump again(count, seed)
again(left: u64, state: u64):
    mixed = call @mix(state)
    fewer = sub left, 1u64
    is_last = eq fewer, 0u64
    branch is_last, done, again(fewer, mixed)
done:
    return mixed
}
fn @short(seed: u64) -> u64 {
    result = call @churn(1000u64, seed)
    return result
}
fn @long(seed: u64) -> u64 {
    result = call @churn(3000u64, seed)
    return result
}
fn @both(seed: u64) -> u64 {
    first = call @short(seed)
    second = call @long(first)
    return second
}
fn @forever(seed: u64) {
    jump again(seed)
again(state: u64):
    next = call @long(state)
    jump again(next)
}
fn @recurse(n: u64) -> u64 {
    next = add n, 1u64
    tail_call @recurse(next)
}";

#[test]
fn a_profile_divides_the_steps_as_the_program_does() {
    for (mut program, mut twin) in programs(ITEMS).zip(programs(ITEMS)) {
        let profiles = [&mut program, &mut twin].map(|program| {
            program.evaluator.start_profile();
            program.show("both", &[3.into()]);
            program.evaluator.take_profile().unwrap()
        });
        assert!(profiles[0] == profiles[1], "the same run gives the same profile");
        let (profile, steps) = (&profiles[0], program.evaluator.steps());
        assert!(profile.steps().abs_diff(steps) < steps / 100, "{} of {steps}", profile.steps());
        let percent = |name: &str| {
            let within =
                profile.stacks().filter(|(stack, _)| stack.iter().any(|it| it.name == name));
            100 * within.map(|(_, steps)| steps).sum::<u64>() / profile.steps()
        };
        assert!((73..=76).contains(&percent("long")), "{}", percent("long"));
        // The VM ends an iteration with one more instruction, and the walker with seven at most.
        assert!((58..=93).contains(&percent("mix")), "{}", percent("mix"));
        assert_eq!(program.evaluator.take_profile(), None);
    }
}

#[test]
fn a_spent_budget_names_the_innermost_hot_loop_or_the_recursion() {
    for mut program in programs(ITEMS) {
        program.evaluator.options_mut().limits.steps = Some(200_000);
        let failure = program.failure("forever", &[3.into()]);
        assert_says(&failure, &["the hottest loop is in `churn` at a.lir:18:"]);
        let failure = program.failure("recurse", &[3.into()]);
        assert_says(&failure, &["the hottest function is `recurse` at a.lir:4", "100%"]);
    }
}
