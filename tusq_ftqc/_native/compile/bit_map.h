// Linear maps over GF(2), fast also on the long effects of faults that flip every later rotation.
#pragma once

#include <span>
#include <unordered_map>

#include "support/job.h"
#include "support/sparse_bits.h"

namespace tusq {

// An error that stays on a qubit flips rotations until the circuit ends, just as the same error a round later does.
// So a long effect is taken as the last one that ended alike, plus their short difference.
class LastAlike {
   public:
    // Effects are matched by the last of their first `num_pauli_ops` bits.
    explicit LastAlike(size_t num_pauli_ops)
        : tail_end_(num_pauli_ops / 64),
          tail_begin_(tail_end_ - std::min(tail_end_, std::max<size_t>(8, tail_end_ / 16))) {}

    // The value of a linear function, which is called once.
    template <class Linear>
    SparseBits evaluate(const SparseBits& effect, Linear function) {
        if (effect.chunks.size() < kLeastChunks) return function(effect);
        // Any match gives the right value, so a collision of hashes does no harm.
        Word hash = 0;
        for (auto [index, mask] : effect.chunks)
            if (index >= tail_begin_ && index < tail_end_) hash = mix_hash(hash + index, mask);
        if (known_.size() == kMostKnown) forget();
        Known& last = known_[hash];
        last.effect ^= effect;
        if (2 * last.effect.chunks.size() < effect.chunks.size()) {
            last.value ^= function(last.effect);
        } else {
            last.value = function(effect);
        }
        last.effect = effect;
        return last.value;
    }

    void forget() { known_.clear(); }

   private:
    static constexpr size_t kLeastChunks = 12, kMostKnown = 4096;
    struct Known {
        SparseBits effect, value;
    };

    const size_t tail_end_, tail_begin_;
    std::unordered_map<Word, Known> known_;
};

class BitMap {
   public:
    // Starts with `num_pauli_ops` bits that become nothing. Each bit after those moves to its place, unless that is
    // negative.
    BitMap(size_t num_pauli_ops, std::span<const int64_t> places) : last_alike_(num_pauli_ops) {
        require(num_pauli_ops <= kMaxBits, "Too many Pauli ops.");
        images_.resize(num_pauli_ops);
        for (int64_t place : places) {
            require(place < int64_t(kMaxBits), "A place is out of range.");
            images_.push_back(place < 0 ? SparseBits{} : SparseBits::single(size_t(place)));
        }
        was_read_.resize(images_.size());
    }

    void set(size_t bit, SparseBits image) {
        images_.at(bit) = std::move(image);
        if (was_read_[bit]) last_alike_.forget();
    }

    SparseBits image(const SparseBits& bits) {
        require(bits.end_bit() <= images_.size(), "A bit lies beyond the map.");
        return last_alike_.evaluate(bits, [&](const SparseBits& part) {
            part.for_each_bit([&](size_t bit) {
                collector_.flip(images_[bit]);
                was_read_[bit] = true;
            });
            return collector_.take();
        });
    }

   private:
    std::vector<SparseBits> images_;
    std::vector<char> was_read_;
    LastAlike last_alike_;
    BitCollector collector_;
};

}  // namespace tusq
