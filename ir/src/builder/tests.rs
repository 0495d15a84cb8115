use crate::{
    BinaryOp, Block, Edge, FileId, Func, FunctionBuilder, Global, Module, Signature, Slot, Span,
    Target, Type, Value, Variable,
};

fn module() -> (Module, Func) {
    let mut module = Module::new(Target::from_triple("avr-none").unwrap());
    let func = module.declare_function("f", Signature::new(&[Type::U8], Type::U8));
    (module, func)
}

fn define(module: &mut Module, func: Func) -> Result<(), String> {
    let mut builder = FunctionBuilder::new(module, func);
    builder.ret(builder.params()[0]);
    builder.finish().map_err(|error| error.message)
}

#[test]
fn a_misuse_is_reported_with_its_span_and_defines_nothing() {
    const TYPE: Type = Type::from_u32(99);
    const VALUE: Value = Value::from_u32(99);
    const BLOCK: Block = Block::from_u32(99);
    type Misuse = fn(&mut FunctionBuilder, Value);
    let misuses: &[(Misuse, &str)] = &[
        (|b, x| _ = b.binary(BinaryOp::Pow, x, x), "expected a float"),
        (|b, x| _ = b.binary(BinaryOp::Add, x, VALUE), "no `v99`"),
        (|b, _| _ = b.int(Type::U8, 256), "256 is not a `u8`"),
        (|b, _| _ = b.int(Type::F32, 1), "1 is not a `f32`"),
        (|b, _| _ = b.int(TYPE, 1), "another module"),
        (|b, _| _ = b.none(TYPE), "another module"),
        (|b, _| _ = b.slot(TYPE), "another module"),
        (|b, x| _ = b.convert(TYPE, x), "another module"),
        (|b, _| _ = b.some(VALUE), "no `v99`"),
        (|b, x| _ = b.unsize(x), "needs a pointer to an array"),
        (|b, _| _ = b.str(&"long".repeat(10_000)), "too large for the target"),
        (|b, _| _ = b.slot_addr(Slot::from_u32(99)), "no `slot99`"),
        (|b, _| _ = b.global_addr(Global::from_u32(99)), "no `global99`"),
        (|b, _| _ = b.call(Func::from_u32(99), &[]), "no `func99`"),
        (|b, _| _ = b.get(Variable::from_u32(99)), "no `var99`"),
        (|b, x| b.set(Variable::from_u32(99), x), "no `var99`"),
        (|b, _| _ = b.block_param(BLOCK, Type::U8), "no `block99`"),
        (|b, _| b.switch_to(BLOCK), "no `block99`"),
        (|b, _| b.jump(BLOCK), "no `block99`"),
        (|b, _| b.jump(Block::ENTRY), "entry block"),
        (|b, _| b.ret(VALUE), "no `v99`"),
        (|b, x| b.switch(x, [(-1, BLOCK)], BLOCK), "-1 does not fit"),
        (
            |b, x| {
                let wide = b.variable(Type::U16);
                b.set(wide, x);
            },
            "expected `u16`, found `u8`",
        ),
        (
            |b, x| {
                b.ret(x);
                b.switch_to(Block::ENTRY);
            },
            "already has its exit",
        ),
        (
            |b, _| {
                let forgotten = b.block();
                b.jump(forgotten);
            },
            "has no exit",
        ),
        (
            |b, _| {
                let unreached = b.block();
                let param = b.block_param(unreached, Type::U8);
                b.ret(param);
            },
            "used where it is not defined",
        ),
        (
            |b, x| {
                let other = b.module_mut().declare_function("g", Signature::new(&[TYPE], TYPE));
                b.call(other, &[x]);
            },
            "expected `{foreign}`",
        ),
    ];
    let span = Span::new(FileId::from_u32(1), 2, 3);
    for &(misuse, phrase) in misuses {
        let (mut module, func) = module();
        let mut builder = FunctionBuilder::new(&mut module, func);
        let x = builder.params()[0];
        builder.set_span(span);
        misuse(&mut builder, x);
        builder.set_span(Span::default());
        builder.ret(x);
        let error = builder.finish().unwrap_err();
        assert!(error.message.contains(phrase) && error.span == span, "{error:?} lacks `{phrase}`");
        assert_eq!(define(&mut module, func), Ok(()));
    }
}

#[test]
fn an_edge_with_too_few_values_is_left_to_the_verifier() {
    let (mut module, func) = module();
    let mut builder = FunctionBuilder::new(&mut module, func);
    let next = builder.block();
    let param = builder.block_param(next, Type::U8);
    builder.jump(Edge::new(next, &[]));
    builder.switch_to(next);
    builder.ret(param);
    builder.finish().unwrap();
    assert_eq!(
        module.verify().unwrap_err()[0].message,
        "edge to block1: expected 1 operands, found 0"
    );
}

#[test]
fn a_function_is_defined_once() {
    let (mut module, func) = module();
    let mut outer = FunctionBuilder::new(&mut module, func);
    assert_eq!(define(outer.module_mut(), func), Ok(()));
    outer.unreachable();
    assert_eq!(outer.finish().unwrap_err().message, "it is already defined");
    assert_eq!(define(&mut module, func).unwrap_err(), "it is already defined");
    let foreign = FunctionBuilder::new(&mut module, Func::from_u32(99)).finish();
    assert_eq!(foreign.unwrap_err().message, "there is no `func99` here");
}

#[test]
fn the_parameters_of_a_host_function_are_limited() {
    let (mut module, _) = module();
    let mut declare = |name, count| {
        let signature = Signature::new(&vec![Type::STR; count], Type::STR);
        module.declare_host_function(name, signature, Span::default())
    };
    assert!(declare("fits", Module::MAX_HOST_PARAMS).is_ok());
    let error = declare("too_many", Module::MAX_HOST_PARAMS + 1).unwrap_err();
    assert!(error.message.ends_with("at most 64 parameters"), "{error}");
    assert_eq!(module.functions().values().filter(|function| function.is_host).count(), 1);
}
