//! Runs the hooks of checked evaluation: first a fast path, then the sanitizer, and only if that
//! needs the whole machine, the driver.

use super::cell::Cell;
use super::cpu::{Cpu, Flow};
use super::threading::{Body, Handler, handler};
use super::{Context, Stop};
use levare_bytecode::HookFamily;
use levare_ir::CheckedOp;
use levare_ir::sanitizer::{self, Access, Hook, Interrupt, Taint};
use levare_ir::scalar::{self, Scalar};

/// How many return addresses are part of a [call site's key](call_site_key).
pub(crate) const KEY_DEPTH: usize = 8;

#[inline(always)]
pub(super) fn run(cpu: &mut Cpu, family: HookFamily) -> Flow {
    let (x, access) = (cpu.x(), Access::decode(cpu.x()));
    let (size, len) = (access.size as u8, u64::from(access.size));
    let (a, b, c) = (cpu.a(), cpu.b(), cpu.c());
    let sanitizer = &mut *cpu.context.sanitizer;
    let result = match family {
        HookFamily::Overflow if let Some((op, scalar)) = Hook::decode_overflow(x) => {
            return warn_on_overflow(cpu, op, scalar);
        }
        HookFamily::Taint => plain_if(a == 0),
        HookFamily::Taints => plain_if(a == b && a >> 32 == 0),
        HookFamily::Combine => plain_if(b | c == 0),
        HookFamily::Derive => plain_if(b == 0),
        HookFamily::Access => {
            plain_if(sanitizer.allows(access, a, Taint(b), if len == 0 { c } else { len }))
        }
        HookFamily::Get => sanitizer.quick_get(b, size),
        HookFamily::Put => plain_if(sanitizer.quick_put(a, size, Taint(b))),
        HookFamily::Read
            if sanitizer.allows(Access { is_write: false, ..access }, b, Taint(c), len) =>
        {
            sanitizer.quick_get(b, size)
        }
        HookFamily::Write
            if sanitizer.allows(Access { is_write: true, ..access }, a, Taint(b), len) =>
        {
            plain_if(sanitizer.quick_put(a, size, Taint(c)))
        }
        _ => None,
    };
    match (result, family.has_result()) {
        (Some(Taint(word)), true) => cpu.set_a(word),
        (Some(_), false) => Ok(()),
        (None, true) => cpu.defer(const { handler::<SlowPath<true>>() }),
        (None, false) => cpu.defer(const { handler::<SlowPath<false>>() }),
    }
}

#[inline(always)]
pub(super) fn warn_on_overflow(cpu: &mut Cpu, op: CheckedOp, scalar: Scalar) -> Flow {
    if !scalar::overflows(op, scalar, cpu.a(), cpu.b()) {
        return Ok(());
    }
    cpu.defer(const { handler::<SlowPath<false>>() })
}

#[inline(always)]
fn plain_if(holds: bool) -> Option<Taint> {
    if holds { Some(Taint::PLAIN) } else { None }
}

/// The handler of a hook that has been erased.
pub(super) const ERASED: Handler = handler::<Erased>();

struct Erased;

impl Body for Erased {
    #[inline(always)]
    fn run(_: &mut Cpu) -> Flow {
        Ok(())
    }
}

/// Runs any hook that has a result, or any that has none. It is a handler of its own so that the
/// fast paths need no stack frame.
pub(super) struct SlowPath<const HAS_RESULT: bool>;

impl<const HAS_RESULT: bool> Body for SlowPath<HAS_RESULT> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        let (hook, [a, b, c]) = match HAS_RESULT {
            true => (cpu.x(), [cpu.b(), cpu.c(), 0]),
            false => (cpu.x(), [cpu.a(), cpu.b(), cpu.c()]),
        };
        match ask_sanitizer(cpu.context, cpu.ip, hook, a, b, c) {
            Answer { word, is_done: true } if HAS_RESULT => cpu.set_a(word),
            Answer { is_done: true, .. } => Ok(()),
            Answer { .. } => {
                let result = if HAS_RESULT { Some(cpu.a_field()) } else { None };
                cpu.stop(Stop::Hook { hook, args: [a, b, c], result })
            }
        }
    }
}

/// It comes back in two registers.
#[repr(C)]
struct Answer {
    word: u64,
    is_done: bool,
}

/// The C ABI makes a panic abort, as for a host call.
#[inline(never)]
extern "C" fn ask_sanitizer(
    context: &mut Context,
    ip: *const Cell,
    hook: i32,
    a: u64,
    b: u64,
    c: u64,
) -> Answer {
    let hook = Hook::decode(hook).filter(|&hook| context.sanitizer.expects(hook));
    let outcome = hook.and_then(|hook| {
        match context.sanitizer.run(hook, [a, b, c], sanitizer::Context::default()) {
            Err(Interrupt::SlowPath) => {}
            outcome => return outcome.ok(),
        }
        // SAFETY: these are the return addresses of the running call stack.
        let returns = unsafe { context.returns_top.offset_from_unsigned(context.returns_start) };
        // SAFETY: as above. Nothing changes them during this call.
        let returns = unsafe { std::slice::from_raw_parts(context.returns_start, returns) };
        let site = Some(context.sanitizer.cached_site(call_site_key(ip, returns))?);
        context.sanitizer.run(hook, [a, b, c], sanitizer::Context { site, engine: None }).ok()
    });
    Answer { word: outcome.unwrap_or_default(), is_done: outcome.is_some() }
}

/// A hash of an instruction and the innermost calls that led to it. Finding the call that a hook is
/// attributed to takes a walk of the call stack, so the answer is cached under this.
pub(super) fn call_site_key(ip: *const Cell, returns: &[*const Cell]) -> u64 {
    let addresses = returns.iter().rev().take(KEY_DEPTH).chain([&ip]);
    addresses.fold(0, |hash: u64, cell| {
        (hash.rotate_left(29) ^ cell.addr() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    })
}
