trait Named { fn name(&self) -> String; }
trait Priced: Named {
    fn cents(&self) -> u32;
    fn label(&self) -> String { format!("{} at {}", self.name(), self.cents()) }
}
struct Tea;
struct Cake { slices: u32 }
impl Named for Tea { fn name(&self) -> String { "tea".into() } }
impl Named for Cake { fn name(&self) -> String { "cake".into() } }
impl Priced for Tea { fn cents(&self) -> u32 { 150 } }
impl Priced for Cake {
    fn cents(&self) -> u32 { self.slices * 300 }
    fn label(&self) -> String { format!("{} slices", self.slices) }
}
fn bill<A: Priced>(first: &A, second: &impl Priced) -> u32 { first.cents() + second.cents() }

fn main() {
    let cake = Cake { slices: 2 };
    println!("{}; {}; {}", Tea.label(), Priced::label(&cake), bill(&Tea, &cake));
}

//> tea at 150; 2 slices; 750
