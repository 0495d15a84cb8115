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
    const LevareDiagnostic *diagnostics;
    size_t count;
    OK(levare_diagnostics(session, &diagnostics, &count));
    assert(count > 0 && diagnostics->is_error);
    if (!strstr(diagnostics->message, phrase)) fprintf(stderr, "%s\n", diagnostics->report);
    assert(strstr(diagnostics->message, phrase));
    return diagnostics;
}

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
    assert(strstr(error->report, "2 | pub const A: u8 = missing;"));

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
    const LevareObject *objects;
    size_t count;
    OK(levare_objects(all, &objects, &count));
    assert(count == 3 && !strcmp(objects[0].name, "SIZE") && equal(objects[0].bytes, TEXT("\0\0\1\2")));
    assert(objects[1].align == 4 && equal(objects[1].bytes, TEXT("\0\7\0\0" "\0\0\0\0" "\0\0\0\4" "\0\0\0\0")));
    const LevareRelocation *name = &objects[1].relocations[0], *code = &objects[1].relocations[1];
    assert(objects[1].relocation_count == 2 && name->offset == 4 && name->addend == 0 && !name->function);
    assert(!objects[name->object].name && equal(objects[name->object].bytes, TEXT("iron")));
    assert(code->offset == 12 && !strcmp(code->function, "half"));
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

static void each_option_takes_effect(void) {
    const struct { LevareOption option; uint64_t value; const char *phrase; } cases[] = {
        {LEVARE_MAX_MEMORY, 100000, "memory"},
        {LEVARE_MAX_DEPTH, 5, "depth"},
        {LEVARE_OVERFLOW_CHECKS, 1, "overflow"},
    };
    for (int n = 0; n < 3; n++) {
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

static void wrong_arguments(void) {
    LevareSession *session;
    LevareResult *result;
    LevareValue value;
    size_t count;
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
    MISUSE(levare_load_ir(session, "a.lir", TEXT("\xff")));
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
    MISUSE(levare_objects(NULL, NULL, &count));
    MISUSE(levare_value(NULL, 0, &value));
    MISUSE(levare_write(session, NULL, LEVARE_C, &value.as.bytes));
    MISUSE(levare_diagnostics(session, NULL, &count));
    OK(levare_session_free(session));
}

int main(void) {
    assert(strchr(levare_version(), '.'));
    lev_constants_for_another_target();
    host_functions_and_limits(false);
    host_functions_and_limits(true);
    each_option_takes_effect();
    wrong_arguments();
    puts("ok");
}
