// Counts the shots that survive postselection, by their outputs.
#pragma once

#include "engine/options.h"
#include "errors/layers.h"
#include "tree/walk.h"

namespace tusq {

struct Counts {
    uint64_t kept = 0;
    // Kept shots with any output set.
    uint64_t flipped = 0;
    // If asked for: each distinct row of outputs among the kept shots, with its count.
    GroupTable histogram;
    WalkCounts walk;
    // A rough cost in core-seconds that does not depend on the clock, so that choices made from it reproduce.
    double nominal_seconds = 0;
    // If the draws were rounded means: how far any count may be from its expectation.
    double misplaced = 0;
    uint64_t resampled = 0;
    // The tries that all shots began in all loops, and the shots that were discarded as they ran out of them.
    __uint128_t tries = 0;
    uint64_t out_of_tries = 0;
    // Whether a shot began a try when it was already discarded.
    bool has_tries_of_discards = false;
    // For each node that is a branch: bit 0 if a shot went to `next`, and bit 1 if one went to `other`.
    std::vector<uint8_t> sides_taken = {};
};

inline double nominal_seconds(uint64_t groups_made, size_t width, const WalkCounts& walk) {
    return double(groups_made) * (60e-9 + 10e-9 * double(width)) + double(walk.leaves) * 100e-9 +
           walk.amplitudes * 0.6e-9;
}

Counts count(const Segment& segment, const Layers& layers, const Backend& backend, uint64_t shots, bool histogram,
             const RunOptions& options, Rng& rng, Job& job);

}  // namespace tusq
