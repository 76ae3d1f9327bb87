// Bit vectors as dense rows of words.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <type_traits>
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

// Calls work(width). Narrow rows get code for their own width, whose loops the compiler unrolls.
template <class Work>
void with_known_width(size_t width, Work work) {
    if (width == 1) return work(std::integral_constant<size_t, 1>{});
    if (width == 2) return work(std::integral_constant<size_t, 2>{});
    if (width == 3) return work(std::integral_constant<size_t, 3>{});
    if (width == 4) return work(std::integral_constant<size_t, 4>{});
    work(width);
}

// Rows are a few words wide, where a call to memcpy or memcmp costs more than the work.
inline void copy_row(Word* to, const Word* from, size_t width) {
    for (size_t w = 0; w < width; w++) {
        Word word = from[w];
        asm("" : "+r"(word));
        to[w] = word;
    }
}

inline void xor_row(Word* __restrict to, const Word* __restrict from, size_t width) {
    for (size_t w = 0; w < width; w++) to[w] ^= from[w];
}

// Asks for the memory a little ahead. If another core read it last, taking it back is slow.
inline void prepare_to_write(const Word* row) {
#ifdef __x86_64__
    // The built-in would only fetch it for reading, unless a newer processor were demanded.
    asm("prefetchw 256(%0)" : : "r"(row));
#else
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(row) + 256), 1);
#endif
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

}  // namespace tusq
