#include "schedule/order.h"

#include <deque>

namespace tusq {
namespace {

// How many of the next measurements compete for a turn.
constexpr size_t kWindow = 64;
// Up to this k a step is mostly overhead, and no other order is worth the search.
constexpr size_t kSmallK = 4;

// A measurement, and the rows that it must wait for.
struct Cone {
    size_t row;
    SparseBits rotations, measurements;
};

// Takes one measurement at a time, after just the rows that it must wait for. The turn goes to a measurement that
// needs no new qubit, else to the earliest; or, if greedy, to the one that needs the fewest.
Plan plan_by_turns(const Rows& rows, SparseBits needed, const SparseBits& wanted, size_t window, bool greedy,
                   const Job& job) {
    require(needed.without(rows.measurements).empty(), "Only measurements can be needed.");
    // A state that is handed on needs every row.
    const bool leaves = !rows.exits.empty();
    if (leaves) needed = rows.measurements;
    std::deque<size_t> waiting;
    (wanted & rows.measurements).for_each_bit([&](size_t row) { waiting.push_back(row); });
    // A rotation that no measurement waits for would be looked at again in every turn.
    Planner planner(rows, leaves ? wanted | rows.exits : rows.with_ancestors(wanted & rows.measurements, wanted));
    const SparseBits& remaining = planner.remaining();
    std::vector<Cone> cones;
    while (remaining.intersects(needed)) {
        job.poll();
        for (; cones.size() < window && !waiting.empty(); waiting.pop_front()) {
            const SparseBits own = SparseBits::single(waiting.front());
            const SparseBits before = rows.with_ancestors(own, remaining).without(own);
            cones.push_back({waiting.front(), before & rows.rotations, before & rows.measurements});
        }
        auto best = cones.begin();
        size_t least = greedy ? rows.size() : 1;
        for (auto cone = cones.begin(); cone != cones.end() && least && cones.size() > 1; ++cone) {
            if (cone->measurements.intersects(remaining)) continue;
            if (const size_t growth = planner.growth(cone->rotations & remaining, least); growth < least) {
                best = cone;
                least = growth;
            }
        }
        (best->rotations & remaining).for_each_bit([&](size_t row) {
            job.poll();
            planner.execute(row);
        });
        planner.execute(best->row);
        cones.erase(best);
    }
    if (leaves) {
        (remaining & rows.rotations).for_each_bit([&](size_t row) { planner.execute(row); });
        planner.leave();
    }
    return planner.finish();
}

// A measurement that nothing reads still retires a qubit. It is surely worth doing if it needs no more rotations.
SparseBits surely_wanted(const Rows& rows, const SparseBits& needed, const SparseBits& everything) {
    SparseBits wanted = rows.with_ancestors(needed & everything, everything);
    std::vector<Word> held_back(words_for(rows.size()));
    everything.without(wanted).for_each_bit([&](size_t row) {
        if (rows.measurements.get(row) && !get_bit(held_back.data(), row)) return wanted.flip(row);
        for (auto [index, mask] : rows.successors[row].chunks) held_back[index] |= mask;
    });
    return wanted;
}

}  // namespace

Plan plan_in_order(const Rows& rows, const SparseBits& needed, const Job& job) {
    return plan_by_turns(rows, needed, rows.rotations | rows.measurements, 1, false, job);
}

Plan plan_cheapest(const Rows& rows, const SparseBits& needed, const Job& job) {
    const SparseBits everything = rows.rotations | rows.measurements;
    std::vector<SparseBits> choices{rows.exits.empty() ? surely_wanted(rows, needed, everything) : everything};
    if (!rows.measurements.without(choices[0]).empty()) choices.push_back(everything);
    std::optional<Plan> best;
    for (const SparseBits& wanted : choices)
        for (bool greedy : {false, true}) {
            Plan plan = plan_by_turns(rows, needed, wanted, kWindow, greedy, job);
            if (!best || std::pair(plan.peak, plan.cost) < std::pair(best->peak, best->cost)) best = std::move(plan);
            if (best->peak <= kSmallK) return std::move(*best);
        }
    return std::move(*best);
}

std::optional<Plan> with_one_readout(const Plan& plan, size_t cache, const SparseBits& kept_in_place, const Job& job) {
    if (plan.leaving) return std::nullopt;
    const Rows& rows = *plan.rows;
    const SparseBits movable = rows.measurements.without(kept_in_place).without(rows.probes);
    SparseBits moved, later;
    bool after_growth = true;
    for (auto action = plan.actions.rbegin(); action != plan.actions.rend(); ++action) {
        const size_t row = action->row.value();
        after_growth &= action->kind != ActionKind::kGrow;
        if (after_growth && movable.get(row) && !rows.successors[row].intersects(later)) moved.flip(row);
        later.flip(row);
    }
    size_t num_moved = 0;
    moved.for_each_bit([&](size_t) { num_moved++; });
    if (num_moved <= (cache ? cache + 1 : 0)) return std::nullopt;
    Planner planner(rows, later);
    for (const Action& action : plan.actions) {
        job.poll();
        if (!moved.get(*action.row)) planner.execute(*action.row);
    }
    planner.read_out(moved);
    return planner.finish();
}

}  // namespace tusq
