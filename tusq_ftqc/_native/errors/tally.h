// ER tallying: exact Monte Carlo on groups of shots, at a cost that follows the number of distinct groups.
#pragma once

#include <functional>

#include "errors/groups.h"
#include "errors/layers.h"

namespace tusq {

// Draws the faults of the shots in `starts`, and passes on the groups that pass every check. When the groups would need
// more than about max_bytes, they are passed on in several parts, which may have rows in common.
// Returns the work done, in groups made.
uint64_t tally(const Layers& layers, const GroupList& starts, size_t max_bytes, Rng& rng, Job& job,
               const std::function<void(GroupList&)>& take_survivors);

}  // namespace tusq
