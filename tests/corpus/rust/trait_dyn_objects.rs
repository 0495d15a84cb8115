trait Stage {
    fn feed(&mut self, sample: i32) -> i32;
    fn name(&self) -> &str { "stage" }
}
struct Gain(i32);
struct Delay(i32);
impl Stage for Gain {
    fn feed(&mut self, sample: i32) -> i32 { sample * self.0 }
}
impl Stage for Delay {
    fn feed(&mut self, sample: i32) -> i32 { std::mem::replace(&mut self.0, sample) }
    fn name(&self) -> &str { "delay" }
}

fn main() {
    let mut chain: Vec<Box<dyn Stage>> = vec![Box::new(Gain(3)), Box::new(Delay(0))];
    let out: Vec<i32> = (1..4).map(|s| chain.iter_mut().fold(s, |s, stage| stage.feed(s))).collect();
    println!("{out:?} {} {}", chain[0].name(), chain[1].name());
}

//> [0, 3, 6] stage delay
