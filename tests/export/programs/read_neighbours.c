#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "one.h"
#include "two.h"

int main(void) {
    lev_slice_ptr_u8 pointers = POINTERS;
    lev_slice_u8 bytes = BYTES;
    lev_slice_option_tuple2_u8_array2_char mixed = MIXED;
    lev_str words[] = {WORD, TEXT._0};
    assert(*pointers.ptr[0] == 1 && bytes.ptr[0] == 3 && mixed.ptr[0].value._1[1] == 'b');
    assert(words[0].len == 3 && words[1].len == 4 && !strcmp((const char *)TEXT._1, "five"));
    assert(LAST.tag == Lexeme_EOF && LAST.EOF_.errno_ == 2 && LAST.EOF_.Wide_Far == 1ull << 40);
    puts("ok");
}
