// Counts the primes below 500,000 at compile time.
constexpr unsigned long LIMIT = 500'000;

constexpr unsigned count_primes() {
    bool composite[LIMIT] = {};
    unsigned count = 0;
    for (unsigned long i = 2; i < LIMIT; ++i) {
        if (!composite[i]) {
            ++count;
            for (unsigned long j = i + i; j < LIMIT; j += i) {
                composite[j] = true;
            }
        }
    }
    return count;
}

static_assert(count_primes() == 41'538);
