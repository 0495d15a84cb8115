// Each line takes a type from an unusual place.
fn bump<T: std::ops::Add<u64, Output = u64>>(value: T) -> u64 { value + 1 }

fn main() {
    let evens = std::array::from_fn(|n| n * 2);
    println!("{}", evens == [0, 2, 4]);
    println!("{}", bump(1));
    let big = { 3_000_000_000 } as u64;
    println!("{big}");
}

//> true
//> 2
//> 3000000000
