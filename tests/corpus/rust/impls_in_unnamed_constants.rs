trait Width {
    const BITS: u32;
}

macro_rules! widths {
    ($($ty:ty),*) => {{
        $({
            impl Width for $ty {
                const BITS: u32 = 8 * size_of::<$ty>() as u32;
            }
        })*
    }};
}

fn main() {
    println!("{} {}", <f32 as Width>::BITS, <[u8; 3] as Width>::BITS);
}

const _: () = {
    widths!(f32, [u8; 3]);
};

//> 32 24
