// Only the 32-bit function is called.
pub const fn mirror32(value: u32, width: u32) -> u32 {
    value.reverse_bits() >> (32 - width)
}

pub const fn mirror128(value: u128, width: u32) -> u128 {
    value.reverse_bits() >> (128 - width)
}

fn main() {
    println!("{:#b}", mirror32(0b0011, 5));
}

//> 0b11000
