// Whole-number arithmetic whose intermediate values need more than 64 bits.
#pragma once

#include <cstdint>

namespace tusq {

// total * part / whole, rounded down, for part <= whole. This is long division, a bit at a time, because dividing a
// __uint128_t would need the compiler's own runtime library, which a build for Windows does not link.
constexpr uint64_t share_of(uint64_t total, uint64_t part, uint64_t whole) {
    const __uint128_t product = __uint128_t(total) * part;
    __uint128_t remainder = product >> 64;
    uint64_t quotient = 0;
    for (int bit = 63; bit >= 0; bit--) {
        const bool next_bit = (uint64_t(product) >> bit) & 1;
        remainder = 2 * remainder + next_bit;
        if (remainder >= whole) {
            remainder -= whole;
            quotient |= uint64_t{1} << bit;
        }
    }
    return quotient;
}

static_assert(share_of(10, 2, 3) == 6 && share_of(10, 0, 3) == 0);
static_assert(share_of(UINT64_MAX, UINT64_MAX, UINT64_MAX) == UINT64_MAX);
static_assert(share_of(UINT64_MAX, uint64_t{5} << 59, uint64_t{15} << 59) == UINT64_MAX / 3);

}  // namespace tusq
