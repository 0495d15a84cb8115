struct SetBits(u32);
impl Iterator for SetBits {
    type Item = u32;
    fn next(&mut self) -> Option<Self::Item> {
        let lowest = (self.0 != 0).then(|| self.0.trailing_zeros())?;
        self.0 &= self.0 - 1;
        Some(lowest)
    }
    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.0.count_ones() as usize;
        (left, Some(left))
    }
}
impl ExactSizeIterator for SetBits {}

fn main() {
    println!("{:?}", SetBits(0b1011_0010).map(|bit| bit * 10).collect::<Vec<_>>());
    println!("{} {}", SetBits(0xff).len(), SetBits(0b110).sum::<u32>());
}

//> [10, 40, 50, 70]
//> 8 3
