#include "outputs/given.h"

#include <unordered_map>

namespace tusq {

WalkedShots walk_shots(const Segment& segment, const Backend& backend, const GroupList& rows, bool walks, size_t cache,
                       Rng& rng, Job& job) {
    const size_t key_width = segment.first_output / 64;
    WalkedShots result{GroupList(rows.width() - key_width)};
    for (size_t shot = 0; shot < rows.size(); shot++) result.outputs.append(rows.row(shot) + key_width, 1);
    if (!walks || !rows.size()) return result;
    LeavesTo leaves([&](uint32_t shot, uint64_t, const Word* flips) {
        for (size_t w = key_width; w < words_for(segment.first_check()); w++)
            result.outputs.row(shot)[w - key_width] ^= flips[w];
    });
    result.amplitudes = walk(segment, backend, rows, cache, rng, job, leaves).amplitudes;
    return result;
}

WalkedShots run_faults(const Segment& segment, const Backend& backend, std::span<const uint64_t> labels,
                       std::span<const uint64_t> firsts, size_t cache, Rng& rng, Job& job) {
    require(segment.first_output % 64 == 0 && !segment.num_checks, "This segment takes no given faults.");
    require(!firsts.empty() && firsts.size() < UINT32_MAX && std::ranges::is_sorted(firsts) &&
                firsts.back() <= labels.size(),
            "Malformed sets of faults.");
    // A fault that flips nothing has no entry.
    std::unordered_map<uint64_t, const SparseBits*> effects;
    auto note = [&](const std::vector<Fault>& faults) {
        for (const Fault& fault : faults)
            for (const auto& origin : fault.origins) effects[origin.first] = &fault.effect;
    };
    note(segment.faults.mechanisms);
    std::ranges::for_each(segment.faults.channels, note);

    GroupList rows(std::max(segment.first_output / 64 + 1, words_for(segment.first_check())));
    std::vector<Word> start(rows.width());
    segment.constant.xor_into(start.data());
    for (size_t shot = 0; shot + 1 < firsts.size(); shot++) {
        job.poll();
        Word* row = rows.append(start.data(), 1);
        for (const SparseBits& coin : segment.faults.coins)
            if (rng.next() >> 63) coin.xor_into(row);
        for (size_t at = firsts[shot]; at < firsts[shot + 1]; at++)
            if (const auto found = effects.find(labels[at]); found != effects.end()) found->second->xor_into(row);
    }
    return walk_shots(segment, backend, rows, !segment.steps.empty(), cache, rng, job);
}

}  // namespace tusq
