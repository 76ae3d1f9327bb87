// Pruning, which is lossy: a few rare error realizations stand in for all the rare ones.
#pragma once

#include "errors/groups.h"
#include "support/random.h"

namespace tusq {

struct Pruning {
    // A key is significant if its count is at least this times the largest. At 0 all are, and nothing is lost.
    double threshold = 0;
    // How many of the other keys are drawn to carry all their shots.
    size_t samples = 0;
};

// Changes the groups' counts, some to 0, and keeps their total. Returns the shots of all the rare keys if any of
// them was dropped, else 0.
uint64_t prune(GroupList& groups, size_t key_bits, const Pruning& pruning, Rng& rng);

}  // namespace tusq
