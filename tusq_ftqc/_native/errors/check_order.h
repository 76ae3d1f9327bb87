// Chooses the order in which the tally takes the checks.
#pragma once

#include "compile/segment.h"

namespace tusq {

template <class Visit>
void for_each_check(const Segment& segment, const SparseBits& effect, Visit visit) {
    const size_t first = segment.first_check();
    for (auto [index, mask] : effect.chunks) {
        if (index < first / 64) continue;
        for (Word rest = index == first / 64 ? mask & ~low_mask(first % 64) : mask; rest; rest &= rest - 1)
            visit(index * 64 + std::countr_zero(rest) - first);
    }
}

// The checks, in that order. Any order is exact. A check with many faults makes a group of every pair of them, most of
// which fail another check, so it waits until lighter checks have taken those faults.
std::vector<size_t> order_checks(const Segment& segment, const Faults& faults, const Job& job);

}  // namespace tusq
