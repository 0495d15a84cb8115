use std::ffi::CStr;

include!(concat!(env!("OUT_DIR"), "/data.rs"));

fn main() {
    let tail: &'static CStr = TAIL;
    assert_eq!(tail, c"cd");
    assert_eq!(COMMANDS[0], Command { name: c"reset", help: Some(c"\xff?"), code: 1 });
    assert_eq!(COMMANDS[1], Command { name: c"", help: None, code: 2 });
    assert_eq!((LIMIT, COUNT), (7, 5));
    println!("ok");
}
