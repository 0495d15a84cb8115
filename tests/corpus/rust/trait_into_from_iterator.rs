struct Shelf(Vec<u16>);
impl FromIterator<u16> for Shelf {
    fn from_iter<I: IntoIterator<Item = u16>>(source: I) -> Self {
        let mut sizes: Vec<u16> = source.into_iter().collect();
        sizes.sort();
        Shelf(sizes)
    }
}
impl<'a> IntoIterator for &'a Shelf {
    type Item = &'a u16;
    type IntoIter = std::slice::Iter<'a, u16>;
    fn into_iter(self) -> Self::IntoIter { self.0.iter() }
}

fn main() {
    let shelf: Shelf = [30, 10, 20].into_iter().collect();
    for size in &shelf { println!("{size}"); }
}

//> 10
//> 20
//> 30
