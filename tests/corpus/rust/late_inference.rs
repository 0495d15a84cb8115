use std::fmt::Debug;
use std::rc::Rc;
use std::sync::Arc;

#[derive(PartialEq)]
struct Byte(u8);

impl PartialOrd for Byte {
    fn partial_cmp(&self, other: &Byte) -> Option<std::cmp::Ordering> { other.0.partial_cmp(&self.0) }
}

impl Byte {
    fn from(_: u8) -> Byte { Byte(0) }
}

impl From<u8> for Byte {
    fn from(value: u8) -> Byte { Byte(value) }
}

trait Weight {
    fn weight(&self) -> usize;
}

impl Weight for Rc<str> {
    fn weight(&self) -> usize { Rc::clone(self).len() }
}

impl Weight for Arc<str> {
    fn weight(&self) -> usize { Arc::clone(self).len() }
}

impl Weight for *mut u8 {
    fn weight(&self) -> usize { self.cast_const().weight() }
}

impl Weight for *const u8 {
    fn weight(&self) -> usize {
        // Only the other `weight` forwards.
        self.addr()
    }
}

impl PartialEq<Byte> for u8 {
    fn eq(&self, other: &Byte) -> bool { *self == other.0 }
}

impl PartialOrd<Byte> for u8 {
    fn partial_cmp(&self, other: &Byte) -> Option<std::cmp::Ordering> { self.partial_cmp(&other.0) }
}

fn bytes(items: impl Into<Vec<u8>>) -> usize { items.into().len() }

fn erased(number: Option<u8>) -> Option<Box<dyn Debug>> { number.map(|n| Box::new(n) as Box<_>) }

fn required(number: Option<u8>) -> Result<u8, String> {
    let Some(number) = number else { Err("absent")? };
    Ok(number)
}

fn main() {
    let all: Vec<Box<dyn Debug>> = (0..2u8).map(|n| Box::new(n) as _).collect();
    println!("{all:?} {:?}", erased(Some(2)));
    println!("{:?} {:?}", required(None), required(Some(1)));
    let byte: Byte = 7.into();
    println!("{} {}", byte.0, Arc::<str>::from("four").weight());
    let mut pairs = [(2.0f64, Byte(1)), (1.0, Byte(2))];
    pairs.sort_by(|(a, _), (b, _)| a.partial_cmp(&b).unwrap());
    let [(a, x), (b, y)] = &pairs;
    println!("{a} {b} {} {:?} {}", a.eq(&b), x.partial_cmp(&y), x.eq(&y));
    println!("{} {} {}", 1 < Byte(2), bytes(vec![0; 3]), bytes([1, 2]));
    println!("{}", (5 as *mut u8).weight());
}




//> [0, 1] Some(2)
//> Err("absent") Ok(1)
//> 7 4
//> 1 2 false Some(Less) false
//> true 3 2
//> 5
