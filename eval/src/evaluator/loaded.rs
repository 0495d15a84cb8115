//! Support for evaluators that were loaded from a [`Bytecode`] file.

use super::{Address, Engine, Error, Evaluator};
use crate::Bytecode;
use crate::lbc::{Object, Referent};
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::{Checks, HostPointer};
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
        if let Some(bytes) = self.bytecode.as_ref().and_then(|it| it.bytes_to_install(global)) {
            let start = self.backend.place_global(&self.module, global)?;
            self.backend.bytes_mut(start, bytes.len() as u64)?.copy_from_slice(bytes);
        }
        let is_due = |bytecode: &&Bytecode| !self.has_objects && bytecode.has_object(global);
        let Some(bytecode) = self.bytecode.as_ref().filter(is_due).cloned() else { return Ok(()) };
        let held = self.backend.host_roots().len();
        let installed = match bytecode.needs_provenance() {
            true => self.install_tracked(bytecode.objects()),
            false => self.install(bytecode.objects()),
        };
        self.backend.host_roots().truncate(held);
        self.has_objects = installed.is_ok();
        installed
    }

    fn install_tracked(&mut self, objects: &[Object]) -> Result<(), TrapKind> {
        let checks = self.backend.sanitizer().checks();
        self.backend.set_checks(&self.module, Checks { memory: true, ..checks })?;
        let installed = self.install(objects);
        self.backend.set_checks(&self.module, checks).and(installed)
    }

    fn install(&mut self, objects: &[Object]) -> Result<(), TrapKind> {
        let addresses = objects.iter().map(|object| self.place_object(object));
        let addresses = addresses.collect::<Result<Vec<_>, _>>()?;
        for (object, &start) in objects.iter().zip(&addresses) {
            let bytes = self.backend.bytes_mut(start, object.bytes.len() as u64)?;
            bytes.copy_from_slice(&object.bytes);
            for relocation in &object.relocations {
                let base = match relocation.referent {
                    Referent::Object(index) => self.base_at(addresses[index as usize]),
                    Referent::Global(id) => self.base_of_global(Global::from_u32(id))?,
                    Referent::Function(id) => HostPointer::Function(Func::from_u32(id)),
                    Referent::Absolute => HostPointer::Plain,
                };
                self.write_pointer(Address(start.0 + relocation.offset), base, relocation.addend)?;
            }
        }
        Ok(())
    }

    /// The object that has been placed at `start`, as the base of a pointer.
    pub(crate) fn base_at(&self, start: Address) -> HostPointer {
        let unknown = Extent { start: start.0, size: 0, element: None };
        HostPointer::Object(self.backend.extent(start).unwrap_or(unknown))
    }

    pub(crate) fn base_of_global(&mut self, global: Global) -> Result<HostPointer, TrapKind> {
        let start = self.backend.place_global(&self.module, global)?;
        Ok(self.base_at(start))
    }

    /// Stores `base + addend` at `address`, with its provenance if memory is being checked.
    pub(crate) fn write_pointer(
        &mut self,
        address: Address,
        base: HostPointer,
        addend: u64,
    ) -> Result<(), TrapKind> {
        let start = match base {
            HostPointer::Plain => 0,
            HostPointer::Function(func) => func.address(),
            HostPointer::Object(extent) => extent.start,
        };
        let target = self.module.target();
        let word = self.backend.bytes_mut(address, target.address().size())?;
        target.endian().write(word, start.wrapping_add(addend));
        let sanitizer = self.backend.sanitizer_mut();
        if !sanitizer.checks().memory {
            return Ok(());
        }
        sanitizer.note_host_pointer(address.0, base, self.module.types())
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
