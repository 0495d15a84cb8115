//! Checked evaluation: finds undefined behaviour, and tracks the provenance of every pointer.
//!
//! Each scalar of a checked evaluation has a [`Taint`] beside it, which says which object the scalar
//! points to and which of its bytes are uninitialised. `shadow` records the same for each byte of
//! guest memory, and `objects` holds the bounds and lifetime of everything that can be pointed to.
//!
//! An engine carries the taints along, and runs a [`Hook`] wherever one is to be checked or computed.
//! The walker does so as it interprets, and the VM's compiler inserts the hooks as instructions. Both
//! choose them by `rules`, and both run them here, so each verdict is defined once.
//!
//! ```text
//! v = load p         Access(p, taint of p);  taint of v = Get(p)
//! w = mul v, v       Number(taint of v);     taint of w = PLAIN
//! store q, w         Access(q, taint of q);  Put(q, taint of w)
//! ```

mod access;
mod adopt;
mod arithmetic;
mod collect;
mod hook;
mod lifetimes;
mod objects;
mod provenance;
mod report;
mod rules;
mod scalars;
mod shadow;
mod tables;
mod taint;
mod unions;

pub use adopt::HostPointer;
pub use hook::{Access, Hook, MaskOp, Validity};
pub use objects::{Site, StackId};
pub use provenance::{Contents, Provenance};
pub use report::MAX_WARNINGS;
pub use rules::{
    Alignment, Paddings, PartAddresses, Payload, Rule, first_uses, guarded_payloads, valid_ranges,
};
pub use tables::Tables;
pub use taint::{Byte, Taint};
pub use unions::{ActiveMember, MemberWrite, MemberWrites, is_tracked_union, member_operand};

use crate::runtime::Extent;
use crate::scalar::Wide;
use crate::{Global, Module, Target, Trap, TrapKind};
use objects::{Objects, Sites};
use report::Warnings;
use shadow::Shadow;
use unions::ActiveMembers;

/// What an evaluation checks. Code is compiled separately for each combination.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checks {
    /// Whether values have taints, and memory a shadow.
    pub memory: bool,
    /// Whether overflow and dependence on addresses are reported, as they are in a constant.
    pub warnings: bool,
    /// Whether warnings are errors, and accesses must be aligned.
    pub strict: bool,
}

impl Checks {
    /// How many variants of code there are.
    pub const VARIANTS: usize = 8;

    /// A number that is the same for checks that run the same code. It is zero for no checks.
    #[inline]
    pub fn variant(self) -> usize {
        usize::from(self.warnings)
            | usize::from(self.memory) << 1
            | usize::from(self.memory && self.strict) << 2
    }
}

/// The state of checked evaluation for one engine.
#[derive(Debug)]
pub struct Sanitizer {
    checks: Checks,
    /// Whether any evaluation has had its memory checked.
    is_tracking: bool,
    /// The highest address that a pointer can hold.
    last_address: u64,
    shadow: Shadow,
    objects: Objects,
    members: ActiveMembers,
    /// What [`Hook::WideOperand`] was last given.
    wide_operand: u128,
    sites: Sites,
    warnings: Warnings,
    /// How many bytes of shadow have been cleared or scanned that no instruction has paid for.
    unpaid_bytes: u64,
}

/// What the slow paths of hooks need from an engine.
pub trait Engine {
    /// The module that it runs.
    fn module(&self) -> &Module;

    /// A trap of this kind at the running instruction.
    fn trap_here(&self, kind: TrapKind) -> Trap;

    /// The `len` bytes at `address`, if they lie in memory.
    fn read(&self, address: u64, len: u64) -> Option<&[u8]>;

    /// The global or allocation that `address` is in, or just past.
    fn extent(&self, address: u64) -> Option<Extent>;

    /// Every word outside guest memory that may be a [`Taint`].
    fn taints(&self) -> Vec<u64>;
}

/// How much a hook is told. A hook that needs more has no effect, and returns [`Interrupt::SlowPath`].
#[derive(Clone, Copy, Default)]
pub struct Context<'a> {
    /// Where the program is, by [`Sanitizer::site_of`].
    pub site: Option<Site>,
    /// The engine. The VM cannot lend it from inside its dispatch loop.
    pub engine: Option<&'a dyn Engine>,
}

impl<'a> Context<'a> {
    fn engine(self) -> Outcome<&'a dyn Engine> {
        self.engine.ok_or(Interrupt::SlowPath)
    }
}

/// Why a hook did not finish.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Interrupt {
    /// It must be run again with a fuller [`Context`].
    SlowPath,
    /// It must be run again once this global has its value.
    Needs(Global),
    /// The program is at fault, or the host is out of memory.
    Trap(TrapKind),
}

impl From<TrapKind> for Interrupt {
    fn from(kind: TrapKind) -> Self {
        Self::Trap(kind)
    }
}

impl Interrupt {
    /// The trap of a hook that had a full context, and accessed no global.
    pub fn into_trap(self) -> TrapKind {
        match self {
            Self::Trap(kind) => kind,
            _ => unreachable!("the hook could not be interrupted by {self:?}"),
        }
    }
}

type Outcome<T = ()> = Result<T, Interrupt>;

impl Sanitizer {
    /// A sanitizer that checks nothing yet, and has allocated nothing.
    pub fn new(target: &Target) -> Self {
        Self {
            checks: Checks::default(),
            is_tracking: false,
            last_address: target.address().max_word(),
            shadow: Shadow::new(target),
            objects: Objects::default(),
            members: ActiveMembers::default(),
            wide_operand: 0,
            sites: Sites::default(),
            warnings: Warnings::default(),
            unpaid_bytes: 0,
        }
    }

    /// What the running evaluation checks.
    #[inline]
    pub fn checks(&self) -> Checks {
        self.checks
    }

    /// Whether any evaluation has had its memory checked.
    #[inline]
    pub fn is_tracking(&self) -> bool {
        self.is_tracking
    }

    /// Sets what the code that runs next checks. `memory` is guest memory from its first address on,
    /// and `globals` are those that have been placed in it.
    pub fn set_checks(
        &mut self,
        checks: Checks,
        module: &Module,
        memory: &[u8],
        globals: &mut dyn Iterator<Item = (Global, u64)>,
    ) -> Result<(), TrapKind> {
        if checks.memory {
            self.start_tracking(module, globals)?;
            self.apply_freezing();
        } else if self.is_tracking {
            self.shadow.make_stale(memory);
        }
        self.checks = checks;
        Ok(())
    }

    /// Makes objects of the `globals` that have been placed, and of all later ones, unless that
    /// has been done.
    pub fn start_tracking(
        &mut self,
        module: &Module,
        globals: &mut dyn Iterator<Item = (Global, u64)>,
    ) -> Result<(), TrapKind> {
        if !self.is_tracking {
            for (global, address) in globals {
                self.track_global(module, global, address, false)?;
            }
            self.is_tracking = true;
        }
        Ok(())
    }

    /// Whether code with these checks can have `hook`. Only forged bytecode has any other.
    #[inline]
    pub fn expects(&self, hook: Hook) -> bool {
        match hook {
            Hook::Overflow(..) | Hook::WideOperand | Hook::WideOverflow(..) => self.checks.warnings,
            _ => self.checks.memory,
        }
    }

    /// A copy to roll back to, which must then [take over](Self::take_over_from).
    pub fn checkpoint(&self) -> Self {
        let (sites, warnings) = Default::default();
        Self {
            shadow: self.shadow.clone(),
            objects: self.objects.clone(),
            members: self.members.clone(),
            sites,
            warnings,
            ..*self
        }
    }

    /// Takes the sites and the warnings of a `later` state of itself. They are never rolled back,
    /// since loaded code names sites, and drops the checks that have warned.
    pub fn take_over_from(&mut self, later: &mut Self) {
        self.sites = std::mem::take(&mut later.sites);
        self.warnings = std::mem::take(&mut later.warnings);
    }

    /// The steps that the hooks since the last call owe for their bulk work, beyond one each.
    #[inline]
    pub fn take_extra_steps(&mut self) -> u64 {
        std::mem::take(&mut self.unpaid_bytes) / crate::Limits::BYTES_PER_STEP
    }

    /// Runs `hook` on its operands, which [`Hook`] lists. Returns its result, or zero if it has none.
    pub fn run(&mut self, hook: Hook, [a, b, c]: [u64; 3], context: Context) -> Outcome<u64> {
        let address = a & self.last_address;
        let done = |outcome: Outcome| outcome.map(|()| Taint::PLAIN);
        let Taint(result) = match hook {
            Hook::Overflow(op, scalar) => done(self.overflow(op, scalar, a, b, context)),
            Hook::WideOperand => {
                self.wide_operand = Wide::join([a, b]);
                Ok(Taint::PLAIN)
            }
            Hook::WideOverflow(op, wide) => {
                done(self.wide_overflow(op, wide, Wide::join([a, b]), context))
            }
            Hook::Defined => done(self.defined(Taint(a), context).map(drop)),
            Hook::Number => done(self.number(Taint(a), context)),
            Hook::Order => done(self.choose(Taint(a), Taint(b), context).map(drop)),
            Hook::Equal => done(self.equal(Taint(a), Taint(b), c, context)),
            Hook::Invalid(validity) => done(self.invalid(validity, a != 0, b, context)),
            Hook::Callee => done(self.callee(a, Taint(b), context)),
            Hook::Add => self.add(Taint(a), Taint(b), context),
            Hook::Sub => self.sub(Taint(a), Taint(b), context),
            Hook::Choose => self.choose(Taint(a), Taint(b), context),
            Hook::Mask(op) => self.mask(op, Taint(a), b, context),
            Hook::Part { .. } | Hook::Merge { .. } => {
                Ok(Taint(hook.fold(&[Some(a), Some(b)], self.pointer_size()).unwrap_or_default()))
            }

            Hook::Access(access) => done(self.access(access, address, Taint(b), c, context)),
            Hook::Get(size) => self.get(address, size, context),
            Hook::Put(size) => done(self.put(address, size, Taint(b), context)),
            Hook::Read(access) => self
                .access(access, address, Taint(b), 0, context)
                .and_then(|()| self.get(address, access.size as u8, context)),
            Hook::Write(access) => done(
                self.access(access, address, Taint(b), 0, context)
                    .and_then(|()| self.put(address, access.size as u8, Taint(c), context)),
            ),
            Hook::Copy => done(self.copy(address, b & self.last_address, c, context)),
            Hook::Repeat => done(self.repeat(address, b, c, context)),
            Hook::Fill => done(self.fill(address, Taint(b), c, context)),
            Hook::DefinedBytes => done(self.defined_bytes(address, b, context)),

            Hook::Activate => {
                self.members.activate(address, b, c != 0);
                Ok(Taint::PLAIN)
            }
            Hook::CopyMembers => {
                let members = self.active_members(b & self.last_address, c);
                self.set_active_members(address, c, &members);
                Ok(Taint::PLAIN)
            }
            Hook::ForgetMembers => {
                self.members.forget(address, b);
                Ok(Taint::PLAIN)
            }

            Hook::BeginSlot { .. } => self.begin_slot(address, Site::from_word(b), context),
            Hook::EndSlot => done(self.end_slot(Taint(a), Site::from_word(b))),
            Hook::CountSlots => Ok(Taint(self.objects.slot_count())),
            Hook::EndSlots => done(self.end_slots(a, Site::from_word(b))),
            Hook::Allocated { align_log2 } => self.allocated(address, b, align_log2, context),
            Hook::AllocatedByHand => self.allocated_by_hand(address, b, context),
            Hook::Free => done(self.free(address, Taint(b), context)),
            Hook::Adopt => context.engine().and_then(|it| self.adopt(address, it)).map(Taint::from),
            Hook::AdoptFunction => Ok(Taint::of_function_at(a)),
        }?;
        Ok(result)
    }

    fn pointer_size(&self) -> u8 {
        self.shadow.pointer_size()
    }
}
