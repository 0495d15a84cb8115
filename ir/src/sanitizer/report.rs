//! Words the violations that hooks find, and keeps the warnings.
//!
//! No message has an object's address in it, so both engines give the same text.

use super::objects::{Kind, Object, Rights};
use super::taint::Origin;
use super::{Access, Context, Engine, Outcome, Sanitizer, Site, Taint, Validity};
use crate::{CheckedOp, Func, Item, Span, Trap, TrapKind, Violation, ViolationKind};
use rustc_hash::FxHashSet;

/// Warnings beyond this many are dropped until those before them are taken.
pub const MAX_WARNINGS: usize = 1000;
/// An address below this is taken for a field of null. No target has an object there.
const NULL_ZONE: u64 = 256;

#[derive(Clone, Debug, Default)]
pub(super) struct Warnings {
    pending: Vec<Trap>,
    given: FxHashSet<(Option<Site>, ViolationKind)>,
}

impl Sanitizer {
    /// The warnings since this was last called, each with the calls that led to it.
    pub fn take_warnings(&mut self) -> Vec<Trap> {
        std::mem::take(&mut self.warnings.pending)
    }

    /// Forgets that the functions that `is_gone` says have left the module have warned, since their
    /// ids will be used again.
    pub fn forget_warnings(&mut self, is_gone: &dyn Fn(Func) -> bool) {
        let stays = |site| self.sites.get(site).is_some_and(|data| !is_gone(data.frame.func));
        self.warnings.given.retain(|&(site, _)| stays(site));
    }

    /// Warns about the object of `origin`, unless this place already has. `message` is given the
    /// object's description.
    pub(super) fn warn(
        &mut self,
        kind: ViolationKind,
        origin: Origin,
        context: Context,
        message: &dyn Fn(&str) -> String,
    ) -> Outcome {
        let is_repeat = !self.checks.strict && self.warnings.given.contains(&(context.site, kind));
        if !self.checks.warnings || is_repeat && context.site.is_some() {
            return Ok(());
        }
        let engine = context.engine()?;
        let violation = self.about(origin, kind, message(&self.describe(origin, engine)), engine);
        if self.checks.strict {
            return Err(violation.into());
        }
        if self.warnings.given.insert((context.site, kind))
            && self.warnings.pending.len() < MAX_WARNINGS
        {
            self.warnings.pending.push(engine.trap_here(violation));
        }
        Ok(())
    }

    /// Says why an access is not allowed.
    pub(super) fn bad_access(
        &self,
        access: Access,
        address: u64,
        origin: Origin,
        len: u64,
        engine: &dyn Engine,
    ) -> TrapKind {
        let (verb, preposition) = if access.is_write { ("write", "to") } else { ("read", "from") };
        let (action, target) = (format!("{verb} of {}", bytes(len)), self.describe(origin, engine));
        let Some(object) = self.objects.get(origin) else {
            let message = match origin.function() {
                Some(_) => format!("{action} through a pointer to {target}"),
                None if address < NULL_ZONE => return TrapKind::NullAccess,
                None => format!(
                    "memory access out of range: {action} at the plain address {address:#x}, which \
                     belongs to no object"
                ),
            };
            return self.about(origin, ViolationKind::NoObject, message, engine);
        };
        let offset = self.offset_in(object, address);
        let (kind, message) = match (object.rights, object.kind) {
            (Rights::Ended, Kind::Slot) => (
                ViolationKind::Dangling,
                format!(
                    "use after return: {action} {preposition} {target}, whose function has returned"
                ),
            ),
            (Rights::Ended, _) => (
                ViolationKind::Dangling,
                format!("use after free: {action} {preposition} {target}, which has been freed"),
            ),
            (Rights::Extern, _) => (
                ViolationKind::NoObject,
                format!("{action} {preposition} {target}, which is defined elsewhere"),
            ),
            _ if !object.holds(address, len) => (
                ViolationKind::OutOfBounds,
                format!(
                    "memory access out of range: {action} at offset {offset} of {target}, which has {}",
                    bytes(object.size)
                ),
            ),
            (Rights::Read, Kind::Collected) if access.is_write => (
                ViolationKind::Immutable,
                format!("{action} to {target}, which belongs to a constant and is immutable"),
            ),
            (Rights::Read, _) if access.is_write => {
                (ViolationKind::Immutable, format!("{action} to {target}, which is immutable"))
            }
            _ if !object.aligns(address, access.align_log2) => (
                ViolationKind::Misaligned,
                format!(
                    "misaligned {action}: it needs an alignment of {}, but is at offset {offset} of \
                     {target}, which has an alignment of {}",
                    1u64 << access.align_log2,
                    1u64 << object.align_log2
                ),
            ),
            _ => (
                ViolationKind::WrongVariant,
                format!("{action} of a variant that the enum in {target} does not hold"),
            ),
        };
        self.about(origin, kind, message, engine)
    }

    /// How far `address` is from the start of `object`, as the target's `isize`.
    fn offset_in(&self, object: &Object, address: u64) -> i64 {
        let spare = self.last_address.leading_zeros();
        (address.wrapping_sub(object.start) << spare).cast_signed() >> spare
    }

    pub(super) fn invalid_free(
        &self,
        address: u64,
        origin: Origin,
        engine: &dyn Engine,
    ) -> TrapKind {
        let target = self.describe(origin, engine);
        let reason = match self.objects.get(origin) {
            None => return TrapKind::InvalidFree,
            Some(object) if object.kind != Kind::Manual => {
                format!("{target} did not come from an allocation by hand")
            }
            Some(object) if !object.is_live() => format!("{target} was already freed"),
            Some(object) => {
                format!("the pointer is at offset {} of {target}", self.offset_in(object, address))
            }
        };
        self.about(origin, ViolationKind::InvalidFree, format!("invalid free: {reason}"), engine)
    }

    pub(super) fn unrelated(&self, left: Origin, right: Origin, engine: &dyn Engine) -> TrapKind {
        let [first, second] = [left, right].map(|origin| self.describe(origin, engine));
        let message =
            format!("difference of pointers into different objects: {first} and {second}");
        self.about(left, ViolationKind::UnrelatedPointers, message, engine)
    }

    /// `what` completes "… uninitialised memory".
    pub(super) fn uninitialised(&self, what: &str, taint: Taint, engine: &dyn Engine) -> TrapKind {
        let site = self.sites.get(taint.uninit_site());
        let source = match site {
            Some(_) => {
                format!("{} that was not written", self.describe_slot(taint.uninit_site(), engine))
            }
            None => "padding, or the bytes of another variant".to_owned(),
        };
        let message = format!("{what} uninitialised memory, from {source}");
        let created = site.map(|site| site.frame.span);
        Violation { created, ..Violation::new(ViolationKind::Uninitialized, message) }.into()
    }

    /// A violation that shows where the object of `origin` began and ended.
    fn about(
        &self,
        origin: Origin,
        kind: ViolationKind,
        message: String,
        engine: &dyn Engine,
    ) -> TrapKind {
        let span_of = |site| self.sites.get(site).map(|data| data.frame.span);
        let (created, ended): (Option<Span>, _) = match self.objects.get(origin) {
            Some(&Object { kind: Kind::Global(global), .. }) => {
                (Some(engine.module().globals()[global].span), None)
            }
            Some(object) => (span_of(object.created), span_of(object.ended)),
            None => (None, None),
        };
        Violation { created, ended, ..Violation::new(kind, message) }.into()
    }

    fn describe(&self, origin: Origin, engine: &dyn Engine) -> String {
        let module = engine.module();
        if let Some(func) = origin.function().filter(|&func| module.functions().is_valid(func)) {
            return format!("the function `{}`", module.name_of(Item::Func(func)));
        }
        let Some(object) = self.objects.get(origin) else { return "an object".into() };
        match object.kind {
            Kind::Global(global) => match &*module.globals()[global].name {
                "" => "a literal".into(),
                name => format!("`{name}`"),
            },
            Kind::Slot => self.describe_slot(object.created, engine),
            Kind::Collected
                if let Some(ty) = engine.extent(object.start).and_then(|it| it.element) =>
            {
                format!("a heap allocation for `{}`", module.types().display(ty))
            }
            _ => "an allocation".into(),
        }
    }

    fn describe_slot(&self, site: Option<Site>, engine: &dyn Engine) -> String {
        match self.sites.get(site).and_then(|site| site.slot) {
            Some(slot) => format!("a local `{}`", engine.module().types().display(slot.ty)),
            None => "a local".into(),
        }
    }
}

pub(super) fn invalid(validity: Validity, value: u64) -> TrapKind {
    let (kind, message) = match validity {
        Validity::Variant => {
            (ViolationKind::WrongVariant, "read of a variant that the enum does not hold".into())
        }
        Validity::Bool => {
            (ViolationKind::InvalidValue, format!("use of an invalid `bool`: {value}"))
        }
        Validity::Char => {
            (ViolationKind::InvalidValue, format!("use of an invalid `char`: {value:#x}"))
        }
        Validity::Tag => (
            ViolationKind::InvalidValue,
            format!("use of an invalid tag: {} belongs to no variant", value.cast_signed()),
        ),
    };
    Violation::new(kind, message).into()
}

/// Describes an overflow in the integer type `ty`, which has `bits` bits.
pub(super) fn overflow(
    op: CheckedOp,
    ty: &str,
    bits: u32,
    [left, right, wrapped]: [impl std::fmt::Display; 3],
) -> String {
    let (symbol, problem) = match op {
        CheckedOp::Add => ('+', None),
        CheckedOp::Sub => ('-', None),
        CheckedOp::Mul => ('*', None),
        CheckedOp::Shl => ('<', Some(bits)),
        CheckedOp::Shr => ('>', Some(bits)),
    };
    match problem {
        None => format!(
            "arithmetic overflow: {left} {symbol} {right} does not fit `{ty}`, and wraps to {wrapped}"
        ),
        Some(bits) => format!(
            "arithmetic overflow: {left} {symbol}{symbol} {right} shifts past the {bits} bits of \
             `{ty}`, and wraps to {wrapped}"
        ),
    }
}

fn bytes(count: u64) -> String {
    format!("{count} byte{}", if count == 1 { "" } else { "s" })
}
