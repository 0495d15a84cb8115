include!(concat!(env!("OUT_DIR"), "/data.rs"));

fn text(pointer: RawPointer<CStr>) -> &'static std::ffi::CStr {
    // SAFETY: each of these pointers is to a static string that ends with a NUL.
    unsafe { std::ffi::CStr::from_ptr(pointer.0.cast()) }
}

fn main() {
    let [reset, empty] = COMMANDS;
    assert_eq!((text(TAIL), text(reset.name), text(empty.name)), (c"cd", c"reset", c""));
    assert_eq!((reset.code, empty.code), (1, 2));
    assert_eq!((LIMIT, COUNT), (7, 5));
    println!("ok");
}
