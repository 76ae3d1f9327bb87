// The third way to draw error realizations: an ordinary kept shot, with a chain of faults planted in it.
#pragma once

#include <memory>

#include "errors/effects.h"
#include "rare/chains.h"
#include "rare/known_sets.h"
#include "rare/stages.h"

namespace tusq {

// What does not change between batches.
struct Planter {
    // The segment's outputs begin a word.
    Planter(const Segment& segment, const Backend& backend, MatchingGraph graph, size_t max_bytes, const Job& job);

    const Segment& segment;
    const Backend& backend;
    const MatchingGraph graph;
    const Distances distances;
    const StagedFaults faults;
};

struct Draws {
    // A row of outputs for each shot.
    GroupList rows;
    // Those of shot s are from first_firing[s] on, and the first num_planted[s] of them are its chain.
    std::vector<uint32_t> firings, first_firing{0}, num_planted;
    // The part of the mixture that each shot is from.
    std::vector<uint32_t> parts;
    double nominal_seconds = 0;

    std::span<const uint32_t> firings_of(size_t shot) const {
        return {firings.data() + first_firing.at(shot), firings.data() + first_firing.at(shot + 1)};
    }
};

// The faults to draw from, given one tally of each stage, and their chains.
//
// Every fault is a Poisson process. In a channel whose cases exclude each other, one of the firings counts, at random.
// A mixture has a part that plants nothing, then one for each tilt of each family of chains, and one for any known
// sets.
class Proposal {
   public:
    // With an earlier proposal, its parts are the same as that one's.
    Proposal(const Planter& planter, uint64_t stage_shots, const Proposal* earlier, const RunOptions& options, Rng& rng,
             Job& job);

    size_t num_parts() const { return 1 + kNumTilts * chains.size() + bool(known_sets); }
    bool has_stretches() const { return std::ranges::any_of(families_, &Family::stretch_credit); }
    // The noise beside the chains is multiplied by the scale.
    Draws draw(size_t shots, std::span<const double> mixture, double noise_scale, Rng& rng, Job& job) const;
    // Gives the draws their rows.
    void run(Draws& draws, Rng& rng, Job& job) const;
    // For each part, how much likelier it makes a shot with these firings.
    void likelihoods(std::span<const uint32_t> firings, double* result) const;

    // One for each component of each observable, and more if there are erasures or faults with several stretches.
    std::vector<Chains> chains;
    // Of the circuit's own faults.
    std::shared_ptr<const KnownSets> known_sets;
    // For each fault: its rate, and for an outcome of a stage the shots that had it, else 0.
    std::vector<double> rates, stage_counts;
    // The first faults, which are the circuit's own.
    std::vector<const Fault*> own_faults;
    // By any stage.
    double least_kept = INFINITY;
    // The nominal time to make it: for the circuit's own faults, and for the stages.
    double own_seconds = 0, stage_seconds = 0;

   private:
    // Some of the ways in which a fault can end, with how often it does.
    using Endings = std::vector<std::pair<SparseBits, float>>;

    void add_channel(std::vector<Fault> cases, double nothing, std::vector<Fault>& all);
    std::vector<Endings> walk_endings(const std::vector<Fault>& all, Rng& rng, Job& job) const;
    Links links_of(const std::vector<Fault>& all, const std::vector<Endings>& endings, const Family& family,
                   const Job& job) const;

    const Planter& planter_;
    const RunOptions options_;
    const size_t width_;
    const bool walks_;
    std::vector<Family> families_;
    SparseBits constant_;
    EffectTable effects_;
    // For each fault, the channel of which it is a case, counting from 1; 0 for a mechanism.
    std::vector<uint32_t> channels_;
    // For each channel: its first fault, and whether one output tells of all its cases.
    std::vector<size_t> first_of_channel_{0};
    std::vector<bool> is_heralded_{false};
};

}  // namespace tusq
