//! Name resolution and type inference for a parsed body. Names may be used before they are defined.

use super::lexer::Token;
use super::{LocalNames, Parsed, error, literals, stated_type};
use crate::scalar::Scalar;
use crate::typing::Rules;
use crate::{Block, BlockData, Body, Exit, Inst, Module, Op, Slot, Span, Type, Value};
use cranelift_entity::{EntityRef, EntitySet};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::mem;

/// A body being parsed. Until `finish`, its operands and edge targets are indices of
/// [`Reference`]s, not real ids.
#[derive(Default)]
pub(super) struct UnresolvedBody<'t> {
    body: Body,
    params: Vec<Value>,
    insts: Vec<Inst>,
    values: Names<'t, Value>,
    blocks: Names<'t, Block>,
    slots: Names<'t, Slot>,
    names: LocalNames,
    /// The results whose type is not written.
    untyped: EntitySet<Value>,
    /// The cases of each switch, whose meaning depends on the type of its value.
    cases: Vec<(Block, Vec<Token<'t>>)>,
}

impl<'t> UnresolvedBody<'t> {
    pub(super) fn add_slot(&mut self, name: Token<'t>, ty: Type) -> Parsed<()> {
        self.names.name_slot(self.body.slots.next_key(), name.text);
        self.slots.define("slot", name, self.body.slots.push(ty))
    }

    pub(super) fn slot(&self, name: Token) -> Parsed<Slot> {
        self.slots.get("slot", name)
    }

    pub(super) fn name_block(&mut self, name: Token<'t>) -> Parsed<()> {
        self.names.name_block(self.body.blocks.next_key(), name.text);
        self.blocks.define("block", name, self.body.blocks.next_key())
    }

    pub(super) fn refer_to_block(&mut self, name: Token<'t>) -> Block {
        self.blocks.reference(Reference::Named(name))
    }

    pub(super) fn refer_to_value(&mut self, name: Token<'t>) -> Value {
        self.values.reference(Reference::Named(name))
    }

    pub(super) fn add_param(&mut self, name: Token<'t>, ty: Type) -> Parsed<()> {
        let param = self.body.values.push(ty);
        self.params.push(param);
        self.define_value(name, param)
    }

    pub(super) fn add_inst(
        &mut self,
        name: Option<Token<'t>>,
        ty: Option<Type>,
        op: Op,
        args: SmallVec<[Value; 4]>,
        span: Span,
    ) -> Parsed<()> {
        let result = self.push(ty, op, args, span);
        name.map_or(Ok(()), |name| self.define_value(name, result))
    }

    fn define_value(&mut self, name: Token<'t>, value: Value) -> Parsed<()> {
        self.names.name_value(value, name.text);
        self.values.define("value", name, value)
    }

    /// Adds the instruction for a literal operand, and returns a reference to its result.
    pub(super) fn add_literal(&mut self, op: Op, text: &str, span: Span) -> Value {
        let result = self.push(None, op, SmallVec::new(), span);
        self.names.name_value(result, text);
        self.values.reference(Reference::Known(result))
    }

    pub(super) fn add_cases(&mut self, cases: Vec<Token<'t>>) {
        self.cases.push((self.body.blocks.next_key(), cases));
    }

    pub(super) fn end_block(&mut self, exit: Exit, exit_span: Span) {
        let (params, insts) = (mem::take(&mut self.params), mem::take(&mut self.insts));
        self.body.blocks.push(BlockData { params, insts, exit, exit_span });
    }

    pub(super) fn finish(mut self, module: &mut Module) -> Parsed<(Body, LocalNames)> {
        self.bind_names()?;
        self.infer_types(module);
        for (block, tokens) in self.cases {
            if let Exit::Switch { value, cases, .. } = &mut self.body.blocks[block].exit {
                let ty = self.body.values[*value];
                let scalar = module.types().scalar(ty);
                let scalar = scalar.filter(|scalar| !scalar.is_float()).unwrap_or(Scalar::I64);
                let read = |token| match ty.wide() {
                    Some(wide) => literals::wide(token, wide),
                    None => literals::word(token, scalar).map(u128::from),
                };
                *cases = tokens.into_iter().map(read).collect::<Parsed<_>>()?;
            }
        }
        Ok((self.body, self.names))
    }

    fn push(&mut self, ty: Option<Type>, op: Op, args: SmallVec<[Value; 4]>, span: Span) -> Value {
        let ty = ty.or(stated_type(op));
        let result = self.body.values.push(ty.unwrap_or(Type::UNIT));
        if ty.is_none() {
            self.untyped.insert(result);
        }
        self.insts.push(Inst { op, args, result, span });
        result
    }

    fn bind_names(&mut self) -> Parsed<()> {
        let (values, blocks) =
            (self.values.resolve_all("value")?, self.blocks.resolve_all("block")?);
        let bind = |args: &mut [Value]| args.iter_mut().for_each(|arg| *arg = values[arg.index()]);
        for data in self.body.blocks.values_mut() {
            data.insts.iter_mut().for_each(|inst| bind(&mut inst.args));
            let (args, edges) = data.exit.parts_mut();
            bind(args);
            for edge in edges {
                edge.block = blocks[edge.block.index()];
                bind(&mut edge.args);
            }
        }
        Ok(())
    }

    /// Infers result types, visiting definitions before uses. An ill-typed instruction is left for
    /// the verifier to report. It takes the type of its first operand, which causes the fewest
    /// follow-on errors.
    fn infer_types(&mut self, module: &mut Module) {
        let cfg = self.body.cfg();
        let unreachable = self.body.blocks.keys().filter(|&block| !cfg.is_reachable(block));
        for block in cfg.order().iter().copied().chain(unreachable) {
            for inst in &self.body.blocks[block].insts {
                if self.untyped.contains(inst.result) {
                    let args: SmallVec<[_; 4]> =
                        inst.args.iter().map(|&arg| self.body.values[arg]).collect();
                    let outcome = Rules { module, body: &self.body }.result(inst.op, &args);
                    self.body.values[inst.result] = match outcome {
                        Ok(outcome) => outcome.intern(module.types_mut()),
                        Err(_) => args.first().copied().unwrap_or(Type::UNIT),
                    };
                }
            }
        }
    }
}

/// The values, blocks or slots of a function, by name.
struct Names<'t, E> {
    /// Holds indices, so that values, blocks and slots share one instantiation of the map.
    defined: FxHashMap<&'t str, usize>,
    references: Vec<Reference<'t, E>>,
}

enum Reference<'t, E> {
    Named(Token<'t>),
    Known(E),
}

impl<E> Default for Names<'_, E> {
    fn default() -> Self {
        Self { defined: FxHashMap::default(), references: Vec::new() }
    }
}

impl<'t, E: EntityRef> Names<'t, E> {
    fn define(&mut self, what: &str, name: Token<'t>, entity: E) -> Parsed<()> {
        if matches!(name.text, "true" | "false") {
            return error(name.span, format!("`{}` cannot name a {what}", name.text));
        }
        match self.defined.insert(name.text, entity.index()) {
            Some(_) => error(name.span, format!("the {what} `{}` is defined twice", name.text)),
            None => Ok(()),
        }
    }

    fn get(&self, what: &str, name: Token) -> Parsed<E> {
        match self.defined.get(name.text) {
            Some(&index) => Ok(E::new(index)),
            None => error(name.span, format!("there is no {what} `{}`", name.text)),
        }
    }

    /// Records a reference, and returns a placeholder id that indexes
    /// [`resolve_all`](Self::resolve_all).
    fn reference(&mut self, reference: Reference<'t, E>) -> E {
        self.references.push(reference);
        E::new(self.references.len() - 1)
    }

    fn resolve_all(&self, what: &str) -> Parsed<Vec<E>> {
        let resolve = |reference: &Reference<E>| match *reference {
            Reference::Named(name) => self.get(what, name),
            Reference::Known(entity) => Ok(entity),
        };
        self.references.iter().map(resolve).collect()
    }
}
