#include "decode/cycles.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace tusq {
namespace {

constexpr double kUnreached = std::numeric_limits<double>::infinity();

}  // namespace

// Dijkstra's search, in which the matched edges are free. An edge closes a flipping cycle if the paths to its ends,
// with it, flip something. That is one search of the graph's double cover, from both ends.
class FlippingCycles::Search {
   public:
    explicit Search(const FlippingCycles& graph) : graph_(graph), nodes_(graph.edges_at_.size()) {}

    // `matched` is null if no edge is.
    void begin(const uint8_t* matched, double known, double heaviest_matched) {
        matched_ = matched;
        shortest_ = least_added = known;
        slack_ = heaviest_matched;
        for (Node& node : nodes_) node.was_source = false;
    }

    void from(uint32_t source) {
        if (nodes_[source].was_source) return;
        for (uint32_t node : reached_) nodes_[node] = {.was_source = nodes_[node].was_source};
        reached_.clear();
        queue_.clear();
        reach(source, {.distance = 0, .parent = source});
        while (!queue_.empty()) {
            std::ranges::pop_heap(queue_, std::greater{});
            const auto [distance, node] = queue_.back();
            queue_.pop_back();
            // A longer cycle can still add less, by the matched edges that it takes out.
            if (2 * distance > shortest_ + slack_) break;
            if (!nodes_[node].is_settled) settle(node);
        }
    }

    double least_added = kUnreached;

   private:
    struct Node {
        double distance = kUnreached;
        // Along its path: the weight that toggling adds, and what it flips.
        double added = 0;
        uint64_t flips = 0;
        uint32_t parent = 0, depth = 0;
        bool is_settled = false, was_source = false;
    };

    void reach(uint32_t node, Node path) {
        if (nodes_[node].distance == kUnreached) reached_.push_back(node);
        path.was_source = nodes_[node].was_source;
        nodes_[node] = path;
        queue_.emplace_back(path.distance, node);
        std::ranges::push_heap(queue_, std::greater{});
    }

    void settle(uint32_t node) {
        nodes_[node].is_settled = true;
        const Node here = nodes_[node];
        // A search from it would repeat this one.
        nodes_[node].was_source |= here.distance == 0;
        for (uint32_t index : graph_.edges_at_[node]) {
            const WeightedEdge& edge = graph_.edges_[index];
            const uint32_t other = edge.a ^ edge.b ^ node;
            const bool is_matched = matched_ && matched_[index / 8] >> index % 8 & 1;
            const Node path{here.distance + (is_matched ? 0 : edge.weight),
                            here.added + (is_matched ? -edge.weight : edge.weight), here.flips ^ edge.flips, node,
                            here.depth + 1};
            const Node& there = nodes_[other];
            if (!there.is_settled) {
                if (path.distance < there.distance) reach(other, path);
            } else if (path.flips != there.flips) {
                shortest_ = std::min(shortest_, path.distance + there.distance);
                least_added = std::min(least_added, path.added + there.added - 2 * nodes_[fork(node, other)].added);
            }
        }
    }

    // Where the paths to two settled nodes part.
    uint32_t fork(uint32_t a, uint32_t b) const {
        while (a != b) {
            if (nodes_[a].depth < nodes_[b].depth) std::swap(a, b);
            a = nodes_[a].parent;
        }
        return a;
    }

    const FlippingCycles& graph_;
    std::vector<Node> nodes_;
    std::vector<uint32_t> reached_;
    std::vector<std::pair<double, uint32_t>> queue_;
    const uint8_t* matched_ = nullptr;
    double shortest_ = kUnreached, slack_ = 0;
};

FlippingCycles::FlippingCycles(size_t num_nodes, std::vector<WeightedEdge> edges, Job& job) : edges_(std::move(edges)) {
    require(!edges_.empty() && num_nodes <= 2 * edges_.size() + 1, "Malformed graph.");
    edges_at_.resize(num_nodes);
    for (uint32_t index = 0; index < edges_.size(); index++) {
        const WeightedEdge& edge = edges_[index];
        require(edge.a < num_nodes && edge.b < num_nodes && edge.weight >= 0 && std::isfinite(edge.weight),
                "Malformed edge.");
        edges_at_[edge.a].push_back(index);
        edges_at_[edge.b].push_back(index);
    }
    Search search(*this);
    search.begin(nullptr, kUnreached, 0);
    for (const WeightedEdge& edge : edges_) {
        job.poll();
        if (edge.flips) search.from(edge.a);
    }
    lightest_ = search.least_added;
}

std::vector<double> FlippingCycles::gaps(std::span<const uint8_t> matched, Job& job) const {
    const size_t width = (edges_.size() + 7) / 8;
    require(matched.size() % width == 0, "Malformed matchings.");
    std::vector<double> result;
    std::vector<uint32_t> sources;
    Search search(*this);
    for (size_t first = 0; first < matched.size(); first += width) {
        job.poll();
        double heaviest = 0;
        sources.clear();
        for (size_t index = 0; index < edges_.size(); index++) {
            if (!(matched[first + index / 8] >> index % 8 & 1)) continue;
            sources.push_back(edges_[index].a);
            heaviest = std::max(heaviest, edges_[index].weight);
        }
        search.begin(&matched[first], lightest_, heaviest);
        for (uint32_t source : sources) search.from(source);
        result.push_back(std::max(0.0, search.least_added));
    }
    return result;
}

}  // namespace tusq
