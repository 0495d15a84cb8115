use crate::{
    Block, Body, Callee, Exit, FileId, Func, Global, GlobalDef, Init, Module, Op, Signature, Slot,
    Span, Target, Type, Value, VerifyError,
};
use pretty_assertions::assert_eq;

fn parse(text: &str) -> Module {
    let target = Target::from_triple("msp430-none-elf").ok();
    Module::parse(text, FileId::default(), target).unwrap_or_else(|error| panic!("{error}: {text}"))
}

fn messages(module: &Module) -> Vec<String> {
    module.verify().err().into_iter().flatten().map(|error| error.message).collect()
}

/// Each line that ends in `//! phrase` must have an error with that phrase, and no other line any.
#[track_caller]
fn check(items: &str) {
    let text = format!("lir 1\n{items}");
    let marks =
        text.lines().enumerate().filter_map(|(at, line)| Some((at, line.split_once("//! ")?.1)));
    let errors = parse(&text).verify().err().unwrap_or_default();
    let line_of = |span: Span| text[..span.start as usize].matches('\n').count();
    let mut found: Vec<_> =
        errors.iter().map(|error| (line_of(error.span.unwrap()), error)).collect();
    found.sort_by_key(|&(line, _)| line);
    assert_eq!(found.len(), marks.clone().count(), "{errors:#?}");
    for ((line, error), (marked, phrase)) in found.into_iter().zip(marks) {
        assert!(line == marked && error.message.contains(phrase), "line {line}: {error}");
    }
}

#[test]
fn an_error_names_the_function_the_block_and_the_instruction() {
    let module =
        parse("lir 1\nfn @f(a: u8, b: i8) -> u8 {\n jump next\nnext:\n c = add a, b\n return c\n}");
    assert_eq!(
        module.verify().unwrap_err()[0].to_string(),
        "invalid IR in `f`, next, at `c: u8 = add a, b`: expected `u8`, found `i8`"
    );
    let module =
        parse("lir 1\nfn @f(n: i8) {\n switch n { -1 => a, -1 => a, _ => a }\na:\n return\n}");
    let exit = module.verify().unwrap_err().remove(0).instruction;
    assert_eq!(exit.unwrap(), "switch n { -1 => a, -1 => a, _ => a }");
}

#[test]
fn every_badly_typed_instruction_is_reported() {
    check(
        "fn @f(n: i32, x: f32, p: *i32) {
            a: i32 = add n, x          //! expected `i32`, found `f32`
            b: f32 = shl x, n          //! expected an integer
            c: i64 = load p            //! result: expected `i32`, found `i64`
            d: *u8 = alloc i32 1usize  //! result: expected `*i32`
            e: i32 = load n            //! expected a pointer
            g: () = call @f(n)         //! expected 3 operands, found 1
            return
        }",
    );
}

#[test]
fn a_definition_must_dominate_its_uses() {
    check(
        "fn @f(c: bool) -> u8 {
            early: u8 = add late, 1u8  //! does not dominate
            late = const u8 1
            own: u8 = add own, late    //! does not dominate
            branch c, left, join(late)
        left:
            local = const u8 2
            jump join(local)
        join(merged: u8):
            branch c, last, join(local) //! does not dominate
        last:
            return merged
        }",
    );
}

#[test]
fn edges_must_suit_their_blocks() {
    check(
        "fn @f(c: bool) {
            branch c, one, two(c)      //! edge to one: expected 1 operands, found 0
        one(a: u8):
            jump two(a)                //! expected `bool`, found `u8`
        two(b: bool):
            return
        }
        fn @g() {
        start:
            jump start                 //! entry block
        }",
    );
}

#[test]
fn exits_check_their_operands() {
    check(
        "fn @wide() -> u16 {
            return 1u8                 //! expected `u16`, found `u8`
        }
        fn @narrow() -> u8 {
            tail_call @wide()          //! result: expected `u8`, found `u16`
        }
        fn @f(n: u8) {
            branch n, a, b             //! expected `bool`
        a:
            panic n                    //! expected `str`
        b:
            switch n { 1 => a, 2 => a, 1 => c, _ => c } //! the case 1 appears twice
        c:
            switch 1.0f32 { _ => a }   //! expected an integer, `char` or `bool`
        }",
    );
}

#[test]
fn everything_needs_a_layout() {
    check(
        "opaque Handle
        const @BIG: [u8; 40000] = zero //! too large
        fn @by_pointer(p: *Handle) { return }
        fn @slot() {
            slot s: Handle
            return                     //! s: cannot lay out `Handle`
        }
        fn @value(p: *Handle) {
            h: Handle = load p         //! cannot lay out `Handle`
            return
        }",
    );
}

#[test]
fn an_initialiser_must_yield_its_globals_type() {
    check(
        r#"const @SHORT: u32 = "abc"   //! has 3 bytes, but `u32` has 4
        const @OTHER: u32 = @byte()    //! expected an initialiser `fn() -> u32`
        const @NEEDY: u8 = @same()     //! found `fn(u8) -> u8`
        const @GOOD: u8 = @byte()
        fn @byte() -> u8 { return 1u8 }
        fn @same(n: u8) -> u8 { return n }"#,
    );
}

#[test]
fn a_function_may_lack_a_body_until_something_names_it() {
    check(
        "fn @unused()
        fn @used()
        fn @f() {
            call @used()               //! declared but not defined
            tail_call @used()
        }",
    );
}

/// The messages for a valid function after `damage`, which neither text nor the builder can do.
fn damaged(damage: impl FnOnce(&mut Body)) -> Vec<String> {
    let mut module = parse(
        "lir 1\nfn @f(n: u8) -> u8 {\n m = not n\n switch m { 1 => done, _ => done }\ndone:\n return m\n}",
    );
    let func = module.find_function("f").unwrap();
    let mut body = module.functions()[func].body.clone().unwrap();
    damage(&mut body);
    module.define_function(func, body);
    messages(&module)
}

#[test]
fn dangling_ids_are_errors() {
    let ty = Type::from_u32(99);
    let ops = [
        (Op::SlotAddr(Slot::from_u32(9)), "slot9"),
        (Op::GlobalAddr(Global::from_u32(9)), "global9"),
        (Op::Str(Global::from_u32(9)), "global9"),
        (Op::FuncAddr(Func::from_u32(9)), "func9"),
        (Op::Call(Callee::Direct(Func::from_u32(9))), "func9"),
    ];
    let missing = |name: &str| [format!("there is no `{name}` here")];
    let foreign = ["a type belongs to another module"];
    let with_op = |op| {
        damaged(|body| {
            let inst = &mut body.blocks[Block::ENTRY].insts[0];
            (inst.op, inst.args) = (op, [][..].into());
        })
    };
    for (op, name) in ops {
        assert_eq!(with_op(op), missing(name));
    }
    for op in [Op::Const(ty, 0), Op::Undef(ty), Op::Aggregate(ty), Op::Variant(ty, 0)] {
        assert_eq!(with_op(op), foreign);
    }
    let value = Value::from_u32(9);
    assert_eq!(damaged(|body| body.blocks[Block::ENTRY].insts[0].args[0] = value), missing("v9"));
    assert_eq!(damaged(|body| body.blocks[Block::ENTRY].insts[0].result = value), missing("v9"));
    assert_eq!(damaged(|body| body.values[Value::from_u32(1)] = ty), foreign);
    let jump = Exit::Jump(Block::from_u32(9).into());
    assert_eq!(damaged(|body| body.blocks[Block::ENTRY].exit = jump), missing("block9"));
    assert_eq!(damaged(|body| body.blocks.clear()), missing("block0"));
}

#[test]
fn a_value_is_defined_once_and_the_entry_follows_the_signature() {
    let first = Value::from_u32(0);
    let twice = damaged(|body| body.blocks[Block::ENTRY].insts[0].result = first);
    assert_eq!(twice, ["`v0` is defined twice"]);
    let extra = damaged(|body| body.blocks[Block::ENTRY].params.push(body.values.push(Type::U8)));
    assert_eq!(extra, ["parameters: expected 1 operands, found 2"]);
}

#[test]
fn the_cases_of_a_switch_must_fit() {
    let with_cases = |new: &[u128]| {
        damaged(|body| match &mut body.blocks[Block::ENTRY].exit {
            Exit::Switch { cases, .. } => *cases = new.to_vec(),
            other => panic!("{other:?}"),
        })
    };
    assert_eq!(with_cases(&[255]), [""; 0]);
    assert_eq!(with_cases(&[256]), ["0x100 is not a `u8`"]);
    assert_eq!(with_cases(&[1, 2]), ["expected an edge for each case, and a default"]);
}

#[test]
fn ids_of_another_module_are_errors() {
    let mut module = parse("lir 1");
    let foreign = Type::from_u32(99);
    let func = module.declare_function("f", Signature::new(&[], foreign));
    for (ty, init) in [(foreign, Init::Zero), (Type::U8, Init::Computed(func))] {
        let global = module.add_global(GlobalDef::constant("G", ty, init, Span::default()));
        let error = &module.verify_global(global).unwrap_err()[0];
        assert_eq!(error.to_string(), "invalid IR in `G`: a type belongs to another module");
    }
    assert!(module.verify_function(Func::from_u32(9)).is_err());
    assert!(module.verify_global(Global::from_u32(9)).is_err());
}

#[test]
fn errors_stop_at_their_limit() {
    let most = VerifyError::MAX_REPORTED;
    for (made, reported) in [(most - 1, most - 1), (most, most), (most + 1, most)] {
        let in_one = format!("lir 1\nfn @f() {{\n{}return\n}}", "neg true\n".repeat(made));
        let in_many: String =
            (0..made).map(|n| format!("fn @f{n}() {{ return true }}\n")).collect();
        assert_eq!(messages(&parse(&in_one)).len(), reported);
        assert_eq!(messages(&parse(&format!("lir 1\n{in_many}"))).len(), reported);
    }
}
