// The same data as twin.lev.

typedef __SIZE_TYPE__ usize;
typedef __UINT32_TYPE__ u32;
typedef __INT32_TYPE__ i32;

struct Entry {
    unsigned char id;
    struct { const char *ptr; usize len; } name;
    double weight;
    const u32 *prime;
    struct { const unsigned short *ptr; usize len; } samples;
    i32 (*convert)(i32);
    long long total;
};

i32 negate(i32);

const u32 PRIMES[3] = {2, 3, 65537};
const struct Entry ENTRIES[2] = {
    {1, {"one", 3}, 0.1, &PRIMES[0], {0, 0}, negate, -2},
    {2, {"twenty", 6}, -2.5, &PRIMES[2], {0, 0}, 0, 1LL << 40},
};
const struct { const u32 *ptr; usize len; } TAIL = {PRIMES + 1, 2};
const long long *const TOTAL = &ENTRIES[1].total;
