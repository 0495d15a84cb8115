use std::ops::{Add, AddAssign, Mul, Neg};

#[derive(Debug, Clone, Copy)]
struct Step { x: i32, y: i32 }
impl Add for Step {
    type Output = Step;
    fn add(self, o: Step) -> Step { Step { x: self.x + o.x, y: self.y + o.y } }
}
impl AddAssign for Step {
    fn add_assign(&mut self, o: Step) { *self = *self + o; }
}
impl Mul<i32> for Step {
    type Output = Step;
    fn mul(self, k: i32) -> Self::Output { Step { x: self.x * k, y: self.y * k } }
}
impl Mul for &Step {
    type Output = i32;
    fn mul(self, o: &Step) -> i32 { self.x * o.x + self.y * o.y }
}
impl Neg for Step {
    type Output = Step;
    fn neg(self) -> Step { self * -1 }
}

fn main() {
    let mut at = Step { x: 1, y: 2 };
    at += -at * 3 + Step { x: 0, y: 1 };
    println!("{at:?} {}", &at * &at);
}

//> Step { x: -2, y: -3 } 13
