//! Switch lowering: emits the code that dispatches on a value. Each function ends the current
//! block.

use crate::sort::sort_by_key;
use crate::{Block, CompareOp, FunctionBuilder, Op, Type, Value};
use std::ops::RangeInclusive;

/// Ranges that together span fewer values than this are expanded to single cases, to make a jump
/// table.
const MAX_TABLE: u128 = 256;

/// Up to this many strings of one length are compared in turn.
const MAX_COMPARED: usize = 2;

/// Dispatches on an integer with distinct `cases`.
pub(super) fn equal(
    builder: &mut FunctionBuilder,
    value: Value,
    cases: Vec<(i128, Block)>,
    default: Block,
) {
    match (&cases[..], builder.type_of(value)) {
        (&[(0, block)], Type::BOOL) => builder.branch(value, default, block),
        (&[(_, block)], Type::BOOL) => builder.branch(value, block, default),
        (&[(case, block)], _) => {
            let is_equal = compare(builder, CompareOp::Eq, value, case.cast_unsigned());
            builder.branch(is_equal, block, default);
        }
        _ => builder.switch(value, cases, default),
    }
}

/// Dispatches on an integer with ascending `cases`: one switch for the single values, then a search
/// of the ranges. The ends of a range of `u128`s are given by their bits.
pub(super) fn ints(
    builder: &mut FunctionBuilder,
    value: Value,
    cases: &[(RangeInclusive<i128>, Block)],
    default: Block,
) {
    let distance = |from: &i128, to: &i128| to.wrapping_sub(*from).cast_unsigned();
    let is_table = matches!(cases, [first, _, .., last] if distance(first.0.start(), last.0.end()) < MAX_TABLE);
    let is_char = builder.type_of(value) == Type::CHAR;
    let (mut single, mut wide) = (Vec::new(), Vec::new());
    for (range, block) in cases {
        if is_table || range.start() == range.end() {
            let steps = 0..=distance(range.start(), range.end());
            let values = steps.map(|step| range.start().wrapping_add_unsigned(step));
            let values = values.filter(|&case| !is_char || char::from_u32(case as u32).is_some());
            single.extend(values.map(|case| (case, *block)));
        } else {
            wide.push((range.start().cast_unsigned(), range.end().cast_unsigned(), *block));
        }
    }
    if wide.is_empty() {
        return equal(builder, value, single, default);
    }
    if !single.is_empty() {
        let others = builder.block();
        equal(builder, value, single, others);
        builder.switch_to(others);
    }
    ranges(builder, value, &wide, default);
}

/// Emits a binary search of ascending ranges, each given by the bits of its first and last
/// members.
pub(super) fn ranges(
    builder: &mut FunctionBuilder,
    value: Value,
    cases: &[(u128, u128, Block)],
    default: Block,
) {
    // The flag is true once the value is known not to be below the entry's first range.
    let mut stack = vec![(builder.current_block(), cases, false)];
    while let Some((block, cases, is_not_below)) = stack.pop() {
        builder.switch_to(block);
        let (start, end, found) = cases[cases.len() / 2];
        let (op, word, yes, no) = match cases {
            [_] if start == end => (CompareOp::Eq, start, found, default),
            // A NaN fails every `<`, so it ends up here and goes to the default.
            [_] if is_not_below => (CompareOp::Le, end, found, default),
            _ => {
                let (lower, upper) = cases.split_at(cases.len() / 2);
                let (below, above) =
                    (if lower.is_empty() { default } else { builder.block() }, builder.block());
                stack.extend((!lower.is_empty()).then_some((below, lower, is_not_below)));
                stack.push((above, upper, true));
                (CompareOp::Lt, start, below, above)
            }
        };
        let holds = compare(builder, op, value, word);
        builder.branch(holds, yes, no);
    }
}

/// Dispatches on a string with ascending `cases`: by length, then by bytes in which the candidates
/// differ, and last by a full comparison.
pub(super) fn strings(
    builder: &mut FunctionBuilder,
    value: Value,
    mut cases: Vec<(&str, Block)>,
    default: Block,
) {
    sort_by_key(&mut cases, |(text, _)| text.len());
    let mut stack = vec![(builder.current_block(), &cases[..])];
    while let Some((block, cases)) = stack.pop() {
        builder.switch_to(block);
        if cases.len() <= MAX_COMPARED {
            compare_in_turn(builder, value, cases, default);
            continue;
        }
        let (first, last) = (cases[0].0.as_bytes(), cases[cases.len() - 1].0.as_bytes());
        let index =
            first.iter().zip(last).position(|(a, b)| a != b).filter(|_| first.len() == last.len());
        let key =
            |text: &str| index.map_or(text.len() as i128, |index| text.as_bytes()[index].into());
        let tested = match index {
            Some(index) => {
                let (bytes, index) =
                    (builder.slice_pointer(value), builder.int(Type::USIZE, index as u64));
                let byte = builder.offset(bytes, index);
                builder.load(byte)
            }
            None => builder.slice_len(value),
        };
        let groups =
            cases.chunk_by(|a, b| key(a.0) == key(b.0)).map(|group| (builder.block(), group));
        let groups: Vec<_> = groups.collect();
        equal(
            builder,
            tested,
            groups.iter().map(|&(block, group)| (key(group[0].0), block)).collect(),
            default,
        );
        stack.extend(groups);
    }
}

fn compare_in_turn(
    builder: &mut FunctionBuilder,
    value: Value,
    cases: &[(&str, Block)],
    default: Block,
) {
    for &(text, found) in cases {
        let (text, next) = (builder.str(text), builder.block());
        let is_equal = builder.str_eq(value, text);
        builder.branch(is_equal, found, next);
        builder.switch_to(next);
    }
    builder.jump(default);
}

fn compare(builder: &mut FunctionBuilder, op: CompareOp, value: Value, bits: u128) -> Value {
    let constant = builder.inst(Op::constant(builder.type_of(value), bits), &[]);
    builder.compare(op, value, constant)
}
