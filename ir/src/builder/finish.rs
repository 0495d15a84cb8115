//! SSA construction for the builder: turns variables into block parameters, and drops unreachable
//! blocks.

use super::{BuildError, FunctionBuilder, Misuse};
use crate::graph::{Cfg, Frontiers, SsaSink};
use crate::{Block, BlockData, Body, Function, Inst, Op, Span, Type, Value};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::mem;

impl FunctionBuilder<'_> {
    /// Gives the function its body, or reports the first misuse of the builder. The function then
    /// stays declared, and another builder may define it.
    pub fn finish(mut self) -> Result<(), BuildError> {
        let body = self.take_body().map_err(|(message, span)| {
            let function = self.module.functions().get(self.func);
            let function = function.map(|function| function.name.clone()).unwrap_or_default();
            BuildError { function, message, span }
        })?;
        self.module.define_function(self.func, body);
        Ok(())
    }

    fn take_body(&mut self) -> Result<Body, Misuse> {
        // Checked here because `module_mut` lets another builder define the function in the
        // meantime.
        if self.module.functions().get(self.func).is_some_and(Function::is_defined) {
            return Err(("it is already defined".into(), self.span));
        }
        self.error.take().map_or(Ok(()), Err)?;
        let cfg = self.body.cfg();
        if let Some(&block) = cfg.order().iter().find(|&&block| !self.has_exit[block]) {
            return Err((format!("`{block}` has no exit"), self.body.blocks[block].exit_span));
        }
        let aliases = self.resolve_variables(&cfg);
        compact(mem::take(&mut self.body), &cfg, aliases)
    }

    /// Finds the reaching definition of each upward-exposed read.
    fn resolve_variables(&mut self, cfg: &Cfg<Block>) -> Aliases {
        let frontiers = Frontiers::new(cfg);
        let mut aliases = Aliases::default();
        let mut undefs = Vec::new();
        let mut added_args = FxHashMap::default();
        for variable in self.variables.values() {
            let reachable =
                variable.exposed_reads.iter().filter(|(block, _)| cfg.is_reachable(*block));
            let (blocks, placeholders): (SmallVec<[_; 4]>, SmallVec<[_; 4]>) =
                reachable.copied().unzip();
            if !blocks.is_empty() {
                let (body, ty) = (&mut self.body, variable.ty);
                let mut sink = Sink { body, ty, undef: None, added_args: &mut added_args };
                let values = frontiers.resolve(&variable.assignments, &blocks, &mut sink);
                placeholders
                    .into_iter()
                    .zip(values)
                    .for_each(|(from, to)| aliases.insert(from, to));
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
    added_args: &'a mut FxHashMap<(Block, Block), SmallVec<[Value; 4]>>,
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

/// Maps each placeholder to the value that replaces it, which may be another placeholder.
#[derive(Default)]
struct Aliases {
    targets: SecondaryMap<Value, Option<Value>>,
    count: usize,
}

impl Aliases {
    fn insert(&mut self, placeholder: Value, target: Value) {
        self.targets[placeholder] = Some(target);
        self.count += 1;
    }

    /// Follows a chain of placeholders to its end. Returns `None` for a cycle, which arises only if
    /// a value is used where it is not defined.
    fn resolve(&mut self, value: Value) -> Option<Value> {
        let chain = std::iter::successors(Some(value), |&link| self.targets[link]);
        let real =
            chain.take(self.count + 1).last().filter(|&last| self.targets[last].is_none())?;
        let mut link = value;
        while link != real {
            link = self.targets[link].replace(real)?;
        }
        Some(real)
    }
}

/// Keeps the reachable blocks, and numbers them and their values in reverse postorder.
fn compact(mut body: Body, cfg: &Cfg<Block>, mut aliases: Aliases) -> Result<Body, Misuse> {
    let mut compacted = Body {
        blocks: PrimaryMap::with_capacity(cfg.order().len()),
        values: PrimaryMap::with_capacity(body.values.len() - aliases.count),
        slots: body.slots,
    };
    let mut renamed = SecondaryMap::<Value, Option<Value>>::new();
    renamed.resize(body.values.len());
    for &block in cfg.order() {
        let mut data = mem::replace(&mut body.blocks[block], BlockData::empty(Span::default()));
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
            let new = renamed[*value].or_else(|| renamed[aliases.resolve(*value)?]);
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
