// Ordinary kept shots, with a chain of faults or a known failing set planted in each.
#pragma once

#include <memory>

#include "rare/chains.h"
#include "rare/fault_table.h"
#include "rare/known_sets.h"

namespace tusq {

// What chains are planted along.
struct Guide {
    Guide(MatchingGraph graph_, size_t max_bytes, const Job& job)
        : graph(std::move(graph_)), distances(graph, max_bytes, job) {}

    const MatchingGraph graph;
    const Distances distances;
};

struct Draws : Shots {
    // The part of the mixture that each shot is from.
    std::vector<uint32_t> parts;
};

// A mixture has a part that plants nothing, then one for each tilt of each family of chains, and one for any known
// sets.
class Proposal {
   public:
    // With no guide it has no chains. With an earlier proposal, its parts are the same as that one's.
    Proposal(const FaultTable& table, const Guide* guide, const Proposal* earlier, Rng& rng, Job& job);

    size_t num_parts() const { return 1 + kNumTilts * chains_.size() + bool(known_sets_); }
    void also_plant(std::vector<KnownSets::Faults> sets);
    Draws draw(size_t shots, std::span<const double> mixture, Rng& rng, Job& job) const;
    // For each part, how much likelier it makes a shot with these firings.
    void likelihoods(std::span<const uint64_t> firings, double* result) const;

    // The nominal time to link the faults that all tables have, and the outcomes of the tallies.
    double own_seconds = 0, stage_seconds = 0;

   private:
    // Some of the ways in which a fault can end, with how often it does.
    using Endings = std::vector<std::pair<SparseBits, float>>;

    std::vector<Endings> walk_endings(Rng& rng, Job& job) const;
    Links links_of(const std::vector<Endings>& endings, const Family& family, const Job& job) const;

    const FaultTable& table_;
    const Guide* const guide_;
    std::vector<Chains> chains_;
    std::shared_ptr<const KnownSets> known_sets_;
};

}  // namespace tusq
