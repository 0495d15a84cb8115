//! How objects begin and end.

use super::objects::{Kind, Object, Objects, Rights, SiteData, SlotData};
use super::shadow::state;
use super::taint::Origin;
use super::{Context, Interrupt, Outcome, Sanitizer, Site, StackId, Taint};
use crate::{Frame, Global, Init, Module, TrapKind, Type, Types};

impl Sanitizer {
    /// The site of an instruction.
    pub fn site(&mut self, frame: Frame) -> Site {
        self.sites.intern(SiteData { frame, slot: None })
    }

    /// The site of a slot of the type `ty`, whose address is first taken at `frame`.
    pub fn slot_site(&mut self, frame: Frame, types: &Types, ty: Type) -> Site {
        let layout = types.layout(ty).expect("the type of a verified slot has a layout");
        let slot = SlotData { ty, size: layout.size, align: layout.align };
        self.sites.intern(SiteData { frame, slot: Some(slot) })
    }

    /// The site of the innermost call in `stack` that is outside the library, and its depth there.
    pub fn site_of(&mut self, module: &Module, stack: &[Frame]) -> Option<(Site, usize)> {
        let is_own = |frame: &Frame| !module.functions()[frame.func].is_library;
        let depth = stack.iter().position(is_own).unwrap_or(stack.len().checked_sub(1)?);
        Some((self.site(stack[depth]), depth))
    }

    /// The site that was [cached](Self::cache_site) under `key`.
    #[inline]
    pub fn cached_site(&self, key: u64) -> Option<Site> {
        self.sites.cache.get(&key).copied()
    }

    /// Remembers a result of [`site_of`](Self::site_of), under a key that stands for the stack.
    pub fn cache_site(&mut self, key: u64, site: Site) {
        const MAX_CACHED: usize = 1 << 16;
        if self.sites.cache.len() == MAX_CACHED {
            self.sites.cache.clear();
        }
        self.sites.cache.insert(key, site);
    }

    /// Empties that cache, as the engine must when it drops code.
    pub fn forget_cached_sites(&mut self) {
        self.sites.cache.clear();
    }

    /// Notes that `global` has just been placed at `address`.
    pub fn add_global(
        &mut self,
        module: &Module,
        global: Global,
        address: u64,
    ) -> Result<(), TrapKind> {
        if self.is_tracking { self.track_global(module, global, address, true) } else { Ok(()) }
    }

    /// Makes a global an object. `is_fresh` says that no code has run since it was placed.
    pub(super) fn track_global(
        &mut self,
        module: &Module,
        global: Global,
        address: u64,
        is_fresh: bool,
    ) -> Result<(), TrapKind> {
        let def = &module.globals()[global];
        let layout = module.types().layout(def.ty).expect("the global has been verified");
        let align = def.alignment(module.types());
        let mut object = Object::new(Kind::Global(global), address, layout.size, align);
        object.rights = rights_of(module, global);
        let origin = self.objects.insert(object)?;
        self.objects.globals[global] = origin;
        self.objects.by_start.insert(address, origin);
        if object.rights == Rights::Extern {
            return Ok(());
        }
        self.shadow.grow(address + object.size)?;
        self.members.forget(address, object.size);
        let is_literal = matches!(def.init, Init::Bytes(_)) && (is_fresh || !def.mutable);
        if let Some(range) = self.shadow.range(address, object.size) {
            self.shadow.fill(range, if is_literal { state::PLAIN } else { state::UNKNOWN });
        }
        Ok(())
    }

    /// Makes the collected object that starts at `start` immutable, from the next evaluation on.
    pub fn freeze(&mut self, start: u64) {
        self.objects.has_newly_frozen |= self.objects.frozen.insert(start);
    }

    pub(super) fn apply_freezing(&mut self) {
        let Objects { table, frozen, has_newly_frozen, .. } = &mut self.objects;
        if std::mem::take(has_newly_frozen) {
            let collected = table.iter_mut().filter(|object| object.kind == Kind::Collected);
            collected
                .filter(|it| frozen.contains(&it.start))
                .for_each(|it| it.rights = Rights::Read);
        }
    }

    /// Ends a global that has left the module.
    pub fn remove_global(&mut self, global: Global) {
        // What it kept alive may now be collected, and its addresses used again.
        self.objects.frozen.clear();
        let origin = self.objects.globals.get(global).copied().unwrap_or_default();
        if let Some(object) = self.objects.get_mut(origin) {
            (object.kind, object.rights) = (Kind::Manual, Rights::Ended);
            let start = object.start;
            self.objects.by_start.remove(&start);
            self.objects.globals[global] = Origin::NONE;
        }
    }

    /// The taint of a pointer to a global that has been [added](Self::add_global).
    pub fn global(&self, global: Global) -> Taint {
        self.objects.globals[global].into()
    }

    /// Sets whether an access to `global` must first wait for its initialiser.
    pub fn set_pending(&mut self, module: &Module, global: Global, is_pending: bool) {
        if let Some(object) = self.objects.get_mut(self.objects.globals[global]) {
            object.rights = if is_pending { Rights::Pending } else { rights_of(module, global) };
        }
    }

    /// Sets whose slots the hooks that follow begin and end.
    #[inline]
    pub fn switch_to(&mut self, stack: StackId) {
        self.objects.running = stack;
    }

    /// Ends the slots of a task that has ended or been dropped.
    #[inline]
    pub fn end_stack(&mut self, stack: StackId) {
        while let Some(slot) = self.objects.stacks.get_mut(stack.0).and_then(Vec::pop) {
            self.objects.end(slot, None);
        }
    }

    /// Notes that the manual allocation at `address` has been freed, perhaps by unchecked code.
    pub fn note_free(&mut self, address: u64) {
        if let Some(origin) = self.objects.by_start.remove(&address) {
            self.objects.end(origin, None);
        }
    }

    pub(super) fn begin_slot(
        &mut self,
        address: u64,
        site: Option<Site>,
        context: Context,
    ) -> Outcome<Taint> {
        let slot = self.sites.get(site).and_then(|data| data.slot);
        let SlotData { size, align, .. } = slot.expect("the compiler names a slot's site");
        let range = self.cover(address, size, context)?;
        let object = Object { created: site, ..Object::new(Kind::Slot, address, size, align) };
        let origin = self.create(object, context)?;
        self.shadow.fill_uninit(range, site);
        self.members.forget(address, size);
        self.unpaid_bytes += size;
        self.objects.slots().push(origin);
        Ok(origin.into())
    }

    pub(super) fn end_slot(&mut self, taint: Taint, site: Option<Site>) -> Outcome {
        let slot = self.objects.slots().pop();
        debug_assert_eq!(slot, taint.whole());
        slot.into_iter().for_each(|slot| self.objects.end(slot, site));
        Ok(())
    }

    pub(super) fn end_slots(&mut self, count: u64, site: Option<Site>) -> Outcome {
        while self.objects.slot_count() > count
            && let Some(slot) = self.objects.slots().pop()
        {
            self.objects.end(slot, site);
        }
        Ok(())
    }

    pub(super) fn allocated(
        &mut self,
        address: u64,
        size: u64,
        align_log2: u8,
        context: Context,
    ) -> Outcome<Taint> {
        let object = Object::new(Kind::Collected, address, size, 1 << align_log2);
        self.create_zeroed(object, context).map(Taint::from)
    }

    pub(super) fn allocated_by_hand(
        &mut self,
        address: u64,
        align: u64,
        context: Context,
    ) -> Outcome<Taint> {
        let size = context.engine()?.extent(address).map_or(0, |extent| extent.size);
        let align = align.checked_next_power_of_two().unwrap_or(1);
        let origin =
            self.create_zeroed(Object::new(Kind::Manual, address, size, align), context)?;
        self.objects.by_start.insert(address, origin);
        Ok(origin.into())
    }

    fn create_zeroed(&mut self, object: Object, context: Context) -> Outcome<Origin> {
        if context.site.is_none() && context.engine.is_none() {
            return Err(Interrupt::SlowPath);
        }
        let range = self.cover(object.start, object.size, context)?;
        let origin = self.create(Object { created: context.site, ..object }, context)?;
        self.shadow.fill(range, state::PLAIN);
        self.members.forget(object.start, object.size);
        Ok(origin)
    }

    #[inline]
    fn create(&mut self, object: Object, context: Context) -> Outcome<Origin> {
        if self.is_collection_due() {
            self.collect(context.engine()?);
        }
        Ok(self.objects.insert(object)?)
    }

    pub(super) fn free(&mut self, address: u64, taint: Taint, context: Context) -> Outcome {
        let (origin, engine) = (self.resolve(address, taint, context)?, context.engine()?);
        match self.objects.get(origin) {
            None if address == 0 => Ok(()),
            Some(it) if it.kind == Kind::Manual && it.is_live() && it.start == address => {
                self.objects.by_start.remove(&address);
                self.objects.end(origin, context.site);
                Ok(())
            }
            _ => Err(self.invalid_free(address, origin, engine).into()),
        }
    }
}

fn rights_of(module: &Module, global: Global) -> Rights {
    match &module.globals()[global] {
        def if def.init == Init::Extern => Rights::Extern,
        def if def.mutable => Rights::Write,
        _ => Rights::Read,
    }
}
