//! The limits of the IR and of bytecode files.

use super::*;

fn check(items: impl Fn(u64) -> String + 'static) -> Limit {
    text("check a.lir", move |size| format!("lir 1\n{}\n", items(size)))
}

fn build(items: impl Fn(u64) -> String + 'static) -> Limit {
    check(items).with_line("build a.lir -o a.lbc")
}

limits! {
    text_size "64": check(|size| times(size - 7, " ")).at_most(64 * MIB, "64 MiB");
    dense_text: check(|size| {
        format!("fn @f() {{\n{} return\n}}", times(size / 16, "print out \"abc\"\n"))
    }).between(64 * MIB - 64, 64 * MIB, "64 MiB");
    written_type "64": check(|n| format!("type T = {}u8", times(n - 1, "*"))).between(64, 66, "64");
    type_depth "256": check(|n| {
        "type T0 = u8\n".to_owned() + &each(n, "type T$1 = [T$0; 1]\n") + &format!("const @X: T{n} = zero")
    }).between(255, 257, "256");
    value_size: check(|n| format!("target \"avr-none\"\nconst @X: [u8; {n}] = zero"))
        .at_most(32_767, "32767");
    array_length: check(|n| format!("target \"avr-none\"\nconst @X: [(); {n}] = zero"))
        .at_most(65_535, "too large");
    alignment "2^29": check(|bits| format!("struct S align({}) {{ u8 }}", 1u64 << bits))
        .at_most(29, "2^29");
    host_parameters "64": check(|n| format!("fn @f({}) host", times(n, "u8,"))).at_most(64, "64");

    types_in_a_file "1,048,576": build(|n| each(n, "type T$0 = [u8; $0]\n"))
        .between(1_048_500, 1_048_577, "1048576");
    globals_in_a_file: build(|n| each(n, "const @G$0: u8 = zero\n"))
        .at_most(1 << 20, "1048576");
    functions_in_a_file: build(|n| each(n, "fn @f$0() host\n"))
        .at_most(1 << 20, "1048576").within(4 * GIB);
    binary_file "1": files("check a.mid", |folder, size| {
        // One empty track, and then a chunk of an unknown kind.
        let track = b"MThd\0\0\0\x06\0\0\0\x01\0\x60MTrk\0\0\0\x04\0\xff\x2f\0JUNK";
        let rest = (size - track.len() as u64 - 4) as u32;
        folder.pad("a.mid", [&track[..], &rest.to_be_bytes()].concat(), size);
    }).at_most(GIB, "1024 MiB");
}
