//! One call of a C function.
//!
//! C works on guest memory in place. Before the call, every pointer that is reachable from the
//! arguments is rewritten to the host address of the same byte. Afterwards it is rewritten back.
//! Guest memory cannot move in between, since no guest code runs.

use super::signature::{Convention, Passing};
use super::{Import, library};
use crate::memory::Address;
use crate::stack::with_room;
use crate::value::reachability::{Pointer, Reachability};
use crate::value::size_of;
use crate::{Argument, Evaluator, HostCall, HostError, HostFunction, Place, View};
use levare_ir::{Func, Module, Target, Type};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr;

const WORD: u64 = std::mem::size_of::<usize>() as u64;

unsafe extern "C" {
    fn fflush(stream: *mut c_void) -> c_int;
}

pub(super) fn link(
    module: &Module,
    func: Func,
    import: Import<'_>,
) -> Result<HostFunction, HostError> {
    if !Target::host().is_ok_and(|host| host.is_equivalent(module.target())) {
        let target = module.target().name();
        return Err(format!("foreign calls need the host as the target, and not `{target}`").into());
    }
    let signature = &module.functions()[func].signature;
    let convention = with_room(|| Convention::of(module.types(), signature, import.fixed))?;
    let code = library::find(import)?;
    Ok(HostFunction::generic(move |call| invoke(call, &convention, code)))
}

fn invoke(
    call: &mut HostCall<'_>,
    convention: &Convention,
    code: *mut c_void,
) -> Result<(), HostError> {
    // Do all guest allocation first, since it may move guest memory.
    let result = call.result()?.place();
    let places = (0..convention.params.len()).map(|index| call.spill(index));
    let places = places.collect::<Result<Vec<_>, _>>()?;
    let evaluator = call.evaluator();
    let mut loan = Loan::default();
    let mut args = Vec::new();
    for (&place, &passing) in places.iter().zip(&convention.params) {
        args.push(loan.convert(evaluator, place, passing)?);
    }
    let unconverted = places.iter().zip(&args).filter(|(_, arg)| arg.is_none());
    let pointers = pointers_from(evaluator, unconverted.map(|(&place, _)| place))?;
    evaluator.charge(pointers.len() as u64)?;
    loan.lend(evaluator, &pointers);
    let mut args: Vec<Buffer> = (places.iter().zip(args))
        .map(|(&place, arg)| arg.unwrap_or_else(|| Buffer::of(bytes_at(evaluator, place))))
        .collect();
    let size = size_of(evaluator.module.types(), result.ty()) as usize;
    let mut returned = Buffer::of(&vec![0; size.max(16)]);

    let mut arg_pointers: Vec<_> = args.iter_mut().map(Buffer::as_pointer).collect();
    // SAFETY: The `Cif` and the buffers were made from the same types, and each buffer is aligned
    // for any of them. No reference into guest memory is alive. Nothing has been allocated there
    // since its addresses were taken, so it has not been moved or collected. The caller of
    // `allow_foreign_calls` has promised that the function matches its declaration and uses its
    // pointers correctly.
    unsafe { convention.cif.call(code, &mut arg_pointers, returned.as_pointer()) };
    // SAFETY: A null argument flushes every stream. This keeps C's output in order with the
    // guest's.
    unsafe { fflush(ptr::null_mut()) };

    let returned = returned.into_bytes();
    let text = (convention.result == Passing::Text).then(|| copy_text(&returned));
    let reclaimed = loan.reclaim(evaluator, &pointers);
    if let Some(text) = text {
        return reclaimed.and_then(|()| set_text(evaluator, result, text));
    }
    evaluator.value_mut(result)?.set(Argument::Bytes(&returned[..size]))?;
    let reach = Reachability::new(evaluator.module.types(), &*evaluator.backend, &|_| false);
    let returned_pointers = reach.pointers_in(result);
    reclaimed.and(loan.reclaim(evaluator, &returned_pointers))
}

/// Every pointer in the values at `places`, and in all that they lead to.
fn pointers_from(
    evaluator: &Evaluator,
    places: impl Iterator<Item = Place>,
) -> Result<Vec<Pointer>, HostError> {
    let mut reach = Reachability::new(evaluator.module.types(), &*evaluator.backend, &|_| false);
    reach.follow(places).map_err(|problem| format!("an argument for C {problem}"))?;
    match reach.found.functions.is_empty() {
        true => Ok(reach.found.pointers),
        false => Err("a function cannot be passed to C, which cannot call the guest".into()),
    }
}

fn bytes_at(evaluator: &Evaluator, place: Place) -> &[u8] {
    let size = size_of(evaluator.module.types(), place.ty());
    evaluator.backend.read(place.into(), size).expect("the argument was put there")
}

/// The string that the `char *` at the start of `returned` points to.
fn copy_text(returned: &[u8]) -> Option<CString> {
    let pointer = ptr::with_exposed_provenance::<c_char>(native_word(returned));
    // SAFETY: The function was declared to return a string, which nothing has yet freed or moved.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_owned())
}

fn set_text(evaluator: &mut Evaluator, to: Place, text: Option<CString>) -> Result<(), HostError> {
    let text = text.map(CString::into_string).transpose();
    let text = text.map_err(|_| "C returned a string that is not UTF-8")?;
    let mut result = evaluator.value_mut(to)?;
    match (text, to.ty() == Type::STR) {
        (Some(text), true) => result.set(&*text),
        (None, true) => Err("C returned null for a string that is not optional".into()),
        (Some(text), false) => result.set_variant("Some").and(result.element(0)?.set(&*text)),
        (None, false) => Ok(()),
    }
}

fn native_word(bytes: &[u8]) -> usize {
    usize::from_ne_bytes(*bytes.first_chunk().expect("it is a pointer"))
}

/// Bytes that are aligned for any type that is passed by value.
struct Buffer(Vec<u64>);

impl Buffer {
    fn of(bytes: &[u8]) -> Self {
        let word = |chunk: &[u8]| std::array::from_fn(|at| chunk.get(at).copied().unwrap_or(0));
        Self(bytes.chunks(8).map(|chunk| u64::from_ne_bytes(word(chunk))).collect())
    }

    fn as_pointer(&mut self) -> *mut c_void {
        self.0.as_mut_ptr().cast()
    }

    fn into_bytes(self) -> Vec<u8> {
        self.0.into_iter().flat_map(u64::to_ne_bytes).collect()
    }
}

/// The memory that C has been given.
#[derive(Default)]
struct Loan {
    /// The host address minus the guest address, for each region of guest memory that was lent.
    distances: Vec<u64>,
    /// The NUL-terminated copy of each string, with the guest address of the original.
    texts: Vec<(CString, u64)>,
}

impl Loan {
    /// The argument at `place` converted for C, or `None` if its bytes are passed unchanged.
    fn convert(
        &mut self,
        evaluator: &Evaluator,
        place: Place,
        passing: Passing,
    ) -> Result<Option<Buffer>, HostError> {
        if matches!(passing, Passing::Bytes | Passing::Elements) {
            return Ok(None);
        }
        if let Passing::Int(scalar) = passing {
            let word = evaluator.module.target().endian().read(bytes_at(evaluator, place));
            let unused = 64 - scalar.bits();
            let is_signed = scalar == scalar.signed();
            let int =
                if is_signed { (word << unused).cast_signed() >> unused } else { word as i64 };
            return Ok(Some(Buffer::of(&(int as i32).to_ne_bytes())));
        }
        let view = match evaluator.value(place)?.read()? {
            View::Optional(Some(text)) => text.read()?,
            view => view,
        };
        Ok(Some(match view {
            View::F32(float) => Buffer::of(&f64::from(float).to_ne_bytes()),
            View::Str(text) => {
                let copy = CString::new(text).map_err(|_| "a string for C holds a zero byte")?;
                self.texts.push((copy, native_word(bytes_at(evaluator, place)) as u64));
                let (copy, _) = self.texts.last().expect("it was just added");
                Buffer::of(&copy.as_ptr().expose_provenance().to_ne_bytes())
            }
            View::Address { .. } => return Err("a string for C lies outside the evaluator".into()),
            _ => Buffer::of(&0usize.to_ne_bytes()),
        }))
    }

    /// Rewrites `pointers` to host addresses. One that points outside guest memory came from C, and
    /// is left alone.
    fn lend(&mut self, evaluator: &mut Evaluator, pointers: &[Pointer]) {
        for &Pointer { at, target } in pointers {
            // A pointer one past the end of guest memory has no byte to look up, so use the byte
            // before.
            let host = host_address(evaluator, target)
                .or_else(|| Some(host_address(evaluator, target.checked_sub(1)?)? + 1));
            let Some(host) = host else { continue };
            self.distances.extend(Some(host.wrapping_sub(target)).filter(|it| !self.knows(*it)));
            store(evaluator, at, host);
        }
    }

    fn knows(&self, distance: u64) -> bool {
        self.distances.contains(&distance)
    }

    /// Rewrites `pointers`, which C may have changed, back to guest addresses.
    fn reclaim(&self, evaluator: &mut Evaluator, pointers: &[Pointer]) -> Result<(), HostError> {
        // A pointer may be listed twice, so all are read before any is written.
        let load = |pointer: &Pointer| evaluator.backend.read(Address(pointer.at), WORD);
        let left: Vec<_> = pointers.iter().map(|it| load(it).map_or(0, native_word)).collect();
        let mut outcome = Ok(());
        for (pointer, host) in pointers.iter().zip(left) {
            let guest = self.guest_address(evaluator, host as u64);
            if guest.is_none() && evaluator.backend.read(Address(host as u64), 1).is_some() {
                outcome = Err("C gave a pointer that looks like one of the guest's".into());
            }
            store(evaluator, pointer.at, guest.unwrap_or(host as u64));
        }
        outcome
    }

    fn guest_address(&self, evaluator: &mut Evaluator, host: u64) -> Option<u64> {
        let in_text = self.texts.iter().find_map(|(copy, original)| {
            let offset = host.checked_sub(copy.as_ptr().addr() as u64)?;
            (offset <= copy.count_bytes() as u64).then_some(original + offset)
        });
        let mut is_at = |guest: u64, host: u64| host_address(evaluator, guest) == Some(host);
        let mut candidates = self.distances.iter().map(|&distance| host.wrapping_sub(distance));
        in_text.or_else(|| {
            candidates
                .find(|&it| is_at(it, host) || is_at(it.wrapping_sub(1), host.wrapping_sub(1)))
        })
    }
}

/// Where the host keeps the guest's byte at `address`.
fn host_address(evaluator: &mut Evaluator, address: u64) -> Option<u64> {
    let byte = evaluator.backend.bytes_mut(Address(address), 1).ok()?;
    Some(byte.as_mut_ptr().expose_provenance() as u64)
}

fn store(evaluator: &mut Evaluator, at: u64, address: u64) {
    let word = evaluator.backend.bytes_mut(Address(at), WORD).expect("a pointer was found there");
    word.copy_from_slice(&(address as usize).to_ne_bytes());
}
