//! Memory, the collector and the budgets.

use super::{ByName, MSP430, POWERPC, X86_64, evaluators};
use levare::ir::TrapKind;
use pretty_assertions::assert_eq;

/// `count(n)` recurses `n` deep, and `countdown(n)` makes `n` tail calls.
const RECURSION: &str = "fn @count(n: u32) -> u32 {
        done = eq n, 0u32
        branch done, stop, more
    stop:
        return n
    more:
        m = sub n, 1u32
        inner = call @count(m)
        flipped = not inner
        outer = neg flipped
        return outer
    }
    fn @countdown(n: u32) -> u32 {
        slot room: [u8; 1000]
        done = eq n, 0u32
        branch done, stop, more
    stop:
        return n
    more:
        m = sub n, 1u32
        again = func_addr @countdown
        tail_call again(m)
    }";

/// `churn(n)` drops `n` cyclic pairs.
const CHURN: &str = "struct Node { next: *Node, a: u64, b: u64 }
    fn @churn(n: u32) {
        jump head(n)
    head(left: u32):
        done = eq left, 0u32
        branch done, stop, more
    more:
        one = alloc Node 1usize
        two = alloc Node 1usize
        forth = aggregate Node two, 77u64, 77u64
        back = aggregate Node one, 77u64, 77u64
        store one, forth
        store two, back
        fewer = sub left, 1u32
        jump head(fewer)
    stop:
        return
    }\n";

#[test]
fn each_budget_traps_and_leaves_the_evaluator_usable() {
    for mut evaluator in evaluators(POWERPC, RECURSION) {
        evaluator.options_mut().optimize = false;
        let generous = evaluator.options().limits;
        evaluator.options_mut().limits.depth = 100;
        assert_eq!(evaluator.show("count", &[99.into()]), "99");
        assert_eq!(evaluator.trap("count", &[100.into()]), TrapKind::DepthLimit(100));
        evaluator.options_mut().limits = generous;
        evaluator.options_mut().limits.steps = Some(1000);
        assert_eq!(evaluator.trap("countdown", &[5000.into()]), TrapKind::StepLimit(1000));
        evaluator.options_mut().limits = generous;
        evaluator.options_mut().limits.memory = 1 << 18;
        assert_eq!(evaluator.trap("count", &[500_000.into()]), TrapKind::MemoryLimit(1 << 18));
        evaluator.options_mut().limits = generous;
        assert_eq!(evaluator.show("count", &[100_000.into()]), "100000");
    }
}

#[test]
fn tail_calls_reuse_the_frame_and_its_slots() {
    for mut evaluator in evaluators(MSP430, RECURSION) {
        evaluator.options_mut().limits.depth = 1;
        assert_eq!(evaluator.show("countdown", &[10_000.into()]), "0");
    }
}

#[test]
fn cycles_are_reclaimed_under_a_limit_and_in_a_small_address_space() {
    for (triple, memory) in [(X86_64, 1 << 18), (POWERPC, 1 << 18), (MSP430, 1 << 30)] {
        for mut evaluator in evaluators(triple, CHURN) {
            evaluator.options_mut().limits.memory = memory;
            assert_eq!(evaluator.show("churn", &[20_000.into()]), "()");
        }
    }
}

#[test]
fn every_kind_of_pointer_keeps_its_object() {
    let items = "struct Packed pack(1) { flag: u8, pointer: *u16 }
        static @ROOT: *u16 = zero
        fn @new(n: u16) -> *u16 {
            object = alloc u16 12usize
            fill object, n, 12usize
            return object
        }
        fn @packed() -> *Packed {
            object = call @new(4u16)
            holder = alloc Packed 1usize
            packed = aggregate Packed 1u8, object
            store holder, packed
            return holder
        }
        fn @hide(place: **u16) {
            in_slot = call @new(5u16)
            store place, in_slot
            in_global = call @new(6u16)
            root = global_addr @ROOT
            store root, in_global
            return
        }
        fn @main() -> (*u16, *u16, ?*u16, *Packed, *u16, *u16) {
            slot local: *u16
            first = call @new(1u16)
            interior = offset first, 7usize
            second = call @new(2u16)
            end = offset second, 12usize
            third = call @new(3u16)
            wrapped = variant ?*u16 1 third
            holder = call @packed()
            place = slot_addr local
            call @hide(place)
            call @churn(20u32)
            last = offset end, -1isize
            in_slot = load place
            root = global_addr @ROOT
            in_global = load root
            all = aggregate (*u16, *u16, ?*u16, *Packed, *u16, *u16) interior, last, wrapped, holder, in_slot, in_global
            return all
        }";
    for triple in [X86_64, POWERPC, MSP430] {
        for mut evaluator in evaluators(triple, &format!("{CHURN}{items}")) {
            evaluator.options_mut().collect_always = true;
            assert_eq!(
                evaluator.show("main", &[]),
                "(1, 2, Some(3), Packed { flag: 1, pointer: 4 }, 5, 6)"
            );
        }
    }
}

#[test]
fn too_much_memory_is_a_trap() {
    let items = "const @HUGE: [u8; 100000000] = zero
        fn @allocate(n: usize) -> *u64 {
            p = alloc u64 n
            return p
        }
        fn @value(n: usize) -> u8 {
            slot copy: [u8; 100000000]
            big = undef [u8; 100000000]
            p = slot_addr copy
            store p, big
            element = element_addr p, n
            byte = load element
            return byte
        }
        fn @result() -> [u8; 100000000] {
            big = undef [u8; 100000000]
            return big
        }";
    let full = TrapKind::MemoryLimit(16 << 20);
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.options_mut().limits.memory = 16 << 20;
        for count in [3 << 20, 1 << 61, u64::MAX] {
            assert_eq!(evaluator.trap("allocate", &[count.into()]), full);
        }
        assert_eq!(evaluator.trap("value", &[0.into()]), full);
        assert_eq!(evaluator.trap("result", &[]), full);
        assert_eq!(evaluator.constant("HUGE").unwrap_err().trap_kind(), Some(&full));
        assert_eq!(evaluator.show("allocate", &[1000.into()]), "0");
    }
    for mut evaluator in evaluators(MSP430, items) {
        assert_eq!(evaluator.trap("allocate", &[8190.into()]), TrapKind::AddressSpaceFull);
        assert_eq!(evaluator.show("allocate", &[4000.into()]), "0");
    }
}

#[test]
fn a_huge_value_counts_in_the_walker_though_it_is_never_stored() {
    let items = "fn @first() -> u8 {
            big = undef [u8; 100000000]
            byte = extract 0 big
            return byte
        }";
    let mut evaluator = evaluators(X86_64, items).next().unwrap();
    evaluator.options_mut().engine = levare::Engine::Walker;
    evaluator.options_mut().limits.memory = 16 << 20;
    assert_eq!(evaluator.trap("first", &[]), TrapKind::MemoryLimit(16 << 20));
}

#[test]
fn bulk_operations_are_checked_and_paid_for() {
    let items = "fn @copy(n: usize) -> [u32; 4] {
            slot row: [u32; 4]
            p = slot_addr row
            numbers = aggregate [u32; 4] 1u32, 2u32, 3u32, 4u32
            store p, numbers
            first = element_addr p, 0usize
            second = element_addr p, 1usize
            copy second, first, n
            moved = load p
            return moved
        }
        fn @fill(room: usize, n: usize) -> *u32 {
            p = alloc u32 room
            fill p, 7u32, n
            return p
        }
        fn @nothing(n: usize) {
            null = const *u8 0
            copy null, null, 0usize
            fill null, 1u8, 0usize
            nowhere = const *() 0
            unit = load nowhere
            fill nowhere, unit, n
            return
        }";
    for mut evaluator in evaluators(X86_64, items) {
        assert_eq!(evaluator.show("copy", &[3.into()]), "[1, 1, 2, 3]");
        assert_eq!(evaluator.show("nothing", &[u64::MAX.into()]), "()");
        for count in [1 << 40, 1 << 62, u64::MAX] {
            assert!(matches!(
                evaluator.trap("copy", &[count.into()]),
                TrapKind::OutOfRangeAccess(_)
            ));
            let trap = evaluator.trap("fill", &[1.into(), count.into()]);
            assert!(matches!(trap, TrapKind::OutOfRangeAccess(_)));
        }
        assert_eq!(evaluator.show("fill", &[40_000.into(), 40_000.into()]), "7");
        assert!(evaluator.steps() >= 10_000);
    }
}

#[test]
fn every_kind_of_storage_is_aligned_and_not_null() {
    let items = "struct Page align(4096) { byte: u8 }
        const @ODD: u8 = zero
        const @PAGE: Page = zero
        const @UNIT: () = zero
        fn @is_aligned(p: *Page) -> bool {
            address = convert usize p
            low = and address, 4095usize
            aligned = eq low, 0usize
            return aligned
        }
        fn @is_somewhere(p: *()) -> bool {
            address = convert usize p
            somewhere = ne address, 0usize
            return somewhere
        }
        fn @main() -> [bool; 6] {
            slot odd: u8
            slot page: Page
            slot unit: ()
            odd = global_addr @ODD
            p0 = slot_addr page
            p1 = global_addr @PAGE
            p2 = alloc Page 1usize
            p3 = slot_addr unit
            p4 = global_addr @UNIT
            p5 = alloc () 0usize
            b0 = call @is_aligned(p0)
            b1 = call @is_aligned(p1)
            b2 = call @is_aligned(p2)
            b3 = call @is_somewhere(p3)
            b4 = call @is_somewhere(p4)
            b5 = call @is_somewhere(p5)
            all = aggregate [bool; 6] b0, b1, b2, b3, b4, b5
            return all
        }";
    for mut evaluator in [X86_64, MSP430].into_iter().flat_map(|triple| evaluators(triple, items)) {
        assert_eq!(evaluator.show("main", &[]), format!("{:?}", [true; 6]));
    }
}

#[test]
fn misused_sums_and_function_pointers_trap() {
    let items = r#"enum Shape: u8 { Dot = 0, Line { u8 } = 1 }
        const @BAD: Shape = "\x09\x01"
        fn @tag() -> u8 {
            slot copy: Shape
            from = global_addr @BAD
            to = slot_addr copy
            shape = load from
            store to, shape
            tag = load_tag to
            return tag
        }
        fn @length() -> u8 {
            from = global_addr @BAD
            shape = load from
            length = payload 1 0 shape
            return length
        }
        fn @unwrap() -> u8 {
            none = variant ?u8 0
            value = payload 1 0 none
            return value
        }
        fn @mistyped() -> u16 {
            right = func_addr @tag
            wrong = bitcast fn() -> u16 right
            tail_call wrong()
        }
        fn @forged(address: usize) -> u8 {
            pointer = bitcast fn() -> u8 address
            tail_call pointer()
        }
        fn @undefined() -> u8"#;
    for mut evaluator in evaluators(POWERPC, items) {
        assert_eq!(evaluator.show("tag", &[]), "9");
        assert_eq!(evaluator.trap("length", &[]), TrapKind::WrongVariant);
        assert_eq!(evaluator.trap("unwrap", &[]), TrapKind::UnwrapNone);
        assert_eq!(evaluator.trap("mistyped", &[]), TrapKind::BadFunctionPointer);
        let undefined = evaluator.module().find_function("undefined").unwrap().address();
        for address in [0, undefined, 0xFFFF_FFFF] {
            assert_eq!(evaluator.trap("forged", &[address.into()]), TrapKind::BadFunctionPointer);
        }
    }
}

#[test]
fn padding_frames_and_messages_are_paid_for_by_their_size() {
    const SIZE: u64 = 1 << 22;
    let text = format!(
        "fn @pad() {{
            far = allocate 1usize, {SIZE}usize
            return
        }}
        fn @frame() -> u8 {{
            slot room: [u8; {SIZE}]
            start = slot_addr room
            first = element_addr start, 0usize
            store first, 1u8
            byte = load first
            return byte
        }}
        fn @throw(text: *u8) {{
            message = aggregate str text, {SIZE}usize
            none = convert *u8 0usize
            raise none, message
            return
        }}
        fn @throw_twice() {{
            text = alloc u8 {SIZE}usize
            throw = func_addr @throw
            try throw, text
            try throw, text
            return
        }}"
    );
    for (name, times) in [("pad", 1), ("frame", 1), ("throw_twice", 3)] {
        for mut evaluator in evaluators(X86_64, &text) {
            evaluator.options_mut().optimize = false;
            evaluator.show(name, &[]);
            assert!(evaluator.steps() >= times * SIZE / 16, "{name}: {}", evaluator.steps());
        }
    }
}
