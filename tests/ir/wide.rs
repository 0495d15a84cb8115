//! 128-bit arithmetic against Rust's own, on every engine and in both byte orders.

use crate::support::engines;
use crate::support::width::quick_or_long;
use fastrand::Rng;
use levare::ir::decision::{Arm, Pattern, Scrutinee, Tree};
use levare::ir::{FileId, FunctionBuilder, Module, Signature, Target, TrapKind, Type};
use levare::{Argument, Bytecode, CheckMemory, DebugData, Evaluator, Jit, NamedItem, Options};
use std::fmt::Debug;

const TRIPLES: [&str; 3] =
    ["x86_64-unknown-linux-gnu", "s390x-unknown-linux-gnu", "msp430-none-elf"];

/// An instruction on `a` and `b`, the type of its result, and what Rust gives. `None` is a trap.
type Case<T> = (&'static str, &'static str, fn(T, T) -> Option<String>);

fn shown(value: impl Debug) -> Option<String> {
    Some(format!("{value:?}"))
}

macro_rules! cases {
    ($t:ident, $abs:expr) => {{
        const T: &str = stringify!($t);
        let cases: Vec<Case<$t>> = vec![
            ("neg a", T, |a, _| shown(a.wrapping_neg())),
            ("abs a", T, |a, _| shown($abs(a))),
            ("not a", T, |a, _| shown(!a)),
            ("swap_bytes a", T, |a, _| shown(a.swap_bytes())),
            ("reverse_bits a", T, |a, _| shown(a.reverse_bits())),
            ("count_ones a", "u32", |a, _| shown(a.count_ones())),
            ("leading_zeros a", "u32", |a, _| shown(a.leading_zeros())),
            ("trailing_zeros a", "u32", |a, _| shown(a.trailing_zeros())),
            ("add a, b", T, |a, b| shown(a.wrapping_add(b))),
            ("sub a, b", T, |a, b| shown(a.wrapping_sub(b))),
            ("mul a, b", T, |a, b| shown(a.wrapping_mul(b))),
            ("warn mul a, b", T, |a, b| shown(a.wrapping_mul(b))),
            ("div a, b", T, |a, b| shown(a.checked_div(b)?)),
            ("rem a, b", T, |a, b| shown(a.checked_rem(b)?)),
            ("min a, b", T, |a, b| shown(a.min(b))),
            ("max a, b", T, |a, b| shown(a.max(b))),
            ("and a, b", T, |a, b| shown(a & b)),
            ("or a, b", T, |a, b| shown(a | b)),
            ("xor a, b", T, |a, b| shown(a ^ b)),
            ("shl a, b", T, |a, b| shown(a.wrapping_shl(b as u32))),
            ("shr a, b", T, |a, b| shown(a.wrapping_shr(b as u32))),
            ("n = convert i8 b\nr = shr a, n", T, |a, b| shown(a.wrapping_shr(b as u32))),
            ("rotate_left a, b", T, |a, b| shown(a.rotate_left(b as u32))),
            ("rotate_right a, b", T, |a, b| shown(a.rotate_right(b as u32))),
            ("checked add a, b", T, |a, b| shown(a.checked_add(b)?)),
            ("checked sub a, b", T, |a, b| shown(a.checked_sub(b)?)),
            ("checked mul a, b", T, |a, b| shown(a.checked_mul(b)?)),
            ("checked shl a, b", T, |a, b| shown(a.checked_shl(b.try_into().ok()?)?)),
            ("checked shr 99u16, b", "u16", |_, b| shown(99u16.checked_shr(b.try_into().ok()?)?)),
            ("overflows add a, b", "bool", |a, b| shown(a.overflowing_add(b).1)),
            ("overflows sub a, b", "bool", |a, b| shown(a.overflowing_sub(b).1)),
            ("overflows mul a, b", "bool", |a, b| shown(a.overflowing_mul(b).1)),
            ("eq a, b", "bool", |a, b| shown(a == b)),
            ("ne a, b", "bool", |a, b| shown(a != b)),
            ("lt a, b", "bool", |a, b| shown(a < b)),
            ("le a, b", "bool", |a, b| shown(a <= b)),
            ("gt a, b", "bool", |a, b| shown(a > b)),
            ("ge a, b", "bool", |a, b| shown(a >= b)),
            ("convert i128 a", "i128", |a, _| shown(a as i128)),
            ("bitcast u128 a", "u128", |a, _| shown(a as u128)),
            ("convert i16 a", "i16", |a, _| shown(a as i16)),
            ("convert u64 a", "u64", |a, _| shown(a as u64)),
            ("convert f32 a", "f32", |a, _| shown(a as f32)),
            ("convert f64 a", "f64", |a, _| shown(a as f64)),
            ("n = convert i32 a\nr = convert $ n", T, |a, _| shown(a as i32 as $t)),
            ("n = convert f64 a\nm = mul n, -1.5f64\nr = convert $ m", T, |a, _| shown((a as f64 * -1.5) as $t)),
            ("n = convert u32 a\nm = bitcast f32 n\nr = convert $ m", T, |a, _| shown(f32::from_bits(a as u32) as $t)),
            (
                "m = convert u64 a\nn = convert u64 b\nx = convert $ m\ny = convert $ n\nr = checked mul x, y",
                T,
                |a, b| shown((a as u64 as $t).checked_mul(b as u64 as $t)?),
            ),
        ];
        cases
    }};
}

/// A value at the edge of a word or of the type, or any other.
fn operand(random: &mut Rng) -> u128 {
    let power = 1u128 << [0, 1, 6, 7, 63, 64, 65, 126, 127, random.u32(..128)][random.usize(..10)];
    let near = [0, 0, 1, u128::MAX][random.usize(..4)];
    match random.u8(..8) {
        0 => random.u128(..),
        1 => random.u128(..) >> random.u32(..128),
        2 => near,
        3 | 4 => power.wrapping_neg().wrapping_add(near),
        _ => power.wrapping_add(near),
    }
}

/// Every engine, then checked code and native code.
fn configurations() -> Vec<(&'static str, Options)> {
    let mut all = engines::all();
    let [mut checked, mut native] = [all[2].1; 2];
    (checked.check_memory, native.jit) = (CheckMemory::Always, Jit::Always);
    all.extend([("checked code", checked), ("native code", native)]);
    all.iter_mut().for_each(|(_, options)| options.optimize_eagerly = true);
    all
}

fn parse(triple: &str, items: &str) -> Module {
    let target = Target::from_triple(triple).ok();
    Module::parse(&format!("lir 1\n{items}"), FileId::default(), target).unwrap()
}

fn agree<T: Copy + Debug + Into<Argument<'static>>>(
    ty: &str,
    cases: &[Case<T>],
    from: fn(u128) -> T,
) {
    let mut random = Rng::with_seed(128);
    for (number, &(code, result, expected)) in cases.iter().enumerate() {
        let code = if code.contains("r =") { code.replace('$', ty) } else { format!("r = {code}") };
        let fixed = from(operand(&mut random));
        // The optimiser treats a constant operand in other ways.
        let items = format!(
            "fn @any(a: {ty}, b: {ty}) -> {result} {{\n{code}\nreturn r\n}}
            fn @fixed(a: {ty}, unused: {ty}) -> {result} {{\nb = const {ty} {fixed:?}\n{code}\nreturn r\n}}"
        );
        for (index, (engine, options)) in configurations().into_iter().enumerate() {
            for triple in quick_or_long(&TRIPLES[(number + index) % 3..][..1], &TRIPLES) {
                let mut evaluator = Evaluator::with_options(parse(triple, &items), options);
                for round in 0..quick_or_long(24, 1500) {
                    let [a, b] = [(); 2].map(|()| from(operand(&mut random)));
                    let (name, b) = if round % 4 == 0 { ("fixed", fixed) } else { ("any", b) };
                    let func = evaluator.module().find_function(name).unwrap();
                    let found = match evaluator.call(func, &[a.into(), b.into()]) {
                        Ok(value) => Some(value.to_string()),
                        Err(error) => match error.trap_kind() {
                            Some(TrapKind::Overflow | TrapKind::DivisionByZero) => None,
                            _ => panic!("{error}"),
                        },
                    };
                    assert_eq!(
                        found,
                        expected(a, b),
                        "{code} of {a:?}, {b:?} by {engine} on {triple}"
                    );
                }
            }
        }
    }
}

#[test]
fn i128_agrees_with_rust() {
    agree("i128", &cases!(i128, i128::wrapping_abs), u128::cast_signed);
}

#[test]
fn u128_agrees_with_rust() {
    agree("u128", &cases!(u128, std::convert::identity), |bits| bits);
}

#[test]
fn decision_trees_cover_the_whole_range() {
    const HALF: u128 = 1 << 127;
    let ranges = [
        0..=0,
        5..=5,
        1 << 64..=1 << 64,
        HALF - 2..=HALF + 2,
        HALF + 9..=u128::MAX - 1,
        u128::MAX..=u128::MAX,
    ];
    let arms = Vec::from_iter(ranges.iter().map(|it| Arm::new(vec![Pattern::U128(it.clone())])));
    let mut module = parse(TRIPLES[1], "");
    let tree = Tree::compile(module.types_mut(), &[Type::U128], &arms).unwrap();
    let missing = tree.missing(module.types(), 9).concat();
    let gaps = [1..=4, 6..=(1 << 64) - 1, (1 << 64) + 1..=HALF - 3, HALF + 3..=HALF + 8];
    assert_eq!(missing, gaps.map(Pattern::U128));
    let halves = [i128::MIN..=-1, 0..=i128::MAX].map(|it| Arm::new(vec![Pattern::Int(it)]));
    let whole = Tree::compile(module.types_mut(), &[Type::I128], &halves).unwrap();
    assert!(whole.missing(module.types(), 1).is_empty() && whole.unreachable_arms().is_empty());

    let func = module.declare_function("arm", Signature::new(&[Type::U128], Type::U8));
    let mut builder = FunctionBuilder::new(&mut module, func);
    let scrutinee = Scrutinee::Value(builder.params()[0]);
    let dispatch = tree.emit(&mut builder, &[scrutinee]);
    for (index, block) in
        (0..).zip(dispatch.arms.iter().map(|arm| arm.block).chain([dispatch.fail]))
    {
        builder.switch_to(block);
        let index = builder.int(Type::U8, index);
        builder.ret(index);
    }
    builder.finish().unwrap();
    let reparsed = Module::parse(&module.to_string(), FileId::default(), None).unwrap();
    for (engine, options) in configurations() {
        let mut evaluator = Evaluator::with_options(reparsed.clone(), options);
        let ends = ranges.iter().flat_map(|range| [*range.start(), *range.end()]);
        for value in
            ends.flat_map(|end| [end.wrapping_sub(1), end, end.wrapping_add(1), end ^ 1 << 64])
        {
            let arm = ranges.iter().position(|it| it.contains(&value)).unwrap_or(ranges.len());
            let found = evaluator.call(func, &[value.into()]).unwrap().to_string();
            assert_eq!(found, arm.to_string(), "{value} by {engine}");
        }
    }
}

#[test]
fn an_overflow_in_a_constant_warns_with_its_operands() {
    let items = format!(
        "const @C: u128 = @f()\nfn @f() -> u128 {{\nr = warn add {}u128, 3u128\nreturn r\n}}",
        u128::MAX
    );
    for (engine, options) in engines::all() {
        let mut evaluator = Evaluator::with_options(parse(TRIPLES[1], &items), options);
        let constant = evaluator.module().find_global("C").unwrap();
        assert_eq!(evaluator.global(constant).unwrap().json().unwrap().to_string(), "2");
        let warnings = Vec::from_iter(evaluator.take_warnings().iter().map(ToString::to_string));
        let expected =
            format!("arithmetic overflow: {} + 3 does not fit `u128`, and wraps to 2", u128::MAX);
        assert_eq!(warnings, [expected], "{engine}");
    }
}

#[test]
fn they_pass_to_the_host_and_through_a_bytecode_file() {
    let items = "fn @join(i128, str, u8) -> u128 host
        fn @main(a: i128) -> *(u8, u128) {
            joined = call @join(a, \"abc\", 2u8)
            pair = aggregate (u8, u128) 1u8, joined
            place = alloc (u8, u128) 1usize
            store place, pair
            return place
        }";
    let join = |a: i128, text: &str, b: u8| a.cast_unsigned() - text.len() as u128 * u128::from(b);
    for triple in TRIPLES {
        let mut compiler = Evaluator::new(parse(triple, items));
        let main = compiler.module().find_function("main").unwrap();
        compiler.register("join", join);
        let exports = [NamedItem::new("main", levare::ir::Item::Func(main))];
        let file = Bytecode::compile(&mut compiler, &exports).unwrap().to_bytes(DebugData::Spans);
        let loaded =
            Evaluator::load(&Bytecode::from_bytes(&file, None).unwrap(), Options::default());
        let fresh = engines::all()
            .into_iter()
            .map(|it| Evaluator::with_options(parse(triple, items), it.1));
        for mut evaluator in fresh.chain([loaded]) {
            evaluator.register("join", join);
            let found = evaluator.call(main, &[(-1).into()]).unwrap().to_string();
            assert_eq!(found, format!("(1, {})", u128::MAX - 6));
            assert!(evaluator.call(main, &[u128::MAX.into()]).is_err());
        }
    }
}

#[test]
fn text_may_still_define_its_own_u128() {
    let module = parse(
        TRIPLES[0],
        "struct u128 { u64, u8 }\nconst @OWN: u128 = zero\nconst @WIDE: i128 = zero",
    );
    let reparsed = Module::parse(&module.to_string(), FileId::default(), None).unwrap();
    let types = Vec::from_iter(reparsed.globals().values().map(|def| def.ty));
    assert_eq!((reparsed.types().name(types[0]), types[1]), (Some("u128"), Type::I128));
}
