#include "data.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    assert(int_.int_ == 1 && int_.type == 2 && int_.self == 3);
    assert(int_.two_words_2 == 4 && int_.two_words == 5 && int_.NULL_ == 6);
    assert(Grid_WIDTH_2 == 7 && Grid_WIDTH == 8 && SIZE_MAX_._0 && log == 9 && type == 10);
    assert(other == 11 && größe == 12 && LONG._12 == 'm');
    assert(e == 13 && é == 14 && x__self_0 == 15);
    assert(HIDING.Kind == Kind_Only && HIDING.class_.Option._0._0 && HIDING.Option._0);
    assert(!NEVER._0.is_some && !NEVER._1.is_some && !NEVER._3.first);

    assert(sizeof PACKED == 5 + sizeof(void *) && PACKED.wide == 70000 && PACKED.link == &SHORTS[1]);
    assert((uintptr_t)&ALIGNED % 32 == 0 && ALIGNED.small == 5 && ((const uint8_t *)&ALIGNED)[4] == 6);
    assert(!memcmp(&BOTH, "\1\0\2\2\2\2\0\0", 8));
    assert(WIDE[0].tag == -9000000000 && WIDE[0].tag == Wide_tag && WIDE[0].tag_._0 == 4);
    assert(WIDE[1].tag == Wide_9_lives && WIDE[2].tag == 2);

    const uint32_t singles[] = {0xffc00123, 0x7f800001, 0xff800000, 0x3dcccccd};
    const uint64_t doubles[] = {0x7ff0000000000005, 0x7ff0000000000000, 0x8000000000000000,
                                1,                  0x7fefffffffffffff, 0x3fb999999999999a};
    assert(!memcmp(FLOATS._0, singles, sizeof singles) && !memcmp(FLOATS._1, doubles, sizeof doubles));

    assert(POINTERS._0 == SHORTS + 3 && !POINTERS._1 && (const char *)POINTERS._2 == (const char *)&PACKED + 1);
    assert((const void *)POINTERS._3 == SHORTS && POINTERS._4.ptr == (const uint8_t *)SHORTS + 1);
    assert(POINTERS._5 && POINTERS._6.len == 5 && !POINTERS._7);
    assert(!memcmp(TEXTS._0.ptr, "sharing", 7) && TEXTS._1.ptr == TEXTS._0.ptr + 3 && TEXTS._1.len == 4);
    assert((const char *)TEXTS._2.ptr == TEXTS._0.ptr && TEXTS._3.ptr == TEXTS._0.ptr + 7);
    assert((uintptr_t)WORD % 4 == 0 && *WORD == 0x03030303 && ((const uint8_t *)WORD)[6] == 3);
    puts("ok");
}
