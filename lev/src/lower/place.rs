//! Variables and places: where values are kept, and how they are reached without being loaded.

use levare_ir::{GlobalDef, Init, Slot, Type, Value, Variable};

use super::{Lowerer, SMALL};
use crate::hir::{ExprId, ExprKind, LocalId};
use crate::layout::ir_type_of;
use crate::ty::Head;

#[derive(Clone, Copy)]
pub(super) enum Storage {
    Register(Variable),
    Frame(Slot),
    /// The IR variable holds a heap address. Each execution of the declaration allocates again.
    Heap(Variable),
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    Register(Variable),
    Memory(Value),
    /// An SSA value with no address. For an unsized type, this is the slice, string or `dyn`
    /// pointer.
    Value(Value),
}

impl Lowerer<'_, '_> {
    /// Allocates the storage of a variable at its declaration.
    pub(super) fn declare(&mut self, local: LocalId) -> Place {
        let ty = ir_type_of(self.body.locals[local].ty);
        let storage =
            self.storage.get(&local).copied().unwrap_or_else(|| self.new_storage(local, ty));
        self.storage.insert(local, storage);
        if let Storage::Heap(variable) = storage {
            let one = self.usize(1);
            let address = self.builder.alloc(ty, one);
            self.builder.set(variable, address);
        }
        let place = self.local(local);
        if let Place::Memory(address) = place
            && self.is_watched(local)
        {
            self.announce_local(local, address);
        }
        place
    }

    fn new_storage(&mut self, local: LocalId, ty: Type) -> Storage {
        if self.plan.on_heap.contains(&local) {
            let pointer = self.builder.types().pointer(ty);
            Storage::Heap(self.builder.variable(pointer))
        } else if self.plan.in_memory.contains(&local)
            || self.size_of(ty) > SMALL
            || self.is_watched(local)
        {
            Storage::Frame(self.builder.slot(ty))
        } else {
            Storage::Register(self.builder.variable(ty))
        }
    }

    fn local(&mut self, local: LocalId) -> Place {
        match self.storage[&local] {
            Storage::Register(variable) => Place::Register(variable),
            Storage::Frame(slot) => Place::Memory(self.builder.slot_addr(slot)),
            Storage::Heap(variable) => Place::Memory(self.builder.get(variable)),
        }
    }

    pub(super) fn define(&mut self, local: LocalId, value: Value) {
        let place = self.declare(local);
        self.write(place, value);
    }

    /// Declares a variable with the value of `expr`, which is built in place if it is large.
    pub(super) fn initialize(&mut self, local: LocalId, expr: ExprId) {
        if self.size_of(self.type_of(expr)) <= SMALL {
            let value = self.value(expr);
            return self.define(local, value);
        }
        let place = self.declare(local);
        let address = self.address(place);
        self.build_at(address, expr);
    }

    pub(super) fn read(&mut self, place: Place) -> Value {
        match place {
            Place::Register(variable) => self.builder.get(variable),
            Place::Memory(address) => self.builder.load(address),
            Place::Value(value) => value,
        }
    }

    pub(super) fn write(&mut self, place: Place, value: Value) {
        if let Place::Register(variable) = place {
            return self.builder.set(variable, value);
        }
        let address = self.address(place);
        self.builder.store(address, value);
    }

    /// The address of a sized place. A value with no address is spilled to a slot, which is only
    /// good for reading.
    pub(super) fn address(&mut self, place: Place) -> Value {
        if let Place::Memory(address) = place {
            return address;
        }
        let value = self.read(place);
        let address = self.scratch(self.builder.type_of(value));
        self.builder.store(address, value);
        address
    }

    pub(super) fn scratch(&mut self, ty: Type) -> Value {
        let slot = self.builder.slot(ty);
        self.builder.slot_addr(slot)
    }

    /// A pointer to the place `expr`: its address, or for an unsized type its wide pointer.
    pub(super) fn pointer_to(&mut self, expr: ExprId) -> Value {
        let place = self.place(expr);
        if self.body.exprs[expr].ty.is_unsized() { self.read(place) } else { self.address(place) }
    }

    pub(super) fn place(&mut self, expr: ExprId) -> Place {
        self.at(expr, |this| this.locate(expr))
    }

    fn locate(&mut self, expr: ExprId) -> Place {
        match self.body.exprs[expr].kind {
            ExprKind::Local(local) => self.local(local),
            ExprKind::Temporary(local, value) => {
                self.initialize(local, value);
                self.local(local)
            }
            ExprKind::Global(instance) => {
                Place::Memory(self.builder.global_addr(
                    self.instances[instance].global.expect("globals are declared first"),
                ))
            }
            ExprKind::MemoTable => Place::Memory(self.memo_table(self.type_of(expr))),
            ExprKind::Field { base, .. } if self.body.exprs[base].ty.is_unsized() => {
                let whole = self.place(base);
                let is_tail = self.body.exprs[expr].ty.is_unsized();
                if is_tail { whole } else { Place::Value(self.builder.undef(self.type_of(expr))) }
            }
            ExprKind::Field { base, variant, index } => self.field(base, variant, index),
            ExprKind::Deref(pointer) if self.body.exprs[expr].ty.is_unsized() => {
                Place::Value(self.value(pointer))
            }
            ExprKind::Deref(pointer) => Place::Memory(self.value(pointer)),
            ExprKind::Contents(handle) => Place::Value(self.contents(handle, self.type_of(expr))),
            ExprKind::Index(base, index) => {
                let (sequence, index) = (self.pointer_to(base), self.value(index));
                Place::Memory(self.builder.element_addr(sequence, index))
            }
            ExprKind::Subslice { base, start, end } => {
                Place::Value(self.subslice(base, start, end))
            }
            _ if self.is_built_in_memory(expr) => {
                let address = self.scratch(self.type_of(expr));
                self.build_at(address, expr);
                Place::Memory(address)
            }
            _ => Place::Value(self.value(expr)),
        }
    }

    fn memo_table(&mut self, ty: Type) -> Value {
        let table = *self.memo_table.get_or_insert_with(|| {
            let name = format!("{}::{{memo}}", self.instance.name());
            self.builder.module_mut().add_global(GlobalDef::variable(
                &name,
                ty,
                Init::Zero,
                self.instance.span,
            ))
        });
        self.builder.global_addr(table)
    }

    fn field(&mut self, base: ExprId, variant: u32, index: u32) -> Place {
        let is_enum = self.body.exprs[base].ty.is_enum();
        match self.place(base) {
            Place::Memory(address) if is_enum => {
                Place::Memory(self.builder.payload_addr(variant, index, address))
            }
            Place::Memory(address) => Place::Memory(self.builder.field_addr(index, address)),
            place => {
                let whole = self.read(place);
                Place::Value(if is_enum {
                    self.builder.payload(variant, index, whole)
                } else {
                    self.builder.extract(index, whole)
                })
            }
        }
    }

    /// The slice of a `Vec` or the `str` of a `String`. A `String` wraps a `Vec`, which points to a
    /// buffer whose first field is the slice.
    fn contents(&mut self, handle: ExprId, ty: Type) -> Value {
        let mut vec = self.value(handle);
        if ty == Type::STR {
            vec = self.builder.extract(0, vec);
        }
        let buffer = self.builder.extract(0, vec);
        let items = self.builder.field_addr(0, buffer);
        let items = self.builder.load(items);
        self.reinterpret(items, ty)
    }

    fn subslice(&mut self, base: ExprId, start: Option<ExprId>, end: Option<ExprId>) -> Value {
        let (ty, sequence) = (self.body.exprs[base].ty, self.pointer_to(base));
        if start.is_none() && end.is_none() {
            return if ty.head == Head::Array { self.builder.unsize(sequence) } else { sequence };
        }
        let start = match start {
            Some(start) => self.value(start),
            None => self.usize(0),
        };
        let end = match (end, ty.array_length()) {
            (Some(end), _) => self.value(end),
            (None, Some(length)) => self.usize(length),
            (None, None) => self.builder.slice_len(sequence),
        };
        self.builder.subslice(sequence, start, end)
    }
}
