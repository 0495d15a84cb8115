//! Checks reads and writes of memory, and moves taints to and from its shadow.

use super::objects::{Kind, Rights};
use super::shadow::state;
use super::taint::{Byte, Origin};
use super::{Access, Context, Engine, Interrupt, Outcome, Sanitizer, Taint, scalars};
use crate::{TrapKind, Type, TypeKind};
use std::ops::Range;

impl Sanitizer {
    /// The fast path of [`Hook::Access`](super::Hook::Access): true only if the access is allowed.
    #[inline(always)]
    pub fn allows(&self, access: Access, address: u64, taint: Taint, len: u64) -> bool {
        let needed = if access.is_write { Rights::Write } else { Rights::Read };
        let object = usize::try_from(taint.0).ok().and_then(|index| self.objects.table.get(index));
        object.is_some_and(|object| {
            object.rights >= needed
                && object.holds(address, len)
                && (access.align_log2 == 0 || object.aligns(address, access.align_log2))
        })
    }

    /// The fast path of [`Hook::Get`](super::Hook::Get).
    #[inline(always)]
    pub fn quick_get(&self, address: u64, size: u8) -> Option<Taint> {
        self.shadow.quick_get(address, size)
    }

    /// The fast path of [`Hook::Put`](super::Hook::Put). Returns whether it sufficed.
    #[inline(always)]
    pub fn quick_put(&mut self, address: u64, size: u8, taint: Taint) -> bool {
        self.shadow.quick_put(address, size, taint).is_some()
    }

    pub(super) fn access(
        &mut self,
        access: Access,
        address: u64,
        taint: Taint,
        len: u64,
        context: Context,
    ) -> Outcome {
        let len = if access.size == 0 { len } else { access.size.into() };
        if len == 0 || self.allows(access, address, taint, len) {
            return Ok(());
        }
        let origin = self.resolve(address, taint, context)?;
        let flags = taint.origin();
        let align_log2 = if flags.is_in_packed() { 0 } else { access.align_log2 };
        let access = Access { align_log2, ..access };
        let object = self.objects.get_mut(origin).filter(|_| flags.is_in_wrong_variant());
        let is_wrong_variant = object.is_some_and(|object| {
            object.has_early_payload |= access.is_write;
            !object.has_early_payload
        });
        if self.allows(access, address, origin.into(), len) && !is_wrong_variant {
            return Ok(());
        }
        Err(match self.objects.get(origin).map(|object| (object.kind, object.rights)) {
            Some((Kind::Global(global), Rights::Pending)) => Interrupt::Needs(global),
            _ => self.bad_access(access, address, origin, len, context.engine()?).into(),
        })
    }

    /// The origin of a pointer that is dereferenced or freed, without flags.
    pub(super) fn resolve(
        &mut self,
        address: u64,
        taint: Taint,
        context: Context,
    ) -> Outcome<Origin> {
        match self.defined(taint, context)?.bare() {
            Origin::NONE => Ok(self.objects.exposed_at(address).unwrap_or(Origin::NONE)),
            Origin::UNKNOWN | Origin::MIXED => self.adopt(address, context.engine()?),
            origin => Ok(origin),
        }
    }

    /// The indices of the shadow of some guest memory, which it grows to cover.
    #[inline]
    pub(super) fn cover(
        &mut self,
        address: u64,
        len: u64,
        context: Context,
    ) -> Outcome<Range<usize>> {
        match self.shadow.range(address, len) {
            Some(range) => Ok(range),
            None => self.grow_to_cover(address, len, context.engine()?),
        }
    }

    #[cold]
    fn grow_to_cover(
        &mut self,
        address: u64,
        len: u64,
        engine: &dyn Engine,
    ) -> Outcome<Range<usize>> {
        if len == 0 {
            self.shadow.grow(self.shadow.first_address() + 1)?;
            return Ok(0..0);
        }
        let outside = || TrapKind::bad_access(address, self.shadow.first_address());
        let (outside, is_in_memory) = (outside(), engine.read(address, len).is_some());
        if is_in_memory {
            self.shadow.grow(address + len)?;
        }
        Ok(self.shadow.range(address, len).ok_or(outside)?)
    }

    /// As [`cover`](Self::cover), for a shadow that is about to be read.
    fn settled(&mut self, address: u64, len: u64, context: Context) -> Outcome<Range<usize>> {
        let range = self.cover(address, len, context)?;
        if self.shadow.summary(range.clone()) & state::UNSETTLED != 0 {
            self.settle(range.clone(), context.engine()?)?;
        }
        Ok(range)
    }

    pub(super) fn get(&mut self, address: u64, size: u8, context: Context) -> Outcome<Taint> {
        match self.quick_get(address, size) {
            Some(taint) => Ok(taint),
            None => self.settled(address, size.into(), context).map(|it| self.shadow.get(it)),
        }
    }

    pub(super) fn put(
        &mut self,
        address: u64,
        size: u8,
        taint: Taint,
        context: Context,
    ) -> Outcome {
        if !self.quick_put(address, size, taint) {
            let range = self.cover(address, size.into(), context)?;
            self.shadow.put(range, taint);
        }
        Ok(())
    }

    /// The shadow of `len` bytes of memory in the order of their addresses, unless all are plain.
    pub fn get_bytes(
        &mut self,
        address: u64,
        len: u64,
        context: Context,
    ) -> Outcome<Option<Vec<Byte>>> {
        let range = self.settled(address, len, context)?;
        let is_plain = self.shadow.summary(range.clone()) == state::PLAIN;
        Ok((!is_plain).then(|| range.map(|index| self.shadow.byte(index)).collect()))
    }

    /// Sets it.
    pub fn put_bytes(&mut self, address: u64, bytes: &[Byte], context: Context) -> Outcome {
        let range = self.cover(address, bytes.len() as u64, context)?;
        self.shadow.set_bytes(range.start, bytes);
        Ok(())
    }

    pub(super) fn copy(&mut self, to: u64, from: u64, len: u64, context: Context) -> Outcome {
        let to = self.cover(to, len, context)?;
        self.settled(from, len, context).map(|from| self.shadow.copy(to.start, from))
    }

    pub(super) fn repeat(
        &mut self,
        address: u64,
        size: u64,
        count: u64,
        context: Context,
    ) -> Outcome {
        let all = self.cover(address, size.saturating_mul(count), context)?;
        self.members.repeat(address, size, count);
        // Each copy doubles what has been filled.
        let mut filled = size as usize;
        while filled < all.len() {
            let more = filled.min(all.len() - filled);
            self.shadow.copy(all.start + filled, all.start..all.start + more);
            filled += more;
        }
        Ok(())
    }

    pub(super) fn fill(
        &mut self,
        address: u64,
        taint: Taint,
        len: u64,
        context: Context,
    ) -> Outcome {
        match self.cover(address, len, context)? {
            range if taint == Taint::PLAIN => self.shadow.fill(range, state::PLAIN),
            range => self.shadow.fill_uninit(range, None),
        }
        Ok(())
    }

    pub(super) fn defined_bytes(&mut self, address: u64, len: u64, context: Context) -> Outcome {
        let range = self.cover(address, len, context)?;
        match self.first_uninit(range) {
            Some(taint) => self.defined(taint, context).map(drop),
            None => Ok(()),
        }
    }

    /// The taint of the first uninitialised byte in `range`.
    fn first_uninit(&self, mut range: Range<usize>) -> Option<Taint> {
        if self.shadow.summary(range.clone()) & state::UNINIT == 0 {
            return None;
        }
        range.find_map(|index| match self.shadow.byte(index) {
            Byte::Uninit(site) => Some(Taint::uninit(1, site)),
            _ => None,
        })
    }

    /// Checks that the result of an evaluation, a `ty` at `address`, is initialised but for its padding
    /// and its unions.
    pub fn check_result(
        &self,
        ty: Type,
        address: u64,
        engine: &dyn Engine,
    ) -> Result<(), TrapKind> {
        let types = engine.module().types();
        let size_of = |ty| types.layout(ty).map_or(0, |layout| layout.size);
        let size = size_of(ty);
        let first_uninit = |address, len| self.first_uninit(self.shadow.range(address, len)?);
        if first_uninit(address, size).is_none() {
            return Ok(());
        }
        let mut found = None;
        scalars::visit(engine, ty, address, &(address..address + size), &mut |ty, address| {
            if !matches!(types.kind(ty), TypeKind::Union(_)) {
                found = found.or_else(|| first_uninit(address, size_of(ty)));
            }
        });
        found.map_or(Ok(()), |taint| Err(self.uninitialised("the result holds", taint, engine)))
    }
}
