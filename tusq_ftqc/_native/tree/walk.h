// The tree walk: simulates each distinct prefix of the groups' keys once.
#pragma once

#include "errors/groups.h"
#include "tree/cursor.h"

namespace tusq {

// Receives the shots that reach the end of the segment.
class Leaves {
   public:
    virtual ~Leaves() = default;
    // Comes first. One task's calls to `take` are in order and from one thread; different tasks' are not.
    virtual void begin(size_t num_tasks) = 0;
    // These shots of the group end as its row XOR `flips`, with this probability.
    virtual void take(size_t task, uint32_t group, uint64_t shots, const Word* flips, double probability) = 0;

    // If true no outcome is drawn: every shot follows each that it can have. If false every probability is 1.
    bool follows_every_outcome = false;

    // For a segment: the states that it starts from, and for each task those that it ends in.
    const StatePool* entering = nullptr;
    std::vector<StatePool> leaving;
};

// Each thread holds one state, and a cache of at most `cache` more.
WalkCounts walk(const Segment& segment, const Backend& backend, const GroupList& groups, size_t cache, Rng& rng,
                Job& job, Leaves& leaves);

}  // namespace tusq
