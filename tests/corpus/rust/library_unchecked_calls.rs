const fn name(low: u8) -> &'static str {
    match low & 1 {
        0 => unsafe { core::str::from_utf8_unchecked(b"even") },
        1 => "odd",
        _ => unsafe { core::hint::unreachable_unchecked() },
    }
}

fn main() {
    let mut table = [3u8, 4, 65];
    unsafe {
        *table.get_unchecked_mut(0) += 2;
        println!("{} {}", name(*table.get_unchecked(0)), name(table.get(1).copied().unwrap_unchecked()));
        println!("{}", char::from_u32_unchecked(table[2] as u32));
    }
}

//> odd even
//> A
