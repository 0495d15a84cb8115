//! Host functions, and the values that cross between host and guest.

use super::{ByName, MSP430, POWERPC, X86_64, evaluators};
use levare::ir::{Field, Signature, StructDef, TrapKind, Type, TypeKind};
use levare::{Argument, Error, Evaluator, HostCall, HostError, HostFunction, View};

/// Each engine, on targets of every width and byte order, collecting at every allocation.
fn everywhere(items: &str) -> impl Iterator<Item = Evaluator> {
    let all = [X86_64, POWERPC, MSP430].into_iter().flat_map(|triple| evaluators(triple, items));
    all.map(|mut evaluator| {
        evaluator.options_mut().collect_always = true;
        evaluator
    })
}

/// The name and the first word of the source of each call of a trap in `items`.
fn stack(error: &Error, items: &str) -> Vec<String> {
    let Error::Trap(failure) = error else { panic!("{error}") };
    let text = format!("lir 1\n{items}");
    let word = |start: u32| text[start as usize..].split_whitespace().next().unwrap().to_owned();
    failure.stack.iter().map(|call| format!("{} {}", call.name, word(call.span.start))).collect()
}

fn raw(code: impl Fn(&mut HostCall<'_>) -> Result<(), HostError> + 'static) -> HostFunction {
    HostFunction::generic(code)
}

#[test]
fn closures_take_and_give_scalars_and_strings() {
    let items = r#"
        fn @mix(a: i8, b: u16, c: i64, d: f32, e: f64, f: bool, g: char, h: isize) -> str host
        fn @shout(text: str, times: usize) -> str host
        fn @negate(x: i16) -> i16 host
        fn @main() -> (str, str, i64) {
            a = call @mix(-3i8, 65535u16, -9000000000i64, 1.5f32, -0.25f64, true, 'é', -7isize)
            b = call @shout("añ", 2usize)
            small = call @negate(5i16)
            c = convert i64 small
            all = aggregate (str, str, i64) a, b, c
            return all
        }"#;
    for mut evaluator in everywhere(items) {
        let mix = |a: i8, b: u16, c: i64, d: f32, e: f64, f: bool, g: char, h: isize| {
            format!("{a} {b} {c} {d} {e} {f} {g} {h}")
        };
        evaluator.register("mix", mix);
        evaluator.register("shout", |text: &str, times: usize| text.to_uppercase().repeat(times));
        evaluator.register("negate", |x: i16| -x);
        let expected = r#"("-3 65535 -9000000000 1.5 -0.25 true é -7", "AÑAÑ", -5)"#;
        assert_eq!(evaluator.show("main", &[]), expected);
    }
}

#[test]
fn a_missing_or_mismatched_function_stops_everything_before_it_runs() {
    let items = r#"
        fn @ask(x: i32) -> i32 host
        fn @main() -> i32 {
            print out "ran"
            y = call @ask(1i32)
            return y
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        let error = evaluator.invoke("main", &[]).unwrap_err();
        assert_eq!(error.to_string(), "cannot link `ask`: the host has no such function");
        assert!(matches!(error, Error::Link { span: Some(_), .. }));
        evaluator.register("ask", |x: u32| x);
        assert_eq!(
            evaluator.invoke("main", &[]).unwrap_err().to_string(),
            "cannot link `ask`: it is declared as `fn(i32) -> i32`, but the host's is `fn(u32) -> u32`"
        );
        assert_eq!(evaluator.printed(), "");
        evaluator.register("ask", |x: i32| x + 1);
        assert_eq!(evaluator.show("main", &[]), "2");
    }
}

#[test]
fn a_host_error_is_a_trap_at_the_call() {
    let items = "
        fn @parse(text: str) -> u8 host
        fn @size() -> usize host
        fn @silent() -> (u8, u8) host
        fn @main(text: str) -> u8 {
            parsed = call @parse(text)
            next = add parsed, 1u8
            return next
        }";
    for mut evaluator in evaluators(MSP430, items) {
        evaluator.register("parse", |text: &str| text.parse::<u8>());
        assert_eq!(evaluator.show("main", &["41".into()]), "42");
        let error = evaluator.invoke("main", &["300".into()]).unwrap_err();
        assert_eq!(error.to_string(), "300".parse::<u8>().unwrap_err().to_string());
        assert_eq!(stack(&error, items), ["main parsed"]);

        evaluator.register("size", || 65_536_usize);
        assert_eq!(evaluator.trap("size", &[]).to_string(), "expected `usize`, not 65536");
        evaluator.register("silent", raw(|_| Ok(())));
        assert_eq!(evaluator.trap("silent", &[]).to_string(), "the host's `silent` gave no result");
    }
}

const SHAPES: &str = "
    struct Point { x: i16, y: i64 }
    enum Shape: u8 { Empty = 0, Circle { centre: Point, radius: f32 } = 7 }
    struct Scene { name: str, shapes: [Shape], origin: *Point, depth: ?u16, corners: [u8; 3] }
    fn @build(origin: Point, name: str) -> Scene host
    fn @same(scene: Scene, point: Point, flag: ?u16) -> (Scene, Point, ?u16) {
        all = aggregate (Scene, Point, ?u16) scene, point, flag
        return all
    }";

const SCENE: &str = "Scene { name: \"demo\", shapes: [Empty, Circle { centre: Point { x: -1, y: 2 }, \
    radius: 0.5 }], origin: Point { x: -1, y: 2 }, depth: Some(9), corners: [1, 2, 3] }";

const POINT: Argument = Argument::Aggregate(&[Argument::Int(-1), Argument::Int(2)]);

#[test]
fn a_raw_function_builds_its_result_in_place() {
    let build = raw(|call| {
        let (origin, name) = (call.arg(0)?.place().unwrap(), call.get::<String>(1)?);
        let mut scene = call.result()?;
        scene.field("name")?.set(name.as_str())?;
        let mut shapes = scene.field("shapes")?;
        shapes.allocate_elements(2)?;
        let mut circle = shapes.element(1)?;
        circle.set_variant("Circle")?;
        circle.field("centre")?.set(Argument::CopyOf(origin))?;
        circle.field("radius")?.set(0.5f32)?;
        assert_eq!(shapes.element(2).unwrap_err().to_string(), "this `[Shape]` has no element 2");
        assert!(scene.field("origin")?.pointee().is_err());
        scene.field("origin")?.allocate_pointee()?.set(Argument::CopyOf(origin))?;
        scene.field("depth")?.set(Argument::Variant("Some", &[9.into()]))?;
        scene.field("corners")?.bytes_mut()?.copy_from_slice(&[1, 2, 3]);
        assert_eq!(scene.field("z").unwrap_err().to_string(), "this `Scene` has no field `z`");
        assert!(scene.field("corners")?.element(3).is_err());
        Ok(())
    });
    for mut evaluator in everywhere(SHAPES) {
        evaluator.register("build", build.clone());
        assert_eq!(evaluator.show("build", &[POINT, "demo".into()]), SCENE);
    }
}

#[test]
fn aggregates_and_strings_are_arguments() {
    use Argument::{Aggregate, Boxed, Bytes, F32, Int, Str, Variant};
    const SHAPES_OF_SCENE: &[Argument] =
        &[Variant("Empty", &[]), Variant("Circle", &[POINT, F32(0.5)])];
    const DEPTH: Argument = Variant("Some", &[Int(9)]);
    let fields = [Str("demo"), Aggregate(SHAPES_OF_SCENE), Boxed(&POINT), DEPTH, Bytes(&[1, 2, 3])];
    for mut evaluator in everywhere(SHAPES) {
        let shown = evaluator.show("same", &[Aggregate(&fields), POINT, Variant("None", &[])]);
        assert_eq!(shown, format!("({SCENE}, Point {{ x: -1, y: 2 }}, None)"));

        let result = evaluator.invoke("same", &[Aggregate(&fields), POINT, DEPTH]).unwrap();
        let View::Fields(parts) = result.read().unwrap() else { panic!("a tuple has fields") };
        let again: Vec<_> =
            parts.map(|(_, part)| Argument::CopyOf(part.place().unwrap())).collect();
        let expected = format!("({SCENE}, Point {{ x: -1, y: 2 }}, Some(9))");
        assert_eq!(evaluator.show("same", &again), expected);

        for (wrong, message) in [
            (Aggregate(&[Int(1)]), "expected `Point`, not an aggregate of 1 parts"),
            (Aggregate(&[Int(40_000), Int(0)]), "expected `i16`, not 40000"),
            (Bytes(&[0; 3]), "expected `Point`, not 3 bytes"),
            (Variant("Some", &[]), "this `Point` has no variant `Some`"),
        ] {
            let error = evaluator.invoke("same", &[Aggregate(&fields), wrong, DEPTH]).unwrap_err();
            assert_eq!(error.to_string(), format!("cannot call `same`: in argument 2, {message}"));
        }
    }
}

#[test]
fn a_resolver_serves_any_name_and_signature() {
    let items = r#"
        fn @show_pair(a: i16, b: (bool, str)) -> str host
        fn @show_float(x: f64) -> str host
        fn @show_nothing() -> u8 host
        fn @other() host"#;
    let show = raw(|call| {
        let count = call.function().signature.params.len();
        let args = (0..count).map(|index| Ok(call.arg(index)?.to_string()));
        let text = args.collect::<Result<Vec<_>, HostError>>()?.join("; ");
        call.set_result(text.as_str())
    });
    for mut evaluator in everywhere(items) {
        let show = show.clone();
        evaluator.add_resolver(move |module, func| match &module.functions()[func] {
            function if !function.name.starts_with("show_") => Ok(None),
            function if function.signature.result == Type::STR => Ok(Some(show.clone())),
            _ => Err("it must give a string".into()),
        });
        let pair = Argument::Aggregate(&[Argument::Bool(true), Argument::Str("x")]);
        assert_eq!(evaluator.show("show_pair", &[(-2).into(), pair]), r#""-2; (true, \"x\")""#);
        assert_eq!(evaluator.show("show_float", &[2.5.into()]), r#""2.5""#);
        let mut refusal = |name| evaluator.invoke(name, &[]).unwrap_err().to_string();
        assert_eq!(refusal("show_nothing"), "cannot link `show_nothing`: it must give a string");
        assert_eq!(refusal("other"), "cannot link `other`: the host has no such function");
    }
}

const CALLBACKS: &str = "
    fn @apply(f: fn(u32) -> u32, x: u32) -> u32 host
    fn @factorial(n: u32) -> u32 {
        is_zero = eq n, 0u32
        branch is_zero, done, more
    done:
        return 1u32
    more:
        this = func_addr @factorial
        less = sub n, 1u32
        rest = call @apply(this, less)
        product = mul rest, n
        return product
    }
    fn @invert(n: u32) -> u32 {
        quotient = div 100u32, n
        return quotient
    }
    fn @spin(n: u32) -> u32 {
        jump again
    again:
        jump again
    }
    fn @twice(f: fn(u32) -> u32, n: u32) -> u32 {
        once = call @apply(f, n)
        second = call f(once)
        return second
    }";

fn apply(call: &mut HostCall<'_>) -> Result<(), HostError> {
    let View::Function(Some(func)) = call.arg(0)?.read()? else { return Err("null".into()) };
    let x = call.get::<u32>(1)?;
    let result = call.evaluator().call(func, &[x.into()])?.place().unwrap();
    call.set_result(Argument::CopyOf(result))
}

fn function(evaluator: &Evaluator, name: &str) -> Argument<'static> {
    Argument::Function(evaluator.module().find_function(name).unwrap())
}

#[test]
fn a_host_function_calls_back_and_is_entered_again() {
    for mut evaluator in everywhere(CALLBACKS) {
        evaluator.register("apply", raw(apply));
        assert_eq!(evaluator.show("factorial", &[10.into()]), "3628800");
        let invert = function(&evaluator, "invert");
        assert_eq!(evaluator.show("twice", &[invert, 20.into()]), "20");

        let error = evaluator.invoke("twice", &[invert, 0.into()]).unwrap_err();
        assert_eq!(error.trap_kind(), Some(&TrapKind::DivisionByZero));
        assert_eq!(stack(&error, CALLBACKS), ["invert quotient", "twice once"]);
    }
}

#[test]
fn calls_back_nest_to_their_limit_on_a_small_stack() {
    crate::support::small_stack::on_a_small_stack(|| {
        for mut evaluator in evaluators(X86_64, CALLBACKS) {
            evaluator.register("apply", raw(apply));
            // 64! has more than 32 factors of two.
            assert_eq!(evaluator.show("factorial", &[64.into()]), "0");
        }
    });
}

#[test]
fn calls_back_are_limited_in_depth_and_share_the_steps() {
    for mut evaluator in evaluators(X86_64, CALLBACKS) {
        evaluator.register("apply", raw(apply));
        evaluator.show("factorial", &[64.into()]);
        let steps = evaluator.steps();
        let too_deep = evaluator.trap("factorial", &[65.into()]);
        assert_eq!(too_deep.to_string(), "the host's code is nested more than 64 calls deep");

        evaluator.options_mut().limits.steps = Some(steps / 2);
        assert_eq!(evaluator.trap("factorial", &[64.into()]), TrapKind::StepLimit(steps / 2));
        let spin = function(&evaluator, "spin");
        assert_eq!(evaluator.trap("twice", &[spin, 0.into()]), TrapKind::StepLimit(steps / 2));
        assert_eq!(evaluator.resume(10).unwrap_err(), Error::NotSuspended);
        assert_eq!(evaluator.show("factorial", &[3.into()]), "6");
    }
}

#[test]
fn a_host_function_cannot_swallow_the_end_of_the_budget() {
    let items = "
        fn @work() host
        fn @main() {
            jump again
        again:
            call @work()
            jump again
        }";
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.options_mut().limits.steps = Some(10_000);
        evaluator.set_context(0_u32);
        let work = raw(|call| {
            let left = call.steps_left();
            assert_eq!(call.charge(3000).is_ok(), left >= 3000);
            *call.context::<u32>()? += 1;
            Ok(())
        });
        evaluator.register("work", work);
        assert_eq!(evaluator.trap("main", &[]), TrapKind::StepLimit(10_000));
        assert_eq!(evaluator.context_mut(), Some(&mut 4_u32));
    }
}

#[test]
fn the_context_and_the_call_stack_reach_every_call() {
    let items = r#"
        fn @log(text: str) -> u64 host
        fn @trace() host
        fn @inner() {
            call @trace()
            call @log("inner")
            return
        }
        fn @main() -> u64 {
            call @inner()
            count = call @log("main")
            return count
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.register("log", |lines: &mut Vec<String>, text: &str| {
            lines.push(text.to_owned());
            lines.len() as u64
        });
        let trace = HostFunction::raw(Signature::new(&[], Type::UNIT), |call| {
            let names: Vec<_> = call.stack().into_iter().map(|call| call.name).collect();
            call.context::<Vec<String>>().map(|lines| lines.push(names.join(" < ")))
        });
        evaluator.register("trace", trace);
        assert!(evaluator.trap("main", &[]).to_string().contains("context is not a"));
        evaluator.set_context(Vec::<String>::new());
        assert_eq!(evaluator.show("main", &[]), "3");
        let lines = evaluator.context_mut::<Vec<String>>().unwrap();
        assert_eq!(lines, &["inner < main", "inner", "main"]);
    }
}

#[test]
fn a_panic_in_the_host_leaves_the_evaluator_usable() {
    for mut evaluator in evaluators(X86_64, CALLBACKS) {
        let touchy = raw(|call| {
            assert!(call.get::<u32>(1)? != 2, "not two");
            apply(call)
        });
        evaluator.register("apply", touchy);
        let trap = evaluator.trap("factorial", &[5.into()]);
        assert_eq!(trap.to_string(), "the host's `apply` panicked: not two");
        assert_eq!(evaluator.show("factorial", &[2.into()]), "2");
    }
}

#[test]
fn a_scalar_closure_is_called_once_whether_it_answers_fails_or_panics() {
    let items = "
        fn @halve(x: u8) -> u8 host
        fn @main(x: u8) -> u8 {
            half = call @halve(x)
            next = add half, 1u8
            return next
        }";
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.set_context(Vec::<u8>::new());
        evaluator.register("halve", |seen: &mut Vec<u8>, x: u8| {
            seen.push(x);
            assert!(x != 0, "zero");
            if x.is_multiple_of(2) { Ok(x / 2) } else { Err("odd") }
        });
        for (x, message) in [(3, "odd"), (0, "the host's `halve` panicked: zero")] {
            let error = evaluator.invoke("main", &[x.into()]).unwrap_err();
            assert_eq!(error.to_string(), message);
            assert_eq!(stack(&error, items), ["main half"]);
        }
        assert_eq!(evaluator.show("main", &[8.into()]), "5");
        assert_eq!(evaluator.context_mut(), Some(&mut vec![3_u8, 0, 8]));
    }
}

#[test]
fn a_constant_that_the_host_asks_for_while_it_is_computed_is_a_cycle() {
    let items = "
        fn @peek() -> u8 host
        const @SELF: u8 = @peek()";
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.register("peek", raw(|call| Ok(call.evaluator().constant("SELF").map(drop)?)));
        let error = evaluator.constant("SELF").unwrap_err();
        assert_eq!(error.to_string(), "the value of `SELF` depends on itself");
    }
}

#[test]
fn a_failed_evaluation_leaves_no_half_made_type() {
    let items = "
        fn @mint(id: u32) host
        fn @main(id: u32, divisor: u8) -> u8 {
            call @mint(id)
            quotient = div 1u8, divisor
            return quotient
        }";
    let mint = raw(|call| {
        let outer = Type::from_u32(call.get::<u32>(0)?);
        let types = call.evaluator().module_mut().types_mut();
        let inner = types.declare("Inner");
        types.define_struct(outer, StructDef::new(vec![Field::positional(inner)]))?;
        Ok(types.define_struct(inner, StructDef::new(vec![Field::positional(Type::U32)]))?)
    });
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.register("mint", mint.clone());
        let types = evaluator.module_mut().types_mut();
        let outer = types.declare("Outer");
        let (pair, count) = (types.array(outer, 2), types.iter().len());

        let id = outer.as_u32().into();
        assert_eq!(evaluator.trap("main", &[id, 0.into()]), TrapKind::DivisionByZero);
        let types = evaluator.module().types();
        assert_eq!((types.iter().len(), types.kind(outer)), (count, &TypeKind::Declared));
        assert!(types.layout(pair).is_err());

        assert_eq!(evaluator.show("main", &[id, 1.into()]), "1");
        assert_eq!(evaluator.module().types().layout(pair).unwrap().size, 8);
    }
}
