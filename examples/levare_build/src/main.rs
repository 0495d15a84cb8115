//! Prints primes that were found when the crate was built.

include!(concat!(env!("OUT_DIR"), "/primes.rs"));

fn main() {
    println!("{}", Vec::from_iter(PRIMES.iter().map(u32::to_string)).join(" "));
}
