// Bit vectors: dense rows of words, and sparse ones that list only their non-zero words.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace tusq {

static_assert(std::endian::native == std::endian::little, "Rows are handed to NumPy as little-endian bytes.");

using Word = uint64_t;

constexpr size_t words_for(size_t bits) { return (bits + 63) / 64; }
constexpr Word low_mask(size_t bits) { return bits >= 64 ? ~Word{0} : (Word{1} << bits) - 1; }

inline bool get_bit(const Word* row, size_t bit) { return (row[bit / 64] >> (bit % 64)) & 1; }
inline void flip_bit(Word* row, size_t bit) { row[bit / 64] ^= Word{1} << (bit % 64); }

// Bits [first, first + count) of a row, for 1 <= count <= 64.
inline Word get_bits(const Word* row, size_t first, size_t count) {
    const size_t shift = first % 64;
    Word bits = row[first / 64] >> shift;
    if (shift + count > 64) bits |= row[first / 64 + 1] << (64 - shift);
    return bits & low_mask(count);
}

inline void xor_word_at(Word* row, size_t first, Word bits) {
    row[first / 64] ^= bits << first % 64;
    if (first % 64) row[first / 64 + 1] ^= bits >> (64 - first % 64);
}

// Rows are a few words wide, where a call to memcpy or memcmp costs more than the work.
inline void copy_row(Word* to, const Word* from, size_t width) {
    for (size_t w = 0; w < width; w++) {
        Word word = from[w];
        asm("" : "+r"(word));
        to[w] = word;
    }
}

inline bool rows_equal(const Word* a, const Word* b, size_t width) {
    for (size_t w = 0; w < width; w++)
        if (a[w] != b[w]) return false;
    return true;
}

inline Word mix_hash(Word hash, Word word) {
    // A second round, because rows differ in very few bits.
    hash = (hash ^ word) * 0x9E3779B97F4A7C15ull;
    hash = (hash ^ (hash >> 32)) * 0xD6E8FEB86659FD93ull;
    return hash ^ (hash >> 32);
}

inline Word hash_row(const Word* row, size_t width) {
    Word hash = 1;
    for (size_t w = 0; w < width; w++) hash = mix_hash(hash, row[w]);
    return hash;
}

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
};

// Builds a SparseBits from flips in any order, in time proportional to the flips.
class BitCollector {
   public:
    void flip(size_t bit) {
        if (bit / 64 >= words_.size()) words_.resize(bit / 64 + 1);
        if (!words_[bit / 64]) touched_.push_back(bit / 64);
        flip_bit(words_.data(), bit);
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
    std::vector<Word> words_;
    std::vector<size_t> touched_;
};

}  // namespace tusq
