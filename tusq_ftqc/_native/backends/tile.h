// A part of a large state that fits the processor's cache, and passes as they act on it.
#pragma once

#include "backends/pass.h"

namespace tusq {

// A tile of 256 KiB, gathered in runs of 1 KiB.
constexpr size_t kRunQubits = 6, kBasisSize = 8, kTileQubits = kRunQubits + kBasisSize;
static_assert(blocks_for(kTileQubits) >= PauliSum::kLeastBlocks);

// The amplitudes of a tile: a run of neighbours at each sum of the basis.
class TileBasis {
   public:
    // Extends it so that the pass stays within a tile, unless there is no room for that.
    bool try_to_hold(const Pass& pass) {
        const size_t size = vectors_.size();
        for (size_t t = 0; t < pass.rank; t++) add(pass.sum.paulis[t].x);
        if (vectors_.size() <= kBasisSize) return true;
        vectors_.resize(size);
        return false;
    }

    void complete() {
        for (size_t q = kRunQubits; vectors_.size() < kBasisSize; q++) add(Word{1} << q);
        if (!is_contiguous()) return;
        for (size_t i = 0; i < kBasisSize; i++) vectors_[i] = Word{1} << (kRunQubits + i);
    }

    // Each coset has just one index that is 0 at all of these.
    Word pivots() const {
        Word mask = low_mask(kRunQubits);
        for (Word vector : vectors_) mask |= std::bit_floor(vector);
        return mask;
    }
    bool is_contiguous() const { return pivots() == low_mask(kTileQubits); }

    std::vector<Word> run_offsets() const {
        std::vector<Word> offsets{0};
        for (Word vector : vectors_)
            for (size_t i = 0, n = offsets.size(); i < n; i++) offsets.push_back(offsets[i] ^ vector);
        return offsets;
    }

    // A product as it acts on a tile's own indices, in the coset of 0.
    Masks in_tile(Masks whole) const {
        Masks pauli{whole.x & low_mask(kRunQubits), whole.z & low_mask(kRunQubits)};
        pauli.x |= reduced(whole.x).second << kRunQubits;
        for (size_t i = 0; i < kBasisSize; i++)
            pauli.z |= Word(__builtin_parityll(whole.z & vectors_[i])) << (kRunQubits + i);
        // Each Y carries a factor i, and the number of them may have changed by 2.
        pauli.negative = (count_y(whole) - count_y(pauli)) & 2;
        return pauli;
    }

   private:
    // What is left of a mask's high bits after taking out the basis, and a bit for each vector taken.
    std::pair<Word, Word> reduced(Word mask) const {
        Word rest = mask & ~low_mask(kRunQubits), taken = 0;
        for (size_t i = 0; i < vectors_.size(); i++)
            if (rest & std::bit_floor(vectors_[i])) {
                rest ^= vectors_[i];
                taken |= Word{1} << i;
            }
        return {rest, taken};
    }

    void add(Word mask) {
        if (const Word rest = reduced(mask).first) vectors_.push_back(rest);
    }

    // No vector has the highest bit of an earlier one.
    std::vector<Word> vectors_;
};

// A pass, with its masks for a tile.
struct TilePass {
    TilePass(const Pass& pass_, const TileBasis& basis) : pass(pass_) {
        if (!pass.phases) {
            for (size_t t = 0; t < 3; t++) paulis[t] = basis.in_tile(pass.sum.paulis[t]);
            return;
        }
        std::vector<Word> z_masks;
        for (Word z : pass.phases->z_masks) z_masks.push_back(basis.in_tile({0, z}).z);
        table = phase_table(pass.phases->entries.get(), z_masks, kTileQubits);
    }

    template <class Real>
    void apply(const Kernels<Real>& kernels, BlockOf<Real>* tile, Word base) const {
        const size_t blocks = blocks_for(kTileQubits);
        if (pass.phases)
            return kernels.apply_phases(tile, blocks, table,
                                        pass.phase_signs ^ parities(pass.phases->z_masks, base / 4));
        PauliSum sum = pass.sum;
        for (size_t t = 0; t < 3; t++) {
            sum.paulis[t] = paulis[t];
            sum.paulis[t].negative ^= __builtin_parityll(base & pass.sum.paulis[t].z);
        }
        if (pass.rank == 2) return kernels.apply_sum(tile, blocks, sum);
        kernels.rotate(tile, blocks, sum.paulis[0], sum.identity, sum.factors[0]);
    }

    Pass pass;
    Masks paulis[3]{};
    PhaseTable table{};
};

}  // namespace tusq
