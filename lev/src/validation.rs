//! Applies what Lev's types say about a constant's value, and the IR's do not: that each part is
//! valid, that no reference is null, misaligned or dangling, and that the heap which a constant owns is immutable.

use std::mem;

use levare_eval::{CheckMemory, Fields, Place, Problem, Value, View};
use rustc_hash::FxHashSet;

use super::Reported;
use super::compiler::Compiler;
use super::hir::InstanceId;
use super::layout::Layouts;
use super::limits::ensure_stack;
use super::syntax::Origin;
use super::syntax::ast::Mutability;
use super::ty::{Head, PointerKind, Ty};

#[derive(Default)]
pub(super) struct Validation<'a> {
    /// The initialisers that have run and have not been validated, with their types.
    pub waiting: Vec<(InstanceId, Ty<'a>)>,
    /// The addresses of the globals that have been.
    globals: FxHashSet<u64>,
}

impl<'a> Compiler<'a> {
    /// Validates the constants that have run. That waits until the program has code that could
    /// break the rules, so a safe program never pays for it.
    pub fn validate_constants(&mut self) -> Result<(), Reported> {
        if !self.uses.raw_memory || self.evaluator.options().check_memory == CheckMemory::Never {
            return Ok(());
        }
        mem::take(&mut self.validation.waiting)
            .into_iter()
            .try_for_each(|(id, ty)| self.validate(id, ty))
    }

    fn validate(&mut self, id: InstanceId, ty: Ty<'a>) -> Result<(), Reported> {
        let instance = &self.instances[id];
        let value = instance.global.and_then(|global| self.evaluator.value_of(global));
        // Otherwise its heap may be shared with something that may change.
        let is_frozen = !instance.reaches_variable;
        let (seen, pending, frozen) = Default::default();
        self.validation.globals.extend(value.and_then(Value::place).map(Place::address));
        let (layouts, globals) = (&self.layouts, &self.validation.globals);
        let mut walk = Walk { layouts, globals, is_frozen, seen, pending, frozen };
        if let Some(Err((ty, problem))) = value.map(|value| walk.run(ty, value)) {
            let message =
                format!("the value of `{}` holds a `{ty}` that {problem}", instance.name());
            return Err(self.error(Some(id), instance.span, message));
        }
        let frozen = walk.frozen;
        frozen.into_iter().for_each(|place| self.evaluator.freeze(place));
        Ok(())
    }
}

type Outcome<'a> = Result<(), (Ty<'a>, Problem)>;

struct Walk<'v, 'a> {
    layouts: &'v Layouts<'a>,
    globals: &'v FxHashSet<u64>,
    /// Whether what is being visited may not change.
    is_frozen: bool,
    /// The references that have been checked, by where they are.
    seen: FxHashSet<(Ty<'a>, Place)>,
    /// What they lead to, and whether that is frozen. A list can be longer than the stack is deep.
    pending: Vec<(Ty<'a>, View<'v>, bool)>,
    frozen: Vec<Place>,
}

impl<'v, 'a> Walk<'v, 'a> {
    fn run(&mut self, ty: Ty<'a>, value: Value<'v>) -> Outcome<'a> {
        self.value(ty, value)?;
        while let Some((ty, view, is_frozen)) = self.pending.pop() {
            self.is_frozen = is_frozen;
            self.view(ty, view)?;
        }
        Ok(())
    }

    fn value(&mut self, ty: Ty<'a>, value: Value<'v>) -> Outcome<'a> {
        match ty.head {
            Head::Pointer(PointerKind::Raw) => Ok(()),
            // Any bytes make a valid union.
            _ if ty.is_union() => Ok(()),
            Head::Pointer(_) | Head::Signature => self.reference(ty, value),
            Head::Bool | Head::Char | Head::Array | Head::Tuple | Head::Adt(_) => {
                let (place, view) = match (value.place(), value.read().map_err(|it| it.problem)) {
                    (_, Err(problem @ (Problem::Bool(_) | Problem::Char(_) | Problem::Tag(_)))) => {
                        return Err((ty, problem));
                    }
                    (Some(place), Ok(view)) => (place, view),
                    _ => return Ok(()),
                };
                let is_collection = ty.as_adt().is_some()
                    && matches!(
                        view,
                        View::Str(_) | View::Elements(_) | View::Entries(_) | View::Keys(_)
                    );
                if !is_collection {
                    return ensure_stack(|| self.view(ty, view));
                } else if self.seen.insert((ty, place)) {
                    self.follow(ty, value, view, self.is_frozen);
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn reference(&mut self, ty: Ty<'a>, value: Value<'v>) -> Outcome<'a> {
        if value.place().is_some_and(|place| self.seen.insert((ty, place)))
            && let Some(view) = value.read_reference().map_err(|invalid| (ty, invalid.problem))?
        {
            let referent = ty.args[0];
            // A call may change a closure's captures.
            let may_change = ty.head == Head::Pointer(PointerKind::Reference(Mutability::Mutable))
                || matches!(referent.head, Head::Closure(_));
            self.follow(referent, value, view, self.is_frozen && !may_change);
        }
        Ok(())
    }

    /// Queues `view`, which the pointer or collection `owner` leads to.
    fn follow(&mut self, ty: Ty<'a>, owner: Value<'v>, view: View<'v>, is_frozen: bool) {
        let object = owner.owned_object();
        if object.is_some_and(|place| self.globals.contains(&place.address())) {
            return;
        }
        self.pending.push((ty, view, is_frozen));
        self.frozen.extend(object.filter(|_| is_frozen));
    }

    /// `ty` is that of the value that was read or, for a reference, that of its referent.
    fn view(&mut self, ty: Ty<'a>, view: View<'v>) -> Outcome<'a> {
        let is_library = ty.as_adt().is_some_and(|adt| adt.home.origin == Origin::Prelude);
        match (view, ty.args) {
            (View::Pointer(Some(referent)), _) => self.value(ty, referent),
            (View::Optional(Some(value)), &[present]) => self.value(present, value),
            (View::Elements(mut elements), &[element, ..])
                if !element.is_number() && !element.is_union() && !element.is_unit() =>
            {
                elements.try_for_each(|value| self.value(element, value))
            }
            (View::Keys(mut keys), &[key, ..]) => keys.try_for_each(|value| self.value(key, value)),
            (View::Entries(mut entries), &[key_type, value_type, ..]) => {
                entries.try_for_each(|(key, value)| {
                    self.value(key_type, key).and(self.value(value_type, value))
                })
            }
            (View::Variant { index, fields, .. }, _) => self.fields(ty, index, fields),
            // The library's structs include the cells, and their private fields may be zero.
            (View::Fields(fields), _) if !is_library => self.fields(ty, 0, fields),
            _ => Ok(()),
        }
    }

    fn fields(&mut self, ty: Ty<'a>, variant: u32, fields: Fields<'v>) -> Outcome<'a> {
        let types = self.layouts.known_fields(ty, variant);
        types.iter().zip(fields).try_for_each(|(&ty, (_, value))| self.value(ty, value))
    }
}
