#include "outputs/given.h"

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

}  // namespace tusq
