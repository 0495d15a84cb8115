#include "data.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#define IS(text, literal) ((text).len == sizeof literal - 1 && !memcmp((text).ptr, literal, (text).len))

// Its symbol is `double`.
int32_t double_(int32_t n) { return 2 * n; }

int main(void) {
    const Element *hydrogen = &TABLE.ptr[0], *iron = &TABLE.ptr[1];
    assert(TABLE.len == 2);
    assert(IS(hydrogen->symbol, "H") && hydrogen->number == 1 && hydrogen->mass == 1.008);
    assert(hydrogen->kind == Kind_Gas && Kind_Gas == 7 && !hydrogen->melts.is_some && !hydrogen->lighter);
    assert(hydrogen->isotopes.len == 3 && hydrogen->isotopes.ptr[2] == 3);
    assert(hydrogen->shape.tag == Shape_Circle && RADIUS == &hydrogen->shape.Circle._0 && *RADIUS == 0.5);
    assert(IS(iron->symbol, "Fe") && iron->lighter == hydrogen && iron->isotopes.len == 0);
    assert(iron->melts.is_some && iron->melts.value == 1811.0f);
    assert(iron->shape.Frame.width == 9 && iron->shape.Frame.label.ptr == iron->symbol.ptr);
    assert(IRON_MASS == &iron->mass && *IRON_MASS == 55.845);
    assert(HEAVY.ptr == hydrogen->isotopes.ptr + 1 && HEAVY.len == 2);

    assert(RING->id == 1 && RING->next->id == 2 && RING->next->next == RING);
    assert(IS(TREE.name, "root1") && TREE.children.len == 1 && IS(TREE.children.ptr->name, "leaf"));
    assert(AGES.len == 1 && IS(AGES.ptr->key, "oak"));
    assert(AGES.ptr->value._0 == 3 && *AGES.ptr->value._1 == INT64_MIN);
    assert(IS(TEXT, "\"quoted\" \\ */ ?\?/ \n\0" "007 \xc3\xa9 \xe2\x80\xae \xf0\x9f\xa6\x80"));
    assert(WORDS.len == 2 && IS(WORDS.ptr[0], "one") && IS(WORDS.ptr[1], "two"));
    assert(SQUARES[0][19] == 0 && SQUARES[1][19] == 361 && GRID.len == 2 && GRID.ptr[1][0] == 3);
    assert(LIMITS._0 == UINT64_MAX && LIMITS._1 == -128 && LIMITS._2 == '\'' && LIMITS._3);
    assert(STEPS[0](21) == 42 && !STEPS[1]);
    puts("ok");
}
