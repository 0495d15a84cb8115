mod data {
    include!(concat!(env!("OUT_DIR"), "/data.rs"));
}
use data::*;

#[unsafe(export_name = "table")]
static TABLE: [u32; 4] = [10, 20, 30, 40];
#[unsafe(export_name = "errors")]
static mut ERROR_COUNT: u16 = 0;

#[unsafe(no_mangle)]
extern "C" fn twice(n: i32) -> i32 {
    2 * n
}

fn main() {
    assert_eq!(PORT.0.addr(), 0x4002_1000);
    assert_eq!(AFTER.0, ROW.as_ptr().wrapping_add(32));
    assert_eq!(BEFORE.0, PAIRS.as_ptr().wrapping_sub(1));
    assert_eq!((SECOND.0, WHOLE), (&raw const TABLE[1], &TABLE[..]));
    assert_eq!(ERRORS.0, &raw const ERROR_COUNT);
    // SAFETY: it is `twice`.
    assert_eq!(unsafe { TWICE(4) }, 8);
    assert_eq!(ERASED.unwrap().0, twice as *const ());
    assert!(std::ptr::eq(PING.next.next, &PING) && PING.next.id == 2);
    assert_eq!((COUNTER, *COUNTER_AT, SAMPLES, NAME), (5, 5, &[6, 7][..], "ab"));
    println!("ok");
}
