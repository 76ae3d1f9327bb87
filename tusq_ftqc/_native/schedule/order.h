// Chooses the order of commuting Pauli ops: measure early and grow late, so that few qubits are active at once.
#pragma once

#include "schedule/planner.h"

namespace tusq {

// Takes all measurements in the circuit's order, up to the last of those needed.
Plan plan_in_order(const PauliOps& ops, const SparseBits& needed, const Job& job);

// The best of a few orders, by k and then by cost. It stops when the needed measurements are done.
Plan plan_cheapest(const PauliOps& ops, const SparseBits& needed, const Job& job);

// Moves the last measurements into one readout, if the cache is too short to branch on them one by one.
// Only measurements after the last growth move, so k stays the same. Returns nothing if none moves.
std::optional<Plan> with_one_readout(const Plan& plan, size_t cache, const SparseBits& kept_in_place, const Job& job);

}  // namespace tusq
