//! Inference variables and unification.

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

use super::obligation::ObligationId;
use crate::limits::{Work, ensure_stack};
use crate::ty::{Head, Interner, Ty, TyList, VarId, VarKind};

pub(super) struct Inference<'a> {
    types: &'a Interner<'a>,
    pub vars: PrimaryMap<VarId, Var<'a>>,
    /// The variables bound since their obligations were last woken, oldest first.
    trail: Vec<VarId>,
}

pub(super) struct Var<'a> {
    /// The variable as a type.
    pub ty: Ty<'a>,
    /// The obligations that are blocked until this variable is bound.
    pub waiting: Vec<ObligationId>,
    /// Whether a `!` was coerced to this variable. It then falls back to `()`.
    pub takes_never: bool,
    /// Whether it stands for a generic parameter. See `traits::assumptions`.
    is_rigid: bool,
    value: Option<Ty<'a>>,
    /// The union-find rank: an upper bound on the length of the chains of variables that end here.
    rank: u8,
}

/// A point to which bindings can be undone.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Snapshot(usize);

impl<'a> Inference<'a> {
    pub fn new(types: &'a Interner<'a>) -> Self {
        Self { types, vars: PrimaryMap::new(), trail: Vec::new() }
    }

    pub fn fresh(&mut self, kind: VarKind) -> Ty<'a> {
        let ty = self.types.var(self.vars.next_key(), kind);
        self.vars.push(Var {
            ty,
            waiting: Vec::new(),
            takes_never: false,
            is_rigid: false,
            value: None,
            rank: 0,
        });
        ty
    }

    /// A rigid variable that is bound to `value`.
    pub fn rigid(&mut self, value: Ty<'a>) -> Ty<'a> {
        let (var, ty) = (self.vars.next_key(), self.fresh(VarKind::Any));
        (self.vars[var].is_rigid, self.vars[var].value) = (true, Some(value));
        ty
    }

    /// The first rigid variable on the way from `ty` to its value.
    pub fn rigid_in(&self, mut ty: Ty<'a>) -> Option<VarId> {
        while let Head::Var(var, _) = ty.head {
            if self.vars[var].is_rigid {
                return Some(var);
            }
            ty = self.vars[var].value?;
        }
        None
    }

    /// The variables in `types` that are not bound yet.
    pub fn unbound(&self, types: &[Ty<'a>]) -> Vec<VarId> {
        let (mut found, mut done) = (Vec::new(), FxHashMap::default());
        for &ty in types {
            self.substitute(ty, &mut done, &mut |ty| {
                found.extend(if let Head::Var(var, _) = ty.head { Some(var) } else { None });
                ty
            });
        }
        found.sort_unstable_by_key(|var| var.as_u32());
        found.dedup();
        found
    }

    /// Whether `vars`, which were unbound, can still become anything that they could before.
    pub fn are_free(&self, vars: &[VarId]) -> bool {
        let mut seen = Vec::new();
        vars.iter().all(|&var| {
            let (before, now) = (self.vars[var].ty, self.shallow(self.vars[var].ty));
            let is_free = matches!((before.head, now.head), (Head::Var(_, a), Head::Var(_, b)) if a == b)
                && !seen.contains(&now);
            seen.push(now);
            is_free
        })
    }

    /// Follows bound variables at the top level of `ty` only.
    pub fn shallow(&self, mut ty: Ty<'a>) -> Ty<'a> {
        while let Head::Var(var, _) = ty.head
            && let Some(value) = self.vars[var].value
        {
            ty = value;
        }
        ty
    }

    /// `ty` with every bound variable replaced.
    pub fn deep(&self, ty: Ty<'a>) -> Ty<'a> {
        self.substitute(ty, &mut FxHashMap::default(), &mut |var| var)
    }

    /// As [`Self::deep`], but rigid variables stay.
    pub fn as_written(&self, ty: Ty<'a>) -> Ty<'a> {
        match (self.rigid_in(ty), self.shallow(ty)) {
            (Some(rigid), _) => self.vars[rigid].ty,
            (None, ty) if !ty.has_var || ty.args.is_empty() || self.types.budget.is_spent() => ty,
            (None, ty) => self.types.map_args(ty, |arg| self.as_written(arg)),
        }
    }

    /// Whether two types that unify would do so in every instance of the item being checked: each rigid
    /// variable meets itself, or a variable that is not bound.
    pub fn agree_in_general(&self, left: Ty<'a>, right: Ty<'a>) -> bool {
        let is_open = |ty| self.shallow(ty).as_unknown().is_some() && self.rigid_in(ty).is_none();
        match (self.rigid_in(left), self.rigid_in(right)) {
            _ if is_open(left) || is_open(right) || !left.has_var && !right.has_var => true,
            (None, None) => {
                let mut pairs = self.shallow(left).args.iter().zip(self.shallow(right).args);
                self.types.budget.spend(Work::Step, 1);
                self.types.budget.is_spent()
                    || ensure_stack(|| pairs.all(|(&a, &b)| self.agree_in_general(a, b)))
            }
            (left, right) => left == right,
        }
    }

    /// Like [`Self::deep`], but `unbound` supplies the replacement for each unbound variable.
    /// `done` caches the results.
    #[expect(clippy::mutable_key_type, reason = "a type is hashed by its address")]
    pub fn substitute(
        &self,
        ty: Ty<'a>,
        done: &mut FxHashMap<Ty<'a>, Ty<'a>>,
        unbound: &mut impl FnMut(Ty<'a>) -> Ty<'a>,
    ) -> Ty<'a> {
        let ty = self.shallow(ty);
        if !ty.has_var {
            return ty;
        } else if let Head::Var(..) = ty.head {
            return unbound(ty);
        } else if let Some(&result) = done.get(&ty) {
            return result;
        }
        let result = self.types.map_args(ty, |arg| self.substitute(arg, done, unbound));
        done.insert(ty, result);
        result
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.trail.len())
    }

    pub fn roll_back(&mut self, snapshot: Snapshot) {
        for var in self.trail.drain(snapshot.0..) {
            self.vars[var].value = None;
        }
    }

    /// Whether any variable has been bound since its obligations were last woken.
    pub fn has_new_bindings(&self) -> bool {
        !self.trail.is_empty()
    }

    /// Calls `wake` for the obligations whose variables have been bound since the last call. No
    /// snapshot may be open.
    pub fn take_woken(&mut self, mut wake: impl FnMut(ObligationId)) {
        for var in self.trail.drain(..) {
            std::mem::take(&mut self.vars[var].waiting).into_iter().for_each(&mut wake);
        }
    }

    /// Unifies two types. On failure, undoes all of its bindings.
    pub fn unify(&mut self, left: Ty<'a>, right: Ty<'a>) -> bool {
        let snapshot = self.snapshot();
        let agrees = self.equate(left, right);
        if !agrees {
            self.roll_back(snapshot);
        }
        agrees
    }

    fn equate(&mut self, left_written: Ty<'a>, right_written: Ty<'a>) -> bool {
        let (left, right) = (self.shallow(left_written), self.shallow(right_written));
        match (left.head, right.head) {
            _ if left == right => true,
            // An associated type is rigid even before its value is known.
            (Head::Var(var, VarKind::Any), _) if self.rigid_in(right_written).is_some() => {
                self.bind_to_type(var, right_written)
            }
            (_, Head::Var(var, VarKind::Any)) if self.rigid_in(left_written).is_some() => {
                self.bind_to_type(var, left_written)
            }
            (Head::Var(a, a_kind), Head::Var(b, b_kind)) if a_kind == b_kind => {
                let (a_rank, b_rank) = (self.vars[a].rank, self.vars[b].rank);
                if a_rank == b_rank {
                    self.vars[b].rank = b_rank.saturating_add(1);
                }
                if a_rank <= b_rank { self.bind(a, right) } else { self.bind(b, left) }
            }
            (Head::Var(var, VarKind::Any), _) => self.bind_to_type(var, right_written),
            (_, Head::Var(var, VarKind::Any)) => self.bind_to_type(var, left_written),
            (Head::Var(var, VarKind::Integer), Head::Int(_))
            | (Head::Var(var, VarKind::Float), Head::Float(_))
            | (Head::Var(var, _), Head::Error) => self.bind(var, right),
            (Head::Int(_) | Head::Float(_) | Head::Error, Head::Var(..)) => {
                self.equate(right, left)
            }
            (Head::Error, _) => {
                self.equate_all(right.args.iter().filter(|arg| arg.has_var).map(|&arg| (left, arg)))
            }
            (_, Head::Error) => self.equate(right, left),
            _ if left.head != right.head || left.args.len() != right.args.len() => false,
            _ => self.equate_all(left.args.iter().copied().zip(right.args.iter().copied())),
        }
    }

    /// Unifies each pair. Types are DAGs, so the number of pairs can be exponential. Once the
    /// budget is spent this returns `true`, and compilation stops with an error about the budget.
    fn equate_all(&mut self, mut pairs: impl Iterator<Item = (Ty<'a>, Ty<'a>)>) -> bool {
        let budget = &self.types.budget;
        budget.spend(Work::Step, 1);
        budget.is_spent() || ensure_stack(|| pairs.all(|(left, right)| self.equate(left, right)))
    }

    /// Binds `var` to `ty`, by way of its rigid variable if it has one.
    fn bind_to_type(&mut self, var: VarId, ty: Ty<'a>) -> bool {
        let value = self.rigid_in(ty).map_or(self.shallow(ty), |rigid| self.vars[rigid].ty);
        !self.occurs(var, value) && self.bind(var, value)
    }

    fn bind(&mut self, var: VarId, value: Ty<'a>) -> bool {
        self.vars[var].value = Some(value);
        self.trail.push(var);
        true
    }

    fn occurs(&self, var: VarId, ty: Ty<'a>) -> bool {
        if !ty.has_var {
            return false;
        }
        let (mut pending, mut seen) = (TyList::from_slice(&[ty]), rustc_hash::FxHashSet::default());
        while let Some(ty) = pending.pop().map(|ty| self.shallow(ty)) {
            if ty.as_unknown() == Some(var) {
                return true;
            }
            self.types.budget.spend(Work::Step, ty.args.len());
            // Only types with arguments can cause repeated work, so only those go into `seen`.
            let is_new = |&arg: &Ty<'a>| {
                arg.has_var && (self.shallow(arg).args.is_empty() || seen.insert(arg))
            };
            pending.extend(ty.args.iter().copied().filter(is_new));
        }
        false
    }
}
