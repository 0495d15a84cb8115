//! The places that generated code may name, such that Rust's borrow checker accepts it.

use super::rules::Nesting;
use super::ty::{Class, Ty};
use std::rc::Rc;

pub struct Place {
    /// An expression such as `v1`, `v1.0` or `(*v2)`, or a label.
    pub text: String,
    pub ty: Ty,
    /// Places that may overlap have the same owner.
    pub owner: u64,
    /// Whether it is a variable or a part of one, and not behind a pointer.
    pub is_direct: bool,
}

#[derive(Clone, Default)]
pub struct Scope(Vec<(Rc<Place>, bool)>);

impl Scope {
    pub fn add(&mut self, place: Place, is_mutable: bool) {
        self.0.push((Rc::new(place), is_mutable));
    }

    pub fn places(&self, must_be_mutable: bool) -> impl Iterator<Item = &Rc<Place>> {
        let suitable = self.0.iter().filter(move |(_, is_mutable)| *is_mutable || !must_be_mutable);
        suitable.map(|(place, _)| place)
    }

    /// Removes all that may overlap `borrowed`.
    pub fn borrow(&mut self, borrowed: &Place) {
        self.0.retain(|(place, _)| place.owner != borrowed.owner);
    }

    pub fn enter(&mut self, nesting: Nesting) {
        self.0.retain(|(place, _)| match nesting {
            Nesting::Block => true,
            Nesting::Closure | Nesting::Frozen => !place.ty.is_jump(),
            Nesting::Move => place.is_direct && Class::Value.admits(&place.ty),
            Nesting::Item | Nesting::Module | Nesting::File => false,
        });
        if let Nesting::Frozen | Nesting::Move = nesting {
            self.0.iter_mut().for_each(|(_, is_mutable)| *is_mutable = false);
        }
    }
}
