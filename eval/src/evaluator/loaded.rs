//! Support for evaluators that were loaded from a [`Bytecode`] file.

use super::{Address, Engine, Error, Evaluator};
use crate::Bytecode;
use crate::lbc::{Object, Referent};
use levare_ir::{Func, Global, Item, Span, TrapKind, Type};

impl Evaluator {
    /// The program that it was [loaded](Self::load) from.
    pub fn bytecode(&self) -> Option<&Bytecode> {
        self.bytecode.as_ref()
    }

    /// The items that `item` references, with the span of each reference.
    pub(crate) fn references(&self, item: Item) -> Vec<(Item, Span)> {
        match self.bytecode.as_ref().and_then(|bytecode| bytecode.references(item)) {
            Some(references) => references.map(|item| (item, Span::default())).collect(),
            None => self.module.references(item),
        }
    }

    /// Whether `func` comes from the bytecode file, and so was verified when that was loaded.
    pub(super) fn is_compiled(&self, func: Func) -> Result<bool, Error> {
        let references = self.bytecode.as_ref().and_then(|it| it.references(Item::Func(func)));
        match (references, self.engine) {
            (Some(_), Engine::Walker) => {
                Err(self.link_error(func, "the walker cannot run bytecode".into()))
            }
            (references, _) => Ok(references.is_some()),
        }
    }

    /// Copies the file's objects into guest memory, the first time a global needs one. They can
    /// point to each other in any way, so all are installed together.
    pub(super) fn install_objects(&mut self, global: Global) -> Result<(), TrapKind> {
        let is_due = |bytecode: &&Bytecode| !self.has_objects && bytecode.has_object(global);
        let Some(bytecode) = self.bytecode.as_ref().filter(is_due).cloned() else { return Ok(()) };
        let held = self.backend.held().len();
        let installed = self.install(bytecode.objects());
        self.backend.held().truncate(held);
        self.has_objects = installed.is_ok();
        installed
    }

    fn install(&mut self, objects: &[Object]) -> Result<(), TrapKind> {
        let addresses = objects.iter().map(|object| self.place_object(object));
        let addresses = addresses.collect::<Result<Vec<_>, _>>()?;
        let (endian, size) = (self.module.target().endian(), self.module.target().address().size());
        for (object, &start) in objects.iter().zip(&addresses) {
            let bytes = self.backend.bytes_mut(start, object.bytes.len() as u64)?;
            bytes.copy_from_slice(&object.bytes);
            for relocation in &object.relocations {
                let referent = match relocation.referent {
                    Referent::Object(index) => addresses[index as usize],
                    Referent::Global(id) => {
                        self.backend.place_global(&self.module, Global::from_u32(id))?
                    }
                };
                let pointer = self.backend.bytes_mut(Address(start.0 + relocation.offset), size)?;
                endian.write(pointer, referent.0.wrapping_add(relocation.addend));
            }
        }
        Ok(())
    }

    fn place_object(&mut self, object: &Object) -> Result<Address, TrapKind> {
        if let Some(global) = object.global {
            return self.backend.place_global(&self.module, Global::from_u32(global));
        }
        let element = Type::from_u32(object.element);
        let layout = self.module.types().layout(element).expect("the file has been checked");
        self.backend.allocate(&self.module, layout.size * object.count, layout.align, element)
    }
}
