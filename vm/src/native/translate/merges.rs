//! Joins the paths that meet at an instruction, which builds SSA form.
//!
//! Every forward edge to an instruction is known by the time that it is translated. A [`Label`] is
//! chosen from those, and each edge, later ones too, then converts its registers to the label's.

use super::memory::Memory;
use super::registers::{Content, Slot, type_of};
use super::{Flow, Path, Translator};
use crate::native::graph::Loop;
use crate::native::register_set::RegisterSet;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Value};
use levare_ir::scalar::Scalar;
use std::mem;

/// A path that has reached the end of an unfinished block.
pub(super) struct Edge {
    pub(super) block: Block,
    pub(super) path: Path,
}

/// A block at which paths meet.
#[derive(Clone)]
pub(super) struct Label {
    block: Block,
    path: Path,
    /// The registers whose slots are parameters of the block. The fuel is its first parameter.
    parameters: RegisterSet,
    /// Whether its last two parameters are the path's [`Memory`].
    takes_memory: bool,
}

impl Translator<'_> {
    /// Starts the code of an instruction. `flow` is that of the one before. Returns false if nothing
    /// leads here.
    pub(super) fn arrive(&mut self, index: usize, flow: &Flow) -> bool {
        let mut edges = self.pending.remove(&index).unwrap_or_default();
        let is_first = index == self.input.source.region.start;
        let is_entry = !is_first && self.input.graph.is_entry(index);
        let is_open = is_entry || self.input.graph.is_header(index);
        if *flow == Flow::Continues {
            if edges.is_empty() && !is_open {
                return true;
            }
            edges.push(self.suspend());
        }
        if edges.len() <= 1 && !is_open {
            return edges.pop().map(|edge| self.resume(edge)).is_some();
        }
        let label = self.label(index, &edges, is_open);
        if is_entry {
            let block = self.new_cold_block();
            self.entries.push((index, block));
            edges.push(Edge { block, path: Path::new(index, self.first_fuel) });
        }
        for edge in edges {
            self.resume(edge);
            self.jump_to_label(&label);
        }
        self.resume(Edge { block: label.block, path: label.path.clone() });
        if self.input.graph.is_header(index) {
            self.headers.insert(index, label);
            self.check_fuel();
        }
        true
    }

    pub(super) fn suspend(&mut self) -> Edge {
        let empty = Path::new(self.path.at, self.path.fuel);
        Edge { block: self.current_block(), path: mem::replace(&mut self.path, empty) }
    }

    pub(super) fn resume(&mut self, Edge { block, path }: Edge) {
        self.cursor.goto_bottom(block);
        self.path = path;
    }

    /// Ends the current path with a jump to the instruction that it is at.
    pub(super) fn follow_edge(&mut self) -> Flow {
        let to = self.path.at;
        if !self.input.graph.contains(to) {
            self.exit_here();
        } else if let Some(label) = self.headers.get(&to).cloned() {
            self.jump_to_label(&label);
        } else {
            let edge = self.suspend();
            self.pending.entry(to).or_default().push(edge);
        }
        Flow::Ends
    }

    /// `is_open` says that there will be more edges than these.
    fn label(&mut self, index: usize, edges: &[Edge], is_open: bool) -> Label {
        let block = self.new_block_for(index);
        let fuel = self.cursor.func.dfg.append_block_param(block, I64);
        let mut label = Label {
            block,
            path: Path::new(index, fuel),
            parameters: RegisterSet::EMPTY,
            takes_memory: false,
        };
        if let Some(body) = self.input.graph.loop_at(self.input.source, index) {
            self.add_loop_slots(&mut label, edges, &body);
            label.takes_memory = body.has_access;
        } else {
            label.path.unpaid = edges.iter().map(|edge| edge.path.unpaid).min().unwrap_or(0);
            self.add_merged_slots(&mut label, edges, is_open);
            let memory =
                edges.iter().map(|edge| edge.path.memory).reduce(|a, b| a.filter(|_| a == b));
            label.path.memory = memory.flatten().filter(|_| !is_open);
        }
        if label.takes_memory {
            let [start, extent] =
                [(); 2].map(|()| self.cursor.func.dfg.append_block_param(block, I64));
            label.path.memory = Some(Memory { start, extent });
        }
        label
    }

    /// A loop holds the live registers that it uses, and leaves the others in the frame.
    fn add_loop_slots(&mut self, label: &mut Label, edges: &[Edge], body: &Loop) {
        let facts = self.input.liveness.before(label.path.at);
        for register in facts.live.iter() {
            let (is_dirty, float) = (body.written.contains(register), facts.float_type(register));
            match common_content(edges, register) {
                Some(content @ Content::Constant(_))
                    if body.is_closed && !is_dirty && float.is_none() =>
                {
                    label.path.slots.push(Slot { register, content, is_dirty });
                }
                _ if is_dirty || body.read.contains(register) => {
                    self.add_parameter(label, register, float, is_dirty);
                }
                _ => {}
            }
        }
    }

    /// Any other label holds the live registers that some edge holds.
    fn add_merged_slots(&mut self, label: &mut Label, edges: &[Edge], is_open: bool) {
        let facts = self.input.liveness.before(label.path.at);
        let slots = || edges.iter().flat_map(|edge| &edge.path.slots);
        let held: RegisterSet = slots().map(|slot| slot.register).collect();
        let dirty: RegisterSet = slots().filter(|it| it.is_dirty).map(|it| it.register).collect();
        for register in held.iter() {
            let (is_live, is_dirty) = (facts.live.contains(register), dirty.contains(register));
            match common_content(edges, register).filter(|_| !is_open) {
                Some(content) => label.path.slots.push(Slot { register, content, is_dirty }),
                None if is_live => {
                    self.add_parameter(label, register, facts.float_type(register), is_dirty);
                }
                None => {}
            }
        }
    }

    fn add_parameter(
        &mut self,
        label: &mut Label,
        register: u8,
        float: Option<Scalar>,
        is_dirty: bool,
    ) {
        let scalar = float.unwrap_or(Scalar::U64);
        let value = self.cursor.func.dfg.append_block_param(label.block, type_of(scalar));
        label.path.slots.push(Slot { register, content: Content::Exact(scalar, value), is_dirty });
        label.parameters.insert(register);
    }

    fn jump_to_label(&mut self, label: &Label) {
        let kept: RegisterSet = label.path.slots.iter().map(|slot| slot.register).collect();
        let held: RegisterSet = self.path.slots.iter().map(|slot| slot.register).collect();
        (held - kept).iter().for_each(|register| self.release(register));
        let mut args: Vec<BlockArg> = vec![self.path.fuel.into()];
        for &Slot { register, content, is_dirty } in &label.path.slots {
            if !is_dirty {
                self.write_back(register);
            }
            match content {
                Content::Exact(scalar, _) if label.parameters.contains(register) => {
                    args.push(self.argument(register, scalar).into());
                }
                Content::Constant(_) if self.read(register.into()) != content => {
                    let (found, expected) = (self.read_word(register.into()), self.word(content));
                    self.exit_if_compare(IntCC::NotEqual, found, expected);
                }
                _ => {}
            }
        }
        if label.takes_memory {
            let Memory { start, extent } = self.memory();
            args.extend([start, extent].map(BlockArg::from));
        }
        args[0] = self.fuel_with_unpaid(label.path.unpaid).into();
        self.cursor.ins().jump(label.block, &args);
    }

    /// A register as a value of the scalar's type. Exits if that would lose bits.
    fn argument(&mut self, register: u8, scalar: Scalar) -> Value {
        let content = self.read_exact(register.into());
        let fits = match content {
            Content::Constant(word) => word >> 32 == 0,
            _ => matches!(content, Content::Exact(Scalar::F32 | Scalar::U32, _)),
        };
        if scalar == Scalar::F32 && !fits {
            let word = self.word(content);
            let high_bits = self.cursor.ins().ushr_imm_u(word, 32);
            self.exit_if(high_bits);
        }
        self.value(content, scalar)
    }
}

/// The content that a register has on every edge, if there is one.
fn common_content(edges: &[Edge], register: u8) -> Option<Content> {
    let mut contents = edges.iter().map(|edge| {
        edge.path.slots.iter().find(|slot| slot.register == register).map(|slot| slot.content)
    });
    let first = contents.next()??;
    contents.all(|content| content == Some(first)).then_some(first)
}
