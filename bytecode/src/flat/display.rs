//! Flat SSA as text, for those who work on the optimiser.

use super::{Exit, Function, Op, Value};
use std::fmt;

impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let list = |values: &[Value]| {
            let names = values.iter().map(|&value| match self[value].op {
                Op::Const(word) => (word as i64).to_string(),
                Op::Slot(slot) => slot.to_string(),
                Op::Global(global) => global.to_string(),
                _ => value.to_string(),
            });
            names.collect::<Vec<_>>().join(", ")
        };
        for &block in self.cfg().order() {
            let data = &self[block];
            writeln!(out, "{block}({}):", list(&data.params))?;
            for &inst in &data.insts {
                writeln!(out, "    {inst} = {:?} {}", self[inst].op, list(&self[inst].args))?;
            }
            match &data.exit {
                Exit::Jump(_) => write!(out, "    jump"),
                Exit::Branch(..) => write!(out, "    branch "),
                Exit::Switch { cases, .. } => write!(out, "    switch {cases:?} "),
                Exit::Return(_) => write!(out, "    return "),
                Exit::TailCall(callee, _) => write!(out, "    tail call {callee:?} "),
                Exit::Trap(failure) => write!(out, "    trap {failure:?}"),
            }?;
            write!(out, "{}", list(data.exit.args()))?;
            for edge in data.exit.edges() {
                write!(out, " {}({})", edge.block, list(&edge.args))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
