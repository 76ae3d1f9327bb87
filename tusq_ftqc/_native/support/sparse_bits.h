// Bit vectors that list only their non-zero words.
#pragma once

#include "support/bits.h"

namespace tusq {

// No circuit within the limits has a longer vector.
constexpr size_t kMaxBits = size_t{1} << 27;

class SparseBits {
   public:
    struct Chunk {
        size_t index;
        Word mask;
        bool operator==(const Chunk&) const = default;
    };
    // In increasing order of index; no mask is zero.
    std::vector<Chunk> chunks;

    bool operator==(const SparseBits&) const = default;
    bool empty() const { return chunks.empty(); }
    void clear() { chunks.clear(); }
    size_t lowest() const { return chunks.front().index * 64 + std::countr_zero(chunks.front().mask); }
    size_t end_bit() const { return empty() ? 0 : chunks.back().index * 64 + std::bit_width(chunks.back().mask); }

    static SparseBits single(size_t bit) { return {{{bit / 64, Word{1} << (bit % 64)}}}; }

    bool get(size_t bit) const {
        const auto at = seek(chunks.begin(), bit / 64);
        return at != chunks.end() && at->index == bit / 64 && at->mask >> (bit % 64) & 1;
    }

    void flip(size_t bit) {
        auto at = std::ranges::lower_bound(chunks, bit / 64, {}, &Chunk::index);
        if (at == chunks.end() || at->index != bit / 64) at = chunks.insert(at, {bit / 64, 0});
        at->mask ^= Word{1} << (bit % 64);
        if (!at->mask) chunks.erase(at);
    }

    // Becomes a XOR b, neither of which may be this.
    void assign_xor(const SparseBits& a, const SparseBits& b) {
        chunks.clear();
        auto i = a.chunks.begin(), j = b.chunks.begin();
        while (i != a.chunks.end() && j != b.chunks.end()) {
            if (i->index != j->index) {
                chunks.push_back(i->index < j->index ? *i++ : *j++);
                continue;
            }
            if (i->mask != j->mask) chunks.push_back({i->index, i->mask ^ j->mask});
            ++i, ++j;
        }
        chunks.insert(chunks.end(), i, a.chunks.end());
        chunks.insert(chunks.end(), j, b.chunks.end());
    }

    SparseBits& operator^=(const SparseBits& other) {
        if (other.empty()) return *this;
        thread_local SparseBits sum;
        sum.assign_xor(*this, other);
        chunks.assign(sum.chunks.begin(), sum.chunks.end());
        return *this;
    }

    // These three take no longer for a long `other`.
    SparseBits without(const SparseBits& other) const { return masked_by(other, ~Word{0}); }

    SparseBits operator&(const SparseBits& other) const {
        return chunks.size() <= other.chunks.size() ? masked_by(other, 0) : other.masked_by(*this, 0);
    }

    bool intersects(const SparseBits& other) const {
        if (chunks.size() > other.chunks.size()) return other.intersects(*this);
        auto at = other.chunks.begin();
        for (const Chunk& chunk : chunks)
            if (chunk.mask & other.word(at, chunk.index)) return true;
        return false;
    }

    SparseBits operator|(const SparseBits& other) const {
        SparseBits result;
        result.assign_xor(*this, other.without(*this));
        return result;
    }

    SparseBits below(size_t end) const {
        SparseBits result{{chunks.begin(), seek(chunks.begin(), words_for(end))}};
        if (result.end_bit() > end && !(result.chunks.back().mask &= low_mask(end % 64))) result.chunks.pop_back();
        return result;
    }

    void xor_into(Word* row) const {
        for (const Chunk& chunk : chunks) row[chunk.index] ^= chunk.mask;
    }

    template <class Visit>
    void for_each_bit(Visit visit) const {
        for (const Chunk& chunk : chunks)
            for (Word rest = chunk.mask; rest; rest &= rest - 1) visit(chunk.index * 64 + std::countr_zero(rest));
    }

    struct Hash {
        size_t operator()(const SparseBits& bits) const {
            Word hash = 1;
            for (const Chunk& chunk : bits.chunks) hash = mix_hash(hash + chunk.index, chunk.mask);
            return hash;
        }
    };

   private:
    using Place = std::vector<Chunk>::const_iterator;

    // The first chunk from `from` on whose index is at least this. Where no word is missing it is found at once.
    Place seek(Place from, size_t index) const {
        if (from == chunks.end() || from->index >= index) return from;
        const Place latest = from + std::min<size_t>(index - from->index, chunks.end() - from);
        return (latest - 1)->index < index ? latest : std::ranges::lower_bound(from, latest, index, {}, &Chunk::index);
    }

    // For increasing indices, with `at` keeping the place.
    Word word(Place& at, size_t index) const {
        at = seek(at, index);
        return at != chunks.end() && at->index == index ? at->mask : 0;
    }

    SparseBits masked_by(const SparseBits& other, Word invert) const {
        SparseBits result;
        auto at = other.chunks.begin();
        for (const Chunk& chunk : chunks)
            if (const Word mask = chunk.mask & (other.word(at, chunk.index) ^ invert))
                result.chunks.push_back({chunk.index, mask});
        return result;
    }
};

// Builds a SparseBits from flips in any order, in time proportional to the flips.
class BitCollector {
   public:
    void flip(size_t bit) { flip_word(bit / 64, Word{1} << (bit % 64)); }
    void flip(const SparseBits& bits) {
        for (auto [index, mask] : bits.chunks) flip_word(index, mask);
    }

    SparseBits take() {
        SparseBits bits;
        std::ranges::sort(touched_);
        for (size_t index : touched_) {
            if (words_[index]) bits.chunks.push_back({index, words_[index]});
            words_[index] = 0;
        }
        touched_.clear();
        return bits;
    }

   private:
    void flip_word(size_t index, Word mask) {
        if (index >= words_.size()) words_.resize(index + 1);
        if (!words_[index]) touched_.push_back(index);
        words_[index] ^= mask;
    }

    std::vector<Word> words_;
    std::vector<size_t> touched_;
};

}  // namespace tusq
