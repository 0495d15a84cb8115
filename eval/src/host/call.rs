//! One call of a raw host function.

use super::HostParam;
use super::closure::Passed;
use crate::evaluator::context_of;
use crate::evaluator::linker::nth;
use crate::memory::Address;
use crate::{Argument, Call, Evaluator, HostError, Place, Value, ValueMut};
use levare_ir::runtime::is_returned_by_address;
use levare_ir::{Endian, Func, Function, Module, Trap, TrapKind, Type};
use smallvec::SmallVec;
use std::fmt;

/// What a [raw](super::HostFunction::raw) host function is given: its arguments, space for its
/// result, and the evaluator.
///
/// Guest memory may move or be collected whenever the host allocates or calls the guest, so a
/// borrowed value cannot be kept across either. Keep its [`Place`] instead.
///
/// ```compile_fail,E0502
/// levare::HostFunction::generic(|call| {
///     let text = call.get::<&str>(0)?;
///     call.set_result(text)
/// });
/// ```
pub struct HostCall<'a> {
    evaluator: &'a mut Evaluator,
    func: Func,
    /// Each scalar, or the address of any other argument, in the target's byte order.
    args: SmallVec<[[u8; 8]; 8]>,
    /// The address of the result. A scalar result has one only after a call of
    /// [`result`](Self::result).
    room: Option<u64>,
    /// The word to return, once there is a result.
    word: Option<u64>,
}

impl<'a> HostCall<'a> {
    /// Runs `code` for the guest's call of `func`, and returns the result word.
    pub(super) fn run(
        evaluator: &'a mut Evaluator,
        func: Func,
        code: &dyn Fn(&mut HostCall<'_>) -> Result<(), HostError>,
    ) -> Result<u64, HostError> {
        let mut call = Self::new(evaluator, func);
        code(&mut call)?;
        call.finish()
    }

    fn new(evaluator: &'a mut Evaluator, func: Func) -> Self {
        let (types, passed) = (evaluator.module.types(), evaluator.backend.host_args());
        let signature = &evaluator.module.functions()[func].signature;
        let room = is_returned_by_address(types, signature.result).then(|| nth(passed, 0));
        let first = usize::from(room.is_some());
        let words = (0..signature.params.len()).map(|index| nth(passed, first + index));
        let args = match types.target().endian() {
            Endian::Little => words.map(u64::to_le_bytes).collect(),
            Endian::Big => words.map(u64::to_be_bytes).collect(),
        };
        Self { evaluator, func, args, room, word: None }
    }

    /// The guest's declaration of the function, with its name and its signature.
    pub fn function(&self) -> &Function {
        &self.module().functions()[self.func]
    }

    /// The module.
    pub fn module(&self) -> &Module {
        self.evaluator.module()
    }

    /// The evaluator: to [call](Evaluator::call) the guest, to reach memory, or to add to the module.
    ///
    /// Nested evaluations count against the step budget of the current one. If the current
    /// evaluation fails, everything added to the module during it is removed again. Replacing the
    /// evaluator is memory-safe, but leads to a panic or a meaningless result.
    pub fn evaluator(&mut self) -> &mut Evaluator {
        self.evaluator
    }

    /// The evaluator's [context](Evaluator::set_context), which must be a `T`.
    pub fn context<T: 'static>(&mut self) -> Result<&mut T, HostError> {
        context_of(&mut self.evaluator.context)
    }

    /// The argument at `index`.
    pub fn arg(&self, index: usize) -> Result<Value<'_>, HostError> {
        let (module, memory, ty) = (self.module(), &*self.evaluator.backend, self.param(index)?);
        let Some(scalar) = module.types().scalar(ty) else {
            return Ok(Value::at(module, memory, ty, Address(self.word(index)))?);
        };
        let (word, size) = (&self.args[index], scalar.size() as usize);
        let raw = match module.target().endian() {
            Endian::Little => &word[..size],
            Endian::Big => &word[word.len() - size..],
        };
        Ok(Value::of_bytes(module, memory, ty, raw))
    }

    /// The argument at `index`, which must be a scalar or a string of the type `T`.
    pub fn get<T: HostParam>(&self, index: usize) -> Result<T::Read<'_>, HostError> {
        let (module, ty) = (self.module(), self.param(index)?);
        if ty != T::TYPE {
            let [ty, wanted] = [ty, T::TYPE].map(|ty| module.types().display(ty));
            return Err(format!("parameter {index} is a `{ty}`, and not a `{wanted}`").into());
        }
        T::read(Passed { module, memory: Some(&*self.evaluator.backend), word: self.word(index) })
    }

    /// Sets the result. A function whose result has a size must call this or [`result`](Self::result).
    pub fn set_result<'v>(&mut self, value: impl Into<Argument<'v>>) -> Result<(), HostError> {
        let value = value.into();
        match value.word(self.module().types(), self.function().signature.result) {
            Some(word) => (self.room, self.word) = (None, Some(word)),
            None => self.result()?.set(value)?,
        }
        Ok(())
    }

    /// The result, to build in place. It starts as zero bytes.
    pub fn result(&mut self) -> Result<ValueMut<'_>, HostError> {
        let ty = self.function().signature.result;
        let address = match self.room {
            Some(address) => address,
            None => self.allocate(ty)?.place().address(),
        };
        let mut result = self.evaluator.value_mut(Place::new(ty, address))?;
        self.room = Some(address);
        if self.word.replace(0).is_none() {
            result.bytes_mut()?.fill(0);
        }
        Ok(result)
    }

    /// Allocates a zeroed object on the guest's heap. It stays alive until this call returns, and
    /// after that for as long as the guest can reach it.
    pub fn allocate(&mut self, ty: Type) -> Result<ValueMut<'_>, HostError> {
        let place = self.evaluator.allocate(ty, 1)?;
        self.evaluator.value_mut(place)
    }

    /// The guest's calls in progress, innermost first, starting with the call of this function.
    pub fn stack(&mut self) -> Vec<Call> {
        self.here().stack.iter().map(|frame| Call::new(self.module(), frame)).collect()
    }

    /// How many more steps the evaluation may take.
    pub fn steps_left(&self) -> u64 {
        self.evaluator.steps_left()
    }

    /// Charges `steps` steps for the host's own work. Fails if that exceeds the step limit.
    pub fn charge(&mut self, steps: u64) -> Result<(), HostError> {
        Ok(self.evaluator.charge(steps)?)
    }

    /// The current call stack, in the form of a trap. Its kind means nothing.
    pub(crate) fn here(&mut self) -> Trap {
        self.evaluator.trap_at_call(self.func, TrapKind::Cancelled)
    }

    /// What the argument at `index` points to.
    pub(crate) fn pointee(&self, index: usize) -> Result<Place, HostError> {
        let ty = self.module().types().pointee(self.param(index)?);
        Ok(Place::new(
            ty.ok_or_else(|| format!("parameter {index} is no pointer"))?,
            self.word(index),
        ))
    }

    /// The place of the argument at `index`. A scalar is first copied into guest memory.
    #[cfg(feature = "ffi")]
    pub(crate) fn spill(&mut self, index: usize) -> Result<Place, HostError> {
        let (ty, word, endian) =
            (self.param(index)?, self.word(index), self.module().target().endian());
        if self.module().types().scalar(ty).is_none() {
            return Ok(Place::new(ty, word));
        }
        let mut copy = self.allocate(ty)?;
        endian.write(copy.bytes_mut()?, word);
        Ok(copy.place())
    }

    /// The result word to return to the engine.
    fn finish(self) -> Result<u64, HostError> {
        let (types, ty) = (self.module().types(), self.function().signature.result);
        match (self.word, self.room) {
            (Some(_), Some(address)) => self.evaluator.word_at(Place::new(ty, address)),
            (Some(word), None) => Ok(word),
            (None, _) if types.layout(ty)?.size == 0 => Ok(0),
            (None, _) => {
                Err(format!("the host's `{}` gave no result", self.function().name).into())
            }
        }
    }

    fn param(&self, index: usize) -> Result<Type, HostError> {
        let Function { name, signature, .. } = self.function();
        Ok(*signature
            .params
            .get(index)
            .ok_or_else(|| format!("`{name}` has no parameter {index}"))?)
    }

    fn word(&self, index: usize) -> u64 {
        self.module().target().endian().read(&self.args[index])
    }
}

impl fmt::Debug for HostCall<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostCall").field("name", &self.function().name).finish_non_exhaustive()
    }
}
