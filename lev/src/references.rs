//! Checks the references in a constant's value. To the IR they are pointers like any other, so only
//! Lev knows that they may not be null, misaligned or dangling.

use levare_eval::{Diagnostic, Fields, Place, Problem, Value, View};
use rustc_hash::FxHashSet;

use super::Reported;
use super::compiler::Compiler;
use super::hir::InstanceId;
use super::layout::Layouts;
use super::limits::ensure_stack;
use super::syntax::Origin;
use super::ty::{Head, PointerKind, Ty};

impl<'a> Compiler<'a> {
    /// Checks the value of an initialiser that has run, whose type is `ty`.
    pub fn check_references(&mut self, id: InstanceId, ty: Ty<'a>) -> Result<(), Reported> {
        let instance = &self.instances[id];
        let Some(value) = instance.global.and_then(|it| self.evaluator.checked_value(it)) else {
            return Ok(());
        };
        let mut walk =
            Walk { layouts: &self.layouts, seen: FxHashSet::default(), pending: Vec::new() };
        let Err((ty, problem)) = walk.run(ty, value) else { return Ok(()) };
        let message = format!("the value of `{}` holds a `{ty}` that {problem}", instance.name());
        let error = Diagnostic::error(message).at(instance.span);
        Err(self.report(Some(id), error.with_help("only a raw pointer may be so")))
    }
}

type Outcome<'a> = Result<(), (Ty<'a>, Problem)>;

struct Walk<'v, 'a> {
    layouts: &'v Layouts<'a>,
    /// The references that have been checked, by where they are.
    seen: FxHashSet<(Ty<'a>, Place)>,
    /// What they lead to. A list can be longer than the stack is deep.
    pending: Vec<(Ty<'a>, View<'v>)>,
}

impl<'v, 'a> Walk<'v, 'a> {
    fn run(&mut self, ty: Ty<'a>, value: Value<'v>) -> Outcome<'a> {
        self.value(ty, value)?;
        while let Some((ty, view)) = self.pending.pop() {
            self.view(ty, view)?;
        }
        Ok(())
    }

    fn value(&mut self, ty: Ty<'a>, value: Value<'v>) -> Outcome<'a> {
        let is_reference = match ty.head {
            Head::Pointer(PointerKind::Raw) => return Ok(()),
            Head::Pointer(_) | Head::Signature => true,
            Head::Array | Head::Tuple | Head::Adt(_) | Head::Closure(_) => false,
            _ => return Ok(()),
        };
        if value.place().is_none_or(|place| is_reference && !self.seen.insert((ty, place))) {
            return Ok(());
        } else if !is_reference {
            return value.read().map_or(Ok(()), |view| ensure_stack(|| self.view(ty, view)));
        }
        let view = value.read_reference().map_err(|invalid| (ty, invalid.problem))?;
        self.pending.extend(view.map(|view| (ty.args[0], view)));
        Ok(())
    }

    /// `ty` is that of the value that was read or, for a reference, that of its referent.
    fn view(&mut self, ty: Ty<'a>, view: View<'v>) -> Outcome<'a> {
        let is_library = ty.as_adt().is_some_and(|adt| adt.home.origin == Origin::Prelude);
        match (view, ty.args) {
            (View::Pointer(Some(referent)), _) => self.value(ty, referent),
            (View::Optional(Some(value)), &[present]) => self.value(present, value),
            (View::Elements(mut elements), &[element, ..]) if !element.is_scalar() => {
                elements.try_for_each(|value| self.value(element, value))
            }
            (View::Keys(mut keys), &[key, ..]) => keys.try_for_each(|value| self.value(key, value)),
            (View::Entries(mut entries), &[key_type, value_type, ..]) => {
                entries.try_for_each(|(key, value)| {
                    self.value(key_type, key).and(self.value(value_type, value))
                })
            }
            (View::Variant { index, fields, .. }, _) => self.fields(ty, index, fields),
            // The private fields of the library's structs may be zero while they are not in use.
            (View::Fields(fields), _) if !is_library => self.fields(ty, 0, fields),
            _ => Ok(()),
        }
    }

    fn fields(&mut self, ty: Ty<'a>, variant: u32, fields: Fields<'v>) -> Outcome<'a> {
        let types = self.layouts.known_fields(ty, variant);
        types.iter().zip(fields).try_for_each(|(&ty, (_, value))| self.value(ty, value))
    }
}
