//! IR text is refused with a located message, or survives printing. What verifies also runs.

use super::{Depth, run};
use levare::ir::{Item, Module, Op, TypeKind};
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
    let (items, is_specified) = (items(&module), is_specified(&module));
    run::compare(&mut run::walker(module), &sources, &items, is_specified)
}

/// The module's first few functions and named globals.
pub fn items(module: &Module) -> Vec<Item> {
    let functions = module.functions().iter().filter(|(_, it)| it.body.is_some() && !it.is_host);
    let globals = module.globals().iter().filter(|(_, it)| !it.name.is_empty());
    let functions = functions.map(|(func, _)| Item::Func(func)).take(run::MAX_ITEMS / 2);
    functions.chain(globals.map(|(global, _)| Item::Global(global))).take(run::MAX_ITEMS).collect()
}

/// Whether the module is free of unspecified behaviour, which always involves an address or an
/// invalid bit pattern. Programs that use memory are compared by the `optimiser` fuzzer instead.
fn is_specified(module: &Module) -> bool {
    let kind = |ty| module.types().kind(ty);
    module.functions().values().flat_map(|function| &function.body).all(|body| {
        let is_address = |&ty| matches!(kind(ty), TypeKind::Pointer(_) | TypeKind::Function(_));
        let forges = |op| matches!(op, Op::Bitcast(ty) if matches!(kind(ty), TypeKind::Bool));
        !body.values.values().any(is_address)
            && !body.blocks.values().flat_map(|block| &block.insts).any(|inst| forges(inst.op))
    })
}
