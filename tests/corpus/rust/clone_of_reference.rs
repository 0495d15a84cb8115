// `Meter` is not `Clone`, so `.clone()` copies the reference.
use std::cell::Cell;

struct Meter { ticks: Cell<u32> }

fn main() {
    let meter = Meter { ticks: Cell::new(0) };
    let handle = &meter;
    let second = handle.clone();
    second.ticks.set(5);
    println!("{}", meter.ticks.get());
}

//> 5
