//! Builds a function's SSA from a front end's variables and control flow.

mod finish;
mod instructions;

use crate::typing::{Checked, Rules, missing};
use crate::{Block, BlockData, Body, Exit, Func, Inst, Module, Op, Slot, Span, Type, Types, Value};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A local that can be assigned many times and has no address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Variable(u32);
id_impl!(Variable, "var");

/// The first misuse of a [`FunctionBuilder`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot build `{function}`: {message}")]
#[non_exhaustive]
pub struct BuildError {
    /// The name of the function.
    pub function: String,
    /// What went wrong, and in which operation.
    pub message: String,
    /// The span that was current.
    pub span: Span,
}

/// Defines one declared function.
///
/// Instructions are appended to the current block, which starts as the entry. Blocks may be filled
/// in any order and need no sealing. Code that follows an exit is checked and then dropped. No
/// method fails: [`finish`](Self::finish) reports the first misuse. Two checks are left to
/// [`Module::verify`]: the operand types of exits and edges, and that each definition dominates its
/// uses.
///
/// Nothing converts implicitly. Counts and indices are `usize`. Every instruction has a result,
/// which may be of the unit type.
///
/// ```
/// use levare_ir::{BinaryOp, FunctionBuilder, Module, Signature, Target, Type};
///
/// let mut module = Module::new(Target::from_triple("avr-none")?);
/// let square = module.declare_function("square", Signature::new(&[Type::I32], Type::I32));
/// let mut builder = FunctionBuilder::new(&mut module, square);
/// let x = builder.params()[0];
/// let product = builder.binary(BinaryOp::Mul, x, x);
/// builder.ret(product);
/// builder.finish()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FunctionBuilder<'m> {
    module: &'m mut Module,
    func: Func,
    body: Body,
    current: Block,
    has_exit: SecondaryMap<Block, bool>,
    variables: PrimaryMap<Variable, VariableData>,
    /// What each variable holds at the end of each block that has read or assigned it.
    latest: FxHashMap<(Variable, Block), Value>,
    span: Span,
    error: Option<Misuse>,
}

/// What went wrong, and the span that was current.
type Misuse = (String, Span);

#[derive(Debug)]
struct VariableData {
    ty: Type,
    assignments: SmallVec<[(Block, Value); 2]>,
    /// The upward-exposed reads (those before any assignment in their block), each with the
    /// placeholder that it returned.
    exposed_reads: SmallVec<[(Block, Value); 2]>,
}

impl<'m> FunctionBuilder<'m> {
    /// Starts to build the body of `func`.
    pub fn new(module: &'m mut Module, func: Func) -> Self {
        let declared =
            module.functions().get(func).map(|function| function.signature.params.clone());
        let mut builder = Self {
            module,
            func,
            body: Body::default(),
            current: Block::ENTRY,
            has_exit: SecondaryMap::new(),
            variables: PrimaryMap::new(),
            latest: FxHashMap::default(),
            span: Span::default(),
            error: None,
        };
        builder.block();
        match declared {
            Some(params) => {
                for ty in params {
                    builder.block_param(Block::ENTRY, ty);
                }
            }
            None => builder.fail(missing(func)),
        }
        builder
    }

    /// The module.
    pub fn module(&self) -> &Module {
        self.module
    }

    /// The module, to declare functions and globals in.
    pub fn module_mut(&mut self) -> &mut Module {
        self.module
    }

    /// The module's types.
    pub fn types(&mut self) -> &mut Types {
        self.module.types_mut()
    }

    /// Sets the span of the instructions that follow, and gives the previous one.
    pub fn set_span(&mut self, span: Span) -> Span {
        std::mem::replace(&mut self.span, span)
    }

    /// The function's parameters.
    pub fn params(&self) -> &[Value] {
        &self.body.blocks[Block::ENTRY].params
    }

    /// The type of a value of this function.
    pub fn type_of(&self, value: Value) -> Type {
        // A value of another function is reported when an instruction uses it.
        self.body.values.get(value).copied().unwrap_or(Type::UNIT)
    }

    /// A new, empty block.
    pub fn block(&mut self) -> Block {
        self.body.blocks.push(BlockData::empty(self.span))
    }

    /// Appends a parameter to `block`. Every edge to the block must pass a value for it.
    pub fn block_param(&mut self, block: Block, ty: Type) -> Value {
        let ty = self.sized(ty);
        let value = self.body.values.push(ty);
        match self.body.blocks.get_mut(block) {
            Some(data) => data.params.push(value),
            None => self.fail(missing(block)),
        }
        value
    }

    /// The block that instructions go to.
    pub fn current_block(&self) -> Block {
        self.current
    }

    /// Continues at the end of `block`, which has no exit yet.
    pub fn switch_to(&mut self, block: Block) {
        if !self.body.blocks.is_valid(block) {
            self.fail(missing(block));
        } else if self.has_exit[block] {
            self.fail(format!("`{block}` already has its exit"));
        } else {
            self.current = block;
        }
    }

    /// A new slot of the frame.
    pub fn slot(&mut self, ty: Type) -> Slot {
        let ty = self.sized(ty);
        self.body.slots.push(ty)
    }

    /// A new variable. Until assigned, all its bytes are zero.
    pub fn variable(&mut self, ty: Type) -> Variable {
        let ty = self.sized(ty);
        self.variables.push(VariableData {
            ty,
            assignments: SmallVec::new(),
            exposed_reads: SmallVec::new(),
        })
    }

    /// Assigns a variable.
    pub fn set(&mut self, variable: Variable, value: Value) {
        let expected =
            self.variables.get(variable).map(|data| data.ty).ok_or_else(|| missing(variable));
        let found = self.body.values.get(value).ok_or_else(|| missing(value));
        if let Err(mismatch) = expected.and_then(|ty| self.rules().same(*found?, ty)) {
            return self.fail(format!("assigning `{variable}`: {mismatch}"));
        }
        let block = self.open_block();
        self.variables[variable].assignments.push((block, value));
        self.latest.insert((variable, block), value);
    }

    /// Reads a variable.
    pub fn get(&mut self, variable: Variable) -> Value {
        let block = self.open_block();
        let Some(data) = self.variables.get_mut(variable) else {
            self.fail(missing(variable));
            return self.unit();
        };
        *self.latest.entry((variable, block)).or_insert_with(|| {
            let placeholder = self.body.values.push(data.ty);
            data.exposed_reads.push((block, placeholder));
            placeholder
        })
    }

    /// Appends any instruction. The other methods are shorthands for this one.
    #[doc(hidden)]
    pub fn inst(&mut self, op: Op, args: &[Value]) -> Value {
        let ty = match self.types_of(args).and_then(|types| self.rules().result(op, &types)) {
            Ok(outcome) => outcome.intern(self.module.types_mut()),
            Err(mismatch) => {
                self.fail(format!("in `{op:?}`: {mismatch}"));
                Type::UNIT
            }
        };
        let result = self.body.values.push(ty);
        let block = self.open_block();
        self.body.blocks[block].insts.push(Inst { op, args: args.into(), result, span: self.span });
        result
    }

    /// Ends the current block. The verifier checks the types of its operands.
    #[doc(hidden)]
    pub fn exit(&mut self, exit: Exit) {
        let edges = exit.edges();
        if let Some(edge) = edges.iter().find(|edge| !self.body.blocks.is_valid(edge.block)) {
            return self.fail(missing(edge.block));
        }
        if edges.iter().any(|edge| edge.block == Block::ENTRY) {
            return self.fail("no edge may lead to the entry block");
        }
        let foreign = exit.uses().find(|&value| !self.body.values.is_valid(value));
        if let Some(value) = foreign {
            return self.fail(missing(value));
        }
        let block = self.open_block();
        self.has_exit[block] = true;
        let data = &mut self.body.blocks[block];
        (data.exit, data.exit_span) = (exit, self.span);
    }

    /// The current block, or a new unreachable one if the current block already has its exit.
    fn open_block(&mut self) -> Block {
        if self.has_exit[self.current] {
            self.current = self.block();
        }
        self.current
    }

    fn sized(&mut self, ty: Type) -> Type {
        self.rules().layout(ty).map(|_| ty).unwrap_or_else(|mismatch| {
            self.fail(mismatch);
            Type::UNIT
        })
    }

    fn types_of(&self, values: &[Value]) -> Checked<SmallVec<[Type; 4]>> {
        let mut types = SmallVec::new();
        for &value in values {
            types.push(*self.body.values.get(value).ok_or_else(|| missing(value))?);
        }
        Ok(types)
    }

    fn rules(&self) -> Rules<'_> {
        Rules { module: self.module, body: &self.body }
    }

    #[cold]
    pub(crate) fn fail(&mut self, message: impl ToString) {
        self.error.get_or_insert_with(|| (message.to_string(), self.span));
    }
}

#[cfg(test)]
mod tests;
