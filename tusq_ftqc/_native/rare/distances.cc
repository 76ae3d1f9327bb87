#include "rare/distances.h"

#include <cmath>
#include <functional>
#include <queue>

namespace tusq {
namespace {

constexpr double kFinestUnit = 0.125;
// So that a table with an entry for each distance stays in the processor's cache.
constexpr int kMostFar = 1500;
// An edge is never taken to be heavier, and an observable that no path flips is taken to be this long.
constexpr double kMostLogOdds = 100;

}  // namespace

Distances::Distances(const MatchingGraph& graph, size_t max_bytes, const Job& job) : unit(kFinestUnit) {
    const int64_t num_nodes = std::ssize(graph.components);
    require(std::ranges::all_of(graph.node_of_output, [&](int64_t node) { return node < num_nodes; }) &&
                graph.observables.size() <= 64,
            "Malformed graph.");
    for (const auto& edge : graph.edges)
        require(edge.a < num_nodes && (edge.b < num_nodes || edge.b == kBoundary) && !std::isnan(edge.log_odds),
                "Malformed edge.");
    windows_.resize(num_nodes);
    measure_boundaries(graph);
    if (far > kMostFar) {
        unit *= double(far) / kMostFar;
        measure_boundaries(graph);
        far = std::min(far, 2 * kMostFar);
    }

    // Dijkstra's algorithm, with a bucket for each distance.
    std::vector<uint16_t> best(num_nodes + 1, uint16_t(far));
    std::vector<std::vector<uint32_t>> buckets(far);
    size_t bytes = 0;
    for (uint32_t source = 0; source < num_nodes; source++) {
        job.poll();
        uint32_t first = source, last = source;
        best[source] = 0;
        buckets[0].push_back(source);
        for (int distance = 0; distance < far; distance++) {
            for (uint32_t node : buckets[distance]) {
                if (best[node] != distance) continue;
                first = std::min(first, node), last = std::max(last, node);
                for (auto [other, length] : neighbours_[node]) {
                    if (distance + length >= best[other]) continue;
                    best[other] = uint16_t(distance + length);
                    buckets[best[other]].push_back(other);
                }
            }
            buckets[distance].clear();
        }
        windows_[source] = {first, {best.begin() + first, best.begin() + last + 2}};
        std::fill(best.begin() + first, best.begin() + last + 1, uint16_t(far));
        bytes += sizeof(uint16_t) * (last - first + 1);
        if (bytes > max_bytes)
            throw LimitError("The distances in the matching graph need more than " + std::to_string(max_bytes >> 20) +
                             " MiB, which is the limit on this machine. Simulate fewer rounds.");
    }
}

int Distances::length_of(const MatchingGraph::Edge& edge) const {
    return std::max(1, int(std::lround(std::clamp(edge.log_odds, 0.0, kMostLogOdds) / unit)));
}

void Distances::measure_boundaries(const MatchingGraph& graph) {
    neighbours_.assign(num_nodes(), {});
    std::vector<int> lengths{1};
    for (const auto& edge : graph.edges) {
        lengths.push_back(length_of(edge));
        if (edge.b == kBoundary) continue;
        neighbours_[edge.a].push_back({edge.b, lengths.back()});
        neighbours_[edge.b].push_back({edge.a, lengths.back()});
    }
    std::ranges::nth_element(lengths, lengths.begin() + lengths.size() / 2);
    usual_edge = lengths[lengths.size() / 2];

    boundaries.clear();
    far = 1;
    for (size_t observable = 0; observable < graph.observables.size(); observable++) {
        Boundaries ends{from_boundary(graph, observable, true), from_boundary(graph, observable, false), kNoPath};
        for (size_t node = 0; node < num_nodes(); node++)
            ends.length = std::min(ends.length, ends.from_a[node] + ends.to_b[node]);
        if (ends.length == kNoPath) ends.length = int(kMostLogOdds / unit);
        // Faults cover half of a failing path, so no stretch between two of them is much longer than the other half.
        far = std::max(far, ends.length / 2 + 2 * usual_edge);
        boundaries.push_back(std::move(ends));
    }
}

std::vector<int> Distances::from_boundary(const MatchingGraph& graph, size_t observable, bool side) const {
    std::vector<int> best(num_nodes(), kNoPath);
    using Entry = std::pair<int, uint32_t>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
    auto reach = [&](uint32_t node, int distance) {
        if (distance >= best[node]) return;
        best[node] = distance;
        queue.emplace(distance, node);
    };
    for (const auto& edge : graph.edges)
        if (edge.b == kBoundary && ((edge.sides >> observable) & 1) == side) reach(edge.a, length_of(edge));
    while (!queue.empty()) {
        const auto [distance, node] = queue.top();
        queue.pop();
        if (distance == best[node])
            for (auto [other, length] : neighbours_[node]) reach(other, distance + length);
    }
    return best;
}

}  // namespace tusq
