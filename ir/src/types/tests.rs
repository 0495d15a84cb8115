use super::*;

fn types(triple: &str) -> Types {
    Types::new(Target::from_triple(triple).unwrap())
}

fn holding(fields: &[Type]) -> StructDef {
    StructDef::new(fields.iter().map(|&ty| Field::positional(ty)).collect())
}

#[test]
fn primitives_have_their_fixed_ids() {
    let types = types("avr-none");
    let spelled =
        [Type::UNIT, Type::ISIZE, Type::F64, Type::STR].map(|ty| types.display(ty).to_string());
    assert_eq!(spelled, ["()", "isize", "f64", "str"]);
}

#[test]
fn definitions_may_come_in_any_order() {
    let mut types = types("i686-unknown-linux-gnu");
    let (outer, inner) = (types.declare("Outer"), types.declare("Inner"));
    let pair = types.array(inner, 2);
    types.define_struct(outer, holding(&[Type::U8, pair])).unwrap();
    assert_eq!(types.layout(outer), Err(TypeError::Incomplete));
    let back = types.pointer(outer);
    types.define_struct(inner, holding(&[back, Type::F64])).unwrap();
    assert_eq!(types.layout(outer).map(|layout| layout.size), Ok(4 + 2 * 12));
    assert_eq!(types.define_struct(inner, holding(&[])), Err(TypeError::AlreadyDefined));
}

#[test]
fn a_type_that_holds_itself_has_no_layout() {
    let mut types = types("avr-none");
    let node = types.declare("Node");
    let next = types.optional(node);
    types.define_struct(node, holding(&[next])).unwrap();
    assert_eq!(types.layout(node), Err(TypeError::Incomplete));
}

#[test]
fn size_is_limited_by_the_target() {
    let mut types = types("msp430-none-elf");
    let (fits, too_large) = (types.array(Type::U8, 32_767), types.array(Type::U16, 16_384));
    assert!(types.layout(fits).is_ok());
    assert_eq!(types.layout(too_large), Err(TypeError::TooLarge { max: 32_767 }));
    let uncountable = types.array(Type::UNIT, 65_536);
    assert_eq!(types.layout(uncountable), Err(TypeError::TooLarge { max: 32_767 }));
}

#[test]
fn nesting_is_limited() {
    let mut types = types("avr-none");
    let deepest = (0..Types::MAX_DEPTH).fold(Type::U8, |ty, _| types.array(ty, 1));
    assert!(types.layout(deepest).is_ok());
    let too_deep = types.array(deepest, 1);
    assert_eq!(types.layout(too_deep), Err(TypeError::TooDeep));
}

#[test]
fn alignment_is_limited() {
    let mut types = types("x86_64-unknown-linux-gnu");
    let mut aligned = |align| {
        let ty = types.declare("Aligned");
        types.define_struct(ty, StructDef { align: Some(align), ..holding(&[Type::U8]) })?;
        types.layout(ty).map(|layout| layout.size)
    };
    assert_eq!(aligned(Types::MAX_ALIGN), Ok(1 << 29));
    for align in [0, 3, 2 * Types::MAX_ALIGN] {
        assert_eq!(aligned(align), Err(TypeError::BadAlignment(align)));
    }
}

#[test]
fn a_wide_struct_waits_for_its_fields_in_linear_time() {
    let mut types = types("x86_64-unknown-linux-gnu");
    let wide = types.declare("Wide");
    let fields: Vec<_> = (0..30_000).map(|_| types.declare("Field")).collect();
    types.define_struct(wide, holding(&fields)).unwrap();
    for &field in fields.iter().rev() {
        assert_eq!(types.layout(wide), Err(TypeError::Incomplete));
        types.define_struct(field, holding(&[Type::U16])).unwrap();
    }
    assert_eq!(types.layout(wide).map(|layout| layout.size), Ok(60_000));
}

#[test]
fn a_rollback_leaves_types_waiting_as_they_were() {
    let mut types = types("avr-none");
    let (a, b) = (types.declare("A"), types.declare("B"));
    let whole = types.tuple(&[a, b, a]);
    for (first, second, size) in [(a, b, 4), (b, a, 5), (a, b, 4)] {
        let checkpoint = types.checkpoint();
        types.array(second, 3);
        types.define_struct(first, holding(&[Type::U8])).unwrap();
        assert_eq!(types.layout(whole), Err(TypeError::Incomplete));
        types.define_struct(second, holding(&[Type::U16])).unwrap();
        assert_eq!(types.layout(whole).map(|layout| layout.size), Ok(size));
        assert!(types.roll_back(checkpoint));
    }
}

#[test]
fn whatever_is_made_of_a_foreign_type_is_foreign() {
    let mut types = types("avr-none");
    let declared = types.declare("Declared");
    // The next id, so that a pointer to it would otherwise point to itself.
    let foreign = Type(declared.0 + 1);
    let made = [
        foreign,
        types.pointer(foreign),
        types.slice(foreign),
        types.optional(foreign),
        types.array(foreign, 1),
        types.tuple(&[Type::U8, foreign]),
        types.function(Signature::new(&[foreign], Type::U8)),
    ];
    for ty in made {
        assert_eq!(types.layout(ty), Err(TypeError::Foreign));
        assert_eq!(types.define_struct(declared, holding(&[ty])), Err(TypeError::Foreign));
        assert_eq!((types.name(ty), types.pointee(ty), types.member(ty, 0)), (None, None, None));
        assert_eq!(types.display(ty).to_string(), "{foreign}");
    }
}

#[test]
fn a_huge_type_is_spelled_briefly() {
    let mut types = types("avr-none");
    let wide = types.tuple(&[Type::U8; 10_000]);
    assert_eq!(types.display(wide).to_string(), format!("({}...)", "u8, ".repeat(99)));
    let named = types.declare(&"é".repeat(10_000));
    assert_eq!(types.display(named).to_string(), "é".repeat(1000) + "...");
}
