#include "errors/check_order.h"

#include <cmath>
#include <utility>

namespace tusq {

std::vector<size_t> order_checks(const Segment& segment, const Faults& faults, const Job& job) {
    // No check goes further ahead than this, which keeps few of them open at once, and the rows narrow.
    constexpr size_t kWindow = 64;
    struct Source {
        const SparseBits* effect;
        double cost;
    };
    std::vector<Source> sources;
    std::vector<std::vector<uint32_t>> sources_of(segment.num_checks);
    std::vector<double> costs(segment.num_checks);
    auto add = [&](const SparseBits& effect, double weight) {
        // The groups that a fault makes grow about as the square root of its shots.
        const double cost = std::sqrt(weight);
        for_each_check(segment, effect, [&](size_t check) {
            sources_of[check].push_back(uint32_t(sources.size()));
            costs[check] += cost;
        });
        sources.push_back({&effect, cost});
    };
    for (const Fault& fault : faults.mechanisms) add(fault.effect, fault.weight);
    for (const auto& channel : faults.channels)
        for (const Fault& fault : channel) add(fault.effect, fault.weight);
    for (const SparseBits& coin : faults.coins) add(coin, 0.5);

    std::vector<size_t> order, candidates;
    for (size_t next = 0; order.size() < segment.num_checks;) {
        job.poll();
        while (next < segment.num_checks && (candidates.empty() || next < candidates[0] + kWindow))
            candidates.push_back(next++);
        const auto lightest = std::ranges::min_element(candidates, {}, [&](size_t check) { return costs[check]; });
        order.push_back(*lightest);
        candidates.erase(lightest);
        for (uint32_t index : sources_of[order.back()])
            if (const double cost = std::exchange(sources[index].cost, 0))
                for_each_check(segment, *sources[index].effect, [&](size_t check) { costs[check] -= cost; });
    }
    return order;
}

}  // namespace tusq
