#include "data.h"
#include <assert.h>
#include <stdio.h>

#define QUOTED(text) #text
#define PREFIX(text) QUOTED(text)

uint8_t stack[64];
uint8_t odd __asm__(PREFIX(__USER_LABEL_PREFIX__) "odd.name");
void reset(void) {}

int main(void) {
    assert((uintptr_t)VECTORS.stack == (uintptr_t)(stack + 64) && VECTORS.reset == reset);
    assert((uintptr_t)VECTORS.rom == 0x1fff);
    assert((uintptr_t)VECTORS.flash.ptr == 0x8000 && VECTORS.flash.len == 16);
    assert(WORDS[0] == (intptr_t)reset + 1 && WORDS[1] == 0 && WORDS[2] == (intptr_t)&odd);
    assert(**ARENA == 77);
    puts("ok");
}
