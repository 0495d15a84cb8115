//! The functions of `levare.h`, in its order.
//!
//! Each is sound if its caller follows the header: every pointer is null, or valid for its declared
//! type during the whole call. The comments below call that "the header's promise". Nothing that C
//! passes in is kept after the call, except callbacks and their contexts. Nor is it read once a
//! callback may have run, since the callback may reuse the buffer.

use super::callbacks::{CCall, HostFn, Output, OutputFn, Registration};
use super::diagnostics::CDiagnostic;
use super::raw::{self, Bytes, Out, required};
use super::result::{CObject, CRelocation, CResult};
use super::session::CSession;
use super::value::CValue;
use super::{Outcome, Refusal, Status};
use std::ffi::{c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};

/// Runs `work` for an entry point that has no session to store diagnostics in. Panics are caught.
fn guard(work: impl FnOnce() -> Outcome<Status>) -> Status {
    let work = AssertUnwindSafe(|| work().unwrap_or_else(|refusal| refusal.into_parts().0));
    catch_unwind(work).unwrap_or(Status::BUG)
}

#[unsafe(no_mangle)]
extern "C" fn levare_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

#[unsafe(no_mangle)]
extern "C" fn levare_session_new(session: Out<'_, *mut CSession>) -> Status {
    guard(|| {
        required(session, "session")?.write(Box::into_raw(Box::default()));
        Ok(Status::OK)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_session_free(session: Option<NonNull<CSession>>) -> Status {
    guard(|| {
        let Some(session) = session else { return Ok(Status::OK) };
        // SAFETY: the header's promise. Calls in progress hold only shared references to it.
        if unsafe { session.as_ref() }.is_busy() {
            return Ok(Status::MISUSE);
        }
        // SAFETY: it came from `Box::into_raw`, no call is using it, and the caller gives it up.
        drop(unsafe { Box::from_raw(session.as_ptr()) });
        Ok(Status::OK)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_set_target(
    session: Option<&CSession>,
    triple: *const c_char,
) -> Status {
    CSession::enter(session, |session| {
        // SAFETY: the header's promise.
        session.set_target(unsafe { raw::string(triple, "triple") }?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn levare_set_option(session: Option<&CSession>, option: u32, value: u64) -> Status {
    CSession::enter(session, |session| session.set_option(option, value))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_set_output(
    session: Option<&CSession>,
    output: Option<OutputFn>,
    context: *mut c_void,
) -> Status {
    CSession::enter(session, |session| {
        session.set_output(Output(output.map(|output| (output, context))));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_register(
    session: Option<&CSession>,
    name: *const c_char,
    signature: *const c_char,
    function: Option<HostFn>,
    context: *mut c_void,
) -> Status {
    CSession::enter(session, |session| {
        // SAFETY: the header's promise.
        let (name, text) =
            unsafe { (raw::string(name, "name")?, raw::string(signature, "signature")) };
        let signature = if signature.is_null() { None } else { Some(text?.to_owned()) };
        session.register(
            name,
            Registration { signature, function: required(function, "function")?, context },
        );
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_return(
    call: Option<&mut CCall<'_, '_>>,
    value: Option<&CValue>,
) -> Status {
    guard(|| {
        let call = required(call, "call")?;
        // SAFETY: the header's promise.
        let value = required(value, "value")
            .and_then(|it| unsafe { it.argument(Some(call.result_type())) });
        Ok(call.set_result(value))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_fail(
    call: Option<&mut CCall<'_, '_>>,
    message: *const c_char,
) -> Status {
    // SAFETY: the header's promise.
    guard(|| Ok(required(call, "call")?.fail(unsafe { raw::string(message, "message") })))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_add_file(
    session: Option<&CSession>,
    path: *const c_char,
    contents: Bytes,
) -> Status {
    CSession::enter(session, |session| {
        // SAFETY: the header's promise.
        let (path, contents) = unsafe { (raw::string(path, "path")?, contents.get("contents")?) };
        session.add_file(path, contents);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_load_lev(
    session: Option<&CSession>,
    name: *const c_char,
    text: Bytes,
) -> Status {
    CSession::enter(session, |session| {
        // SAFETY: the header's promise.
        let (name, text) = unsafe { (raw::string(name, "name")?, text.get("text")?) };
        session.load_lev(name, text)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_load_ir(
    session: Option<&CSession>,
    name: *const c_char,
    text: Bytes,
) -> Status {
    CSession::enter(session, |session| {
        // SAFETY: the header's promise.
        let (name, text) = unsafe { (raw::string(name, "name")?, text.get("text")?) };
        session.load_ir(name, text)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_evaluate(
    session: Option<&CSession>,
    names: *const *const c_char,
    count: usize,
    result: Out<'_, *mut CResult>,
) -> Status {
    let result = result.map(|result| result.write(ptr::null_mut()));
    CSession::enter(session, |session| {
        let result = required(result, "result")?;
        // SAFETY: the header's promise, for the list and for each name in it.
        let names: Outcome<Vec<_>> = unsafe {
            raw::list(names, count, "names")?
                .iter()
                .map(|&it| raw::string(it, "names[i]").map(str::to_owned))
                .collect()
        };
        *result = Box::into_raw(Box::new(session.evaluate(&names?)?));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn levare_call(
    session: Option<&CSession>,
    name: *const c_char,
    args: *const CValue,
    count: usize,
    result: Out<'_, *mut CResult>,
) -> Status {
    let result = result.map(|result| result.write(ptr::null_mut()));
    CSession::enter(session, |session| {
        // SAFETY: the header's promise.
        let (name, args) = unsafe { (raw::string(name, "name")?, raw::list(args, count, "args")?) };
        let ((func, params), name) = (session.function(name)?, name.to_owned());
        // SAFETY: the header's promise.
        let args = args
            .iter()
            .enumerate()
            .map(|(index, arg)| unsafe { arg.argument(params.get(index).copied()) });
        let exported = session.call(
            func,
            &args.collect::<Outcome<Vec<_>>>()?,
            result.as_ref().map(|_| &*name),
        )?;
        if let Some((result, exported)) = result.zip(exported) {
            *result = Box::into_raw(Box::new(exported));
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn levare_object_count(result: Option<&CResult>) -> usize {
    result.map_or(0, |result| result.objects.len())
}

#[unsafe(no_mangle)]
extern "C" fn levare_object(result: Option<&CResult>, index: usize) -> Option<&CObject> {
    Some(&result?.objects.get(index)?.0)
}

#[unsafe(no_mangle)]
extern "C" fn levare_relocation(
    result: Option<&CResult>,
    object: usize,
    index: usize,
) -> Option<&CRelocation> {
    result?.objects.get(object)?.1.get(index)
}

#[unsafe(no_mangle)]
extern "C" fn levare_value(
    result: Option<&CResult>,
    index: usize,
    value: Out<'_, CValue>,
) -> Status {
    guard(|| {
        let found = required(result, "result")?
            .values
            .get(index)
            .ok_or_else(|| Refusal::misuse("no such object"))?;
        let value = required(value, "value")?;
        let Some(found) = found else { return Ok(Status::FAILED) };
        value.write(found.lend());
        Ok(Status::OK)
    })
}

#[unsafe(no_mangle)]
extern "C" fn levare_write(
    session: Option<&CSession>,
    result: Option<&CResult>,
    format: u32,
    contents: Out<'_, Bytes>,
) -> Status {
    CSession::enter(session, |session| {
        required(contents, "contents")?
            .write(Bytes::of(session.write(required(result, "result")?, format)?));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn levare_result_free(result: Option<Box<CResult>>) -> Status {
    guard(|| {
        drop(result);
        Ok(Status::OK)
    })
}

#[unsafe(no_mangle)]
extern "C" fn levare_diagnostic(session: Option<&CSession>, index: usize) -> *const CDiagnostic {
    session.and_then(|session| session.diagnostic(index)).unwrap_or(ptr::null())
}
