// The noise of a kept shot as a list of independent Poisson processes, and shots that have given firings of them.
#pragma once

#include "errors/effects.h"
#include "outputs/given.h"
#include "rare/stages.h"

namespace tusq {

// What does not change between batches.
struct StagedNoise {
    // The segment's outputs begin a word.
    StagedNoise(const Segment& segment, const Backend& backend, const Job& job);

    const Segment& segment;
    const Backend& backend;
    const StagedFaults faults;
};

// A firing is a fault's number in its low half. Its high half is a random mark, which decides what else is random
// about it.
inline uint32_t fault_of(uint64_t firing) { return uint32_t(firing); }
inline uint64_t marked(uint32_t fault, Rng& rng) { return rng.next() << 32 | fault; }

struct Shots {
    // Those of shot s are from first_firing[s] on.
    std::vector<uint64_t> firings;
    std::vector<int64_t> first_firing{0};

    size_t size() const { return first_firing.size() - 1; }
    std::span<const uint64_t> firings_of(size_t shot) const {
        return {firings.data() + first_firing.at(shot), firings.data() + first_firing.at(shot + 1)};
    }
};

// The faults to draw from, given one tally of each stage.
//
// Two firings of a mechanism cancel. Of the firings in a channel whose cases exclude each other, the one with the
// lowest mark counts. A leak is such a channel with one case, and its mark tosses its coins.
class FaultTable {
   public:
    FaultTable(const StagedNoise& noise, uint64_t stage_shots, const RunOptions& options, Rng& rng, Job& job);

    // Appends the firings of an ordinary shot.
    void draw(Rng& rng, std::vector<uint64_t>& firings) const;
    // With a seed for each shot, its outcomes follow from that and its firings. With none they are drawn, and shots
    // that are alike share their walk.
    WalkedShots run(const Shots& shots, std::span<const uint64_t> seeds, Rng& rng, Job& job) const;
    // All the bits of a row that the fault can flip.
    SparseBits reach(size_t fault) const;

    const StagedNoise& noise;
    const RunOptions options;
    // Words in a row, and whether a shot needs the walk.
    const size_t width;
    const bool walks;
    SparseBits constant;
    // Weighted by rate. The circuit's Pauli faults come first, then its leaks, then the outcomes of the exact stages,
    // and last those of the tallied stages, which alone differ between tables.
    std::vector<Fault> faults;
    std::vector<const Fault*> pauli_faults;
    size_t num_own_faults = 0, num_fixed_faults = 0;
    // For each fault: its rate, and for an outcome of a tallied stage the shots that had it, else 0.
    std::vector<double> rates, tally_counts;
    // For each fault, the channel of which it is a case, counting from 1; 0 for a mechanism.
    std::vector<uint32_t> channels;
    // The fewest shots that a tally kept, and the nominal time of all.
    double least_kept = INFINITY, tally_seconds = 0;

   private:
    void add_channel(std::vector<Fault> cases, double nothing);
    void add_stage(std::vector<Fault> outcomes, bool is_tallied);
    void apply(std::span<const uint64_t> firings, Word* row) const;
    const Leak* leak_of(size_t fault) const;

    EffectTable effects_;
    uint32_t num_channels_ = 0;
};

}  // namespace tusq
