//! Exhaustiveness checking: finds witnesses that no arm covers, by following the paths to `Fail`.

use super::keys::{self, Key};
use super::{Case, Node, NodeId, Path, Pattern, Place, Rest, Step, Test, Tree};
use crate::{Type, Types};
use cranelift_entity::EntityRef;

impl Tree {
    /// Up to `limit` rows of patterns for values that no arm is sure to match; none if the match is
    /// exhaustive. For a string or a float, [`Pattern::Any`] can mean one that no arm names.
    ///
    /// A variant that holds a type without values, such as an enum without variants, needs no arm.
    pub fn missing(&self, types: &Types, limit: usize) -> Vec<Vec<Pattern>> {
        let mut search = Search { tree: self, types, can_fail: Vec::new() };
        if !self.scrutinees.iter().all(|&ty| search.is_inhabited(ty)) {
            return Vec::new();
        }
        for (_, node) in self.nodes() {
            let leads_to_failure = node.successors().any(|next| search.can_fail[next.index()]);
            let can_fail = *node == Node::Fail
                || leads_to_failure && !search.failing_edges(node, 1).is_empty();
            search.can_fail.push(can_fail);
        }
        search.witnesses(limit)
    }
}

/// What taking an edge proves about a place. A failed guard and the default of a string test prove
/// nothing.
type Fact = Option<(Place, Pattern)>;

struct Search<'a> {
    tree: &'a Tree,
    types: &'a Types,
    can_fail: Vec<bool>,
}

impl Search<'_> {
    fn witnesses(&self, limit: usize) -> Vec<Vec<Pattern>> {
        let (mut found, mut facts) = (Vec::new(), Vec::<Fact>::new());
        let mut stack = vec![(0, (None, self.tree.root))];
        while let Some((depth, (fact, id))) = stack.pop().filter(|_| found.len() < limit) {
            facts.truncate(depth);
            facts.push(fact);
            let node = self.tree.node(id);
            if *node == Node::Fail {
                let mut row = vec![Pattern::Any; self.tree.scrutinees.len()];
                for (place, pattern) in facts.iter().flatten() {
                    *self.part_of(&mut row, *place) = pattern.clone();
                }
                found.push(row);
            }
            let edges = self.failing_edges(node, limit);
            stack.extend(edges.into_iter().rev().map(|edge| (depth + 1, edge)));
        }
        found
    }

    /// Up to `limit` edges out of `node` that can lead to `Fail`.
    fn failing_edges(&self, node: &Node, limit: usize) -> Vec<(Fact, NodeId)> {
        let &Node::Switch { place, test, ref edges, default } = node else {
            let failing = node.successors().filter(|next| self.can_fail[next.index()]);
            return failing.map(|next| (None, next)).collect();
        };
        let (ty, mut found) = (self.tree.type_of(place), Vec::new());
        for (case, next) in self.all_cases(test, ty, edges, default) {
            if found.len() < limit && self.can_fail[next.index()] {
                let patterns =
                    case.map_or(vec![Pattern::Any], |case| self.patterns(case, test, ty, limit));
                let fact = |pattern| (pattern != Pattern::Any).then_some((place, pattern));
                found.extend(patterns.into_iter().map(|pattern| (fact(pattern), next)));
            }
        }
        found
    }

    /// The edges of a switch, with the default spelled out as cases where it can be.
    fn all_cases(
        &self,
        test: Test,
        ty: Type,
        edges: &[(Case, NodeId)],
        default: NodeId,
    ) -> Vec<(Option<Case>, NodeId)> {
        let named = edges.iter().map(|(case, next)| (Some(case.clone()), *next));
        if matches!(test, Test::Float | Test::Str) {
            return [(None, default)].into_iter().chain(named).collect();
        }
        let gap = |start: Option<Key>, end: Option<Key>| {
            Some((Some(keys::to_case(keys::trim(start?, end?, ty)?, ty)), default))
        };
        let (least, most) = keys::domain(self.types, test, ty).into_inner();
        let (mut start, mut cases) = (Some(least), Vec::new());
        for edge in named {
            if let Some(range) = edge.0.as_ref().and_then(keys::of_case) {
                cases.extend(gap(start, range.start().checked_sub(1)));
                start = range.end().checked_add(1);
            }
            cases.push(edge);
        }
        cases.extend(gap(start, Some(most)));
        cases
    }

    fn patterns(&self, case: Case, test: Test, ty: Type, limit: usize) -> Vec<Pattern> {
        let float = |bits| match ty {
            Type::F32 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        };
        match (case, test) {
            (Case::Str(text), _) => vec![Pattern::Str(text)],
            (Case::Floats(start, end), _) => {
                vec![Pattern::Float { start: float(start), end: float(end), includes_end: true }]
            }
            (Case::Ints(variants), Test::Variant) => {
                let inhabited = variants.filter(|&variant| self.is_variant_inhabited(ty, variant));
                inhabited
                    .take(limit)
                    .map(|variant| Pattern::Variant(variant as u32, vec![]))
                    .collect()
            }
            (Case::Ints(lengths), Test::Length) => {
                let slice = |len: Key, rest| Pattern::Slice {
                    prefix: vec![Pattern::Any; len as usize],
                    rest,
                    suffix: vec![],
                };
                if lengths.end() == keys::domain(self.types, test, ty).end() {
                    vec![slice(*lengths.start(), Rest::Ignored)]
                } else {
                    lengths.take(limit).map(|len| slice(len, Rest::Absent)).collect()
                }
            }
            (Case::Ints(range), _) => vec![Pattern::Int(range)],
            (Case::U128s(range), _) => vec![Pattern::U128(range)],
        }
    }

    /// The subpattern of `row` at `place`. Wildcards on the path to it are expanded as needed.
    fn part_of<'r>(&self, row: &'r mut [Pattern], place: Place) -> &'r mut Pattern {
        let (whole, step) = match self.tree.path(place) {
            Path::Scrutinee(index) => return &mut row[index],
            Path::Part(whole, step) => (self.part_of(row, whole), step),
        };
        if *whole == Pattern::Any {
            *whole = match step {
                Step::Payload { variant, .. } => Pattern::Variant(variant, Vec::new()),
                Step::Deref => Pattern::Deref(Box::new(Pattern::Any)),
                _ => Pattern::Fields(Vec::new()),
            };
        }
        match (whole, step) {
            (Pattern::Fields(fields), Step::Field(field))
            | (Pattern::Variant(_, fields), Step::Payload { field, .. }) => {
                let at = fields.partition_point(|&(index, _)| index < field);
                if fields.get(at).is_none_or(|&(index, _)| index != field) {
                    fields.insert(at, (field, Pattern::Any));
                }
                &mut fields[at].1
            }
            (Pattern::Deref(inner), _) => inner,
            (Pattern::Slice { prefix, .. }, Step::Element(index)) => &mut prefix[index as usize],
            (Pattern::Slice { prefix, suffix, .. }, Step::FromEnd(distance)) => {
                let lacking = (distance as usize).saturating_sub(suffix.len());
                suffix.splice(..0, prefix.drain(prefix.len() - lacking..));
                let index = suffix.len() - distance as usize;
                &mut suffix[index]
            }
            _ => unreachable!("a slice's length is tested before its elements"),
        }
    }

    fn is_inhabited(&self, ty: Type) -> bool {
        self.types.layout(ty).is_ok_and(|layout| layout.is_inhabited)
    }

    fn is_variant_inhabited(&self, ty: Type, variant: Key) -> bool {
        self.types.layout(ty).is_ok_and(|layout| {
            layout.variants[variant as usize].fields.iter().all(|field| self.is_inhabited(field.ty))
        })
    }
}
