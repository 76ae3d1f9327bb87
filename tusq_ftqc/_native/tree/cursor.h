// DFTT+Caching: moves one state along the walker's path, and back to its forks.
#pragma once

#include <deque>

#include "compile/segment.h"
#include "tree/state_pool.h"

namespace tusq {

// In steps applied, undone or projected.
struct WalkCounts {
    uint64_t leaves = 0;
    // From the root for every leaf; every edge once; what was really done.
    uint64_t naive_ops = 0, ideal_ops = 0, cached_ops = 0;
    // The most states that one cache held at a time.
    uint64_t most_held = 0;
    // The amplitudes passed over on the way forward, with an allowance for each call.
    double amplitudes = 0;

    // With the grouping of the shots and the assigning of leaves, in the unit of Backend::cost_apart.
    double nanoseconds() const { return 250 * double(leaves) + 20 * double(cached_ops) + 0.4 * amplitudes; }

    WalkCounts& operator+=(const WalkCounts& other);
};

// Position p is the point before step p.
class Cursor {
   public:
    Cursor(const Segment& segment, State& state, size_t capacity, bool can_undo, const StatePool* pool);

    // Sets how the path takes a step that the state has not passed: the signs, the state to load, or the outcome and
    // its weight.
    void choose(size_t step, uint32_t choice, double weight = 0) { path_[step] = {choice, weight}; }

    // Moves the state forward along the path.
    State& seek(size_t position);
    // Marks a position that the walk will come back to. Forks are last in, first out.
    void fork(size_t position);
    // Ends the present branch, and returns the state to the latest fork.
    void rewind();
    // Ends the last branch, and returns the state to the root.
    void restart();

    WalkCounts counts;

   private:
    struct Edge {
        uint32_t choice;
        double weight;
    };
    struct Snapshot {
        size_t position, slot;
    };

    void advance(size_t position);
    void skip_opening(size_t position);
    void save_if_useful();
    void save();
    void drop_top();
    void end_branch(size_t position);
    bool can_uncompute(size_t from, size_t to) const { return barriers_before_[from] == barriers_before_[to]; }
    double distance(size_t from, size_t to) const { return cost_before_[to] - cost_before_[from]; }

    const Segment& segment_;
    State& state_;
    const size_t capacity_;
    const StatePool* pool_;
    std::vector<Edge> path_;
    // Of steps that cannot be undone.
    std::vector<size_t> barriers_before_;
    std::vector<double> cost_before_;
    size_t at_ = 0;
    std::vector<size_t> forks_;
    // The LIFO cache, in order of position. Every entry lies on the present path.
    std::deque<Snapshot> cache_;
    std::vector<size_t> free_slots_;
};

}  // namespace tusq
