//! Runs the code of a tree on the walker.

use crate::model::{Datum, field_types, parts, widen};
use levare_ir::decision::{Arm, Scrutinee, Tree};
use levare_ir::{
    Func, FunctionBuilder, Module, Op, Signature, Tag, Type, TypeKind, Types, Value, Walker,
};

/// A function that matches its arguments with every guard failing. It gives a list of the arms
/// that it entered, last first; a link is `(next, arm, bindings..)`.
pub struct Matcher {
    func: Func,
    links: Vec<Type>,
}

impl Matcher {
    /// Bit `n` of `by_address` says how scrutinee `n` is given to the tree.
    pub fn build(
        module: &mut Module,
        tree: &Tree,
        types: &[Type],
        arms: &[Arm],
        by_address: u64,
    ) -> Self {
        let func = module.declare_function("matcher", Signature::new(types, Type::BYTE_POINTER));
        let mut builder = FunctionBuilder::new(module, func);
        let params = builder.params().to_vec();
        let scrutinees = (0..).zip(params).map(|(bit, value)| match by_address >> bit & 1 {
            0 => Scrutinee::Value(value),
            _ => Scrutinee::Address(boxed(&mut builder, value)),
        });
        let scrutinees: Vec<_> = scrutinees.collect();
        let (list, mut links) = (builder.variable(Type::BYTE_POINTER), Vec::new());
        let dispatch = tree.emit(&mut builder, &scrutinees);
        for (index, (entry, arm)) in (0..).zip(dispatch.arms.iter().zip(arms)) {
            builder.switch_to(entry.block);
            let mut fields = vec![builder.get(list), builder.int(Type::U32, index)];
            fields.extend(
                entry.bindings.iter().map(|&(_, value)| off_the_stack(&mut builder, value)),
            );
            let types: Vec<_> = fields.iter().map(|&field| builder.type_of(field)).collect();
            let ty = builder.types().tuple(&types);
            let link = builder.aggregate(ty, &fields);
            let link = boxed(&mut builder, link);
            let link = builder.bitcast(Type::BYTE_POINTER, link);
            builder.set(list, link);
            builder.jump(if arm.has_guard { entry.guard_failed } else { dispatch.fail });
            links.push(ty);
        }
        builder.switch_to(dispatch.fail);
        let list = builder.get(list);
        builder.ret(list);
        builder.finish().unwrap();
        module.verify_function(func).unwrap();
        Self { func, links }
    }

    /// The arms entered for `values`, each with its bindings.
    pub fn run(&self, module: &mut Module, values: &[Datum]) -> Vec<(usize, Vec<Datum>)> {
        let types = module.functions()[self.func].signature.params.clone();
        let main = module.declare_function("main", Signature::new(&[], Type::BYTE_POINTER));
        let mut builder = FunctionBuilder::new(module, main);
        let args: Vec<_> =
            values.iter().zip(types).map(|(value, ty)| build(&mut builder, value, ty)).collect();
        builder.tail_call(self.func, &args);
        builder.finish().unwrap();

        let mut walker = Walker::new(module);
        for global in module.globals().keys() {
            walker.place_global(module, global).unwrap();
        }
        let result = walker.reserve(module, Type::BYTE_POINTER).unwrap();
        walker.start(main, &[], result, 0);
        assert_eq!(
            walker.run(module, &mut Vec::new(), u64::MAX),
            Ok(levare_ir::runtime::Status::Finished)
        );
        let memory = Memory { walker, types: module.types() };
        let (mut attempts, mut link) = (Vec::new(), memory.word(result, Type::USIZE));
        while link != 0 {
            let arm = memory.word(link + memory.size(Type::USIZE), Type::U32) as usize;
            let bindings = &memory.types.layout(self.links[arm]).unwrap().fields[2..];
            let bindings = bindings.iter().map(|field| memory.read(link + field.offset, field.ty));
            attempts.insert(0, (arm, bindings.collect()));
            link = memory.word(link, Type::USIZE);
        }
        attempts
    }
}

fn boxed(builder: &mut FunctionBuilder, value: Value) -> Value {
    let one = builder.int(Type::USIZE, 1);
    let pointer = builder.alloc(builder.type_of(value), one);
    builder.store(pointer, value);
    pointer
}

/// A binding's address may be that of a slot, which is gone when the test looks.
fn off_the_stack(builder: &mut FunctionBuilder, value: Value) -> Value {
    if builder.module().types().pointee(builder.type_of(value)).is_none() {
        return value;
    }
    let pointee = builder.load(value);
    boxed(builder, pointee)
}

fn build(builder: &mut FunctionBuilder, value: &Datum, ty: Type) -> Value {
    let types = builder.module().types();
    let part_types = match (value, types.kind(ty)) {
        (_, &(TypeKind::Slice(part) | TypeKind::Pointer(part))) => vec![part; parts(value).len()],
        (&Datum::Variant(index, _), _) => field_types(types, ty, Some(index)),
        _ => field_types(types, ty, None),
    };
    let fields: Vec<_> =
        parts(value).iter().zip(part_types).map(|(part, ty)| build(builder, part, ty)).collect();
    match (value, builder.types().kind(ty)) {
        (&Datum::Int(int), _) => builder.inst(Op::Const(ty, int as u64), &[]),
        (&Datum::Float(bits), _) if ty == Type::F32 => builder.f32(f64::from_bits(bits) as f32),
        (&Datum::Float(bits), _) => builder.f64(f64::from_bits(bits)),
        (Datum::Str(text), _) => builder.str(text),
        (Datum::Pointer(_), _) => boxed(builder, fields[0]),
        (&Datum::Variant(index, _), _) => builder.variant(ty, index, &fields),
        (Datum::Parts(_), &TypeKind::Slice(element)) => {
            let ty = builder.types().array(element, fields.len() as u64);
            let array = builder.aggregate(ty, &fields);
            let pointer = boxed(builder, array);
            builder.unsize(pointer)
        }
        (Datum::Parts(_), _) => builder.aggregate(ty, &fields),
    }
}

struct Memory<'a> {
    walker: Walker,
    types: &'a Types,
}

impl Memory<'_> {
    fn size(&self, ty: Type) -> u64 {
        self.types.layout(ty).unwrap().size
    }

    fn word(&self, address: u64, ty: Type) -> u64 {
        let bits =
            self.types.target().endian().read(self.walker.read(address, self.size(ty)).unwrap());
        self.types.scalar(ty).unwrap().normalize(bits)
    }

    fn read(&self, address: u64, ty: Type) -> Datum {
        let layout = self.types.layout(ty).unwrap();
        let members = |members: &[levare_ir::Member]| {
            members.iter().map(|member| self.read(address + member.offset, member.ty)).collect()
        };
        let elements = |first: u64, len: u64, element| {
            Datum::Parts(
                (0..len)
                    .map(|index| self.read(first + index * self.size(element), element))
                    .collect(),
            )
        };
        let pointer = || self.word(address, Type::USIZE);
        let len = || self.word(address + layout.size / 2, Type::USIZE);
        match (self.types.kind(ty), layout.tag) {
            (TypeKind::Float(_), _) => Datum::Float(widen(self.word(address, ty), ty).to_bits()),
            (TypeKind::Str, _) => Datum::Str(
                String::from_utf8_lossy(self.walker.read(pointer(), len()).unwrap()).into(),
            ),
            (&TypeKind::Pointer(pointee), _) => {
                Datum::Pointer(self.read(pointer(), pointee).into())
            }
            (&TypeKind::Slice(element), _) => elements(pointer(), len(), element),
            (&TypeKind::Array(element, len), _) => elements(address, len, element),
            (TypeKind::Tuple(_), _) => Datum::Parts(members(&layout.fields)),
            (_, Some(tag)) => {
                let tag = match tag {
                    Tag::Stored(member) => self.word(address + member.offset, member.ty),
                    Tag::NonNull => (pointer() != 0).into(),
                };
                let index = layout.variants.iter().position(|variant| variant.tag == tag).unwrap();
                Datum::Variant(index as u32, members(&layout.variants[index].fields))
            }
            _ => Datum::Int(self.types.scalar(ty).unwrap().value(self.word(address, ty))),
        }
    }
}
