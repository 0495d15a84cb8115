// Prints part of the sine table, and leaves through a handler in the vector table.
#include "tables.h"

// Semihosting lets the debugger or the emulator do input and output for the firmware.
enum { WRITE_STRING = 0x04, EXIT = 0x18 };
enum { FINISHED = 0x20026, FAILED = 0x20023 };

static void ask_host(uintptr_t operation, uintptr_t argument) {
    register uintptr_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(const char *text) { ask_host(WRITE_STRING, (uintptr_t)text); }

static void print_number(int number) {
    char text[12], *start = text + sizeof text;
    *--start = '\0';
    int rest = number < 0 ? -number : number;
    do *--start = (char)('0' + rest % 10); while (rest /= 10);
    if (number < 0) *--start = '-';
    print(start);
}

void reset(void) {
    print("sine:");
    for (size_t step = 0; step < sizeof SINE / sizeof *SINE; step += 32) {
        print(" ");
        print_number(SINE[step]);
    }
    print("\n");
    __asm__ volatile("svc 0");
    fault();
}

void supervisor_call(void) {
    print("done\n");
    ask_host(EXIT, FINISHED);
}

void fault(void) {
    print("fault\n");
    ask_host(EXIT, FAILED);
}
