// Samples one row of outputs for each shot.
#pragma once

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

struct RecordOptions {
    size_t cache, max_bytes;
};

// The program has no checks, and its outputs begin a word.
WalkCounts sample_records(const Program& program, const ShotDrawer& drawer, const Backend& backend, size_t shots,
                          const std::vector<Destination>& destinations, const RecordOptions& options, Rng& rng,
                          Job& job);

}  // namespace tusq
