//! Where the system refuses executable memory, the interpreter carries on.

use crate::policy::{check_sum, sum};
use crate::{Bench, TARGETS};
use levare_vm::Jit;
use std::ffi::{c_int, c_ulong};

/// An instruction of a seccomp filter: an opcode, how far to skip if true and if false, and a number.
#[repr(C)]
struct Rule(u16, u8, u8, u32);

#[repr(C)]
struct Filter(u16, *const Rule);

unsafe extern "C" {
    fn prctl(option: c_int, ...) -> c_int;
}

/// Makes `mprotect` refuse `PROT_EXEC`, for this thread and those that it starts.
fn refuse_executable_memory() {
    const PR_SET_SECCOMP: c_int = 22;
    const PR_SET_NO_NEW_PRIVS: c_int = 38;
    const SECCOMP_MODE_FILTER: c_ulong = 2;
    let (load, if_equal, if_any_bit, give) = (0x20, 0x15, 0x45, 0x06);
    let (call_number, third_argument, mprotect, prot_exec) = (0, 32, 10, 4);
    let (fail_with_eacces, allow) = (0x0005_000D, 0x7FFF_0000);
    let rules = [
        Rule(load, 0, 0, call_number),
        Rule(if_equal, 0, 3, mprotect),
        Rule(load, 0, 0, third_argument),
        Rule(if_any_bit, 0, 1, prot_exec),
        Rule(give, 0, 0, fail_with_eacces),
        Rule(give, 0, 0, allow),
    ];
    let (filter, [on, unused]) = (Filter(rules.len() as u16, rules.as_ptr()), [1 as c_ulong, 0]);
    // SAFETY: these are the arguments that the two options take, and the kernel copies the filter.
    let statuses = unsafe {
        [
            prctl(PR_SET_NO_NEW_PRIVS, on, unused, unused, unused),
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &raw const filter),
        ]
    };
    assert_eq!(statuses, [0, 0], "{}", std::io::Error::last_os_error());
}

#[test]
fn a_program_runs_without_executable_memory() {
    let run = || {
        refuse_executable_memory();
        for jit in [Jit::Always, Jit::Auto] {
            let mut bench = Bench::new(TARGETS[0], jit);
            bench.load(&[sum(0)]);
            check_sum(&mut bench, 2_000_000);
            assert_eq!(bench.machine.native_steps(), 0);
        }
    };
    std::thread::spawn(run).join().unwrap();
}
