//! IR text is refused with a located message, or survives printing. What verifies also runs.

use super::Depth;
use super::engines::{MemoryUse, Native, Subject};
use super::run::{self, Detail};
use levare::ir::{Body, Inst, Item, Module, Op, Type, TypeKind, Types};
use levare::{Diagnostic, Sources};

pub fn check(input: &[u8]) -> Depth {
    let mut sources = Sources::new();
    let file = sources.add("input.lir", String::from_utf8_lossy(input));
    let module = match Module::parse(sources.get(file).unwrap().text(), file, None) {
        Ok(module) => module,
        Err(error) => {
            run::report(&Diagnostic::error(&error.message).at(error.span), &sources);
            return Depth::Refused;
        }
    };
    let printed = module.to_string();
    if module.verify().is_err() {
        return Depth::Refused;
    }
    match Module::parse(&printed, file, None) {
        Ok(again) => assert!(again.to_string() == printed, "{printed}\nwas read as\n{again}"),
        Err(error) => panic!("printed text is refused: {error}\n{printed}"),
    }
    let (items, memory) = (&run::with_repeats(&module, &items(&module)), memory_use(&module));
    let detail = if memory == MemoryUse::Safe { Detail::Text } else { Detail::TextWithoutPointers };
    let native = if input.len().is_multiple_of(4) { Native::With } else { Native::Without };
    let evaluator = &mut run::walker(module);
    Subject { evaluator, sources: &sources, items, detail }.compare_mutated(memory, native)
}

/// The module's first few functions and named globals.
pub fn items(module: &Module) -> Vec<Item> {
    let functions = module.functions().iter().filter(|(_, it)| it.body.is_some() && !it.is_host);
    let globals = module.globals().iter().filter(|(_, it)| !it.name.is_empty());
    let functions = functions.map(|(func, _)| Item::Func(func)).take(run::MAX_ITEMS / 2);
    functions.chain(globals.map(|(global, _)| Item::Global(global))).take(run::MAX_ITEMS).collect()
}

/// Unspecified behaviour always involves an address or an invalid bit pattern.
fn memory_use(module: &Module) -> MemoryUse {
    let (types, functions) = (module.types(), module.functions());
    let bodies = || functions.values().flat_map(|function| &function.body);
    let any_inst = |test: &dyn Fn(&Body, &Inst) -> bool| {
        bodies().any(|body| {
            body.blocks.values().flat_map(|block| &block.insts).any(|inst| test(body, inst))
        })
    };
    let is_pointer = |ty| matches!(types.kind(ty), TypeKind::Pointer(_) | TypeKind::Function(_));
    let is_union = |ty| matches!(types.kind(ty), TypeKind::Union(_));
    let any_value =
        |test: &dyn Fn(Type) -> bool| bodies().any(|body| body.values.values().copied().any(test));
    // Checked evaluation allows each of these to turn an address into a number.
    let exposes = |body: &Body, inst: &Inst| {
        let takes_address = inst.args.iter().any(|&arg| holds_address(types, body.values[arg]));
        match inst.op {
            Op::Bitcast(ty) => takes_address || holds_address(types, ty) || ty == Type::BOOL,
            Op::Compare(_) | Op::Convert(_) | Op::Offset | Op::Copy => takes_address,
            Op::Aggregate(ty) => matches!(types.kind(ty), TypeKind::Slice(_) | TypeKind::Str),
            _ => false,
        }
    };
    if any_inst(&exposes) || any_value(&|ty| contains(types, ty, &is_union)) {
        MemoryUse::Addresses
    } else if any_value(&is_pointer) || any_inst(&|_, inst| matches!(inst.op, Op::Uninit(_))) {
        MemoryUse::Pointers
    } else {
        MemoryUse::Safe
    }
}

pub fn holds_address(types: &Types, ty: Type) -> bool {
    use TypeKind::{Function, Pointer, Slice, Str};
    contains(types, ty, &|ty| matches!(types.kind(ty), Pointer(_) | Function(_) | Slice(_) | Str))
}

/// Whether `test` holds for `ty`, or for a part that it holds by value.
fn contains(types: &Types, ty: Type, test: &dyn Fn(Type) -> bool) -> bool {
    let mut pending = vec![ty];
    let mut seen = vec![];
    while let Some(ty) = pending.pop() {
        if seen.contains(&ty) {
            continue;
        } else if test(ty) {
            return true;
        }
        seen.push(ty);
        pending.extend(types.kind(ty).fields().iter().map(|field| field.ty));
        match types.kind(ty) {
            &(TypeKind::Array(part, _) | TypeKind::Optional(part)) => pending.push(part),
            TypeKind::Tuple(parts) => pending.extend(parts),
            TypeKind::Enum(def) => {
                pending.extend(def.variants.iter().flat_map(|it| &it.fields).map(|field| field.ty))
            }
            _ => {}
        }
    }
    false
}
