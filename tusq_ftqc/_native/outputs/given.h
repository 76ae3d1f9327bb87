// Shots whose faults were drawn elsewhere.
#pragma once

#include <mutex>

#include "tree/walk.h"

namespace tusq {

// Hands each leaf to a function. Threads take turns.
template <class Take>
class LeavesTo : public Leaves {
   public:
    explicit LeavesTo(Take take) : take_(take) {}
    void begin(size_t) override {}
    void take(size_t, uint32_t group, uint64_t shots, const Word* flips, double) override {
        const std::lock_guard lock(mutex_);
        take_(group, shots, flips);
    }

   private:
    Take take_;
    std::mutex mutex_;
};

struct WalkedShots {
    // A row for each shot, from its first output on.
    GroupList outputs;
    double amplitudes = 0;
};

// Each row is one shot. The outputs must start at a word.
WalkedShots walk_shots(const Segment& segment, const Backend& backend, const GroupList& rows, bool walks, size_t cache,
                       Rng& rng, Job& job);

}  // namespace tusq
