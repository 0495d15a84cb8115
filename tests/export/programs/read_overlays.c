#include "data.h"
#include <assert.h>
#include <stdio.h>

int main(void) {
    assert(ENDS.least < 0 && (lev_u128)ENDS.least == (lev_u128)1 << 127);
    assert(ENDS.most >> 64 == UINT64_MAX && (uint64_t)ENDS.most == 1);
    assert(WORDS[0].f == 1.5f && WORDS[1].p == &SEVEN && WORDS[2].i == 0x01010101 && WORDS[3].i == 0);
    assert(MAYBES[1].value._0 == 3 && MAYBES[1].value._1 == 9);
    assert(FLAGS.on && FLAGS.mode == Mode_Fast && FLAGS.level == -212 && FLAGS.tail == 5);
    assert(FLAGS.wide == 0xfedcba9876 && REGISTER.low == 13);
    const uint8_t *volatile aligned = ALIGNED;
    assert((uintptr_t)aligned % 64 == 0 && SECOND == &ALIGNED[1] && game_table[1] == 7);
    assert(MAGNITUDE(-3) == 3);
    puts("ok");
}
