use super::frontiers::JoinEdges;
use super::{Cfg, Frontiers, SsaSink};
use crate::Block;
use cranelift_entity::EntityRef;
use fastrand::Rng;
use std::collections::HashMap;

/// The successors of each block.
type Edges = Vec<Vec<usize>>;

fn random_edges(random: &mut Rng) -> Edges {
    let (count, most) = (random.usize(2..20), random.usize(2..4));
    (0..count)
        .map(|_| (0..random.usize(1..=most)).map(|_| random.usize(1..count)).collect())
        .collect()
}

fn analyse(edges: &Edges) -> Cfg<Block> {
    Cfg::new(edges.len(), |block: Block| edges[block.index()].iter().map(|&to| Block::new(to)))
}

/// Which blocks can be reached from the entry without passing `avoided`.
fn reached(edges: &Edges, avoided: Option<usize>) -> Vec<bool> {
    let (mut seen, mut pending) = (vec![false; edges.len()], vec![0]);
    while let Some(block) = pending.pop() {
        if Some(block) != avoided && !std::mem::replace(&mut seen[block], true) {
            pending.extend(&edges[block]);
        }
    }
    seen
}

#[test]
fn dominance_agrees_with_its_definition() {
    let mut random = Rng::with_seed(1);
    for _ in 0..2000 {
        let edges = random_edges(&mut random);
        let (cfg, at_all) = (analyse(&edges), reached(&edges, None));
        for outer in (0..edges.len()).map(Block::new) {
            let without = reached(&edges, Some(outer.index()));
            for inner in 0..edges.len() {
                let expected = at_all[inner] && !without[inner];
                assert_eq!(cfg.dominates(outer, Block::new(inner)), expected, "{edges:?}");
            }
            let blocks = || cfg.order().iter();
            let leads_here = |from: &&Block| edges[from.index()].contains(&outer.index());
            assert!(blocks().filter(leads_here).eq(cfg.predecessors(outer)));
            assert!(blocks().filter(|&&it| cfg.idom(it) == Some(outer)).eq(cfg.children(outer)));
        }
    }
}

/// Both would take a fixed-point iteration billions of steps.
#[test]
fn awkward_graphs_take_linear_time() {
    let n = 50_000;
    let two_way_chain = (0..=n).map(|at| match at {
        0 => vec![1, n],
        _ => vec![(at + 1).min(n), (at - 1).max(1)],
    });
    let cfg = analyse(&two_way_chain.collect());
    assert_eq!(cfg.children(Block::ENTRY).len(), n);

    // Two chains, with a join at each height.
    let ladder = (0..=3 * n + 2).map(|at| match at % 3 {
        _ if at == 0 => vec![1, 2],
        0 => vec![],
        _ if at > 3 * n => vec![],
        rail => vec![at + 3, at + 3 - rail],
    });
    assert_eq!(analyse(&ladder.collect()).children(Block::ENTRY).len(), n + 2);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Held {
    Nothing,
    Assignment(usize),
    Param(Block),
}

/// What each edge passes.
#[derive(Default)]
struct Arguments(HashMap<(Block, Block), Held>);

impl SsaSink<Block, Held> for Arguments {
    fn add_param(&mut self, block: Block) -> Held {
        Held::Param(block)
    }

    fn add_arg(&mut self, from: Block, to: Block, value: Held) {
        self.0.insert((from, to), value);
    }

    fn unassigned(&mut self) -> Held {
        Held::Nothing
    }
}

#[test]
fn on_any_path_a_read_finds_the_latest_assignment() {
    let mut random = Rng::with_seed(2);
    for _ in 0..3000 {
        let edges = random_edges(&mut random);
        let cfg = analyse(&edges);
        let assignments: Vec<_> = (0..random.usize(..4))
            .map(|index| (Block::new(random.usize(..edges.len())), Held::Assignment(index)))
            .collect();
        let reads: Vec<_> =
            (0..random.usize(1..3)).map(|_| *random.choice(cfg.order()).unwrap()).collect();
        let mut arguments = Arguments::default();
        let found = Frontiers::new(&cfg).resolve(&assignments, &reads, &mut arguments);

        let (mut block, mut latest, mut params) = (Block::ENTRY, Held::Nothing, HashMap::new());
        for _ in 0..40 {
            let value = |held| if let Held::Param(of) = held { params[&of] } else { held };
            for (_, &held) in reads.iter().zip(&found).filter(|&(&read, _)| read == block) {
                assert_eq!(value(held), latest, "{edges:?} {assignments:?} {reads:?}");
            }
            latest = assignments.iter().rfind(|it| it.0 == block).map_or(latest, |it| it.1);
            let next = Block::new(*random.choice(&edges[block.index()]).unwrap());
            let passed = arguments.0.get(&(block, next)).map(|&held| (next, value(held)));
            params.extend(passed);
            block = next;
        }
    }
}

#[test]
fn a_frontier_agrees_with_its_definition() {
    let mut random = Rng::with_seed(3);
    for _ in 0..1000 {
        let edges = random_edges(&mut random);
        let cfg = analyse(&edges);
        let mut joins = JoinEdges::new(&cfg);
        for &block in cfg.order() {
            let mut found = Vec::new();
            joins.take_frontier(&cfg, block, |join| found.push(join));
            joins.reset();
            found.sort_by_key(|&join| cfg.rank(join));
            let is_in_frontier = |&&join: &&Block| {
                cfg.predecessors(join).iter().any(|&source| cfg.dominates(block, source))
                    && (join == block || !cfg.dominates(block, join))
            };
            assert!(cfg.order().iter().filter(is_in_frontier).eq(&found), "{edges:?} {block}");
        }
    }
}

/// The frontiers of these blocks have ten billion members in all.
#[test]
fn nested_loops_take_linear_space() {
    let n = 100_000;
    let loops = (0..=2 * n + 1).map(|at| match at {
        _ if at <= n => vec![at + 1],
        _ if at <= 2 * n => vec![2 * n + 1 - at, at + 1],
        _ => vec![],
    });
    let (cfg, innermost) = (analyse(&loops.collect()), Block::new(n));
    let assignments = [(Block::ENTRY, Held::Assignment(0)), (innermost, Held::Assignment(1))];
    let mut arguments = Arguments::default();
    let found = Frontiers::new(&cfg).resolve(&assignments, &[innermost], &mut arguments);
    assert_eq!((found, arguments.0.len()), (vec![Held::Param(innermost)], 2 * n));
}

/// Each `if` has a variable for its value, and the join of each is in the frontier of the next.
#[test]
fn a_chain_of_else_ifs_takes_linear_time() {
    let n: usize = 30_000;
    // Each level has a test, an arm and a join. The last test is the final `else`.
    let chain = (0..=3 * n).map(|at| match at % 3 {
        _ if at == 3 * n => vec![at - 1],
        0 => vec![at + 1, at + 3],
        1 => vec![at + 1],
        _ => Vec::from_iter(at.checked_sub(3)),
    });
    let cfg = analyse(&chain.collect());
    let (frontiers, mut arguments) = (Frontiers::new(&cfg), Arguments::default());
    for join in (2..3 * n).step_by(3) {
        let arms = [join - 1, (join + 3).min(3 * n)];
        let assignments = arms.map(|arm| (Block::new(arm), Held::Assignment(arm)));
        let found = frontiers.resolve(&assignments, &[Block::new(join)], &mut arguments);
        assert_eq!(found, [Held::Param(Block::new(join))]);
    }
    assert_eq!(arguments.0.len(), 2 * n);
}
