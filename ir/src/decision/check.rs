//! Checks patterns against their types, so that the rest of the compiler can trust them.

use super::keys::{self, Strings};
use super::{Arm, Binder, Binding, Pattern, Rest, Test};
use crate::sort::sort;
use crate::{Type, TypeKind, Types};

type Checked<T = ()> = Result<T, String>;

pub(super) struct Checker<'t, 'p> {
    pub(super) types: &'t mut Types,
    pub(super) strings: Strings<'p>,
    /// The total size of the patterns, which scales the compiler's budget.
    pub(super) size: usize,
    bound: Vec<(Binding, Type)>,
    depth: u32,
}

impl<'t, 'p> Checker<'t, 'p> {
    pub(super) fn new(types: &'t mut Types) -> Self {
        Self { types, strings: Strings::default(), size: 0, bound: Vec::new(), depth: 0 }
    }

    pub(super) fn sized(&self, ty: Type) -> Checked {
        let layout = self.types.layout(ty);
        layout.map(drop).map_err(|error| format!("cannot match a value of this type: {error}"))
    }

    /// Checks an arm, and returns its bindings in order.
    pub(super) fn arm(
        &mut self,
        arm: &'p Arm,
        scrutinees: &[Type],
    ) -> Checked<Vec<(Binding, Type)>> {
        let (expected, found) = (scrutinees.len(), arm.patterns.len());
        if found != expected {
            return Err(format!("expected {expected} patterns, found {found}"));
        }
        arm.patterns
            .iter()
            .zip(scrutinees)
            .try_for_each(|(pattern, &ty)| self.pattern(pattern, ty))?;
        let bound = self.take_bound(0);
        match bound.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => Err(format!("`{}` is bound twice", pair[0].0)),
            None => Ok(bound),
        }
    }

    fn pattern(&mut self, pattern: &'p Pattern, ty: Type) -> Checked {
        if self.depth == Pattern::MAX_DEPTH {
            return Err(format!("the pattern nests more than {} levels deep", Pattern::MAX_DEPTH));
        }
        self.size += 1;
        self.depth += 1;
        let fits = self.fits(pattern, ty)?;
        self.depth -= 1;
        if fits {
            Ok(())
        } else {
            Err(format!("the pattern does not fit `{}`", self.types.display(ty)))
        }
    }

    fn fits(&mut self, pattern: &'p Pattern, ty: Type) -> Checked<bool> {
        match (pattern, self.types.kind(ty)) {
            (Pattern::Any, _) => {}
            (Pattern::Bind(binder, inner), _) => {
                self.bind(*binder, ty);
                self.pattern(inner, ty)?;
            }
            (Pattern::U128(_), _) if ty == Type::U128 => {}
            (Pattern::Int(range), _) if ty == Type::U128 => {
                return Ok(*range.start() >= 0 && *range.end() >= 0);
            }
            (Pattern::Int(range), TypeKind::Int(_) | TypeKind::Char | TypeKind::Bool) => {
                let domain = keys::domain(self.types, Test::Int, ty);
                return Ok(domain.contains(range.start()) && domain.contains(range.end()));
            }
            (Pattern::Float { start, end, .. }, TypeKind::Float(_)) => {
                return Ok(!start.is_nan() && !end.is_nan());
            }
            (Pattern::Str(text), TypeKind::Str) => {
                self.size += keys::cost(text);
                self.strings.add(text);
            }
            (
                Pattern::Fields(fields),
                TypeKind::Struct(_) | TypeKind::Union(_) | TypeKind::Tuple(_) | TypeKind::Array(..),
            ) => {
                let is_bit_field = |index| self.types.bit_field(ty, index).is_some();
                if fields.iter().any(|(index, it)| is_bit_field(*index) && binds_address(it, 0)) {
                    return Err("a bit-field has no address to bind".into());
                }
                return self.fields(fields, |types, index| types.field_type(ty, index));
            }
            (&Pattern::Variant(variant, ref fields), _)
                if keys::variant_count(self.types, ty) > variant as usize =>
            {
                return self
                    .fields(fields, |types, field| keys::payload(types, ty, variant, field));
            }
            (Pattern::Deref(inner), &TypeKind::Pointer(pointee)) => {
                self.sized(pointee)?;
                self.pattern(inner, pointee)?;
            }
            (
                Pattern::Slice { prefix, rest, suffix },
                &(TypeKind::Slice(element) | TypeKind::Array(element, _)),
            ) => {
                self.sized(element)?;
                prefix.iter().chain(suffix).try_for_each(|inner| self.pattern(inner, element))?;
                return Ok(self.rest(*rest, (prefix.len() + suffix.len()) as u64, ty));
            }
            (Pattern::Or(alternatives), _) if !alternatives.is_empty() => {
                self.alternatives(alternatives, ty)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn fields(
        &mut self,
        fields: &'p [(u32, Pattern)],
        type_of: impl Fn(&Types, u32) -> Option<Type>,
    ) -> Checked<bool> {
        for (index, pattern) in fields {
            let Some(ty) = type_of(self.types, *index) else { return Ok(false) };
            self.pattern(pattern, ty)?;
        }
        Ok(true)
    }

    /// Binds `rest`, and returns whether a sequence of type `ty` can match `named` elements plus
    /// `rest`.
    fn rest(&mut self, rest: Rest, named: u64, ty: Type) -> bool {
        let TypeKind::Array(element, len) = *self.types.kind(ty) else {
            if let Rest::Bound(binder) = rest {
                self.bound.push((binder.binding, ty));
            }
            return true;
        };
        if let Rest::Bound(binder) = rest {
            let shorter = self.types.array(element, len.saturating_sub(named));
            self.bind(binder, shorter);
        }
        u32::try_from(len).is_ok() && (named == len || named < len && rest != Rest::Absent)
    }

    fn alternatives(&mut self, alternatives: &'p [Pattern], ty: Type) -> Checked {
        let (start, mut first) = (self.bound.len(), None);
        for alternative in alternatives {
            self.pattern(alternative, ty)?;
            let bound = self.take_bound(start);
            if *first.get_or_insert_with(|| bound.clone()) != bound {
                return Err("the alternatives do not bind the same names to the same types".into());
            }
        }
        self.bound.extend(first.into_iter().flatten());
        Ok(())
    }

    fn bind(&mut self, binder: Binder, ty: Type) {
        let ty = if binder.by_address { self.types.pointer(ty) } else { ty };
        self.bound.push((binder.binding, ty));
    }

    fn take_bound(&mut self, start: usize) -> Vec<(Binding, Type)> {
        let mut bound = self.bound.split_off(start);
        sort(&mut bound);
        bound
    }
}

/// Whether `pattern` binds the address of the very value that it matches.
fn binds_address(pattern: &Pattern, depth: u32) -> bool {
    match pattern {
        _ if depth == Pattern::MAX_DEPTH => false,
        Pattern::Bind(binder, inner) => binder.by_address || binds_address(inner, depth + 1),
        Pattern::Or(alternatives) => alternatives.iter().any(|it| binds_address(it, depth + 1)),
        _ => false,
    }
}
