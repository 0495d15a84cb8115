//@ target: x86_64
use std::arch::x86_64::{_addcarry_u32, _addcarry_u64, _subborrow_u32, _subborrow_u64};

fn main() {
    let (mut narrow, mut wide) = (0, 0);
    for carry in [0, 1, 2] {
        print!("{} {narrow} ", _addcarry_u32(carry, u32::MAX, 0, &mut narrow));
        print!("{} {wide} ", _addcarry_u64(carry, u64::MAX - 3, 3, &mut wide));
        print!("{} {narrow} ", _subborrow_u32(carry, 5, 5, &mut narrow));
        println!("{} {wide}", _subborrow_u64(carry, 0, 1, &mut wide));
    }
}

//> 0 4294967295 0 18446744073709551615 0 0 1 18446744073709551615
//> 1 0 1 0 1 4294967295 1 18446744073709551614
//> 1 0 1 0 1 4294967295 1 18446744073709551614
