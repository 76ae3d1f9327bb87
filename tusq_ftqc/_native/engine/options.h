// What counting and sampling share.
#pragma once

#include "errors/prune.h"

namespace tusq {

struct RunOptions {
    size_t cache;
    // For the groups of shots.
    size_t max_bytes;
    Pruning pruning;
    // For records: walk every shot apart if that can be done, whatever it costs.
    bool always_apart = false;
};

}  // namespace tusq
