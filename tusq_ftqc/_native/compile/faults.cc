#include "compile/faults.h"

#include <utility>

namespace tusq {

void FaultMerger::add(const SparseBits& effect, double weight, uint64_t label, const Origins& origins) {
    if (effect.empty() || !(weight > 0)) return;
    auto [at, is_new] = entries_.try_emplace(effect, Entry{entries_.size(), 0, 0, 0, {}});
    Entry& entry = at->second;
    entry.weight += weight;
    if (weight > entry.heaviest) entry.heaviest = weight, entry.label = label;
    entry.origins.insert(entry.origins.end(), origins.begin(), origins.end());
    if (is_new) bytes_ += 96 + effect.chunks.size() * sizeof(SparseBits::Chunk);
}

std::vector<Fault> FaultMerger::take() {
    std::vector<Fault> faults(entries_.size());
    while (!entries_.empty()) {
        auto node = entries_.extract(entries_.begin());
        faults[node.mapped().order] = {std::move(node.key()), node.mapped().weight, node.mapped().label,
                                       std::move(node.mapped().origins)};
    }
    return faults;
}

void CoinBasis::add(SparseBits effect) {
    while (!effect.empty()) {
        auto [at, is_new] = by_lowest_bit_.try_emplace(effect.lowest(), basis_.size());
        if (is_new) {
            bytes_ += 96 + effect.chunks.size() * sizeof(SparseBits::Chunk);
            basis_.push_back(std::move(effect));
            return;
        }
        effect ^= basis_[at->second];
    }
}

Faults mapped(Faults faults, BitMap& map, const std::vector<SparseBits>& more_coins, const Job& job) {
    // Each effect is freed as it is mapped, so the two sets are never both in memory.
    auto image = [&](SparseBits& effect) {
        job.poll();
        return map.image(std::exchange(effect, {}));
    };
    auto merged_images = [&](std::vector<Fault>& list) {
        FaultMerger merger;
        for (Fault& fault : list) merger.add(image(fault.effect), fault.weight, fault.label, fault.origins);
        return merger.take();
    };

    Faults result;
    result.mechanisms = merged_images(faults.mechanisms);
    for (auto& channel : faults.channels)
        if (auto cases = merged_images(channel); !cases.empty()) result.channels.push_back(std::move(cases));
    for (Leak& leak : faults.leaks) {
        CoinBasis scrambled;
        for (SparseBits& coin : leak.coins) scrambled.add(image(coin));
        Leak seen{{image(leak.trigger.effect), leak.trigger.weight}, scrambled.take()};
        if (!seen.trigger.effect.empty() || !seen.coins.empty()) result.leaks.push_back(std::move(seen));
    }
    CoinBasis basis;
    for (SparseBits& coin : faults.coins) basis.add(image(coin));
    for (const SparseBits& coin : more_coins) basis.add(coin);
    result.coins = basis.take();
    return result;
}

}  // namespace tusq
