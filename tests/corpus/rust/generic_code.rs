// Generic code means what its bounds say, whatever else its arguments happen to have.
use std::any::Any;
use std::cell::RefCell;
use std::ops::{Deref, Index, Neg};
use std::rc::Rc;

trait Named {
    fn name(&self) -> &'static str { "trait" }
}

struct Thing;

impl Thing {
    fn name(&self) -> &'static str { "inherent" }
}

impl Named for Thing {}

impl Named for Rc<Thing> {
    fn name(&self) -> &'static str { "shared" }
}

fn results<T: Named>(make: impl Fn() -> T, held: impl Deref<Target = T>, list: impl Index<usize, Output = T>) {
    println!("{} {} {} {}", make().name(), held.name(), (*held).name(), list[0].name());
}

fn through_pointer<T: Named>(shared: Rc<T>) -> &'static str { shared.name() }

trait Signed: Copy + Neg<Output = Self> {
    fn abs(self) -> Self;
}

impl Signed for f32 {
    fn abs(self) -> f32 { 7.0 }
}

fn negated<T: Signed>(x: T) -> T { (-x).abs() }

trait Forwarded {
    fn depth(&self) -> u8;
}

impl Forwarded for u8 {
    fn depth(&self) -> u8 { 0 }
}

impl<T: Forwarded + ?Sized> Forwarded for Box<T> {
    fn depth(&self) -> u8 { 1 + T::depth(self) }
}

struct Holder<T: ?Sized>(Box<T>, Rc<RefCell<T>>);

impl<T: ?Sized> Holder<T> {
    fn first(&self) -> Option<&T> { Some(&self.0) }
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R { work(&mut self.1.borrow_mut()) }
}

struct Wrapper<T>(T);

impl Wrapper<i32> {
    fn name(&self) -> &'static str { "of i32" }
}

impl<T: Copy> Wrapper<T> {
    const IS_COPY: bool = true;
    fn len(&self) -> usize { 99 }
}

trait Fallback {
    const IS_COPY: bool = false;
}

impl<T> Fallback for Wrapper<T> {}
impl<T> Named for Wrapper<T> {}

impl<T> Deref for Wrapper<T> {
    type Target = T;
    fn deref(&self) -> &T { &self.0 }
}

fn wrapped<T>(wrapper: &Wrapper<T>) -> &'static str { wrapper.name() }

struct Bits(u32);

impl From<u8> for Bits {
    fn from(_: u8) -> Bits { Bits(8) }
}

impl From<i32> for Bits {
    fn from(_: i32) -> Bits { Bits(32) }
}

fn from_literal<T>() -> T where u8: Into<T> { 1.into() }

fn widths<I: IntoIterator>(items: I) -> u32 where I::Item: Into<Bits> {
    let (mut sum, items) = (0, items.into_iter());
    for item in items {
        sum += item.into().0;
    }
    sum
}

trait Maker {
    type Made;
    fn make() -> Self::Made;
}

impl Maker for u8 {
    type Made = <Box<Thing> as Deref>::Target;
    fn make() -> Thing { Thing }
}

fn made<M: Maker>() -> &'static str where M::Made: Named { M::make().name() }

struct Buffer<const N: usize>;

impl<const N: usize> Buffer<{ N }> {
    fn len(&self) -> usize { N }
}

fn main() {
    println!("{} {}", made::<u8>(), Buffer::<3>.len());
    println!("{}", widths([1u8, 2]));
    results(|| Thing, &Thing, vec![Thing]);
    println!("{} {}", through_pointer(Rc::new(Thing)), negated(2f32));
    let boxed: Box<dyn Forwarded> = Box::new(1u8);
    println!("{}", boxed.depth());
    let holder: Holder<dyn Any> = Holder(Box::new(1u8), Rc::new(RefCell::new(2u8)));
    println!("{} {}", holder.first().unwrap().is::<u8>(), holder.with(|it| it.is::<u8>()));
    println!("{} {}", wrapped(&Wrapper(1)), Wrapper(1).name());
    println!("{} {}", Wrapper(String::new()).len(), Wrapper("").len());
    println!("{} {}", Wrapper::<String>::IS_COPY, Wrapper::<u8>::IS_COPY);
    println!("{}", from_literal::<Bits>().0);
}



//> trait 3
//> 16
//> trait trait trait trait
//> trait 7
//> 1
//> true true
//> trait of i32
//> 0 99
//> false true
//> 8
