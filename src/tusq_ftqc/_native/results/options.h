// What counting and sampling share.
#pragma once

#include "errors/prune.h"

namespace tusq {

struct RunOptions {
    size_t cache;
    // For the groups of shots.
    size_t max_bytes;
    Pruning pruning;
};

}  // namespace tusq
