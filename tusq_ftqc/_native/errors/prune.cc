#include "errors/prune.h"

#include "support/arithmetic.h"

namespace tusq {

uint64_t prune(GroupList& groups, size_t key_bits, const Pruning& pruning, Rng& rng) {
    if (!(pruning.threshold > 0) || !pruning.samples || !key_bits) return 0;
    GroupTable keys(words_for(key_bits));
    std::vector<uint32_t> key_of(groups.size());
    std::vector<Word> key(words_for(key_bits));
    uint64_t largest = 0;
    for (size_t g = 0; g < groups.size(); g++) {
        for (size_t w = 0; w < key.size(); w++) key[w] = groups.row(g)[w] & low_mask(key_bits - 64 * w);
        key_of[g] = keys.add(key.data(), groups.count(g));
        largest = std::max(largest, keys.groups.count(key_of[g]));
    }

    enum Fate : uint8_t { kSignificant, kDropped, kDrawn };
    std::vector<Fate> fates(keys.size(), kSignificant);
    std::vector<uint32_t> rare;
    uint64_t rare_shots = 0, drawn_shots = 0;
    for (uint32_t k = 0; k < keys.size(); k++) {
        if (double(keys.groups.count(k)) >= pruning.threshold * double(largest)) continue;
        rare.push_back(k);
        rare_shots += keys.groups.count(k);
        fates[k] = kDropped;
    }
    if (rare.size() <= pruning.samples) return 0;
    for (size_t i = 0; i < pruning.samples; i++) {
        std::swap(rare[i], rare[i + rng.below(rare.size() - i)]);
        drawn_shots += keys.groups.count(rare[i]);
        fates[rare[i]] = kDrawn;
    }

    // Rounding the running total keeps the sum exact.
    uint64_t seen = 0, given = 0;
    for (size_t g = 0; g < groups.size(); g++) {
        if (fates[key_of[g]] == kSignificant) continue;
        if (fates[key_of[g]] == kDrawn) seen += groups.count(g);
        groups.count(g) = share_of(rare_shots, seen, drawn_shots) - given;
        given += groups.count(g);
    }
    return rare_shots;
}

}  // namespace tusq
