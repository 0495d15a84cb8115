//! Decides whether two types can be compared.
//!
//! A program's `impl` of `PartialEq` or `PartialOrd` comes first. Without one, a comparison looks
//! through pointers, and treats all sequences as slices and all text as `str`.

use levare_ir::Span;

use super::Checker;
use super::obligation::{Blocked, Need, ObligationKind, known};
use crate::prelude::{KnownTrait, KnownType};
use crate::ty::{Head, PointerKind, Ty};

impl<'a> Checker<'_, 'a> {
    pub(super) fn fulfill_comparable(
        &mut self,
        by: KnownTrait,
        [left, right]: [Ty<'a>; 2],
        is_strict: bool,
        span: Span,
    ) -> Result<(), Blocked> {
        let ((a, a_depth), (b, b_depth)) = (self.compared_part(left)?, self.compared_part(right)?);
        if self.compare_by_own_impl(by, [left, right], [a, b], span)? {
            return Ok(());
        } else if a.head == Head::Slice && b.head == Head::Slice {
            // Rust compares only arrays of one length, so that guides inference.
            if let [Some(left), Some(right)] = [left, right].map(|ty| self.length_in(ty)) {
                self.infer.unify(left, right);
            }
            let (left, right) = (a.args[0], b.args[0]);
            self.add_obligation(ObligationKind::Comparable { by, left, right, is_strict }, span);
            return Ok(());
        }
        let is_exempt = |ty: Ty<'a>| matches!(ty.head, Head::Str | Head::Never | Head::Error);
        let depths_agree = a_depth == b_depth || !is_strict || is_exempt(a) || is_exempt(b);
        let agree = depths_agree && (a.is_never() || b.is_never() || self.infer.unify(a, b));
        if !(agree || self.compare_by_library_impl(by, [a, b], span)) {
            let (left, right) = (self.show(left), self.show(right));
            self.error(span, format!("mismatched types: cannot compare `{left}` with `{right}`"));
        }
        Ok(())
    }

    /// Commits to the program's `impl` for the operands, for what both point to, or for their
    /// innermost `parts`. Returns whether there is one.
    fn compare_by_own_impl(
        &mut self,
        by: KnownTrait,
        mut operands: [Ty<'a>; 2],
        parts: [Ty<'a>; 2],
        span: Span,
    ) -> Result<bool, Blocked> {
        while self.compiler.defs.implemented(by).is_some() {
            let goal = self.known_goal(by, &operands);
            match self.own_candidates(goal)[..] {
                [] => {}
                [only] => return Ok(self.confirm(goal, only, Need::Guiding, span).is_some()),
                _ if operands.iter().any(|&ty| self.show(ty).has_var) => {
                    return Err(Blocked::Ambiguous);
                }
                _ => return Ok(true),
            }
            operands = match operands.map(|ty| self.infer.shallow(ty)) {
                both if both == parts => break,
                both if both.iter().all(|ty| ty.is_safe_pointer()) => both.map(|ty| ty.args[0]),
                _ => parts,
            };
        }
        Ok(false)
    }

    /// Whether the prelude has an `impl` for just these two types, as for `Cow<str>` and `str`.
    fn compare_by_library_impl(&mut self, by: KnownTrait, parts: [Ty<'a>; 2], span: Span) -> bool {
        let goal = self.known_goal(by, &parts);
        self.guess(goal, span)
    }

    /// The length of the array that `ty` is or points to.
    fn length_in(&self, ty: Ty<'a>) -> Option<Ty<'a>> {
        let mut ty = self.infer.shallow(ty);
        while ty.is_safe_pointer() {
            ty = self.infer.shallow(ty.args[0]);
        }
        (ty.head == Head::Array).then(|| ty.args[1])
    }

    /// The type that comparing a `ty` really compares, and the number of pointers followed to reach
    /// it.
    fn compared_part(&self, ty: Ty<'a>) -> Result<(Ty<'a>, usize), Blocked> {
        let (mut part, mut depth) = (known(self.infer.shallow(ty))?, 0);
        while let Head::Pointer(kind) = part.head
            && kind != PointerKind::Raw
        {
            (part, depth) = (known(self.infer.shallow(part.args[0]))?, depth + 1);
        }
        if part.head == Head::Array || part.is(KnownType::Vec) {
            part = self.types.slice(part.args[0]);
        } else if part.is(KnownType::String) {
            part = self.types.atom(Head::Str);
        }
        Ok((part, depth))
    }
}
