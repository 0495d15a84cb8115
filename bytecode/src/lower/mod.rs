//! Lowers typed SSA to flat SSA. Types, layouts and the calling convention are all resolved here.
//!
//! A value becomes either a few words or the address of a temporary; see [`Shape`]. One slot for
//! each temporary is enough, even in a loop: a definition dominates every alias of its value, so no
//! alias is live when the definition runs again.

mod bit_fields;
mod calls;
mod copy_elision;
mod instructions;
mod instrument;
mod shape;
mod values;
mod wide;

pub(crate) use shape::{MAX_LEAVES, Shape, Shapes};

use crate::flat::{self, Op, Value, Values};
use crate::{Failure, Leaf, Service, Site, SiteData};
use copy_elision::Elision;
use cranelift_entity::{EntityRef, SecondaryMap};
use instrument::Instrumentation;
use levare_ir::sanitizer::{Checks, Sanitizer};
use levare_ir::scalar::Scalar;
use levare_ir::{self as ir, Frame, Func, Layout, Module, Span, Type, Types};

/// Lowers a function that is defined and has passed the verifier.
/// With a `sanitizer`, it adds the checks that that is set to make.
pub(crate) fn lower<'a>(
    module: &'a Module,
    shapes: &'a mut Shapes,
    sanitizer: Option<&'a mut Sanitizer>,
    func: Func,
) -> flat::Function {
    let checks = sanitizer.as_deref().map(Sanitizer::checks).unwrap_or_default();
    let function = &module.functions()[func];
    let body = function.body.as_ref().expect("only defined functions are compiled");
    let entry = &body.blocks[ir::Block::ENTRY];
    let span = entry.insts.first().map_or(entry.exit_span, |inst| inst.span);
    let mut lowering = Lowering {
        module,
        func,
        body,
        checks,
        instrumentation: sanitizer
            .filter(|_| checks.memory)
            .map(|it| Instrumentation::new(it, module.types(), function, body)),
        // An elided copy would access memory before its check.
        elision: Elision::new(body, |ty| {
            !checks.memory && matches!(shapes.of(module.types(), ty), Shape::Memory)
        }),
        shapes,
        out: flat::Function::new(
            SiteData { frame: Frame { func, span }, inlined_at: None },
            module.target().address(),
        ),
        lowered: SecondaryMap::new(),
        result_address: None,
        block: flat::Block::ENTRY,
        site: flat::Function::OWN_SITE,
    };
    lowering.lowered.resize(body.values.len());
    lowering.out.nodes.reserve(body.values.len());
    lowering.out.blocks.reserve(body.blocks.len());
    lowering.function(function.signature.result);
    lowering.out
}

fn layout(types: &Types, ty: Type) -> &Layout {
    types.layout(ty).expect("the verifier has seen that every type in use has a layout")
}

struct Lowering<'a> {
    module: &'a Module,
    func: Func,
    body: &'a ir::Body,
    shapes: &'a mut Shapes,
    checks: Checks,
    /// Present if memory is checked.
    instrumentation: Option<Instrumentation<'a>>,
    elision: Elision,
    out: flat::Function,
    /// The words of each value, or its one address if it lives in memory.
    lowered: SecondaryMap<ir::Value, Values>,
    /// Where the result goes, if it lives in memory.
    result_address: Option<Value>,
    block: flat::Block,
    site: Site,
}

impl<'a> Lowering<'a> {
    fn function(&mut self, result: Type) {
        // Blocks and slots keep their numbers.
        for _ in 1..self.body.blocks.len() {
            self.out.add_block();
        }
        for &ty in self.body.slots.values() {
            self.temporary(ty);
        }
        if self.in_memory(result) {
            self.result_address =
                Some(self.out.add_param(flat::Block::ENTRY, self.address_scalar()));
        }
        let (body, cfg) = (self.body, self.body.cfg());
        for &block in cfg.order() {
            self.block = flat::Block::new(block.index());
            for &param in &body.blocks[block].params {
                self.lowered[param] = self.param(body.values[param]);
            }
        }
        if self.is_checked() {
            self.block = flat::Block::ENTRY;
            self.begin_slots();
        }
        for &block in cfg.order() {
            self.block = flat::Block::new(block.index());
            let data = &body.blocks[block];
            self.out[self.block].insts.reserve_exact(data.insts.len());
            for inst in &data.insts {
                self.locate(inst.span);
                self.lowered[inst.result] =
                    if self.is_checked() { self.checked_inst(inst) } else { self.inst(inst) };
            }
            self.locate(data.exit_span);
            if self.is_checked() {
                self.check_exit(&data.exit);
            }
            let exit = self.exit(&data.exit);
            self.end_block(exit);
        }
    }

    fn param(&mut self, ty: Type) -> Values {
        match self.shape(ty) {
            Shape::Words(leaves) => {
                let scalars = self.word_scalars(&leaves);
                scalars.map(|scalar| self.out.add_param(self.block, scalar)).collect()
            }
            Shape::Memory if self.block == flat::Block::ENTRY => {
                one(self.out.add_param(self.block, self.address_scalar()))
            }
            Shape::Memory => one(self.temporary(ty)),
        }
    }

    /// The scalars of a value that lives in these words, and then those of any taints.
    fn word_scalars<'l>(&self, leaves: &'l [Leaf]) -> impl Iterator<Item = Scalar> + use<'l> {
        let taints =
            std::iter::repeat_n(Scalar::U64, if self.is_checked() { leaves.len() } else { 0 });
        leaves.iter().map(|leaf| leaf.scalar).chain(taints)
    }

    fn exit(&mut self, exit: &ir::Exit) -> flat::Exit {
        match exit {
            ir::Exit::Jump(edge) => flat::Exit::Jump(self.edge(edge)),
            ir::Exit::Branch(condition, [if_true, if_false]) => {
                flat::Exit::Branch(self.word(*condition), [self.edge(if_true), self.edge(if_false)])
            }
            ir::Exit::Switch { value, cases, edges }
                if self.body.values[*value].wide().is_some() =>
            {
                self.wide_switch(*value, cases, edges)
            }
            ir::Exit::Switch { value, cases, edges } => flat::Exit::Switch {
                value: self.word(*value),
                cases: cases.iter().map(|&case| case as u64).collect(),
                edges: edges.iter().map(|edge| self.edge(edge)).collect(),
            },
            ir::Exit::Return(value) => self.return_value(*value),
            ir::Exit::TailCall(callee, args) => self.tail_call(*callee, args),
            ir::Exit::Panic(message) => {
                self.service(Service::Panic, &self.bare_words(&[*message]));
                flat::Exit::Trap(Failure::Unreachable)
            }
            ir::Exit::Unreachable => flat::Exit::Trap(Failure::Unreachable),
        }
    }

    /// Lowers an edge. Words become edge arguments. Values in memory are copied, in a new block
    /// that splits the edge.
    fn edge(&mut self, edge: &ir::Edge) -> flat::Edge {
        let mut direct =
            flat::Edge { block: flat::Block::new(edge.block.index()), args: Values::new() };
        let mut copies = Vec::new();
        for (&param, &arg) in self.body.blocks[edge.block].params.iter().zip(&edge.args) {
            let ty = self.body.values[param];
            if !self.in_memory(ty) {
                direct.args.extend_from_slice(&self.lowered[arg]);
            } else if self.word(param) != self.word(arg) {
                copies.push((ty, self.word(param), self.word(arg)));
            }
        }
        if copies.is_empty() {
            return direct;
        }
        let detour = self.out.add_block();
        let source = std::mem::replace(&mut self.block, detour);
        if copies.len() > 1 {
            // The copies are parallel: an argument may overlap another parameter, so go through
            // temporaries.
            for (ty, _, from) in &mut copies {
                *from = self.duplicate(*ty, *from);
            }
        }
        for (ty, to, from) in copies {
            self.store(ty, to, &[from]);
        }
        self.end_block(flat::Exit::Jump(direct));
        self.block = source;
        flat::Edge { block: detour, args: Values::new() }
    }

    fn end_block(&mut self, exit: flat::Exit) {
        let data = &mut self.out[self.block];
        (data.exit, data.exit_site) = (exit, self.site);
    }

    fn locate(&mut self, span: Span) {
        if self.out.sites[self.site].frame.span != span {
            self.site = self
                .out
                .sites
                .push(SiteData { frame: Frame { func: self.func, span }, inlined_at: None });
        }
    }

    fn emit(&mut self, op: Op, args: &[Value]) -> Value {
        let value = self.out.add_node(op, args, self.site);
        self.out[self.block].insts.push(value);
        value
    }

    /// The only word of a scalar, or the address of a value in memory.
    fn word(&self, value: ir::Value) -> Value {
        self.lowered[value][0]
    }

    /// The words of `values`, as the runtime takes them.
    fn bare_words(&self, values: &[ir::Value]) -> Values {
        values.iter().flat_map(|&value| self.bare(value)).copied().collect()
    }

    fn types(&self) -> &'a Types {
        self.module.types()
    }

    fn layout(&self, ty: Type) -> &'a Layout {
        layout(self.types(), ty)
    }

    fn shape(&mut self, ty: Type) -> Shape {
        self.shapes.of(self.module.types(), ty)
    }

    fn in_memory(&mut self, ty: Type) -> bool {
        matches!(self.shape(ty), Shape::Memory)
    }

    fn address_scalar(&self) -> Scalar {
        self.module.target().address()
    }
}

fn one(value: Value) -> Values {
    Values::from_slice(&[value])
}
