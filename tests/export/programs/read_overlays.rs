include!(concat!(env!("OUT_DIR"), "/data.rs"));

mod linked {
    unsafe extern "C" {
        pub static game_table: [u8; 2];
    }
}

fn main() {
    assert_eq!(ENDS, Ends { least: i128::MIN, most: u128::MAX << 64 | 1 });
    // SAFETY: these members are initialised, and the symbols are defined.
    unsafe {
        assert_eq!((WORDS[0].f, *WORDS[1].p, WORDS[2].i), (1.5, 7, 0x0101_0101));
        assert_eq!((MAYBES[1].value, REGISTER.low()), ((3, 9), 13));
        assert_eq!((linked::game_table, MAGNITUDE(-3)), (NAMED, 3));
    }
    assert_eq!((FLAGS.on(), FLAGS.mode(), FLAGS.level()), (true, Mode::Fast as u8, -212));
    assert_eq!((FLAGS.tail, FLAGS.wide()), (5, 0xfe_dcba_9876));
    assert_eq!((std::hint::black_box(ALIGNED.as_ptr()).addr() % 64, *SECOND), (0, 5));
    println!("ok");
}
