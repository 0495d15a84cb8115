//! Gives a shadow to memory that the host or unchecked code wrote.
//!
//! Such memory is *unsettled* until checked code first reads it. The type of its object then says
//! where its pointers are, and each is taken to belong to the object at its address.

use super::objects::{Kind, Object, Rights};
use super::shadow::state;
use super::taint::Origin;
use super::{Engine, Outcome, Sanitizer, Taint, scalars};
use crate::runtime::Extent;
use crate::{Func, Init, TrapKind, Type, TypeKind, Types};
use std::ops::Range;

/// A read settles this many bytes around it, so that a walk through a table seldom leaves the fast path.
const WINDOW: u64 = 512;

/// What the host derived a pointer from.
#[derive(Clone, Copy, Debug)]
pub enum HostPointer {
    /// Nothing: it is a plain address.
    Plain,
    /// The address of this function.
    Function(Func),
    /// The address of this global or allocation.
    Object(Extent),
}

impl Sanitizer {
    /// Notes that the host is about to write the `len` bytes at `address`, or has just allocated them.
    #[inline]
    pub fn note_host_write(&mut self, address: u64, len: u64) {
        self.members.forget(address, len);
        if self.is_tracking
            && self.shadow.grow(address + len).is_ok()
            && let Some(range) = self.shadow.range(address, len)
        {
            self.shadow.unsettle(range, state::FROM_HOST);
        }
    }

    /// Gives an origin to the pointer that the host has just written at `address`.
    pub fn note_host_pointer(
        &mut self,
        address: u64,
        pointer: HostPointer,
        types: &Types,
    ) -> Result<(), TrapKind> {
        let taint = match pointer {
            HostPointer::Plain => Taint::PLAIN,
            HostPointer::Function(func) => Taint::of_function_at(func.address()),
            HostPointer::Object(extent) => self.adopt_extent(extent, types)?.into(),
        };
        if let Some(range) = self.shadow.range(address, self.pointer_size().into()) {
            self.shadow.put(range, taint);
        }
        Ok(())
    }

    /// The origin of whatever is at `address`.
    pub(super) fn adopt(&mut self, address: u64, engine: &dyn Engine) -> Outcome<Origin> {
        let Some(extent) = engine.extent(address) else {
            let slot =
                self.objects.slot_at(address, 1).or_else(|| self.objects.slot_at(address, 0));
            return Ok(slot.unwrap_or(Origin::NONE));
        };
        Ok(self.adopt_extent(extent, engine.module().types())?)
    }

    fn adopt_extent(&mut self, extent: Extent, types: &Types) -> Result<Origin, TrapKind> {
        // The entry may be that of an object that was collected, and whose memory is in use again.
        let is_current = |&&origin: &&Origin| {
            let object = self.objects.get(origin);
            object.is_some_and(|it| it.kind != Kind::Collected || it.size == extent.size)
        };
        if let Some(&origin) = self.objects.by_start.get(&extent.start).filter(is_current) {
            return Ok(origin);
        }
        let layout = extent.element.and_then(|ty| types.layout(ty).ok());
        let (first, placed) =
            (self.shadow.range(extent.start, 1), 1 << extent.start.trailing_zeros());
        let is_from_host = first.is_some_and(|it| self.shadow.summary(it) == state::FROM_HOST);
        let (kind, align) = match layout {
            // The host may allocate bytes with any alignment, as it does for a message.
            Some(_) if is_from_host && extent.element == Some(Type::U8) => {
                (Kind::Collected, placed)
            }
            Some(layout) => (Kind::Collected, layout.align),
            None => (Kind::Manual, placed),
        };
        let mut object = Object::new(kind, extent.start, extent.size, align);
        if kind == Kind::Collected && self.objects.frozen.contains(&extent.start) {
            object.rights = Rights::Read;
        }
        let origin = self.objects.insert(object)?;
        self.objects.by_start.insert(extent.start, origin);
        Ok(origin)
    }

    /// Settles every byte in `range`.
    pub(super) fn settle(&mut self, range: Range<usize>, engine: &dyn Engine) -> Outcome {
        for index in range {
            if self.shadow.summary(index..index + 1) & state::UNSETTLED == 0 {
                continue;
            }
            let address = self.shadow.address_at(index);
            let (object, element) = self.object_around(address, engine);
            let start = address / WINDOW * WINDOW;
            let window = start.max(object.start)..(start + WINDOW).min(object.end);
            self.shadow.grow(object.end.min(window.end + WINDOW))?;
            self.refresh(window.clone(), engine);
            let (types, mut found) = (engine.module().types(), Vec::new());
            if let Some(element) = element {
                let each = &mut |ty, address| found.push((ty, address));
                scalars::visit_all(engine, element, object.clone(), &window, each);
            }
            for &(ty, address) in &found {
                match types.kind(ty) {
                    TypeKind::Pointer(_) => self.settle_pointer(address, false, engine)?,
                    TypeKind::Function(_) => self.settle_pointer(address, true, engine)?,
                    // Its type does not say where a union has pointers.
                    TypeKind::Union(_) => {
                        let end = address + types.layout(ty).map_or(0, |layout| layout.size);
                        let bytes = address.max(window.start)..end.min(window.end);
                        self.settle_rest(bytes, true, engine);
                    }
                    _ => {}
                }
            }
            if self.is_computed_constant(object.start, engine) {
                self.settle_padding(window.clone(), &found, types);
            }
            self.settle_rest(window, element.is_none(), engine);
        }
        Ok(())
    }

    fn is_computed_constant(&self, start: u64, engine: &dyn Engine) -> bool {
        let object = self.objects.by_start.get(&start).and_then(|&it| self.objects.get(it));
        let Some(Kind::Global(global)) = object.map(|object| object.kind) else { return false };
        let def = &engine.module().globals()[global];
        !def.mutable && matches!(def.init, Init::Computed(_))
    }

    /// Makes the unknown bytes of `window` uninitialised, unless one of `scalars` holds them.
    fn settle_padding(&mut self, window: Range<u64>, scalars: &[(Type, u64)], types: &Types) {
        let mut is_padding = [true; WINDOW as usize];
        for &(ty, start) in scalars {
            let size = types.layout(ty).map_or(0, |layout| layout.size);
            let held = start.max(window.start)..(start + size).min(window.end);
            held.for_each(|address| is_padding[(address - window.start) as usize] = false);
        }
        for (address, _) in window.zip(is_padding).filter(|&(_, is_padding)| is_padding) {
            let byte = self.shadow.range(address, 1);
            if let Some(byte) = byte.filter(|it| self.shadow.summary(it.clone()) == state::UNKNOWN)
            {
                self.shadow.fill_uninit(byte, None);
            }
        }
    }

    /// The addresses of the object that holds the byte at `address`, and what it is an array of.
    fn object_around(&self, address: u64, engine: &dyn Engine) -> (Range<u64>, Option<Type>) {
        if let Some(extent) = engine.extent(address).filter(|extent| extent.holds(address, 1)) {
            return (extent.start..extent.start + extent.size, extent.element);
        }
        match self.objects.slot_at(address, 1).and_then(|slot| self.objects.get(slot)) {
            Some(slot) => {
                let ty = self.sites.get(slot.created).and_then(|site| Some(site.slot?.ty));
                (slot.start..slot.start + slot.size, ty)
            }
            None => (address..address + 1, None),
        }
    }

    /// Keeps the stale states of the words that unchecked code left as they were.
    fn refresh(&mut self, addresses: Range<u64>, engine: &dyn Engine) {
        let size = u64::from(self.pointer_size());
        for start in (addresses.start / size * size..addresses.end).step_by(size as usize) {
            let (start, end) = (start.max(addresses.start), (start + size).min(addresses.end));
            if let Some(range) = self.shadow.range(start, end - start) {
                let bytes = engine.read(start, end - start).unwrap_or_default();
                let is_valid = !self.shadow.has_changed(range.start, bytes)
                    && self.still_exists(self.shadow.get(range.clone()).origin(), engine);
                self.shadow.refresh(range, is_valid);
            }
        }
    }

    /// False if the object was collected while unchecked code ran, and another may have its address.
    fn still_exists(&self, origin: Origin, engine: &dyn Engine) -> bool {
        self.objects.get(origin).filter(|it| it.kind == Kind::Collected).is_none_or(|object| {
            engine.extent(object.start).is_some_and(|it| it.size == object.size)
        })
    }

    fn settle_pointer(&mut self, address: u64, is_function: bool, engine: &dyn Engine) -> Outcome {
        let size = u64::from(self.pointer_size());
        self.refresh(address..address + size, engine);
        let Some(range) = self.shadow.range(address, size) else { return Ok(()) };
        if self.shadow.summary(range.clone()) & state::UNKNOWN != 0 {
            let pointer = self.word_at(address, engine).unwrap_or(0);
            let taint = match is_function {
                true => Taint::of_function_at(pointer),
                false => self.adopt(pointer, engine)?.into(),
            };
            self.shadow.put(range, taint);
        }
        Ok(())
    }

    /// Makes the unknown bytes plain. Where no type says what they are, a word that points into an
    /// object may be a pointer all the same.
    fn settle_rest(&mut self, window: Range<u64>, is_untyped: bool, engine: &dyn Engine) {
        let size = u64::from(self.pointer_size());
        for address in window.clone() {
            let Some(byte) = self.shadow.range(address, 1) else { continue };
            let state = self.shadow.summary(byte.clone());
            if state & state::UNKNOWN == 0 {
                continue;
            }
            let is_candidate = (is_untyped || state == state::FROM_HOST)
                && address % size == 0
                && address + size <= window.end;
            let word = self.shadow.range(address, size).filter(|word| {
                is_candidate
                    && self.shadow.states(word.clone()).iter().all(|&it| it == state)
                    && self.word_at(address, engine).is_some_and(|it| self.may_point(it, engine))
            });
            match word {
                Some(word) => self.shadow.put(word, Origin::UNKNOWN.into()),
                None => self.shadow.fill(byte, state::PLAIN),
            }
        }
    }

    fn may_point(&self, word: u64, engine: &dyn Engine) -> bool {
        let is_function = (1..=engine.module().functions().len() as u64).contains(&word);
        is_function || engine.read(word, 1).is_some()
    }

    /// The pointer-sized word at `address`.
    pub(super) fn word_at(&self, address: u64, engine: &dyn Engine) -> Option<u64> {
        let bytes = engine.read(address, self.pointer_size().into())?;
        Some(engine.module().target().endian().read(bytes))
    }
}
