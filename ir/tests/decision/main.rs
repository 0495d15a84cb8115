//! Decision trees, and their code, against trying the arms in order.

mod emitted;
mod generate;
mod model;

use emitted::Matcher;
use generate::{Match, random_match};
use levare_ir::decision::{Arm, Binder, Binding, Node, Pattern, Rest, Tree};
use levare_ir::{EnumDef, Field, IntType, Module, StructDef, Target, Type, Types, Variant};
use model::{Datum, all_ways, follow, try_in_order};
use pretty_assertions::assert_eq;

fn module() -> Module {
    Module::new(Target::from_triple("powerpc-unknown-linux-gnu").unwrap())
}

fn int(value: i128) -> Pattern {
    Pattern::Int(value..=value)
}

fn single(patterns: impl IntoIterator<Item = Pattern>) -> Vec<Arm> {
    patterns.into_iter().map(|pattern| Arm::new(vec![pattern])).collect()
}

fn define_enum(types: &mut Types, name: &str, variants: Vec<(&str, Vec<Field>)>) -> Type {
    let variants = (0..).zip(variants).map(|(tag, (name, fields))| Variant::new(name, tag, fields));
    let ty = types.declare(name);
    types.define_enum(ty, EnumDef::new(IntType::U16, variants.collect())).unwrap();
    ty
}

#[test]
fn random_trees_agree_with_trying_the_arms_in_order() {
    let (mut exhaustive, mut with_dead_arms) = (0, 0);
    for seed in 0..1500 {
        let mut types = module().types().clone();
        let Match { scrutinees, arms, rows } = random_match(&mut types, seed);
        let tree = Tree::compile(&mut types, &scrutinees, &arms).unwrap();
        let (mut unreachable, mut uncovered): (Vec<_>, Vec<_>) =
            ((0..arms.len()).collect(), vec![]);
        for row in &rows {
            let attempts = try_in_order(&arms, row);
            assert_eq!(follow(&tree, row), attempts, "seed {seed}, {row:?}");
            unreachable.retain(|arm| attempts.iter().all(|(tried, _)| tried != arm));
            uncovered.push(attempts.last().is_none_or(|&(arm, _)| arms[arm].has_guard));
        }
        assert_eq!(tree.unreachable_arms(), unreachable, "seed {seed}");
        check_witnesses(&tree.missing(&types, usize::MAX), &rows, &uncovered, seed);
        exhaustive += usize::from(!uncovered.contains(&true));
        with_dead_arms += usize::from(!unreachable.is_empty());
    }
    assert!((300..1200).contains(&exhaustive), "{exhaustive} were exhaustive");
    assert!((300..1300).contains(&with_dead_arms), "{with_dead_arms} had unreachable arms");
}

/// The witnesses describe the uncovered rows, and no others but by `_` for a string or a float.
fn check_witnesses(witnesses: &[Vec<Pattern>], rows: &[Vec<Datum>], uncovered: &[bool], seed: u64) {
    fn is_exact(value: &Datum) -> bool {
        !matches!(value, Datum::Str(_) | Datum::Float(_))
            && model::parts(value).iter().all(is_exact)
    }
    let describes =
        |witness: &[Pattern], row: &[Datum]| !all_ways(witness.iter().zip(row)).is_empty();
    for (row, &is_uncovered) in rows.iter().zip(uncovered) {
        if is_uncovered || row.iter().all(is_exact) {
            let is_described = witnesses.iter().any(|witness| describes(witness, row));
            assert_eq!(is_described, is_uncovered, "seed {seed}, {row:?}");
        }
    }
    for witness in witnesses {
        let is_missing = rows.iter().zip(uncovered).any(|(row, &is)| is && describes(witness, row));
        assert!(is_missing, "seed {seed}: {witness:?} is covered");
    }
}

#[test]
fn the_code_of_random_trees_agrees_with_trying_the_arms_in_order() {
    for seed in 0..600 {
        let (mut module, mut random) = (module(), fastrand::Rng::with_seed(seed));
        let Match { scrutinees, arms, rows } = random_match(module.types_mut(), seed);
        let tree = Tree::compile(module.types_mut(), &scrutinees, &arms).unwrap();
        let matcher = Matcher::build(&mut module, &tree, &scrutinees, &arms, random.u64(..));
        for row in random.choose_multiple(&rows, 12) {
            let (found, expected) = (matcher.run(&mut module, row), try_in_order(&arms, row));
            assert!(
                found.iter().map(|(arm, _)| arm).eq(expected.iter().map(|(arm, _)| arm)),
                "seed {seed}"
            );
            let found = found.iter().flat_map(|(_, bindings)| bindings);
            for (found, (binder, expected)) in
                found.zip(expected.into_iter().flat_map(|(_, all)| all))
            {
                let found = match found {
                    Datum::Pointer(pointee) if binder.by_address => pointee,
                    _ => found,
                };
                assert_eq!(*found, expected, "seed {seed}");
            }
        }
    }
}

#[test]
fn ten_thousand_cases_make_one_switch() {
    let name = |n: i128| format!("k{}", n * 7);
    type Case<'a> = (Type, &'a dyn Fn(i128) -> Pattern, &'a dyn Fn(i128) -> Datum);
    let kinds: [Case; 4] = [
        (Type::I32, &|n| int(n * n - 50), &|n| Datum::Int(n * n - 50)),
        (Type::I32, &|n| Pattern::Int(n * 9..=n * 9 + 5), &|n| Datum::Int(n * 9 + n % 6)),
        (Type::I32, &|n| Pattern::Int(0..=n * 2), &|n| Datum::Int(n * 2)),
        (Type::STR, &|n| Pattern::Str(name(n)), &|n| Datum::Str(name(n))),
    ];
    for (ty, pattern, value) in kinds {
        let (mut module, arms) = (module(), single((0..10_000).map(pattern)));
        let tree = Tree::compile(module.types_mut(), &[ty], &arms).unwrap();
        assert_eq!(tree.nodes().len(), 10_002);
        let matcher = Matcher::build(&mut module, &tree, &[ty], &arms, 0);
        for n in [0, 1, 4_999, 9_999, 10_000] {
            let expected = (n < 10_000).then_some((n as usize, vec![]));
            assert_eq!(matcher.run(&mut module, &[value(n)]), Vec::from_iter(expected));
        }
    }
}

#[test]
fn wide_or_patterns_and_long_runs_of_guards_stay_small() {
    let mut types = module().types().clone();
    let mut size = |columns: usize, arms: &[Arm]| {
        Tree::compile(&mut types, &vec![Type::U16; columns], arms).unwrap().nodes().len()
    };
    let bit = Pattern::Or(vec![int(0), int(1)]);
    assert_eq!(size(30, &[Arm::new(vec![bit.clone(); 30])]), 32);
    assert_eq!(size(30, &[Arm::guarded(vec![bit; 30])]), 32);
    assert_eq!(size(30, &[Arm::new(vec![Pattern::Or(vec![int(0), Pattern::Any]); 30])]), 1);
    let evens = Pattern::Or((0..10_000).map(|n| int(2 * n)).collect());
    assert_eq!(size(2, &[Arm::new(vec![evens.clone(), evens])]), 4);
    assert_eq!(size(1, &vec![Arm::guarded(vec![Pattern::Any]); 10_000]), 10_001);
    assert_eq!(size(1000, &[Arm::new(vec![int(7); 1000])]), 1002);
}

#[test]
fn a_guard_is_tried_for_each_alternative_from_left_to_right() {
    let mut types = module().types().clone();
    let pair = types.tuple(&[Type::U8, Type::U8]);
    let either = |name| {
        let bind = Pattern::Bind(Binder::value(Binding::from_u32(name)), Pattern::Any.into());
        Pattern::Or([0, 1].map(|field| Pattern::Fields(vec![(field, bind.clone())])).into())
    };
    let tree = Tree::compile(&mut types, &[pair; 2], &[Arm::guarded(vec![either(0), either(1)])]);
    let values = [[1, 2], [3, 4]].map(|pair| Datum::Parts(pair.map(Datum::Int).into()));
    let attempts = follow(&tree.unwrap(), &values).into_iter();
    let tried: Vec<_> =
        attempts.map(|(_, bound)| [bound[0].1.clone(), bound[1].1.clone()]).collect();
    assert_eq!(tried, [[1, 3], [1, 4], [2, 3], [2, 4]].map(|pair| pair.map(Datum::Int)));
}

#[test]
fn missing_values_are_spelled_as_in_rust() {
    let types = &mut module().types().clone();
    let never = define_enum(types, "Never", vec![]);
    let named = vec![Field::named("w", Type::U8), Field::named("filled", Type::BOOL)];
    let variants =
        vec![("Dot", vec![]), ("Box", named.clone()), ("No", vec![Field::positional(never)])];
    let (shape, point) = (define_enum(types, "Shape", variants), types.declare("Point"));
    types.define_struct(point, StructDef::new(named)).unwrap();
    let (bools, pointer, array) =
        (types.slice(Type::BOOL), types.pointer(Type::BOOL), types.array(Type::BOOL, 99));
    let huge = types.array(Type::BOOL, 2_000_000_000);
    let pair = types.tuple(&[Type::STR, Type::F32]);
    let slice = |prefix, rest, suffix| Pattern::Slice { prefix, rest, suffix };
    let cases = [
        (Type::I32, vec![Pattern::Int(0..=9)], "i32::MIN..=-1; 10..=i32::MAX"),
        (Type::CHAR, vec![Pattern::Int(0..=0xd7ff), Pattern::Int(0xe000..=0x10ffff)], ""),
        (Type::CHAR, vec![Pattern::Int(0..=0x60), Pattern::Int(0x62..=0x10ffff)], "'a'"),
        (pair, vec![Pattern::Fields(vec![(0, Pattern::Str("a".into()))])], "_"),
        (never, vec![], ""),
        (
            shape,
            vec![Pattern::Variant(1, vec![(1, int(1))])],
            "Shape::Dot; Shape::Box { filled: false, .. }",
        ),
        (point, vec![Pattern::Fields(vec![(0, Pattern::Int(1..=255))])], "Point { w: 0, .. }"),
        (pointer, vec![Pattern::Deref(int(0).into())], "&true"),
        (array, vec![slice(vec![Pattern::Any, int(1)], Rest::Ignored, vec![])], "[_, false, ..]"),
        (huge, vec![slice(vec![], Rest::Ignored, vec![int(1), Pattern::Any])], "[.., false, _]"),
        (huge, vec![Pattern::Fields(vec![(100, int(1))])], "[/* 100 elements */, false, ..]"),
        (bools, vec![slice(vec![], Rest::Ignored, vec![int(1)])], "[]; [.., false]"),
        (bools, vec![slice(vec![Pattern::Any], Rest::Absent, vec![])], "[]; [_, _, ..]"),
    ];
    for (ty, patterns, expected) in cases {
        let missing = Tree::compile(types, &[ty], &single(patterns)).unwrap().missing(types, 5);
        let spelled = missing.iter().map(|row| row[0].display(types, ty, &|_, _| None).to_string());
        assert_eq!(spelled.collect::<Vec<_>>().join("; "), expected);
    }
    let own = |_, variant: Option<u32>| variant.map(|index| format!("V{index}"));
    assert_eq!(Pattern::Variant(0, vec![]).display(types, shape, &own).to_string(), "V0");
}

#[test]
fn a_match_without_arms_fails() {
    let tree = Tree::compile(&mut module().types().clone(), &[Type::U8], &[]).unwrap();
    assert_eq!(*tree.node(tree.root()), Node::Fail);
}

#[test]
fn patterns_that_do_not_fit_are_refused() {
    let types = &mut module().types().clone();
    let (array, optional) = (types.array(Type::U8, 1), types.optional(Type::U8));
    let bind = |inner: Pattern| Pattern::Bind(Binder::value(Binding::from_u32(0)), inner.into());
    let nest = |depth| (1..depth).fold(int(0), |inner, _| Pattern::Or(vec![inner, int(1)]));
    assert!(Tree::compile(types, &[Type::U8], &single([nest(Pattern::MAX_DEPTH)])).is_ok());
    let cases = [
        (Type::U8, int(256), "does not fit `u8`"),
        (Type::U8, Pattern::Str(String::new()), "does not fit `u8`"),
        (Type::U8, Pattern::Or(vec![]), "does not fit `u8`"),
        (
            Type::F32,
            Pattern::Float { start: f64::NAN, end: 0.0, includes_end: true },
            "does not fit",
        ),
        (array, Pattern::Fields(vec![(1, Pattern::Any)]), "does not fit `[u8; 1]`"),
        (
            array,
            Pattern::Slice { prefix: vec![], rest: Rest::Absent, suffix: vec![] },
            "does not fit",
        ),
        (optional, Pattern::Variant(2, vec![]), "does not fit `?u8`"),
        (optional, Pattern::Variant(0, vec![(0, Pattern::Any)]), "does not fit `?u8`"),
        (Type::U8, bind(bind(Pattern::Any)), "bound twice"),
        (Type::U8, Pattern::Or(vec![bind(int(0)), int(1)]), "the same names"),
        (Type::U8, nest(Pattern::MAX_DEPTH + 1), "nests more than 64"),
    ];
    for (ty, pattern, why) in cases {
        let error = Tree::compile(types, &[ty], &single([Pattern::Any, pattern])).unwrap_err();
        assert!(error.message.contains(why) && error.arm == Some(1), "{error:?} lacks `{why}`");
    }
    assert!(Tree::compile(types, &[], &single([Pattern::Any])).is_err());
}

#[test]
fn a_tree_far_larger_than_its_patterns_is_refused() {
    let compile = |columns| {
        let arm = Arm::guarded(vec![Pattern::Or(vec![Pattern::Any; 2]); columns]);
        Tree::compile(&mut module().types().clone(), &vec![Type::U8; columns], &[arm])
    };
    assert_eq!(compile(10).unwrap().nodes().len(), 1024 + 1);
    // The wider one has no need to try a guard before its work is quadratic.
    for columns in [40, 30_000] {
        let error = compile(columns).unwrap_err();
        assert_eq!((error.arm, &*error.message), (None, "the match is too complex"));
    }
}

#[test]
fn the_deepest_patterns_fit_a_small_stack() {
    type Wrap = fn(&mut Types, Type, Pattern) -> (Type, Pattern);
    let fields: Wrap = |types, ty, inner| {
        (types.tuple(&[ty, Type::U8]), Pattern::Fields(vec![(0, inner), (1, int(1))]))
    };
    let or: Wrap = |_, ty, inner| (ty, Pattern::Or(vec![inner, Pattern::Any]));
    let some: Wrap = |types, ty, inner| (types.optional(ty), Pattern::Variant(1, vec![(0, inner)]));
    let deref: Wrap = |types, ty, inner| (types.pointer(ty), Pattern::Deref(inner.into()));
    let slice: Wrap = |types, ty, inner| {
        (
            types.slice(ty),
            Pattern::Slice { prefix: vec![], rest: Rest::Ignored, suffix: vec![inner] },
        )
    };
    let array: Wrap = |types, ty, inner| {
        (
            types.array(ty, 1),
            Pattern::Slice { prefix: vec![inner], rest: Rest::Absent, suffix: vec![] },
        )
    };
    let check = move || {
        for wraps in [&[fields][..], &[or], &[some], &[deref], &[slice], &[array], &[fields, or]] {
            let mut module = module();
            let types = module.types_mut();
            let deep =
                (Pattern::MAX_DEPTH..Types::MAX_DEPTH).fold(Type::U8, |ty, _| types.array(ty, 1));
            let (ty, pattern) = (wraps.iter().cycle().take(Pattern::MAX_DEPTH as usize - 1))
                .fold((Type::U8, int(0)), |(ty, inner), wrap| wrap(types, ty, inner));
            assert!(pattern.display(types, ty, &|_, _| None).to_string().contains('0'));
            let arms = [Arm::guarded(vec![pattern, Pattern::Any])];
            let tree = Tree::compile(types, &[ty, deep], &arms).unwrap();
            assert_eq!(tree.missing(types, 1).len(), 1);
            Matcher::build(&mut module, &tree, &[ty, deep], &arms, 0);
        }
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(check).unwrap().join().unwrap();
}
