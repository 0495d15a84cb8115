//! Patterns as Rust spells them, for messages.

use super::keys::{self, Key};
use super::{Pattern, Rest, Test};
use crate::sort::sort_by_key;
use crate::{Field, Type, TypeKind, Types};
use std::fmt::{self, Display};

/// In a longer array, `..` stands for the longest run of wildcards.
const MAX_WHOLE_ARRAY: u64 = 8;

/// Any other run of wildcards longer than this is printed as a count.
const MAX_WILDCARDS: u64 = 64;

impl Pattern {
    /// Spells a pattern for values of type `ty`.
    ///
    /// `name` may give the front end's own spelling of a struct, or of the variant of that index.
    /// Otherwise they are `Point`, `Shape::Circle`, `Some` and `None`.
    pub fn display<'a>(
        &'a self,
        types: &'a Types,
        ty: Type,
        name: &'a dyn Fn(Type, Option<u32>) -> Option<String>,
    ) -> impl Display {
        fmt::from_fn(move |out| out.write_str(&Printer { types, name, depth: 0 }.pattern(self, ty)))
    }
}

#[derive(Clone, Copy)]
struct Printer<'a> {
    types: &'a Types,
    name: &'a dyn Fn(Type, Option<u32>) -> Option<String>,
    depth: u32,
}

impl Printer<'_> {
    fn pattern(&self, pattern: &Pattern, ty: Type) -> String {
        if self.depth == Pattern::MAX_DEPTH {
            return "...".to_owned();
        }
        Self { depth: self.depth + 1, ..*self }.nested(pattern, ty)
    }

    fn nested(&self, pattern: &Pattern, ty: Type) -> String {
        match (pattern, self.types.kind(ty)) {
            (Pattern::Bind(_, inner), _) => self.pattern(inner, ty),
            (Pattern::Or(alternatives), _) => self.each(alternatives, ty).join(" | "),
            (Pattern::Int(range), TypeKind::Int(_) | TypeKind::Char | TypeKind::Bool) => {
                let (start, end) = (self.int(*range.start(), ty), self.int(*range.end(), ty));
                if start == end { start } else { format!("{start}..={end}") }
            }
            (Pattern::U128(range), _) => {
                let spell = |&value| match value {
                    u128::MAX => "u128::MAX".to_owned(),
                    _ => value.to_string(),
                };
                let (start, end) = (spell(range.start()), spell(range.end()));
                if start == end { start } else { format!("{start}..={end}") }
            }
            (&Pattern::Float { start, end, includes_end }, _) => {
                let float = |x: f64| {
                    if ty == Type::F32 { format!("{:?}", x as f32) } else { format!("{x:?}") }
                };
                let dots = if includes_end { "..=" } else { ".." };
                if start == end && includes_end {
                    float(start)
                } else {
                    float(start) + dots + &float(end)
                }
            }
            (Pattern::Str(text), _) => format!("{text:?}"),
            (Pattern::Deref(inner), &TypeKind::Pointer(pointee)) => {
                format!("&{}", self.pattern(inner, pointee))
            }
            (Pattern::Fields(fields), TypeKind::Tuple(types)) => {
                let comma = if types.len() == 1 { "," } else { "" };
                format!("({}{comma})", self.positions(fields, types.iter().copied()))
            }
            (Pattern::Fields(fields), &TypeKind::Array(element, len)) => {
                format!("[{}]", self.elements(fields, element, len))
            }
            (Pattern::Fields(fields), kind @ (TypeKind::Struct(_) | TypeKind::Union(_))) => {
                self.record(ty, None, fields, kind.fields())
            }
            (&Pattern::Variant(index, ref fields), TypeKind::Enum(def))
                if def.variants.len() > index as usize =>
            {
                self.record(ty, Some(index), fields, &def.variants[index as usize].fields)
            }
            (&Pattern::Variant(index, ref fields), &TypeKind::Optional(value)) => self.record(
                ty,
                Some(index),
                fields,
                &[Field::positional(value)][..usize::from(index > 0)],
            ),
            (
                Pattern::Slice { prefix, rest, suffix },
                &(TypeKind::Slice(element) | TypeKind::Array(element, _)),
            ) => {
                let middle = (*rest != Rest::Absent).then(|| "..".to_owned()).into_iter().collect();
                format!(
                    "[{}]",
                    [self.each(prefix, element), middle, self.each(suffix, element)]
                        .concat()
                        .join(", ")
                )
            }
            _ => "_".to_owned(),
        }
    }

    fn each(&self, patterns: &[Pattern], ty: Type) -> Vec<String> {
        patterns.iter().map(|pattern| self.pattern(pattern, ty)).collect()
    }

    fn int(&self, value: Key, ty: Type) -> String {
        let domain = keys::domain(self.types, Test::Int, ty);
        match (ty, char::from_u32(value as u32)) {
            (Type::BOOL, _) => (value != 0).to_string(),
            (Type::CHAR, Some(character)) => format!("{character:?}"),
            (Type::U128, _) => value.to_string(),
            _ if value == *domain.end() => format!("{}::MAX", self.types.display(ty)),
            _ if value == *domain.start() && value < 0 => {
                format!("{}::MIN", self.types.display(ty))
            }
            _ => value.to_string(),
        }
    }

    fn positions(&self, fields: &[(u32, Pattern)], types: impl Iterator<Item = Type>) -> String {
        let (named, mut spelled) = (by_position(fields), Vec::new());
        for (position, ty) in (0..).zip(types) {
            let found = named.binary_search_by_key(&position, |&(index, _)| index);
            spelled.push(self.pattern(found.map_or(&Pattern::Any, |at| named[at].1), ty));
        }
        spelled.join(", ")
    }

    /// Prints an array pattern without visiting every element: there may be billions, of which the
    /// pattern names a few.
    fn elements(&self, fields: &[(u32, Pattern)], element: Type, len: u64) -> String {
        // Each run of wildcards, and the element after it.
        let (mut runs, mut next) = (Vec::new(), 0);
        for (index, pattern) in by_position(fields).into_iter().filter(|&(index, _)| index < len) {
            runs.push((index - next, Some(pattern)));
            next = index + 1;
        }
        runs.push((len - next, None));
        let longest =
            (0..runs.len()).max_by_key(|&at| runs[at].0).filter(|_| len > MAX_WHOLE_ARRAY);
        let mut spelled = Vec::new();
        for (at, (wildcards, pattern)) in runs.into_iter().enumerate() {
            match wildcards {
                1.. if longest == Some(at) => spelled.push("..".to_owned()),
                ..=MAX_WILDCARDS => spelled.extend((0..wildcards).map(|_| "_".to_owned())),
                _ => spelled.push(format!("/* {wildcards} elements */")),
            }
            spelled.extend(pattern.map(|pattern| self.pattern(pattern, element)));
        }
        spelled.join(", ")
    }

    fn record(
        &self,
        ty: Type,
        variant: Option<u32>,
        fields: &[(u32, Pattern)],
        defs: &[Field],
    ) -> String {
        let name = (self.name)(ty, variant).unwrap_or_else(|| self.plain_name(ty, variant));
        if defs.is_empty() {
            return name;
        }
        if defs.iter().any(|def| def.name.is_none() && !def.is_padding()) {
            return format!("{name}({})", self.positions(fields, defs.iter().map(|def| def.ty)));
        }
        let named = fields.iter().filter_map(|(index, pattern)| {
            let def = defs.get(*index as usize)?;
            Some(format!("{}: {}", def.name.as_ref()?, self.pattern(pattern, def.ty)))
        });
        let others = (fields.len() < defs.len()).then(|| "..".to_owned());
        format!("{name} {{ {} }}", named.chain(others).collect::<Vec<_>>().join(", "))
    }

    fn plain_name(&self, ty: Type, variant: Option<u32>) -> String {
        let name = self.types.display(ty);
        match (self.types.kind(ty), variant) {
            (TypeKind::Enum(def), Some(index)) => {
                format!("{name}::{}", def.variants[index as usize].name)
            }
            (_, Some(0)) => "None".to_owned(),
            (_, Some(_)) => "Some".to_owned(),
            (_, None) => name.to_string(),
        }
    }
}

/// The fields in order of index. Of several with one index, the last counts.
fn by_position(fields: &[(u32, Pattern)]) -> Vec<(u64, &Pattern)> {
    let mut sorted: Vec<_> =
        fields.iter().rev().map(|(index, pattern)| (u64::from(*index), pattern)).collect();
    sort_by_key(&mut sorted, |&(index, _)| index);
    sorted.dedup_by_key(|&mut (index, _)| index);
    sorted
}
