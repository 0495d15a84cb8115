//! The names of foreign functions: `levare.c:LIBRARY:SYMBOL`, with `:N` after it if one is variadic.

use levare_ir::{Func, Item, Module};

/// The parts of a foreign function's name.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "ffi"), expect(dead_code, reason = "only the symbol is ever shown"))]
pub(crate) struct Import<'a> {
    /// Empty for the C library.
    pub(crate) library: &'a str,
    pub(crate) symbol: &'a str,
    /// If it is variadic, how many of its parameters are fixed.
    pub(crate) fixed: Option<usize>,
}

impl<'a> Import<'a> {
    pub(crate) fn parse(name: &'a str) -> Option<Self> {
        let (rest, last) = name.strip_prefix("levare.c:")?.rsplit_once(':')?;
        let fixed = last.parse().ok();
        let (library, symbol) = if fixed.is_some() { rest.rsplit_once(':')? } else { (rest, last) };
        Some(Self { library, symbol, fixed })
    }

    pub(crate) fn of(module: &'a Module, func: Func) -> Option<Self> {
        Self::parse(&module.functions().get(func)?.name)
    }
}

/// The name that the linker knows `item` by, if the module fixes one.
pub(crate) fn link_name(module: &Module, item: Item) -> Option<&str> {
    match item {
        Item::Func(func) => (module.functions().get(func)?.symbol.as_deref())
            .or_else(|| Some(Import::of(module, func)?.symbol)),
        Item::Global(global) => module.globals().get(global)?.symbol.as_deref(),
    }
}

/// The name of `item` in results: its link name, if it has one.
pub(crate) fn symbol_name(module: &Module, item: Item) -> String {
    link_name(module, item).map_or_else(|| module.name_of(item), str::to_owned)
}
