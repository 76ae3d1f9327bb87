#include "backends/rotations.h"

#include <cmath>
#include <cstring>
#include <numbers>

namespace tusq {
namespace {

// A tile of 256 KiB, gathered in runs of 2 KiB.
constexpr size_t kRunQubits = 7, kBasisSize = 7, kTileQubits = kRunQubits + kBasisSize;
// More would push the tile out of the cache with their tables.
constexpr size_t kMostQueued = 96;
static_assert(blocks_for(kRunQubits) >= PhaseTable::kRun && kTileQubits <= kLeastQueuedQubits);

// exp(i pi half_turns), exact at multiples of 1/2.
Amplitude unit(double half_turns) {
    const double quarters = std::round(2 * half_turns);
    const Amplitude rest = std::polar(1.0, std::numbers::pi * (half_turns - quarters / 2));
    constexpr Amplitude powers_of_i[4] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return rest * powers_of_i[int64_t(std::fmod(quarters, 4)) & 3];
}

// Bit t is the parity of the index on term t's qubits.
uint32_t parities(const PhaseTable& table, Word block) {
    uint32_t bits = 0;
    for (size_t t = 0; t < table.num_terms; t++) bits |= __builtin_parityll(block & table.block_masks[t]) << t;
    return bits;
}

}  // namespace

Rotation::Rotation(const Step& step) {
    if (!step.is_unitary()) return;
    const size_t n = step.terms.size();
    for (size_t signs = 0; signs < size_t{1} << n; signs++) {
        double angle = 0;
        for (size_t t = 0; t < n; t++) angle += signs >> t & 1 ? -step.terms[t].angle : step.terms[t].angle;
        turns.push_back(unit(angle / 2));
    }
    if (step.kind == StepKind::kRotate) pauli = {step.terms[0].x, step.terms[0].z};
    if (step.kind != StepKind::kPhases) return;

    entries.reset(new BlockOf<double>[turns.size()]);
    for (size_t lane = 0; lane < 4; lane++) {
        size_t offset = 0;
        for (size_t t = 0; t < n; t++) offset |= size_t(__builtin_parityll(lane & step.terms[t].z)) << t;
        for (size_t index = 0; index < turns.size(); index++) {
            entries[index].re[lane] = turns[index ^ offset].real();
            entries[index].im[lane] = -turns[index ^ offset].imag();
        }
    }
    turns = {};
    table.entries = entries.get();
    table.num_terms = n;
    for (size_t t = 0; t < n; t++) table.block_masks[t] = step.terms[t].z >> 2;
    for (size_t b = 0; b < PhaseTable::kRun; b++) table.index_in_run[b] = uint8_t(parities(table, b));
}

template <class Real>
Word RotationQueue<Real>::reduce(Word mask, Word& used) const {
    mask &= ~low_mask(kRunQubits);
    used = 0;
    for (size_t i = 0; i < basis_.size(); i++)
        if (mask & std::bit_floor(basis_[i])) {
            mask ^= basis_[i];
            used |= Word{1} << i;
        }
    return mask;
}

template <class Real>
void RotationQueue<Real>::push(const Rotation& rotation, uint32_t signs, Block* state, size_t qubits) {
    Word used;
    if (queue_.size() == kMostQueued || (basis_.size() == kBasisSize && reduce(rotation.pauli.x, used)))
        flush(state, qubits);
    if (const Word rest = reduce(rotation.pauli.x, used)) basis_.push_back(rest);
    queue_.push_back({&rotation, signs});
}

template <class Real>
void RotationQueue<Real>::clear() {
    queue_.clear();
    basis_.clear();
}

template <class Real>
void RotationQueue<Real>::flush(Block* state, size_t qubits) {
    Word used, pivots = low_mask(kRunQubits);
    for (size_t q = kRunQubits; basis_.size() < kBasisSize; q++)
        if (const Word rest = reduce(Word{1} << q, used)) basis_.push_back(rest);
    std::vector<Word> run_offsets{0};
    for (Word vector : basis_) {
        pivots |= std::bit_floor(vector);
        for (size_t i = 0, n = run_offsets.size(); i < n; i++) run_offsets.push_back(run_offsets[i] ^ vector);
    }
    // With no vector beyond the tile's own qubits, each coset already lies together.
    const bool in_place = pivots == low_mask(kTileQubits);
    if (in_place)
        for (size_t i = 0; i < kBasisSize; i++) basis_[i] = Word{1} << (kRunQubits + i);

    // Each rotation as it acts on a tile's own indices, in the coset of 0.
    auto z_in_tile = [&](Word z) {
        Word result = z & low_mask(kRunQubits);
        for (size_t i = 0; i < kBasisSize; i++) result |= Word(__builtin_parityll(z & basis_[i])) << (kRunQubits + i);
        return result;
    };
    std::vector<std::pair<Masks, PhaseTable>> in_tile;
    for (const Entry& entry : queue_) {
        const Masks whole = entry.rotation->pauli;
        reduce(whole.x, used);
        Masks pauli{(whole.x & low_mask(kRunQubits)) | used << kRunQubits, z_in_tile(whole.z)};
        // Each Y carries a factor i, and the number of them may have changed by 2.
        pauli.negative = (std::popcount(whole.x & whole.z) - std::popcount(pauli.x & pauli.z)) & 2;
        PhaseTable table = entry.rotation->table;
        for (size_t t = 0; t < table.num_terms; t++) table.block_masks[t] = z_in_tile(table.block_masks[t] << 2) >> 2;
        in_tile.emplace_back(pauli, table);
    }

    constexpr size_t run_blocks = blocks_for(kRunQubits), tile_blocks = blocks_for(kTileQubits);
    // Each coset has just one index that is 0 at all the pivots.
    std::vector<Word> bases;
    for (Word base = 0; base < Word{1} << qubits; base = ((base | pivots) + 1) & ~pivots) bases.push_back(base);
    auto do_coset = [&](size_t coset, size_t worker) {
        const Word base = bases[coset];
        tiles_[worker].resize(tile_blocks);
        Block* tile = in_place ? state + base / 4 : tiles_[worker].data();
        for (size_t run = 0; run < run_offsets.size() && !in_place; run++)
            std::memcpy(tile + run * run_blocks, state + (base ^ run_offsets[run]) / 4, run_blocks * sizeof(Block));
        for (size_t i = 0; i < queue_.size(); i++) {
            const auto [rotation, signs] = queue_[i];
            Masks pauli = in_tile[i].first;
            if (!pauli.x) {
                kernels_.apply_phases(tile, tile_blocks, in_tile[i].second,
                                      signs ^ parities(rotation->table, base / 4));
                continue;
            }
            pauli.negative ^= __builtin_parityll(base & rotation->pauli.z);
            const Amplitude turn = rotation->turns[signs];
            kernels_.rotate(tile, tile_blocks, pauli, turn.real(), turn.imag());
        }
        for (size_t run = 0; run < run_offsets.size() && !in_place; run++)
            std::memcpy(state + (base ^ run_offsets[run]) / 4, tile + run * run_blocks, run_blocks * sizeof(Block));
    };
    job_.parallel_for(bases.size(), do_coset, tiles_.size());
    clear();
}

template class RotationQueue<double>;
template class RotationQueue<float>;

}  // namespace tusq
