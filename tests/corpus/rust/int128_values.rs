const SEED: u128 = 0x0123_4567_89ab_cdef_fedc_ba98_7654_3210;

fn main() {
    let product: u128 = (1..=30u128).product();
    println!("{product} {:?}", product.checked_mul(product));
    println!("{:032x} {}", SEED.wrapping_mul(SEED).rotate_left(9), SEED.leading_zeros());
    println!("{:?}", &SEED.to_be_bytes()[..3]);
    let debt = -(product as i128);
    println!("{} {} {}", debt / 1_000_003, debt.rem_euclid(97), i128::MIN);
    println!("{:?} {:?}", u64::try_from(product).is_ok(), "18446744073709551616".parse::<u128>());
}

//> 265252859812191058636308480000000 None
//> 50e36f273ee959bdd8d9af4894820084 7
//> [1, 35, 69]
//> -265252064055998890639636561 74 -170141183460469231731687303715884105728
//> false Ok(18446744073709551616)
