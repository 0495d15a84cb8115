//! Turns a builder's variables into block parameters, and drops what cannot run.

use super::{BuildError, FunctionBuilder};
use crate::graph::{Cfg, Frontiers, SsaSink};
use crate::{Block, Body, Inst, Op, Span, Type, Value};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::mem;

impl FunctionBuilder<'_> {
    /// Gives the function its body, or reports the first misuse of the builder.
    pub fn finish(mut self) -> Result<(), BuildError> {
        let cfg = self.body.cfg();
        if let Some(block) = cfg.order().iter().find(|&&block| !self.has_exit[block]) {
            self.fail(format!("`{block}` has no exit"));
        }
        let result = self.error.take().map_or_else(
            || {
                let aliases = self.resolve_variables(&cfg);
                compact(mem::take(&mut self.body), &cfg, aliases)
            },
            Err,
        );
        match result {
            Ok(body) => {
                self.module.define_function(self.func, body);
                Ok(())
            }
            Err((message, span)) => {
                let function =
                    self.module.functions().get(self.func).map(|function| function.name.clone());
                Err(BuildError { function: function.unwrap_or_default(), message, span })
            }
        }
    }

    /// Finds the value that each early read of a variable stands for.
    fn resolve_variables(&mut self, cfg: &Cfg<Block>) -> Aliases {
        let frontiers = Frontiers::new(cfg);
        let mut aliases = Aliases::default();
        let mut undefs = Vec::new();
        let mut added_args = FxHashMap::default();
        for variable in self.variables.values() {
            let reachable =
                variable.early_reads.iter().filter(|(block, _)| cfg.is_reachable(*block));
            let (blocks, stand_ins): (Vec<_>, Vec<_>) = reachable.copied().unzip();
            if !blocks.is_empty() {
                let (body, ty) = (&mut self.body, variable.ty);
                let mut sink = Sink { body, ty, undef: None, added_args: &mut added_args };
                let values = frontiers.resolve(&variable.assignments, &blocks, &mut sink);
                aliases.0.extend(stand_ins.into_iter().zip(values));
                undefs.extend(sink.undef.map(|result| (Op::Undef(ty), result)));
            }
        }
        for &block in cfg.order() {
            for edge in self.body.blocks[block].exit.parts_mut().1 {
                edge.args
                    .extend(added_args.get(&(block, edge.block)).into_iter().flatten().copied());
            }
        }
        let entry = &mut self.body.blocks[Block::ENTRY];
        let span = entry.insts.first().map_or(entry.exit_span, |inst| inst.span);
        entry.insts.splice(
            ..0,
            undefs.into_iter().map(|(op, result)| Inst { op, args: [][..].into(), result, span }),
        );
        aliases
    }
}

struct Sink<'a> {
    body: &'a mut Body,
    ty: Type,
    undef: Option<Value>,
    added_args: &'a mut FxHashMap<(Block, Block), Vec<Value>>,
}

impl SsaSink<Block, Value> for Sink<'_> {
    fn add_param(&mut self, block: Block) -> Value {
        let param = self.body.values.push(self.ty);
        self.body.blocks[block].params.push(param);
        param
    }

    fn add_arg(&mut self, from: Block, to: Block, value: Value) {
        self.added_args.entry((from, to)).or_default().push(value);
    }

    fn unassigned(&mut self) -> Value {
        *self.undef.get_or_insert_with(|| self.body.values.push(self.ty))
    }
}

/// What each stand-in turned out to be, which may be another stand-in.
#[derive(Default)]
struct Aliases(FxHashMap<Value, Value>);

impl Aliases {
    /// `None` for a cycle, which takes a value used where it is not yet defined.
    fn resolve(&mut self, value: Value) -> Option<Value> {
        let chain = std::iter::successors(Some(value), |link| self.0.get(link).copied());
        let real = chain.take(self.0.len() + 1).last().filter(|last| !self.0.contains_key(last))?;
        let mut link = value;
        while let Some(next) = self.0.get_mut(&link) {
            link = mem::replace(next, real);
        }
        Some(real)
    }
}

/// Keeps the reachable blocks, and numbers them and their values in reverse postorder.
fn compact(mut body: Body, cfg: &Cfg<Block>, mut aliases: Aliases) -> Result<Body, (String, Span)> {
    let mut compacted = Body { slots: mem::take(&mut body.slots), ..Body::default() };
    let mut renamed = SecondaryMap::<Value, Option<Value>>::with_capacity(body.values.len());
    let mut old_blocks: Vec<_> =
        body.blocks.into_iter().filter(|(block, _)| cfg.is_reachable(*block)).collect();
    old_blocks.sort_by_key(|(block, _)| cfg.rank(*block));
    for (_, mut data) in old_blocks {
        for value in
            data.params.iter_mut().chain(data.insts.iter_mut().map(|inst| &mut inst.result))
        {
            let new = compacted.values.push(body.values[*value]);
            renamed[mem::replace(value, new)] = Some(new);
        }
        compacted.blocks.push(data);
    }
    let mut rename = |values: &mut [Value], span: Span| {
        values.iter_mut().try_for_each(|value| {
            let new = aliases.resolve(*value).and_then(|real| renamed[real]);
            *value =
                new.ok_or_else(|| (format!("`{value}` is used where it is not defined"), span))?;
            Ok(())
        })
    };
    for data in compacted.blocks.values_mut() {
        data.insts.iter_mut().try_for_each(|inst| rename(&mut inst.args, inst.span))?;
        let (args, edges) = data.exit.parts_mut();
        rename(args, data.exit_span)?;
        for edge in edges {
            edge.block = Block::from_u32(
                cfg.rank(edge.block).expect("a reachable block's successor is reachable"),
            );
            rename(&mut edge.args, data.exit_span)?;
        }
    }
    Ok(compacted)
}
