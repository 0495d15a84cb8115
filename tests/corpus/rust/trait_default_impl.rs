// A hand-written Default that forwards to `new`, reached directly, by derive and by the library.
#[derive(Debug)]
struct Oven { degrees: u32, trays: Vec<u8> }
impl Oven {
    fn new() -> Self { Oven { degrees: 180, trays: vec![1] } }
}
impl Default for Oven {
    fn default() -> Self { Self::new() }
}
#[derive(Debug, Default)]
struct Kitchen { oven: Oven, cooks: u8 }

fn main() {
    println!("{:?}", Oven { degrees: 220, ..Default::default() });
    println!("{:?}", Kitchen::default());
    let mut used = Oven { degrees: 5, trays: vec![] };
    let old = std::mem::take(&mut used);
    println!("{} {} {}", old.degrees, used.degrees, None::<Oven>.unwrap_or_default().degrees);
}

//> Oven { degrees: 220, trays: [1] }
//> Kitchen { oven: Oven { degrees: 180, trays: [1] }, cooks: 0 }
//> 5 180 180
