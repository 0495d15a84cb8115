//! The checks of one function's body.

use super::{Item, VerifyError, check_signature};
use crate::graph::Cfg;
use crate::text::Locals;
use crate::typing::{Checked, Mismatch, ResultType, Rules, missing};
use crate::{
    Block, Body, Callee, Edge, Exit, Func, Function, Inst, Module, Op, Type, TypeKind, Value,
};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

/// Stops verification once the most errors have been reported.
struct TooManyErrors;

type Progress = Result<(), TooManyErrors>;

/// The errors in `body`. Types and dominance are checked only once the structure is sound.
pub(super) fn check(module: &Module, func: Func, body: &Body) -> Vec<VerifyError> {
    if body.blocks.is_empty() {
        return vec![VerifyError::new(module, Item::Func(func), missing(Block::ENTRY), None)];
    }
    let mut verifier = Verifier {
        rules: Rules { module, body },
        func,
        body,
        function: &module.functions()[func],
        locals: Locals(module.functions()[func].local_names.as_deref()),
        definitions: SecondaryMap::with_capacity(body.values.len()),
        errors: Vec::new(),
    };
    if verifier.check_structure().is_ok() && verifier.errors.is_empty() {
        _ = verifier.check_code();
    }
    verifier.errors
}

/// A position in a block, ordered by execution.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Params,
    Inst(u32),
    Exit,
}

type Place = (Block, Part);

struct Verifier<'a> {
    rules: Rules<'a>,
    func: Func,
    body: &'a Body,
    function: &'a Function,
    locals: Locals<'a>,
    definitions: SecondaryMap<Value, Option<Place>>,
    errors: Vec<VerifyError>,
}

impl Verifier<'_> {
    fn check_structure(&mut self) -> Progress {
        let (body, start) = (self.body, (Block::ENTRY, Part::Params));
        self.note(start, check_signature(&self.rules, self.function))?;
        for (slot, &ty) in &body.slots {
            let sized = self.rules.layout(ty).map(drop);
            self.note(start, sized.map_err(|error| within(self.locals.slot(slot), error)))?;
        }
        for (block, data) in &body.blocks {
            let params = data.params.iter().map(|&param| (param, Part::Params));
            let results =
                (0..).zip(&data.insts).map(|(index, inst)| (inst.result, Part::Inst(index)));
            for (value, part) in params.chain(results) {
                let defined = self.define(value, (block, part));
                self.note((block, part), defined)?;
            }
            for edge in data.exit.edges() {
                self.note((block, Part::Exit), self.check_destination(edge.block))?;
            }
        }
        Ok(())
    }

    fn define(&mut self, value: Value, place: Place) -> Checked {
        let ty = *self.body.values.get(value).ok_or_else(|| missing(value))?;
        if self.definitions[value].replace(place).is_some() {
            return Err(Mismatch(format!("`{value}` is defined twice")));
        }
        self.rules.layout(ty).map(drop)
    }

    fn check_destination(&self, block: Block) -> Checked {
        if block == Block::ENTRY {
            return Err(Mismatch("no edge may lead to the entry block".into()));
        }
        self.body.blocks.get(block).map(drop).ok_or_else(|| missing(block))
    }

    fn check_code(&mut self) -> Progress {
        let (body, cfg) = (self.body, self.body.cfg());
        let params = self.types_of(&body.blocks[Block::ENTRY].params);
        let matched = self.rules.all(&params, &self.function.signature.params);
        self.note(
            (Block::ENTRY, Part::Params),
            matched.map_err(|error| within("parameters", error)),
        )?;
        for (block, data) in &body.blocks {
            for (index, inst) in (0..).zip(&data.insts) {
                let place = (block, Part::Inst(index));
                let uses = self.check_uses(&cfg, place, inst.args.iter().copied());
                self.note(place, uses.and_then(|()| self.check_inst(inst)))?;
            }
            let (place, exit) = ((block, Part::Exit), &data.exit);
            let uses = self.check_uses(&cfg, place, exit.uses());
            self.note(place, uses.and_then(|()| self.check_exit(exit)))?;
        }
        Ok(())
    }

    fn check_uses(
        &self,
        cfg: &Cfg<Block>,
        (block, part): Place,
        mut values: impl Iterator<Item = Value>,
    ) -> Checked {
        values.try_for_each(|value| {
            let (home, defined_at) = self.definitions[value].ok_or_else(|| missing(value))?;
            let is_available = if home == block {
                defined_at < part
            } else {
                cfg.dominates(home, block) || !cfg.is_reachable(block)
            };
            if is_available {
                return Ok(());
            }
            let (value, home) = (self.locals.value(value), self.locals.block(home));
            Err(Mismatch(format!(
                "the definition of `{value}` in {home} does not dominate this use"
            )))
        })
    }

    fn check_inst(&self, inst: &Inst) -> Checked {
        let (args, ty) = (self.types_of(&inst.args), self.body.values[inst.result]);
        let outcome = match inst.op {
            Op::Call(callee) => ResultType::Is(self.check_call(callee, &args)?),
            op => self.rules.result(op, &args)?,
        };
        let types = self.rules.module.types();
        if outcome.is(types, ty) {
            return Ok(());
        }
        let wanted = match outcome {
            ResultType::Is(ty) => format!("`{}`", types.display(ty)),
            ResultType::PointerTo(ty) => format!("`*{}`", types.display(ty)),
            ResultType::SliceOf(ty) => format!("`[{}]`", types.display(ty)),
            ResultType::OptionalOf(ty) => format!("`?{}`", types.display(ty)),
        };
        Err(within("result", self.rules.expected(&wanted, ty)))
    }

    fn check_call(&self, callee: Callee, args: &[Type]) -> Checked<Type> {
        if let Callee::Direct(func) = callee
            && let Some(function) = self.rules.module.functions().get(func)
        {
            check_signature(&self.rules, function)?;
        }
        self.rules.call(callee, args)
    }

    fn check_exit(&self, exit: &Exit) -> Checked {
        let (args, result) = (self.types_of(exit.args()), self.function.signature.result);
        match exit {
            Exit::Jump(_) | Exit::Unreachable => {}
            Exit::Branch(..) => self.rules.all(&args, &[Type::BOOL])?,
            Exit::Switch { cases, edges, .. } => self.check_switch(args[0], cases, edges)?,
            Exit::Return(_) => self.rules.all(&args, &[result])?,
            Exit::TailCall(callee, _) => {
                let found = self.check_call(*callee, &args)?;
                self.rules.same(found, result).map_err(|error| within("result", error))?;
            }
            Exit::Panic(_) => self.rules.all(&args, &[Type::STR])?,
        }
        exit.edges().iter().try_for_each(|edge| {
            let params = self.types_of(&self.body.blocks[edge.block].params);
            let matched = self.rules.all(&self.types_of(&edge.args), &params);
            let block = self.locals.block(edge.block);
            matched.map_err(|error| within(format_args!("edge to {block}"), error))
        })
    }

    fn check_switch(&self, ty: Type, cases: &[u128], edges: &[Edge]) -> Checked {
        let types = self.rules.module.types();
        if !matches!(types.kind(ty), TypeKind::Int(_) | TypeKind::Char | TypeKind::Bool) {
            return Err(self.rules.expected("an integer, `char` or `bool`", ty));
        }
        if edges.len() != cases.len() + 1 {
            return Err(Mismatch("expected an edge for each case, and a default".into()));
        }
        let mut seen = FxHashSet::default();
        cases.iter().try_for_each(|&case| {
            if ty.wide().is_none() {
                let too_wide = |_| Mismatch(format!("{case:#x} is not a `{}`", types.display(ty)));
                self.rules.constant(ty, case.try_into().map_err(too_wide)?)?;
            }
            if seen.insert(case) {
                return Ok(());
            }
            Err(Mismatch(format!("the case {} appears twice", types.display_integer(ty, case))))
        })
    }

    fn types_of(&self, values: &[Value]) -> SmallVec<[Type; 4]> {
        values.iter().map(|&value| self.body.values[value]).collect()
    }

    fn note(&mut self, place: Place, checked: Checked) -> Progress {
        checked.or_else(|mismatch| self.report(place, mismatch))
    }

    #[cold]
    fn report(&mut self, (block, part): Place, mismatch: Mismatch) -> Progress {
        let (module, data) = (self.rules.module, &self.body.blocks[block]);
        let (span, instruction) = match part {
            Part::Params => (data.insts.first().map_or(data.exit_span, |inst| inst.span), None),
            Part::Inst(index) => {
                let inst = &data.insts[index as usize];
                (inst.span, Some(module.display_inst(self.body, self.locals, inst).to_string()))
            }
            Part::Exit => (
                data.exit_span,
                Some(module.display_exit(self.body, self.locals, &data.exit).to_string()),
            ),
        };
        let error = VerifyError::new(module, Item::Func(self.func), mismatch, Some(span));
        let instruction = instruction.map(abridge);
        let label = Some(abridge(self.locals.block(block).to_string()).into());
        self.errors.push(VerifyError { block: Some(block), label, instruction, ..error });
        if self.errors.len() < VerifyError::MAX_REPORTED { Ok(()) } else { Err(TooManyErrors) }
    }
}

/// Shortens an instruction's text to fit a message. It may have thousands of operands.
fn abridge(text: String) -> String {
    match text.char_indices().nth(100) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

fn within(context: impl std::fmt::Display, mismatch: Mismatch) -> Mismatch {
    Mismatch(format!("{context}: {mismatch}"))
}
