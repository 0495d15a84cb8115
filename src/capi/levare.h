// The C interface of Levare, a compile-time evaluator that yields the target's own bytes.
//
// Build the static and the shared library with
//     cargo rustc --release --lib --no-default-features --features capi --crate-type staticlib,cdylib
//
// Ownership. Levare copies whatever it is given before it returns, except the `context` of a
// callback. The caller owns each LevareSession and LevareResult, and frees them in any order. All
// other memory that Levare hands out stays Levare's, for as long as its declaration says.
//
// Threads. A session and its results belong to the thread that made them. Sessions share nothing.
//
// Names are UTF-8 and end in a NUL. A null pointer is LEVARE_MISUSE unless it is said to be allowed.
// Callbacks must return: they may neither throw nor longjmp.
//
// Later releases. They may add functions, statuses, kinds, options and formats, and fields at the
// end of LevareObject, LevareRelocation and LevareDiagnostic, so those are only handed out one at a
// time, by pointer. LevareBytes and LevareValue, which callers make, will not change.

#ifndef LEVARE_H
#define LEVARE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct LevareSession LevareSession; // One program, and the machine that evaluates it.
typedef struct LevareResult LevareResult;   // Objects of bytes and relocations.
typedef struct LevareCall LevareCall;       // A call of a host function, while it lasts.

typedef uint32_t LevareStatus;
enum {
    LEVARE_OK = 0,
    LEVARE_FAILED = 1, // An error in the program, or a trap. The diagnostics say which.
    LEVARE_MISUSE = 2, // A wrong argument, or a call at the wrong time.
    LEVARE_BUG = 3     // Levare failed inside. The session gives its diagnostics, and can be freed.
};

// `data` may be null if `size` is 0.
typedef struct LevareBytes {
    const void *data;
    size_t size;
} LevareBytes;

typedef uint32_t LevareKind;
enum {
    LEVARE_SIGNED = 0,   // as.i64. Levare takes either kind for any integer type that can hold it.
    LEVARE_UNSIGNED = 1, // as.u64
    LEVARE_FLOAT = 2,    // as.f64, for an f32 too
    LEVARE_BOOL = 3,     // as.u64, 0 or 1
    LEVARE_CHAR = 4,     // as.u64, a Unicode scalar value
    LEVARE_STRING = 5,   // as.bytes, UTF-8 with no NUL after it
    LEVARE_BYTES = 6,    // as.bytes: the target's bytes of a value, or of a slice's elements
    // as.bytes: 16 bytes in the host's order, to memcpy to or from an `__int128`. Levare gives these
    // for an i128 and a u128, and takes them for any integer type that can hold the number.
    LEVARE_SIGNED_128 = 7,
    LEVARE_UNSIGNED_128 = 8
};

// An argument or a result that holds no pointers, or a string or a slice of such.
typedef struct LevareValue {
    LevareKind kind;
    union {
        int64_t i64;
        uint64_t u64;
        double f64;
        LevareBytes bytes;
    } as;
} LevareValue;

// ---- Sessions ------------------------------------------------------------------------------------

// Such as "0.1.0". It lasts for ever.
const char *levare_version(void);

LevareStatus levare_session_new(LevareSession **session);

// Null is allowed. From one of the session's own callbacks, this and every other call is refused.
LevareStatus levare_session_free(LevareSession *session);

// Before loading. The default is the target that IR text names, or else the host.
LevareStatus levare_set_target(LevareSession *session, const char *triple);

typedef uint32_t LevareOption;
enum {
    LEVARE_MAX_STEPS = 0,       // Of each constant and each call. UINT64_MAX is no limit.
    LEVARE_MAX_MEMORY = 1,      // In bytes.
    LEVARE_MAX_DEPTH = 2,       // Of calls.
    LEVARE_OPTIMIZE = 3,        // 0 or 1; on by default.
    LEVARE_OVERFLOW_CHECKS = 4, // 0 or 1, before loading Lev; off by default.
    LEVARE_USE_WALKER = 5,      // 0 or 1: the reference interpreter, in place of the VM.
    LEVARE_CHECK_MEMORY = 6,    // One of LEVARE_CHECK_*.
    LEVARE_STRICT = 7,          // 0 or 1: warnings of constants are errors, and so is unaligned access.
    LEVARE_ALLOW_UNDEFINED_FUNCTIONS = 8, // 0 or 1, before loading: only calling one is an error.
    LEVARE_JIT = 9              // When to compile to machine code: one of LEVARE_JIT_*.
};
enum {
    LEVARE_CHECK_AUTO = 0,   // In the constants of a program that could need it. The default.
    LEVARE_CHECK_ALWAYS = 1, // In every constant and every call.
    LEVARE_CHECK_NEVER = 2
};
enum {
    LEVARE_JIT_AUTO = 0,   // Code that has run for long enough to repay it. The default.
    LEVARE_JIT_ALWAYS = 1, // Every function, before it first runs.
    LEVARE_JIT_NEVER = 2
};
LevareStatus levare_set_option(LevareSession *session, LevareOption option, uint64_t value);

// Takes what the program prints, or cancels the evaluation by returning false.
typedef bool (*LevareOutput)(void *context, bool is_error_stream, LevareBytes text);

// With a null `output`, which is the default, the text is discarded.
LevareStatus levare_set_output(LevareSession *session, LevareOutput output, void *context);

// ---- Host functions ------------------------------------------------------------------------------

// `args` last until it returns. Any status but LEVARE_OK is a trap at the program's call.
typedef LevareStatus (*LevareHostFunction)(void *context, LevareCall *call, const LevareValue *args,
                                           size_t count);

// Implements the host function `name`, before it is first needed. A declaration that differs from
// `signature`, such as "fn(str, u8) -> u32", is an error. A null signature accepts any.
LevareStatus levare_register(LevareSession *session, const char *name, const char *signature,
                             LevareHostFunction function, void *context);

// Sets the result. If it does not suit the declaration, the call traps.
LevareStatus levare_return(LevareCall *call, const LevareValue *value);

// Makes the call trap with `message`, and gives LEVARE_FAILED.
LevareStatus levare_fail(LevareCall *call, const char *message);

// ---- Loading -------------------------------------------------------------------------------------

// Supplies what `include_bytes!` and `include_str!` call `path`. Levare opens no file itself.
LevareStatus levare_add_file(LevareSession *session, const char *path, LevareBytes contents);

// A session loads one program, and may try again after a failure. Diagnostics call it `name`.
// The text is read as a file is: UTF-8, UTF-16 or UTF-32. Loading Lev evaluates its constants.
LevareStatus levare_load_lev(LevareSession *session, const char *name, LevareBytes text);
LevareStatus levare_load_ir(LevareSession *session, const char *name, LevareBytes text);

// ---- Evaluating ----------------------------------------------------------------------------------

// Exports the named constants together, or with a count of 0 every public one. On a failure, here
// and in levare_call, `*result` is null.
LevareStatus levare_evaluate(LevareSession *session, const char *const *names, size_t count,
                             LevareResult **result);

// Calls a function, and exports its result under the function's name. A null `result` drops it.
LevareStatus levare_call(LevareSession *session, const char *name, const LevareValue *args,
                         size_t count, LevareResult **result);

// A pointer for the linker to fill in, with the address of an object or a symbol, plus `addend`.
typedef struct LevareRelocation {
    uint64_t offset;
    uint64_t addend;      // It may lead outside the object, and is in two's complement if negative.
    size_t object;        // An index among the result's objects, if `function` is null.
    const char *function; // The name of an undefined symbol: a function, or an extern global.
    bool is_data;         // False for a function.
} LevareRelocation;

typedef struct LevareObject {
    const char *name;  // Null for what is only pointed to.
    LevareBytes bytes; // On the target. Padding and relocated pointers are zero.
    uint64_t align;
    size_t relocation_count;
    bool is_mutable;   // Whether the program may write it.
    const char *section; // The section that its global asks for, or null.
    const char *symbol;  // The exact name for the linker that its global asks for, or null.
} LevareObject;

// The objects are what was asked for, in order, and then what that points to. An object's
// relocations are by rising offset. They last as long as the result. Past the last, or for a null
// result, the answer is null or 0.
size_t levare_object_count(const LevareResult *result);
const LevareObject *levare_object(const LevareResult *result, size_t index);
const LevareRelocation *levare_relocation(const LevareResult *result, size_t object, size_t index);

// The named object `index` as a value, which lasts as long as the result. LEVARE_FAILED if it holds
// an address that only a linker can fill in.
LevareStatus levare_value(const LevareResult *result, size_t index, LevareValue *value);

typedef uint32_t LevareFormat;
enum { LEVARE_C = 0, LEVARE_C_HEADER = 1, LEVARE_RUST = 2, LEVARE_OBJECT_FILE = 3 };

// The contents of a file that holds the result. They last until the session's next levare_write.
LevareStatus levare_write(LevareSession *session, const LevareResult *result, LevareFormat format,
                          LevareBytes *contents);

// Null is allowed.
LevareStatus levare_result_free(LevareResult *result);

// ---- Diagnostics ---------------------------------------------------------------------------------

typedef struct LevareDiagnostic {
    bool is_error;       // Or else a warning.
    const char *message; // One line.
    const char *report;  // With the source line, the notes and the call stack.
    const char *file;    // Null if it has no place, and then the numbers are 0.
    size_t line;         // From 1.
    size_t column;       // From 1, in characters.
} LevareDiagnostic;

// An error or a warning of the session's latest other call, which lasts until its next. Past the
// last, for a null session, or from one of the session's own callbacks, the answer is null.
const LevareDiagnostic *levare_diagnostic(const LevareSession *session, size_t index);

#ifdef __cplusplus
}
#endif

#endif
