// Samples one row of outputs for each shot.
#pragma once

#include "engine/options.h"
#include "errors/draw.h"
#include "tree/walk.h"

namespace tusq {

// A C-ordered array with a row a shot, which receives some of the outputs.
struct Destination {
    uint8_t* data;
    size_t first_output, num_outputs;
    // Eight outputs a byte, the first in the lowest bit; else one a byte.
    bool bit_packed;

    size_t row_bytes() const { return bit_packed ? (num_outputs + 7) / 8 : num_outputs; }
};

// Writes rows of output words as shots [first_shot, first_shot + num_rows).
void write_rows(const Destination& to, size_t first_shot, const Word* rows, size_t stride, size_t num_rows);

// Shots in a batch are numbered with 32 bits.
constexpr size_t kLargestBatch = 1 << 30;
// A first batch of this many shots is walked as a tree, and shows whether the rest are better walked apart.
inline size_t trial_size(size_t shots) { return std::max<size_t>(256, shots / 32); }
// A larger batch would share more, so the tree has the benefit of the doubt.
inline bool is_better_apart(double tree_cost, double cost_apart) { return tree_cost > 1.5 * cost_apart; }

// The segment has no checks, and its outputs begin a word. Returns the shots that pruning resampled.
uint64_t sample_records(const Segment& segment, const ShotDrawer& drawer, const Backend& backend, size_t shots,
                        const std::vector<Destination>& destinations, const RunOptions& options, Rng& rng, Job& job);

}  // namespace tusq
