#include "data.h"
#include <assert.h>
#include <stdio.h>

const uint32_t table[4] = {10, 20, 30, 40};
uint16_t errors;
int32_t twice(int32_t n) { return 2 * n; }

int main(void) {
    assert((uintptr_t)PORT == 0x40021000);
    assert((uintptr_t)AFTER == (uintptr_t)ROW + 32);
    assert((uintptr_t)BEFORE == (uintptr_t)PAIRS - sizeof PAIRS[0]);
    assert(*SECOND == 20 && WHOLE.ptr == table && WHOLE.len == 4);
    assert(TWICE(4) == 8 && (uintptr_t)ERASED == (uintptr_t)twice);
    assert(PING.next == &PONG && PONG.next == &PING);

    *ERRORS = 3;
    *COUNTER_AT += 1;
    COUNTER *= 2;
    *HIDDEN_AT -= 9;
    SAMPLES.ptr[1] += SAMPLES.ptr[0];
    *(char *)NAME.ptr = 'x';
    assert(errors == 3 && COUNTER == 12 && *HIDDEN_AT == -9);
    assert(SAMPLES.ptr[1] == 13 && NAME.ptr[0] == 'x');
    puts("ok");
}
