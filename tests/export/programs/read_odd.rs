mod data {
    include!(concat!(env!("OUT_DIR"), "/data.rs"));
}

use data::*;
use std::ptr;

fn main() {
    assert_eq!(int, odd_type { int: 1, r#type: 2, self_: 3, two_words_2: 4, two_words: 5, NULL: 6 });
    assert_eq!([Grid_WIDTH_2, Grid_WIDTH, log, r#type, other_, größe], [7, 8, 9, 10, 11, 12]);
    assert_eq!((SIZE_MAX, EMPTY, LONG.12), (Option_(true), Empty, b'm'));
    assert_eq!([e, é, x__self_0], [13, 14, 15]);
    assert_eq!((HIDING.Kind, HIDING.class), (Kind::Only, Same::Option(Option_(true))));
    assert_eq!(NOTHING.8, T0((), (), (), (), (), (), (), (), ()));
    assert!(NEVER.0.is_none() && NEVER.1.is_none() && NEVER.3.first.0.is_null());

    assert_eq!((PACKED.wide, PACKED.link.0), (70000, &raw const SHORTS[1]));
    assert_eq!((align_of_val(&ALIGNED), ALIGNED.small, ALIGNED.after), (32, 5, 6));
    assert_eq!(BOTH, Both(1, 0x0202_0202));
    assert_eq!(WIDE, [Wide::tag(4), Wide::_9_lives, Wide::r#match(())]);

    assert_eq!(FLOATS.0.map(f32::to_bits), [0xffc0_0123, 0x7f80_0001, 0xff80_0000, 0x3dcc_cccd]);
    let doubles = [f64::from_bits(0x7ff0_0000_0000_0005), f64::INFINITY, -0.0, 5e-324, f64::MAX, 0.1];
    assert_eq!(FLOATS.1.map(f64::to_bits), doubles.map(f64::to_bits));

    assert_eq!((POINTERS.0.0, POINTERS.1.0), (SHORTS.as_ptr_range().end, ptr::null()));
    assert_eq!((POINTERS.2.0, POINTERS.3.0.cast()), (&raw const PACKED.wide, SHORTS.as_ptr()));
    assert_eq!((POINTERS.4, POINTERS.6.len()), (&[0x11, 0x22, 0x22, 0x33][..], 5));
    assert!(*POINTERS.5 == Empty && POINTERS.7.is_none());
    assert_eq!(TEXTS, ("sharing", "ring", &b"sh"[..], ""));
    assert!(ptr::eq(TEXTS.1, &TEXTS.0[3..]));
    assert!(WORD.0.is_aligned() && unsafe { *WORD.0 } == 0x0303_0303);
    println!("ok");
}
