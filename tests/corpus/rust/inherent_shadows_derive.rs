// Through a bound, the derived method is called, and not the inherent one of the same name.
#[derive(Debug, Default, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u8);
impl Rank {
    const fn default() -> Rank { Rank(50) }
    fn cmp(&self, other: &Rank) -> std::cmp::Ordering { other.0.cmp(&self.0) }
}
fn fresh<T: Default>() -> T { T::default() }
fn compare<T: Ord>(a: &T, b: &T) -> std::cmp::Ordering { a.cmp(b) }

fn main() {
    println!("{:?} {:?}", Rank::default(), fresh::<Rank>());
    println!("{:?} {:?}", Rank(1).0.cmp(&2), compare(&Rank(1), &Rank(2)));
}

//> Rank(50) Rank(0)
//> Less Less
