//@ crate-root
// `A0`..`G9` are ordinary names here, and not pitches.
#![allow(non_snake_case)]

fn main() {
    let coefficients = [3, 4];
    let sum = match coefficients[..] {
        [A0, A1] => A0 + A1,
        _ => 0,
    };
    println!("{sum}");
}

//> 7
