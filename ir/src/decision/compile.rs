//! Builds the decision tree, by the clause-matrix method with the first-row heuristic.
//!
//! A *problem* is the list of arms that can still match. Each step makes the next test that the
//! first of them needs, and each outcome gives a smaller problem. Problems are memoised, so the
//! tree is a DAG.

use super::check::Checker;
use super::condition::{Choice, Condition, Parts};
use super::keys::{self, Key};
use super::lower::{Lowering, NextTest};
use super::sweep_line::SweepLine;
use super::{
    Arm, Binder, Case, Node, NodeId, Path, Pattern, PatternError, Place, Rest, Test, Tree,
};
use crate::sort::{sort, sort_by_key};
use crate::{Type, Types};
use cranelift_entity::EntityRef;
use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;
use std::ops::RangeInclusive;

/// The work allowed for any match. A limit is needed because some matches have only trees of
/// exponential size.
const BASE_BUDGET: usize = 1 << 22;

/// The further work allowed for each pattern.
const BUDGET_PER_PATTERN: usize = 64;

/// The work charged for each node.
const NODE_COST: usize = 16;

impl Tree {
    /// The tree that matches values of the types `scrutinees` against `arms`, in order.
    ///
    /// # Errors
    /// If a pattern does not fit its type or nests too deeply, if alternatives bind different names,
    /// or if the tree would be far larger than the patterns.
    pub fn compile(
        types: &mut Types,
        scrutinees: &[Type],
        arms: &[Arm],
    ) -> Result<Self, PatternError> {
        let at = |arm| move |message| PatternError { arm, message };
        let mut checker = Checker::new(types);
        scrutinees.iter().try_for_each(|&ty| checker.sized(ty)).map_err(at(None))?;
        let bindings = (arms.iter().enumerate())
            .map(|(index, arm)| checker.arm(arm, scrutinees).map_err(at(Some(index))))
            .collect::<Result<_, _>>()?;
        let budget = BASE_BUDGET + BUDGET_PER_PATTERN * checker.size;
        let mut solver = Solver {
            lowering: Lowering::new(checker.types, checker.strings.sorted(), budget),
            arms,
            problems: IndexMap::default(),
            nodes: IndexSet::default(),
        };
        let root = solver.whole_problem(scrutinees).and_then(|whole| solver.solve(whole));
        let root = root.ok_or_else(|| at(None)("the match is too complex".into()))?;
        let (nodes, places) = (solver.nodes.into_iter().collect(), solver.lowering.places);
        Ok(Self { nodes, root, places, scrutinees: scrutinees.to_vec(), bindings })
    }
}

/// The index of an arm, and what is left to check of it.
type Row = (usize, Condition);

type Rows = SmallVec<[Row; 2]>;

/// A list of rows, none of them false.
#[derive(Clone, Copy, PartialEq)]
struct Problem(usize);

/// How to build a problem's node once its subproblems are solved.
enum Plan {
    Ready(Node),
    Guards(Vec<(usize, Vec<(Binder, Place)>)>, Problem),
    Switch(Place, Test, Vec<(RangeInclusive<Key>, Problem)>),
}

/// Solves problems. Its methods return `None` once the budget is spent.
struct Solver<'t, 'p> {
    lowering: Lowering<'t, 'p>,
    arms: &'p [Arm],
    problems: IndexMap<Rows, Option<NodeId>, FxBuildHasher>,
    nodes: IndexSet<Node, FxBuildHasher>,
}

impl Solver<'_, '_> {
    fn whole_problem(&mut self, scrutinees: &[Type]) -> Option<Problem> {
        let root = |(index, &ty)| self.lowering.place(Path::Scrutinee(index), ty);
        let places: Vec<_> = scrutinees.iter().enumerate().map(root).collect();
        let mut rows = Vec::new();
        for (index, arm) in self.arms.iter().enumerate() {
            let choice = self.choice(index);
            let lower = |(pattern, &place)| self.lowering.pattern(pattern, place, choice);
            let parts: Parts = arm.patterns.iter().zip(&places).map(lower).collect();
            rows.push((index, self.lowering.conditions.all(parts)));
        }
        self.problem(rows)
    }

    fn choice(&self, arm: usize) -> Choice {
        if self.arms[arm].has_guard { Choice::Retried } else { Choice::Final }
    }

    /// Interns the problem made of `rows`, dropping those after the first irrefutable one.
    fn problem(&mut self, rows: impl IntoIterator<Item = Row>) -> Option<Problem> {
        let mut live = Rows::new();
        for (arm, condition) in rows {
            live.push((arm, condition));
            if !self.arms[arm].has_guard && self.lowering.conditions.next_test(condition).is_none()
            {
                break;
            }
        }
        self.lowering.conditions.spend(1 + live.len())?;
        let entry = self.problems.entry(live);
        let problem = Problem(entry.index());
        entry.or_default();
        Some(problem)
    }

    /// Solves `whole` with an explicit stack, since a tree can be as deep as its patterns are long.
    fn solve(&mut self, whole: Problem) -> Option<NodeId> {
        // A `None` on the stack means: build the top of `plans`, whose subproblems are now solved.
        let (mut stack, mut plans) = (vec![Some(whole)], Vec::new());
        while let Some(entry) = stack.pop() {
            let Some(problem) = entry else {
                let (Problem(index), plan) = plans.pop()?;
                self.problems[index] = Some(self.build(plan));
                continue;
            };
            if self.problems[problem.0].is_none() {
                let plan = self.plan(problem)?;
                stack.push(None);
                match &plan {
                    Plan::Ready(_) => {}
                    &Plan::Guards(_, rest) => stack.push(Some(rest)),
                    Plan::Switch(_, _, ranges) => {
                        stack.extend(ranges.iter().rev().map(|&(_, next)| Some(next)));
                    }
                }
                plans.push((problem, plan));
            }
        }
        self.problems[whole.0]
    }

    fn plan(&mut self, problem: Problem) -> Option<Plan> {
        self.lowering.conditions.spend(NODE_COST)?;
        let rows = self.problems.get_index(problem.0)?.0.clone();
        let Some(&(arm, condition)) = rows.first() else { return Some(Plan::Ready(Node::Fail)) };
        match self.lowering.conditions.next_test(condition) {
            Some((place, test)) => self.plan_switch(&rows, place, test),
            None if self.arms[arm].has_guard => self.plan_guards(rows.into_vec()),
            None => Some(Plan::Ready(Node::Leaf { arm, bindings: self.bindings(condition) })),
        }
    }

    /// Plans all the leading guarded rows at once, so that the other rows are not copied once for
    /// each guard.
    fn plan_guards(&mut self, mut rows: Vec<Row>) -> Option<Plan> {
        let mut guards = Vec::new();
        rows.reverse();
        while let Some((arm, condition)) = rows.pop_if(|&mut (arm, condition)| {
            self.arms[arm].has_guard && self.lowering.conditions.next_test(condition).is_none()
        }) {
            self.lowering.conditions.spend(NODE_COST)?;
            let (first, others) = self.lowering.conditions.split_first(condition)?;
            guards.push((arm, self.bindings(first)));
            rows.extend((others != Condition::FALSE).then_some((arm, others)));
        }
        Some(Plan::Guards(guards, self.problem(rows.into_iter().rev())?))
    }

    fn bindings(&self, condition: Condition) -> Vec<(Binder, Place)> {
        let mut bindings = Vec::new();
        self.lowering.conditions.bindings(condition, &mut bindings);
        sort(&mut bindings);
        bindings
    }

    fn plan_switch(&mut self, rows: &[Row], place: Place, test: Test) -> Option<Plan> {
        let disjoint_len = if test == Test::Length { self.disjoint_len(rows, place)? } else { 0 };
        let next = NextTest { place, disjoint_len };
        let mut sweep = SweepLine::new(Condition::FALSE, rows.len());
        for (row, &(arm, condition)) in rows.iter().enumerate() {
            sweep.add(row, &self.lowering.outcomes(condition, next, self.choice(arm))?);
        }
        let problems = sweep.run(|active| {
            self.problem(active.iter().map(|(&row, &condition)| (rows[row].0, condition)))
        })?;
        let ty = self.lowering.places[place].ty;
        let (least, most) = keys::domain(self.lowering.types, test, ty).into_inner();
        let ends = problems.iter().skip(1).map(|&(next, _)| next - 1).chain([most]);
        let ranges = problems.iter().zip(ends).filter_map(|(&(start, problem), end)| {
            Some((keys::trim(start.max(least), end.min(most), ty)?, problem))
        });
        Some(Plan::Switch(place, test, ranges.collect()))
    }

    fn disjoint_len(&mut self, rows: &[Row], place: Place) -> Option<u32> {
        let (mut past_fixed, mut prefixes, mut suffixes) = (0, 0, 0);
        let mut measure = |pattern: &Pattern| match pattern {
            Pattern::Slice { prefix, rest: Rest::Absent, suffix } => {
                past_fixed = past_fixed.max(prefix.len() + suffix.len() + 1);
            }
            Pattern::Slice { prefix, suffix, .. } => {
                (prefixes, suffixes) = (prefixes.max(prefix.len()), suffixes.max(suffix.len()));
            }
            _ => {}
        };
        for &(_, condition) in rows {
            self.lowering.conditions.pending(condition, place, &mut measure)?;
        }
        Some(past_fixed.max(prefixes + suffixes) as u32)
    }

    fn build(&mut self, plan: Plan) -> NodeId {
        let solved = |problem: Problem| self.problems[problem.0].expect("parts are solved first");
        match plan {
            Plan::Ready(node) => self.intern(node),
            Plan::Guards(guards, rest) => {
                guards.into_iter().rfold(solved(rest), |otherwise, (arm, bindings)| {
                    self.intern(Node::Guard { arm, bindings, otherwise })
                })
            }
            Plan::Switch(place, test, ranges) => {
                let runs = ranges.chunk_by(|a, b| solved(a.1) == solved(b.1));
                let merged = runs
                    .map(|run| (*run[0].0.start()..=*run[run.len() - 1].0.end(), solved(run[0].1)));
                self.switch(place, test, &merged.collect::<SmallVec<[_; 3]>>())
            }
        }
    }

    fn switch(
        &mut self,
        place: Place,
        test: Test,
        ranges: &[(RangeInclusive<Key>, NodeId)],
    ) -> NodeId {
        let default = match test {
            // The lowest key stands for NaN or for all unlisted strings, which no case can name.
            Test::Float | Test::Str => ranges[0].1,
            _ => widest(ranges),
        };
        let named = ranges.iter().filter(|&&(_, next)| next != default).cloned();
        let mut edges = Vec::with_capacity(named.clone().count());
        let ty = self.lowering.places[place].ty;
        for (range, next) in named {
            let bits = |key: &Key| keys::float_bits(*key, ty);
            let text = |key| Case::Str(self.lowering.strings.text(key).to_owned());
            match test {
                Test::Float => {
                    edges.push((Case::Floats(bits(range.start()), bits(range.end())), next))
                }
                Test::Str => edges.extend(range.map(|key| (text(key), next))),
                _ => edges.push((keys::to_case(range, ty), next)),
            }
        }
        if edges.is_empty() {
            default
        } else {
            self.intern(Node::Switch { place, test, edges, default })
        }
    }

    fn intern(&mut self, node: Node) -> NodeId {
        NodeId::new(self.nodes.insert_full(node).0)
    }
}

/// The node that the most keys lead to, which makes the best default. Ties go to the last.
fn widest(ranges: &[(RangeInclusive<Key>, NodeId)]) -> NodeId {
    let mut by_node: SmallVec<[usize; 4]> = (0..ranges.len()).collect();
    sort_by_key(&mut by_node, |&index| ranges[index].1);
    let width =
        |&index: &usize| ranges[index].0.end().abs_diff(*ranges[index].0.start()).saturating_add(1);
    let total = |group: &[usize]| group.iter().map(width).fold(0, u128::saturating_add);
    let groups = by_node.chunk_by(|&a, &b| ranges[a].1 == ranges[b].1);
    let widest = groups.max_by_key(|group| (total(group), group[0]));
    ranges[widest.expect("a test has an answer")[0]].1
}
