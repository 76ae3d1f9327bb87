// Puts groups in the order of the prefix tree: by key, lowest bit first.
#pragma once

#include "errors/groups.h"
#include "support/job.h"

namespace tusq {

// Some shots of one group.
struct Item {
    uint32_t group;
    uint64_t shots;
};

// An item for each group that has shots.
std::vector<Item> in_key_order(const GroupList& groups, size_t key_bits, Job& job);

}  // namespace tusq
