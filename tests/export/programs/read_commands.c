#include "data.h"
#include <assert.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    assert(!strcmp(COMMANDS[0].name, "reset") && !strcmp(COMMANDS[0].help, "\xff?"));
    assert(!*COMMANDS[1].name && !COMMANDS[1].help && COMMANDS[1].code == 2);
    assert(!strcmp(TAIL, "cd"));
    COUNT += LIMIT;
    assert(COUNT == 12);
    puts("ok");
}
