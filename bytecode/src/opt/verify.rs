//! Checks that a pass left flat SSA well formed. Only builds with debug assertions run it.

use crate::flat::{Block, Exit, Function, Op, Value};
use cranelift_entity::SecondaryMap;

/// The first broken rule, if there is one.
pub(super) fn check(function: &Function) -> Result<(), String> {
    let cfg = function.cfg();
    let mut def_blocks = SecondaryMap::<Value, Option<Block>>::new();
    let require = |holds: bool, block: Block, rule: &str| match holds {
        true => Ok(()),
        false => Err(format!("{block} breaks the rule that {rule}")),
    };
    // In reverse postorder, a definition is met before every use that it dominates.
    for &block in cfg.order() {
        let data = &function[block];
        let is_defined = |def_blocks: &SecondaryMap<Value, Option<Block>>, value: Value| {
            function[value].op.floats()
                || def_blocks[value].is_some_and(|home| cfg.dominates(home, block))
        };
        let mut call = None;
        for (index, value) in function.defined_in(block).enumerate() {
            let node = &function[value];
            let is_placed = matches!(node.op, Op::Param(_)) == (index < data.params.len());
            require(is_placed && !node.op.floats(), block, "each value is in its kind of place")?;
            let are_defined = node.args.iter().all(|&arg| is_defined(&def_blocks, arg));
            require(are_defined, block, "definitions dominate operands")?;
            require(def_blocks[value].replace(block).is_none(), block, "a value is defined once")?;
            match node.op {
                Op::Result(..) => {
                    require(call == Some(node.args[0]), block, "results follow their call")?
                }
                op => call = matches!(op, Op::Call(_)).then_some(value),
            }
        }
        let are_defined = data.exit.uses().all(|value| is_defined(&def_blocks, value));
        require(are_defined, block, "definitions dominate the exit")?;
        for edge in data.exit.edges() {
            let fits = edge.args.len() == function[edge.block].params.len();
            require(fits, block, "an edge has an argument for each parameter")?;
            require(edge.block != Block::ENTRY, block, "no edge leads to the entry")?;
        }
        if let Exit::Switch { cases, edges, .. } = &data.exit {
            require(edges.len() == cases.len() + 1, block, "a switch has an edge for each case")?;
        }
    }
    Ok(())
}
