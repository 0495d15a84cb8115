use core::mem::MaybeUninit;
use core::num::NonZeroU32;

const STRIDE: NonZeroU32 = NonZeroU32::new(7).unwrap();
const MULTIPLES: [u32; 4] = {
    let mut slots = [MaybeUninit::<u32>::uninit(); 4];
    let mut at = 0;
    while at < 4 {
        slots[at] = MaybeUninit::new(at as u32 * STRIDE.get());
        at += 1;
    }
    unsafe { core::mem::transmute(slots) }
};

fn main() {
    println!("{MULTIPLES:?}");
}

//> [0, 7, 14, 21]
