#include "schedule/order.h"

#include <deque>

namespace tusq {
namespace {

// How many of the next measurements compete to go first.
constexpr size_t kWindow = 64;
// Up to this k a step is mostly overhead, and no other order is worth the search.
constexpr size_t kSmallK = 4;

// A measurement, and the Pauli ops that it must wait for.
struct Cone {
    size_t op;
    SparseBits rotations, measurements;
};

// Takes one measurement at a time, after just the Pauli ops that it must wait for. Next comes a measurement that
// needs no new qubit, else the earliest; or, if greedy, the one that needs the fewest.
Plan plan_by_measurement(const PauliOps& ops, SparseBits needed, const SparseBits& wanted, size_t window, bool greedy,
                         const Job& job) {
    require(needed.without(ops.measurements).empty(), "Only measurements can be needed.");
    // A state that is handed on needs every Pauli op.
    const bool leaves = !ops.exits.empty();
    if (leaves) needed = ops.measurements;
    std::deque<size_t> waiting;
    (wanted & ops.measurements).for_each_bit([&](size_t op) { waiting.push_back(op); });
    // A rotation that no measurement waits for would be looked at again for each of them.
    Planner planner(ops, leaves ? wanted | ops.exits : ops.with_ancestors(wanted & ops.measurements, wanted));
    const SparseBits& remaining = planner.remaining();
    std::vector<Cone> cones;
    while (remaining.intersects(needed)) {
        job.poll();
        for (; cones.size() < window && !waiting.empty(); waiting.pop_front()) {
            const SparseBits own = SparseBits::single(waiting.front());
            const SparseBits before = ops.with_ancestors(own, remaining).without(own);
            cones.push_back({waiting.front(), before & ops.rotations, before & ops.measurements});
        }
        auto best = cones.begin();
        size_t least = greedy ? ops.size() : 1;
        for (auto cone = cones.begin(); cone != cones.end() && least && cones.size() > 1; ++cone) {
            if (cone->measurements.intersects(remaining)) continue;
            if (const size_t growth = planner.growth(cone->rotations & remaining, least); growth < least) {
                best = cone;
                least = growth;
            }
        }
        (best->rotations & remaining).for_each_bit([&](size_t op) {
            job.poll();
            planner.execute(op);
        });
        planner.execute(best->op);
        cones.erase(best);
    }
    if (leaves) {
        (remaining & ops.rotations).for_each_bit([&](size_t op) { planner.execute(op); });
        planner.leave();
    }
    return planner.finish();
}

// A measurement that nothing reads still retires a qubit. It is surely worth doing if it needs no more rotations.
SparseBits surely_wanted(const PauliOps& ops, const SparseBits& needed, const SparseBits& everything) {
    SparseBits wanted = ops.with_ancestors(needed & everything, everything);
    std::vector<Word> held_back(words_for(ops.size()));
    everything.without(wanted).for_each_bit([&](size_t op) {
        if (ops.measurements.get(op) && !get_bit(held_back.data(), op)) return wanted.flip(op);
        for (auto [index, mask] : ops.successors[op].chunks) held_back[index] |= mask;
    });
    return wanted;
}

}  // namespace

Plan plan_in_order(const PauliOps& ops, const SparseBits& needed, const Job& job) {
    return plan_by_measurement(ops, needed, ops.rotations | ops.measurements, 1, false, job);
}

Plan plan_cheapest(const PauliOps& ops, const SparseBits& needed, const Job& job) {
    const SparseBits everything = ops.rotations | ops.measurements;
    std::vector<SparseBits> choices{ops.exits.empty() ? surely_wanted(ops, needed, everything) : everything};
    if (!ops.measurements.without(choices[0]).empty()) choices.push_back(everything);
    std::optional<Plan> best;
    for (const SparseBits& wanted : choices)
        for (bool greedy : {false, true}) {
            Plan plan = plan_by_measurement(ops, needed, wanted, kWindow, greedy, job);
            if (!best || std::pair(plan.peak, plan.cost) < std::pair(best->peak, best->cost)) best = std::move(plan);
            if (best->peak <= kSmallK) return std::move(*best);
        }
    return std::move(*best);
}

std::optional<Plan> with_one_readout(const Plan& plan, size_t cache, const SparseBits& kept_in_place, const Job& job) {
    if (plan.leaving) return std::nullopt;
    const PauliOps& ops = *plan.ops;
    const SparseBits movable = ops.measurements.without(kept_in_place).without(ops.probes);
    SparseBits moved, later;
    bool after_growth = true;
    for (auto action = plan.actions.rbegin(); action != plan.actions.rend(); ++action) {
        const size_t op = action->op.value();
        after_growth &= action->kind != ActionKind::kGrow;
        if (after_growth && movable.get(op) && !ops.successors[op].intersects(later)) moved.flip(op);
        later.flip(op);
    }
    size_t num_moved = 0;
    moved.for_each_bit([&](size_t) { num_moved++; });
    if (num_moved <= (cache ? cache + 1 : 0)) return std::nullopt;
    Planner planner(ops, later);
    for (const Action& action : plan.actions) {
        job.poll();
        if (!moved.get(*action.op)) planner.execute(*action.op);
    }
    planner.read_out(moved);
    return planner.finish();
}

}  // namespace tusq
