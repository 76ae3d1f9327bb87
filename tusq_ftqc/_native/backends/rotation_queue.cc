#include "backends/rotation_queue.h"

#include <cstring>

#include "backends/tile.h"

namespace tusq {
namespace {

// More would push the tile out of the cache with their tables.
constexpr size_t kMostPassesATrip = 96;
static_assert(kTileQubits <= kLeastQueuedQubits);

// Takes the passes of one trip from those at `first` and after, and moves `first` past them.
std::vector<TilePass> take_trip(std::vector<Pass>& queue, size_t& first, TileBasis& basis) {
    std::vector<Pass> taken, overtaken;
    for (; first < queue.size() && overtaken.size() < kMostOvertaken && taken.size() < kMostPassesATrip; first++) {
        const Pass& pass = queue[first];
        const bool can_go =
            std::ranges::all_of(overtaken, [&](const Pass& other) { return pass.commutes_with(other); });
        (can_go && basis.try_to_hold(pass) ? taken : overtaken).push_back(pass);
    }
    first -= overtaken.size();
    std::ranges::copy(overtaken, queue.begin() + first);
    basis.complete();
    std::vector<TilePass> trip;
    std::vector<Pass> paired;
    for (const Pass& pass : taken) append_pass(paired, pass, true);
    for (const Pass& pass : paired) trip.emplace_back(pass, basis);
    return trip;
}

}  // namespace

template <class Real>
void RotationQueue<Real>::push(const Rotation& rotation, uint32_t signs) {
    append_pass(queue_, Pass(rotation, signs), false);
}

template <class Real>
void RotationQueue<Real>::flush(Block* state, size_t qubits) {
    constexpr size_t run_blocks = blocks_for(kRunQubits), run_bytes = run_blocks * sizeof(Block);
    for (size_t first = 0; first < queue_.size();) {
        TileBasis basis;
        const std::vector<TilePass> trip = take_trip(queue_, first, basis);
        const bool in_place = basis.is_contiguous();
        const std::vector<Word> copied_runs = in_place ? std::vector<Word>() : basis.run_offsets();
        std::vector<Word> bases;
        for (Word base = 0, pivots = basis.pivots(); base < Word{1} << qubits; base = ((base | pivots) + 1) & ~pivots)
            bases.push_back(base);
        auto do_coset = [&](size_t coset, size_t worker) {
            const Word base = bases[coset];
            tiles_[worker].resize(blocks_for(kTileQubits));
            Block* tile = in_place ? state + base / 4 : tiles_[worker].data();
            for (size_t run = 0; run < copied_runs.size(); run++)
                std::memcpy(tile + run * run_blocks, state + (base ^ copied_runs[run]) / 4, run_bytes);
            for (const TilePass& pass : trip) pass.apply(kernels_, tile, base);
            for (size_t run = 0; run < copied_runs.size(); run++)
                std::memcpy(state + (base ^ copied_runs[run]) / 4, tile + run * run_blocks, run_bytes);
        };
        job_.parallel_for(bases.size(), do_coset, tiles_.size());
    }
    clear();
}

template class RotationQueue<double>;
template class RotationQueue<float>;

}  // namespace tusq
