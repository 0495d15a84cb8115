// Reads back each kind of object and relocation in linked.lev.
#include "out.h"

const unsigned char outside[4] = {9, 8, 7, 6};
int32_t twice(int32_t x) { return 2 * x; }

int check(void) {
    COUNT += ZEROS[7] + 1;
    ZEROS[0] = 1;
    if (ROWS[0].wide != 1ULL << 40 || ROWS[1].small != 2) return 1;
    if (ROWS[1].name.len != 3 || ROWS[1].name.ptr[1] != 'w') return 2;
    if (HANDLER(21) != 42) return 3;
    if (*THIRD != 7) return 4;
    return COUNT == 6 ? 0 : 5;
}
