// Uses every function of the C interface, rightly and wrongly.

#include "levare.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#define OK(call) assert((call) == LEVARE_OK)
#define MISUSE(call) assert((call) == LEVARE_MISUSE)
#define FAILED(call) assert((call) == LEVARE_FAILED)
#define TEXT(literal) ((LevareBytes){literal, sizeof literal - 1})

static bool equal(LevareBytes left, LevareBytes right) {
    return left.size == right.size && !memcmp(left.data, right.data, left.size);
}

static const LevareDiagnostic *says(const LevareSession *session, const char *phrase) {
    const LevareDiagnostic *first = levare_diagnostic(session, 0);
    assert(first && first->is_error);
    if (!strstr(first->message, phrase)) fprintf(stderr, "%s\n", first->report);
    assert(strstr(first->message, phrase));
    return first;
}

// Callers make these two, so they may never change.
_Static_assert(sizeof(LevareBytes) == 2 * sizeof(void *), "frozen");
_Static_assert(sizeof(void *) != 8 || (sizeof(LevareValue) == 24 && offsetof(LevareValue, as) == 8), "frozen");

static char printed[64];

static bool capture(void *context, bool is_error_stream, LevareBytes text) {
    strcat(context, is_error_stream ? "!" : "");
    strncat(context, text.data, text.size);
    return !strstr(context, "stop");
}

static void lev_constants_for_another_target(void) {
    LevareSession *session;
    OK(levare_session_new(&session));
    OK(levare_set_target(session, "powerpc-unknown-linux-gnu"));
    OK(levare_set_output(session, capture, printed));
    OK(levare_add_file(session, "name.txt", TEXT("iron")));

    FAILED(levare_load_lev(session, "bad.lev", TEXT("\npub const A: u8 = missing;")));
    const LevareDiagnostic *error = says(session, "missing");
    assert(!strcmp(error->file, "bad.lev") && error->line == 2 && error->column == 19);
    assert(strstr(error->report, "2 | pub const A: u8 = missing;") && !levare_diagnostic(session, 1));

    OK(levare_load_lev(session, "table.lev", TEXT(
        "pub const SIZE: usize = { print!(\"sizing\"); 258 };"
        "pub const ROW: (u16, &str, fn(f32) -> f32) = (7, include_str!(\"name.txt\"), half);"
        "const HIDDEN: Vec<u16> = vec![1, 2];"
        "fn half(x: f32) -> f32 { x / 2.0 }")));
    assert(!strcmp(printed, "sizing"));

    LevareResult *all, *hidden, *half;
    LevareValue value;
    OK(levare_evaluate(session, NULL, 0, &all));
    OK(levare_evaluate(session, (const char *[]){"HIDDEN"}, 1, &hidden));
    OK(levare_call(session, "half", &(LevareValue){LEVARE_FLOAT, {.f64 = 5}}, 1, &half));
    OK(levare_value(half, 0, &value));
    assert(value.kind == LEVARE_FLOAT && value.as.f64 == 2.5);
    OK(levare_value(hidden, 0, &value));
    assert(value.kind == LEVARE_BYTES && equal(value.as.bytes, TEXT("\0\1\0\2")));

    LevareBytes file;
    OK(levare_write(session, all, LEVARE_OBJECT_FILE, &file));
    assert(!memcmp(file.data, "\177ELF\1\2", 6));
    OK(levare_write(session, all, LEVARE_RUST, &file));
    assert(!memcmp(file.data, "// Generated", 12));
    MISUSE(levare_write(session, all, 4, &file));

    // A result outlives its session.
    OK(levare_session_free(session));
    const LevareObject *size = levare_object(all, 0), *row = levare_object(all, 1);
    assert(levare_object_count(all) == 3 && !levare_object(all, 3));
    assert(!strcmp(size->name, "SIZE") && equal(size->bytes, TEXT("\0\0\1\2")));
    assert(row->align == 4 && equal(row->bytes, TEXT("\0\7\0\0" "\0\0\0\0" "\0\0\0\4" "\0\0\0\0")));
    const LevareRelocation *name = levare_relocation(all, 1, 0), *code = levare_relocation(all, 1, 1);
    assert(row->relocation_count == 2 && !levare_relocation(all, 1, 2) && !levare_relocation(all, 3, 0));
    assert(name->offset == 4 && name->addend == 0 && !name->function);
    assert(!levare_object(all, name->object)->name && equal(levare_object(all, name->object)->bytes, TEXT("iron")));
    assert(code->offset == 12 && !strcmp(code->function, "half"));
    assert(name->is_data && !code->is_data && !row->is_mutable);
    OK(levare_value(all, 0, &value));
    assert(value.kind == LEVARE_UNSIGNED && value.as.u64 == 258);
    FAILED(levare_value(all, 1, &value));
    MISUSE(levare_value(all, 2, &value));
    OK(levare_result_free(all));
    OK(levare_result_free(hidden));
    OK(levare_result_free(half));
}

static const char program[] =
    "lir 1\n"
    "fn @repeat(text: str, count: i8) -> str host\n"
    "fn @swap(pair: (u8, u8)) -> (u8, u8) host\n"
    "fn @meddle() host\n"
    "fn @other(n: u8) host\n"
    "fn @ask(count: i8) -> str {\n"
    "    text = call @repeat(\"ab\", count)\n"
    "    return text\n"
    "}\n"
    "fn @spin() {\n    jump again\nagain:\n    jump again\n}\n"
    "fn @shout() {\n    print err \"stop\"\n    return\n}\n";

static LevareStatus repeat(void *context, LevareCall *call, const LevareValue *args, size_t count) {
    char text[16];
    ++*(int *)context;
    assert(count == 2 && args[0].kind == LEVARE_STRING && args[1].kind == LEVARE_SIGNED);
    switch (args[1].as.i64) {
    case -1: return levare_fail(call, "a negative count");
    case -2: return LEVARE_OK;
    case -3: return levare_return(call, &args[1]);
    case -4: MISUSE(levare_return(call, NULL)); return LEVARE_OK;
    case -5: return 77;
    }
    size_t size = args[0].as.bytes.size;
    for (int64_t n = 0; n < args[1].as.i64; n++) memcpy(text + n * size, args[0].as.bytes.data, size);
    return levare_return(call, &(LevareValue){LEVARE_STRING, {.bytes = {text, size * args[1].as.i64}}});
}

static LevareStatus swap(void *context, LevareCall *call, const LevareValue *args, size_t count) {
    const char *pair = args->as.bytes.data, swapped[] = {pair[1], pair[0]};
    assert(!context && count == 1 && args->kind == LEVARE_BYTES);
    return levare_return(call, &(LevareValue){LEVARE_BYTES, {.bytes = {swapped, 2}}});
}

static LevareStatus meddle(void *session, LevareCall *call, const LevareValue *args, size_t count) {
    (void)call, (void)args, (void)count;
    MISUSE(levare_call(session, "spin", NULL, 0, NULL));
    MISUSE(levare_session_free(session));
    assert(!levare_diagnostic(session, 0));
    return LEVARE_OK;
}

static LevareStatus ask(LevareSession *session, int64_t count, LevareResult **result) {
    return levare_call(session, "ask", &(LevareValue){LEVARE_SIGNED, {.i64 = count}}, 1, result);
}

static void host_functions_and_limits(bool on_walker) {
    LevareSession *session;
    LevareResult *result;
    LevareValue value;
    int calls = 0;
    OK(levare_session_new(&session));
    OK(levare_set_option(session, LEVARE_USE_WALKER, on_walker));
    OK(levare_register(session, "repeat", "fn(str,i8) -> str", repeat, &calls));
    OK(levare_load_ir(session, "host.lir", TEXT(program)));
    OK(levare_register(session, "swap", NULL, swap, NULL));
    OK(levare_register(session, "meddle", "fn()", meddle, session));
    OK(levare_register(session, "other", "fn(u16)", meddle, NULL));

    OK(ask(session, 3, &result));
    OK(levare_value(result, 0, &value));
    assert(calls == 1 && value.kind == LEVARE_STRING && equal(value.as.bytes, TEXT("ababab")));
    OK(levare_result_free(result));
    OK(levare_call(session, "swap", &(LevareValue){LEVARE_BYTES, {.bytes = TEXT("xy")}}, 1, &result));
    OK(levare_value(result, 0, &value));
    assert(equal(value.as.bytes, TEXT("yx")));
    OK(levare_result_free(result));
    OK(levare_call(session, "meddle", NULL, 0, NULL));

    const char *reasons[] = {"a negative count", "gave no result", "expected `str`", "is null", "failed"};
    for (int n = 0; n < 5; n++) {
        FAILED(ask(session, -1 - n, &result));
        assert(!result && says(session, reasons[n])->line == 7);
    }
    FAILED(levare_call(session, "other", &(LevareValue){LEVARE_UNSIGNED, {.u64 = 1}}, 1, NULL));
    says(session, "fn(u16)");

    OK(levare_set_option(session, LEVARE_MAX_STEPS, 1000));
    FAILED(levare_call(session, "spin", NULL, 0, NULL));
    says(session, "step limit of 1000");
    printed[0] = 0;
    OK(levare_set_output(session, capture, printed));
    FAILED(levare_call(session, "shout", NULL, 0, NULL));
    assert(says(session, "cancel") && !strcmp(printed, "!stop"));
    OK(ask(session, 0, NULL));
    OK(levare_session_free(session));
}

static bool scribble(void *name, bool is_error_stream, LevareBytes text) {
    (void)is_error_stream, (void)text;
    memset(name, 0xff, 4);
    return true;
}

// The text also starts with a byte-order mark, and has Windows' line ends.
static void a_callback_may_reuse_the_buffer_of_a_name(void) {
    LevareSession *session;
    LevareResult *result;
    char name[5];
    OK(levare_session_new(&session));
    OK(levare_set_output(session, scribble, name));
    OK(levare_load_ir(session, "a.lir", TEXT(
        "\xef\xbb\xbflir 1\r\nconst @LOUD: u8 = @loud()\r\n"
        "fn @loud() -> u8 {\r\n print out \"!\"\r\n return 1u8\r\n}\r\n")));
    OK(levare_evaluate(session, (const char *[]){strcpy(name, "LOUD")}, 1, &result));
    assert(name[0] != 'L' && !strcmp(levare_object(result, 0)->name, "LOUD"));
    OK(levare_result_free(result));
    OK(levare_call(session, strcpy(name, "loud"), NULL, 0, &result));
    assert(name[0] != 'l' && !strcmp(levare_object(result, 0)->name, "loud"));
    OK(levare_result_free(result));
    OK(levare_session_free(session));
}

static void each_option_takes_effect(void) {
    const struct { LevareOption option; uint64_t value; const char *phrase; } cases[] = {
        {LEVARE_MAX_MEMORY, 100000, "memory"},
        {LEVARE_MAX_DEPTH, 5, "depth"},
        {LEVARE_OVERFLOW_CHECKS, 1, "overflow"},
        {LEVARE_STRICT, 1, "overflow"},
    };
    for (int n = 0; n < 4; n++) {
        LevareSession *session;
        OK(levare_session_new(&session));
        OK(levare_set_option(session, LEVARE_OPTIMIZE, 0));
        OK(levare_set_option(session, cases[n].option, cases[n].value));
        FAILED(levare_load_lev(session, "a.lev", TEXT(
            "fn sum(n: u8) -> u8 { if n == 0 { vec![0; 200000][7] } else { sum(n - 1) + n } }"
            "const A: u8 = sum(30);")));
        says(session, cases[n].phrase);
        OK(levare_session_free(session));
    }
}

static void checks_and_undefined_functions(void) {
    LevareSession *session;
    LevareResult *result;
    OK(levare_session_new(&session));
    OK(levare_set_option(session, LEVARE_ALLOW_UNDEFINED_FUNCTIONS, 1));
    OK(levare_load_ir(session, "a.lir", TEXT(
        "lir 1\nfn @absent()\nfn @caller() {\n call @absent()\n return\n}\n"
        "fn @stray() {\n p = alloc u8 1usize\n q = offset p, 1usize\n store q, 1u8\n return\n}\n")));
    FAILED(levare_call(session, "caller", NULL, 0, NULL));
    says(session, "absent");
    OK(levare_call(session, "stray", NULL, 0, NULL));
    OK(levare_set_option(session, LEVARE_CHECK_MEMORY, LEVARE_CHECK_ALWAYS));
    FAILED(levare_call(session, "stray", NULL, 0, &result));
    says(session, "out of range");
    MISUSE(levare_set_option(session, LEVARE_CHECK_MEMORY, 3));
    OK(levare_set_option(session, LEVARE_JIT, LEVARE_JIT_NEVER));
    MISUSE(levare_set_option(session, LEVARE_JIT, 3));
    OK(levare_session_free(session));
}

static void wrong_arguments(void) {
    LevareSession *session;
    LevareResult *result;
    LevareValue value;
    MISUSE(levare_session_new(NULL));
    OK(levare_session_new(&session));
    OK(levare_session_free(NULL));
    OK(levare_result_free(NULL));
    MISUSE(levare_set_target(NULL, "avr-none"));
    MISUSE(levare_set_target(session, NULL));
    MISUSE(levare_set_target(session, "z80-none"));
    assert(!says(session, "unknown target")->file);
    MISUSE(levare_set_option(session, 99, 0));
    MISUSE(levare_set_option(session, LEVARE_OPTIMIZE, 2));
    MISUSE(levare_set_option(session, LEVARE_MAX_DEPTH, UINT64_MAX));
    MISUSE(levare_register(session, "f", NULL, NULL, NULL));
    MISUSE(levare_register(session, "\xff", NULL, swap, NULL));
    MISUSE(levare_add_file(session, "a", (LevareBytes){NULL, 1}));
    MISUSE(levare_add_file(session, "a", (LevareBytes){"", SIZE_MAX}));
    MISUSE(levare_return(NULL, &(LevareValue){0}));
    MISUSE(levare_fail(NULL, "no call"));
    MISUSE(levare_evaluate(session, NULL, 0, &result));
    says(session, "no program");
    FAILED(levare_load_ir(session, "a.lir", TEXT("lir 1 // caf\xe9")));
    assert(says(session, "UTF-8")->column == 13);
    FAILED(levare_load_ir(session, "a.lir", (LevareBytes){NULL, 0}));

    OK(levare_load_ir(session, "host.lir", TEXT(program)));
    MISUSE(levare_load_ir(session, "host.lir", TEXT(program)));
    MISUSE(levare_set_target(session, "avr-none"));
    MISUSE(levare_evaluate(session, NULL, 1, &result));
    MISUSE(levare_evaluate(session, (const char *[]){NULL}, 1, &result));
    MISUSE(levare_evaluate(session, NULL, 0, NULL));
    FAILED(levare_evaluate(session, (const char *[]){"NONE"}, 1, &result));
    FAILED(levare_call(session, "none", NULL, 0, NULL));
    MISUSE(levare_call(session, "ask", NULL, 0, NULL));
    MISUSE(levare_call(session, "ask", NULL, 1, NULL));
    MISUSE(ask(session, 128, NULL));
    MISUSE(levare_call(session, "ask", &(LevareValue){.kind = 42}, 1, NULL));
    MISUSE(levare_call(session, "ask", &(LevareValue){LEVARE_CHAR, {.u64 = 0xd800}}, 1, NULL));
    MISUSE(levare_call(session, "ask", &(LevareValue){LEVARE_BOOL, {.u64 = 2}}, 1, NULL));
    assert(!levare_object_count(NULL) && !levare_object(NULL, 0) && !levare_relocation(NULL, 0, 0));
    MISUSE(levare_value(NULL, 0, &value));
    MISUSE(levare_write(session, NULL, LEVARE_C, &value.as.bytes));
    assert(!levare_diagnostic(NULL, 0));
    OK(levare_session_free(session));
}

static void wide_integers_and_linkage(void) {
    static const char text[] = "lir 1\n"
                               "const @T: u8 section(\".ccm\") symbol(\"table\") = zero\n"
                               "fn @flip(x: i128) -> u128 {\n y = not x\n z = convert u128 y\n return z\n}\n";
    LevareSession *session;
    LevareResult *result;
    LevareValue value;
    unsigned char bytes[16];
    OK(levare_session_new(&session));
    OK(levare_load_ir(session, "wide.lir", TEXT(text)));
    memset(bytes, 0x5a, sizeof bytes);
    OK(levare_call(session, "flip", &(LevareValue){LEVARE_SIGNED_128, {.bytes = {bytes, 16}}}, 1, &result));
    OK(levare_value(result, 0, &value));
    memset(bytes, 0xa5, sizeof bytes);
    assert(value.kind == LEVARE_UNSIGNED_128 && equal(value.as.bytes, (LevareBytes){bytes, 16}));
    assert(!levare_object(result, 0)->section && !levare_object(result, 0)->symbol);
    OK(levare_result_free(result));
    MISUSE(levare_call(session, "flip", &(LevareValue){LEVARE_SIGNED_128, {.bytes = {bytes, 8}}}, 1, NULL));
    OK(levare_evaluate(session, NULL, 0, &result));
    assert(!strcmp(levare_object(result, 0)->section, ".ccm") && !strcmp(levare_object(result, 0)->symbol, "table"));
    OK(levare_result_free(result));
    OK(levare_session_free(session));
}

int main(void) {
    assert(strchr(levare_version(), '.'));
    lev_constants_for_another_target();
    host_functions_and_limits(false);
    host_functions_and_limits(true);
    a_callback_may_reuse_the_buffer_of_a_name();
    each_option_takes_effect();
    checks_and_undefined_functions();
    wrong_arguments();
    wide_integers_and_linkage();
    puts("ok");
}
