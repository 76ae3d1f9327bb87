// The engine that Python holds.
#pragma once

#include "bindings/python.h"
#include "engine/engine.h"
#include "outputs/counts.h"
#include "outputs/records.h"

namespace tusq {

using Seed = std::array<uint64_t, 4>;

using ByteRows = nb::ndarray<uint8_t, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
// Each with its first output, their number, and whether they are packed.
using Arrays = std::vector<std::tuple<ByteRows, size_t, size_t, bool>>;

inline std::vector<Destination> destinations_of(const Arrays& arrays, size_t shots, size_t outputs) {
    std::vector<Destination> destinations;
    for (const auto& [array, first, n, bit_packed] : arrays) {
        destinations.push_back({array.data(), first, n, bit_packed});
        require(first <= outputs && n <= outputs - first && array.shape(0) == shots &&
                    array.shape(1) == destinations.back().row_bytes(),
                "An array does not fit its outputs.");
    }
    return destinations;
}

// What a call for records returns: the shots that pruning resampled, and those that ran out of tries.
using UnusualShots = std::pair<uint64_t, uint64_t>;

// Calls count(rng, job). With no seed, every draw is its mean, rounded.
template <class Count>
Counts counted(uint64_t shots, std::optional<Seed> seed, size_t threads, double max_seconds, Count count) {
    require(shots <= kMaxShots, "Too many shots for one call.");
    auto work = [&](Job& job) {
        RoundingLedger ledger;
        Rng rng = seed ? Rng(*seed) : Rng(ledger);
        Counts counts = count(rng, job);
        counts.misplaced = ledger.misplaced();
        return counts;
    };
    return interruptibly(threads, work, max_seconds);
}

// A row for each group: its words, then its count.
inline auto as_array(const GroupList& groups) {
    return nb::ndarray<nb::numpy, const Word, nb::ndim<2>>(groups.size() ? groups.row(0) : nullptr,
                                                           {groups.size(), groups.width() + 1});
}

}  // namespace tusq
