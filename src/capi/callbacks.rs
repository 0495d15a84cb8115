//! Calls back into C, for host functions and for printed text.

use super::raw::Bytes;
use super::value::{CValue, Copied};
use super::{Outcome, Status};
use crate::{Argument, HostCall, HostError, HostFunction};
use levare_ir::{Func, Host, Module, Stream, Type};
use std::ffi::c_void;
use std::ops::ControlFlow;

/// `LevareOutput`
pub(super) type OutputFn = unsafe extern "C" fn(*mut c_void, bool, Bytes) -> bool;

/// `LevareHostFunction`
pub(super) type HostFn =
    unsafe extern "C" fn(*mut c_void, *mut CCall<'_, '_>, *const CValue, usize) -> Status;

/// Where printed text goes, if anywhere.
#[derive(Clone, Copy, Default)]
pub(super) struct Output(pub(super) Option<(OutputFn, *mut c_void)>);

impl Host for Output {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        let goes_on = self.0.is_none_or(|(output, context)| {
            // SAFETY: The caller of `levare_set_output` promised this signature, and `text`
            // outlives the call.
            unsafe { output(context, stream == Stream::Error, Bytes::of(text)) }
        });
        if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// A host function that is written in C.
pub(super) struct Registration {
    pub(super) signature: Option<String>,
    pub(super) function: HostFn,
    pub(super) context: *mut c_void,
}

impl Registration {
    /// The implementation of `func`, if its declaration matches the registered signature.
    pub(super) fn link(&self, module: &Module, func: Func) -> Result<HostFunction, HostError> {
        let declared = module.types().display(module.functions()[func].ty).to_string();
        let tidy = |signature: &str| {
            signature.replace(char::is_whitespace, "").trim_end_matches("->()").to_owned()
        };
        if let Some(given) = self.signature.as_ref().filter(|given| tidy(given) != tidy(&declared))
        {
            return Err(
                format!("it is declared as `{declared}`, but the host's is `{given}`").into()
            );
        }
        let &Self { function, context, .. } = self;
        Ok(HostFunction::generic(move |call| invoke(function, context, call)))
    }
}

fn invoke(
    function: HostFn,
    context: *mut c_void,
    call: &mut HostCall<'_>,
) -> Result<(), HostError> {
    let copy = |index| -> Result<_, HostError> {
        Copied::of(call.arg(index)?).map_err(|mut invalid| {
            invalid.name = format!("args[{index}]");
            invalid.into()
        })
    };
    let copies =
        (0..call.function().signature.params.len()).map(copy).collect::<Result<Vec<_>, _>>()?;
    call.evaluator().charge_for_bytes(copies.iter().map(Copied::size).sum());
    let args: Vec<_> = copies.iter().map(Copied::lend).collect();
    let mut lent = CCall { call, error: None };
    // SAFETY: The caller of `levare_register` promised this signature, and the arguments outlive
    // the call.
    let status = unsafe { function(context, &raw mut lent, args.as_ptr(), args.len()) };
    match lent.error {
        Some(error) => Err(error),
        None if status == Status::OK => Ok(()),
        None => Err(format!("the host's `{}` failed", call.function().name).into()),
    }
}

/// `LevareCall`
pub(super) struct CCall<'c, 'e> {
    call: &'c mut HostCall<'e>,
    error: Option<HostError>,
}

impl CCall<'_, '_> {
    pub(super) fn result_type(&self) -> Type {
        self.call.function().signature.result
    }

    pub(super) fn set_result(&mut self, value: Outcome<Argument<'_>>) -> Status {
        if let Ok(Argument::Str(text)) = value {
            self.call.evaluator().charge_for_bytes(text.len());
        } else if let Ok(Argument::Bytes(bytes)) = value {
            self.call.evaluator().charge_for_bytes(bytes.len());
        }
        match value.map(|value| self.call.set_result(value)) {
            Ok(Ok(())) => Status::OK,
            Ok(Err(error)) => {
                self.error.get_or_insert(error);
                Status::FAILED
            }
            Err(refusal) => self.fail(Err(refusal)),
        }
    }

    /// Makes the call trap with `message` or, if the message is invalid, with the reason why. Only
    /// the first failure is kept.
    pub(super) fn fail(&mut self, message: Outcome<&str>) -> Status {
        let (status, reason) = match message.map_err(super::Refusal::into_parts) {
            Ok(message) => (Status::FAILED, message.to_owned()),
            Err((status, reasons)) => (status, reasons.into_iter().map(|it| it.message).collect()),
        };
        self.error.get_or_insert(reason.into());
        status
    }
}
