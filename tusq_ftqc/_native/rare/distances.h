// Shortest distances in a decoder's matching graph. They only steer the planting, so they may be rough.
#pragma once

#include <span>

#include "support/job.h"
#include "support/sparse_bits.h"

namespace tusq {

// The far end of an edge to a boundary, and the end of a link there: A as a tail, and B as a head.
constexpr uint32_t kBoundary = UINT32_MAX;
// Longer than any path. A few can be added without overflow.
constexpr int kNoPath = 1 << 26;

struct MatchingGraph {
    struct Edge {
        uint32_t a, b;
        // The log of the odds against it.
        double log_odds;
        // For an edge whose b is kBoundary: bit i says that it ends on observable i's boundary A.
        Word sides;
    };
    std::vector<Edge> edges;
    // For each output of a shot: its node, or a negative number.
    std::vector<int64_t> node_of_output;
    // For each node: its connected component, such as the X or the Z detectors. Several may share a number. A chain
    // stays within one, as a fault's place along a path in one says nothing of its place in another.
    std::vector<uint8_t> components;
    // For each observable: the outputs whose parity says that errors end on its boundary A an odd number of times.
    std::vector<SparseBits> observables;
};

// The two boundaries of one observable. A path from one to the other flips it.
struct Boundaries {
    std::vector<int> from_a, to_b;
    int length;
};

// In whole units. Only near pairs are kept, so that the size is linear in the rounds.
class Distances {
   public:
    Distances(const MatchingGraph& graph, size_t max_bytes, const Job& job);

    // The distances from one node to those from `first` on, and last `far`, which is that to any other.
    struct Window {
        uint32_t first;
        std::vector<uint16_t> distances;

        int to(uint32_t node) const { return distances[std::min<size_t>(node - first, distances.size() - 1)]; }
    };

    size_t num_nodes() const { return windows_.size(); }
    const Window& window(uint32_t node) const { return windows_[node]; }

    // The log odds of one unit.
    double unit;
    // Nodes at least `far` apart are not near. The usual edge has the median length.
    int far, usual_edge;
    std::vector<Boundaries> boundaries;

   private:
    struct Neighbour {
        uint32_t node;
        int length;
    };

    void measure_boundaries(const MatchingGraph& graph);
    std::vector<int> from_boundary(const MatchingGraph& graph, size_t observable, bool side) const;
    int length_of(const MatchingGraph::Edge& edge) const;

    std::vector<std::vector<Neighbour>> neighbours_;
    std::vector<Window> windows_;
};

}  // namespace tusq
