//! Functions that hash everything that can be reached from a value.

use super::{World, types};
use levare::ir::{
    BinaryOp, CompareOp, Func, FunctionBuilder, Module, Signature, Type, TypeKind, Value, Variable,
};

/// Mixes a number, a `bool` or a `char` into the `u64` in `hash`.
pub fn mix(builder: &mut FunctionBuilder, hash: Variable, scalar: Value) {
    let bits = match builder.type_of(scalar) {
        Type::F32 => builder.bitcast(Type::U32, scalar),
        Type::F64 => builder.bitcast(Type::U64, scalar),
        Type::I128 | Type::U128 => {
            let amount = builder.int(Type::U8, 64);
            let high = builder.binary(BinaryOp::Shr, scalar, amount);
            let high = builder.convert(Type::U64, high);
            mix(builder, hash, high);
            scalar
        }
        _ => scalar,
    };
    let (before, word) = (builder.get(hash), builder.convert(Type::U64, bits));
    let factor = builder.int(Type::U64, 0x9e37_79b9_7f4a_7c15_u64);
    let product = builder.binary(BinaryOp::Mul, before, factor);
    let after = builder.binary(BinaryOp::Add, product, word);
    builder.set(hash, after);
}

impl World {
    /// The function that hashes a value of type `ty` to a `u64`.
    pub(super) fn digest(&mut self, module: &mut Module, ty: Type) -> Func {
        if let Some(&func) = self.digests.get(&ty) {
            return func;
        }
        let func = module.declare_function("digest", Signature::new(&[ty], Type::U64));
        let mut builder = FunctionBuilder::new(module, func);
        let (value, hash) = (builder.params()[0], builder.variable(Type::U64));
        let mut digester = Digester { world: self, builder, hash };
        digester.whole(value);
        let hash = digester.builder.get(hash);
        digester.builder.ret(hash);
        digester.builder.finish().unwrap();
        self.digests.insert(ty, func);
        func
    }
}

struct Digester<'w, 'm> {
    world: &'w mut World,
    builder: FunctionBuilder<'m>,
    hash: Variable,
}

impl Digester<'_, '_> {
    fn whole(&mut self, value: Value) {
        let (ty, builder) = (self.builder.type_of(value), &mut self.builder);
        match builder.types().kind(ty) {
            TypeKind::Pointer(_) => {
                let pointee = builder.load(value);
                self.part(pointee);
            }
            TypeKind::Function(_) => {
                let first = builder.func_addr(self.world.leaves[0]);
                let is_first = builder.compare(CompareOp::Eq, value, first);
                self.part(is_first);
            }
            TypeKind::Array(..) => {
                let slot = builder.slot(ty);
                let pointer = builder.slot_addr(slot);
                builder.store(pointer, value);
                let slice = builder.unsize(pointer);
                self.elements(slice);
            }
            TypeKind::Slice(_) | TypeKind::Str => self.elements(value),
            TypeKind::Optional(_) | TypeKind::Enum(_) => self.sum(value, ty),
            _ => {
                let overlaid = types::overlaid(builder.types(), ty).into_iter().map(|it| it.0);
                for index in overlaid.chain(0..types::members(builder.types(), ty).len() as u32) {
                    let field = self.builder.extract(index, value);
                    self.part(field);
                }
            }
        }
    }

    fn part(&mut self, mut value: Value) {
        let (ty, builder) = (self.builder.type_of(value), &mut self.builder);
        let is_number = builder.types().scalar(ty).is_some() || ty.wide().is_some();
        if !is_number || types::has_pointers(builder.types(), ty) {
            let digest = self.world.digest(builder.module_mut(), ty);
            value = builder.call(digest, &[value]);
        }
        mix(builder, self.hash, value);
    }

    fn elements(&mut self, slice: Value) {
        let builder = &mut self.builder;
        let (counter, len) = (builder.variable(Type::USIZE), builder.slice_len(slice));
        let [test, body, done] = [(); 3].map(|()| builder.block());
        mix(builder, self.hash, len);
        builder.jump(test);
        builder.switch_to(test);
        let index = builder.get(counter);
        let is_inside = builder.compare(CompareOp::Lt, index, len);
        builder.branch(is_inside, body, done);
        builder.switch_to(body);
        let (address, one) = (builder.element_addr(slice, index), builder.int(Type::USIZE, 1));
        let (element, next) = (builder.load(address), builder.binary(BinaryOp::Add, index, one));
        builder.set(counter, next);
        self.part(element);
        self.builder.jump(test);
        self.builder.switch_to(done);
    }

    fn sum(&mut self, value: Value, ty: Type) {
        let (variants, tag) = (types::variants(self.builder.types(), ty), self.builder.tag(value));
        self.part(tag);
        let cases: Vec<_> = variants.iter().map(|&(tag, _)| (tag, self.builder.block())).collect();
        let (invalid, done) = (self.builder.block(), self.builder.block());
        self.builder.switch(tag, cases.clone(), invalid);
        for (variant, ((_, block), (_, fields))) in (0..).zip(cases.into_iter().zip(variants)) {
            self.builder.switch_to(block);
            for field in 0..fields.len() as u32 {
                let field = self.builder.payload(variant, field, value);
                self.part(field);
            }
            self.builder.jump(done);
        }
        self.builder.switch_to(invalid);
        self.builder.unreachable();
        self.builder.switch_to(done);
    }
}
