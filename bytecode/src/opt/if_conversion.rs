//! If-conversion: replaces a branch that only chooses between two values with a `Select`.
//!
//! ```text
//! before                        after
//! branch c, join(a), join(b)    x = select c, a, b
//!                               jump join(x)
//! ```

use super::fold::extremum;
use crate::flat::{Block, Exit, Function, Op, Value};

/// Returns whether it replaced any.
pub(super) fn run(function: &mut Function, blocks: &[Block]) -> bool {
    blocks.iter().filter_map(|&block| replace(function, block)).count() > 0
}

fn replace(function: &mut Function, block: Block) -> Option<()> {
    let Exit::Branch(condition, [yes, no]) = &function[block].exit else { return None };
    let mut differing = (0..yes.args.len()).filter(|&index| yes.args[index] != no.args[index]);
    if yes.block != no.block {
        return None;
    }
    let (Some(index), None) = (differing.next(), differing.next()) else { return None };
    let (args, mut edge) = ([*condition, yes.args[index], no.args[index]], yes.clone());
    is_worthwhile(function, args).then_some(())?;
    edge.args[index] = function.append(block, Op::Select, &args, function[block].exit_site);
    function[block].exit = Exit::Jump(edge);
    Some(())
}

/// Whether a select costs no more than the branch. The branch wins if it fuses with its comparison
/// and one arm keeps a variable unchanged, unless the select folds to a minimum or a maximum.
fn is_worthwhile(function: &Function, [condition, yes, no]: [Value; 3]) -> bool {
    !matches!(function[condition].op, Op::Compare(..))
        || extremum(function, condition, yes, no).is_some()
        || [yes, no].iter().all(|&arm| !matches!(function[arm].op, Op::Param(_)))
}
