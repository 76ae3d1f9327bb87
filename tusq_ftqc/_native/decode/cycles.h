// Bounds a matching's gap by the cycles of its graph that flip an observable.
#pragma once

#include <span>
#include <vector>

#include "support/job.h"

namespace tusq {

struct WeightedEdge {
    uint32_t a, b;
    // It is not negative.
    double weight;
    // A mask of observables.
    uint64_t flips;
};

// Toggling the edges of such a cycle gives a matching with another outcome. The boundary is a node like any other.
class FlippingCycles {
   public:
    FlippingCycles(size_t num_nodes, std::vector<WeightedEdge> edges, Job& job);

    size_t num_edges() const { return edges_.size(); }

    // For each shot, the least that a cycle was found to add to its matching's weight. A shot has a bit for each edge.
    std::vector<double> gaps(std::span<const uint8_t> matched, Job& job) const;

   private:
    class Search;

    std::vector<WeightedEdge> edges_;
    std::vector<std::vector<uint32_t>> edges_at_;
    // Of the lightest cycle. A cycle that adds less must hold a matched edge.
    double lightest_;
};

}  // namespace tusq
