//! What matching means: values as trees, and arms tried in order.

use levare_ir::Types;
use levare_ir::decision::{Arm, Binder, Case, Node, Path, Pattern, Place, Rest, Step, Test, Tree};
use levare_ir::{Type, TypeKind};
use std::slice;

#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Int(i128),
    /// The bits of an `f64`, so that a NaN equals itself.
    Float(u64),
    Str(String),
    /// A struct, tuple, array or slice.
    Parts(Vec<Datum>),
    Variant(u32, Vec<Datum>),
    Pointer(Box<Datum>),
}

type Bindings = Vec<(Binder, Datum)>;

/// The arms that match, each with what it binds, up to the first that has no guard.
pub type Attempts = Vec<(usize, Bindings)>;

pub fn try_in_order(arms: &[Arm], values: &[Datum]) -> Attempts {
    let mut attempts = Attempts::new();
    for (index, arm) in arms.iter().enumerate() {
        for mut bindings in all_ways(arm.patterns.iter().zip(values)) {
            bindings.sort_by_key(|&(binder, _)| binder);
            attempts.push((index, bindings));
            if !arm.has_guard {
                return attempts;
            }
        }
    }
    attempts
}

/// Each way that all the patterns match; the last pattern's choices change fastest.
pub fn all_ways<'a>(pairs: impl Iterator<Item = (&'a Pattern, &'a Datum)>) -> Vec<Bindings> {
    pairs.fold(vec![Vec::new()], |earlier, (pattern, value)| {
        product(&earlier, &ways(pattern, value))
    })
}

pub fn product<T: Clone>(left: &[Vec<T>], right: &[Vec<T>]) -> Vec<Vec<T>> {
    left.iter().flat_map(|a| right.iter().map(move |b| [&a[..], b].concat())).collect()
}

fn ways(pattern: &Pattern, value: &Datum) -> Vec<Bindings> {
    let one_if = |holds: bool| vec![Vec::new(); holds.into()];
    let fields = |fields: &[(u32, Pattern)], parts: &[Datum]| {
        all_ways(fields.iter().map(|(index, field)| (field, &parts[*index as usize])))
    };
    match (pattern, value) {
        (Pattern::Any, _) => one_if(true),
        (Pattern::Bind(binder, inner), _) => {
            product(&[vec![(*binder, value.clone())]], &ways(inner, value))
        }
        (Pattern::Or(alternatives), _) => {
            alternatives.iter().flat_map(|one| ways(one, value)).collect()
        }
        (Pattern::Int(range), Datum::Int(int)) => one_if(range.contains(int)),
        (&Pattern::Float { start, end, includes_end }, &Datum::Float(bits)) => {
            let float = f64::from_bits(bits);
            one_if(start <= float && (float < end || includes_end && float == end))
        }
        (Pattern::Str(text), Datum::Str(actual)) => one_if(text == actual),
        (Pattern::Deref(inner), Datum::Pointer(pointee)) => ways(inner, pointee),
        (Pattern::Fields(named), Datum::Parts(parts)) => fields(named, parts),
        (Pattern::Variant(index, named), Datum::Variant(actual, parts)) => {
            if index == actual {
                fields(named, parts)
            } else {
                one_if(false)
            }
        }
        (Pattern::Slice { prefix, rest, suffix }, Datum::Parts(parts)) => {
            let Some(spare) = parts.len().checked_sub(prefix.len() + suffix.len()) else {
                return one_if(false);
            };
            let (middle, last) = parts[prefix.len()..].split_at(spare);
            let middle = match *rest {
                Rest::Bound(binder) => vec![vec![(binder, Datum::Parts(middle.to_vec()))]],
                _ => one_if(spare == 0 || *rest == Rest::Ignored),
            };
            product(&middle, &all_ways(prefix.iter().zip(parts).chain(suffix.iter().zip(last))))
        }
        _ => panic!("{pattern:?} is not for {value:?}"),
    }
}

/// Follows the tree with every guard failing, and checks that it tests no part of a value twice.
pub fn follow(tree: &Tree, values: &[Datum]) -> Attempts {
    let bound = |bindings: &[(Binder, Place)]| -> Bindings {
        let value = |place| match tree.path(place) {
            Path::Part(whole, Step::Rest { prefix, suffix }) => {
                let parts = parts(locate(tree, whole, values));
                Datum::Parts(parts[prefix as usize..parts.len() - suffix as usize].to_vec())
            }
            _ => locate(tree, place, values).clone(),
        };
        bindings.iter().map(|&(binder, place)| (binder, value(place))).collect()
    };
    let (mut attempts, mut tested, mut next) = (Attempts::new(), Vec::new(), Some(tree.root()));
    while let Some(id) = next {
        next = match tree.node(id) {
            Node::Switch { place, test, edges, default } => {
                let value = locate(tree, *place, values);
                assert!(!tested.contains(&(&raw const *value)), "{place} is tested twice");
                tested.push(value);
                let holds = |case: &Case| is_case(case, *test, value, tree.type_of(*place));
                Some(edges.iter().find(|(case, _)| holds(case)).map_or(*default, |&(_, to)| to))
            }
            node @ (Node::Leaf { arm, bindings } | Node::Guard { arm, bindings, .. }) => {
                attempts.push((*arm, bound(bindings)));
                node.successors().next()
            }
            Node::Fail => None,
        };
    }
    attempts
}

fn is_case(case: &Case, test: Test, value: &Datum, ty: Type) -> bool {
    match (case, test, value) {
        (Case::Ints(range), Test::Int, Datum::Int(int)) => range.contains(int),
        (Case::Ints(range), Test::Variant, &Datum::Variant(index, _)) => {
            range.contains(&index.into())
        }
        (Case::Ints(range), Test::Length, Datum::Parts(parts)) => {
            range.contains(&(parts.len() as i128))
        }
        (&Case::Floats(start, end), Test::Float, &Datum::Float(bits)) => {
            (widen(start, ty)..=widen(end, ty)).contains(&f64::from_bits(bits))
        }
        (Case::Str(text), Test::Str, Datum::Str(actual)) => text == actual,
        _ => panic!("{case:?} is not for {value:?}"),
    }
}

pub fn widen(bits: u64, ty: Type) -> f64 {
    if ty == Type::F32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

fn locate<'a>(tree: &Tree, place: Place, values: &'a [Datum]) -> &'a Datum {
    let (whole, step) = match tree.path(place) {
        Path::Scrutinee(index) => return &values[index],
        Path::Part(whole, step) => (locate(tree, whole, values), step),
        path => panic!("unknown path {path:?}"),
    };
    match (step, whole) {
        (Step::Field(index) | Step::Element(index), Datum::Parts(parts)) => &parts[index as usize],
        (Step::FromEnd(distance), Datum::Parts(parts)) => &parts[parts.len() - distance as usize],
        (Step::Deref, Datum::Pointer(pointee)) => pointee,
        (Step::Payload { variant, field }, Datum::Variant(actual, parts)) if variant == *actual => {
            &parts[field as usize]
        }
        _ => panic!("{step:?} leads nowhere from {whole:?}"),
    }
}

pub fn parts(value: &Datum) -> &[Datum] {
    match value {
        Datum::Parts(parts) | Datum::Variant(_, parts) => parts,
        Datum::Pointer(pointee) => slice::from_ref(pointee),
        _ => &[],
    }
}

/// The types of the fields of a record, of an array's elements, or of one variant's payload.
pub fn field_types(types: &Types, ty: Type, variant: Option<u32>) -> Vec<Type> {
    let layout = types.layout(ty).unwrap();
    let members = variant.map_or(&layout.fields, |index| &layout.variants[index as usize].fields);
    match *types.kind(ty) {
        TypeKind::Array(element, len) => vec![element; len as usize],
        _ => members.iter().map(|member| member.ty).collect(),
    }
}
