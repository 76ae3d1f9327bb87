// Groups of shots that are alike: a row of bits and a count.
#pragma once

#include "support/bits.h"
#include "support/large_vector.h"

namespace tusq {

class GroupList {
   public:
    explicit GroupList(size_t width) : width_(width) {}

    size_t width() const { return width_; }
    size_t size() const { return size_; }
    Word* row(size_t group) { return &words_[group * (width_ + 1)]; }
    const Word* row(size_t group) const { return &words_[group * (width_ + 1)]; }
    uint64_t& count(size_t group) { return row(group)[width_]; }
    uint64_t count(size_t group) const { return row(group)[width_]; }

    // Returns the copy of the row, which is valid until the next append.
    Word* append(const Word* bits, uint64_t shots) {
        const size_t needed = (size_ + 1) * (width_ + 1);
        if (needed > words_.size()) [[unlikely]]
            grow(needed);
        Word* copy = row(size_++);
        prepare_to_write(copy);
        copy_row(copy, bits, width_);
        copy[width_] = shots;
        return copy;
    }

    // Copies the groups from `first` up to `end`, with no room to spare.
    GroupList part(size_t first, size_t end) const {
        GroupList copy(width_);
        copy.words_.assign(words_.begin() + first * (width_ + 1), words_.begin() + end * (width_ + 1));
        copy.size_ = end - first;
        return copy;
    }

    uint64_t total_shots() const {
        uint64_t shots = 0;
        for (size_t group = 0; group < size_; group++) shots += count(group);
        return shots;
    }

    void truncate(size_t size) { size_ = size; }
    void clear() { size_ = 0; }

   private:
    __attribute__((noinline)) void grow(size_t words) { words_.resize(words + std::min<size_t>(words, 4096)); }

    size_t width_, size_ = 0;
    LargeVector<Word> words_;
};

// The tally's one merging mechanism: a GroupList in which equal rows share an entry.
class GroupTable {
   public:
    explicit GroupTable(size_t width, size_t expected = 0)
        : groups(width), slots_(std::max(kMinSlots, std::bit_ceil(2 * expected)), 0) {}
    // The rows must all differ.
    explicit GroupTable(GroupList distinct) : groups(std::move(distinct)) { compact(); }

    GroupList groups;

    size_t size() const { return groups.size(); }
    static size_t bytes_per_group(size_t width) { return sizeof(Word) * (width + 1 + 4); }

    // Returns the index of the row's group.
    uint32_t add(const Word* row, uint64_t shots) {
        return add(row, groups.width(), shots, hash_row(row, groups.width()));
    }

    void add_all(const GroupList& more) {
        if (!more.size()) return;
        for_each_hashed(more.row(0), more.width() + 1, more.size(),
                        [&](size_t, const Word* row, auto width, Word hash) { add(row, width, row[width], hash); });
    }

    // Adds one shot for each of n rows that lie `stride` words apart, and notes their groups.
    void add_each(const Word* rows, size_t stride, size_t n, uint32_t* group_of_row) {
        for_each_hashed(rows, stride, n, [&](size_t i, const Word* row, auto width, Word hash) {
            group_of_row[i] = add(row, width, 1, hash);
        });
    }

    // Removes the groups whose count has fallen to zero.
    void compact() {
        size_t kept = 0;
        for (size_t group = 0; group < groups.size(); group++) {
            copy_row(groups.row(kept), groups.row(group), groups.width() + 1);
            kept += groups.count(kept) != 0;
        }
        groups.truncate(kept);
        slots_.assign(std::max(kMinSlots, std::bit_ceil(3 * kept)), 0);
        for (size_t group = 0; group < kept; group++)
            place(top_half(hash_row(groups.row(group), groups.width())) | (group + 1));
    }

    void clear() {
        groups.clear();
        slots_.assign(kMinSlots, 0);
    }

   private:
    static constexpr size_t kMinSlots = 64;

    // A slot holds the top half of the hash and the group's index plus 1; 0 if it is free.
    static Word top_half(Word hash) { return hash & ~low_mask(32); }
    size_t home(Word hash) const { return ((hash >> 32) * slots_.size()) >> 32; }

    template <class Visit>
    void for_each_hashed(const Word* rows, size_t stride, size_t n, Visit visit) {
        with_known_width(groups.width(), [&](auto width) {
            // A large table misses the cache on every probe, so this asks for several slots and rows at once.
            constexpr size_t kAhead = 32;
            Word hashes[kAhead];
            for (size_t first = 0; first < n; first += kAhead) {
                const size_t batch = std::min(kAhead, n - first);
                const bool is_large = slots_.size() > 1 << 14;
                for (size_t i = 0; i < batch; i++) {
                    hashes[i] = hash_row(rows + (first + i) * stride, width);
                    if (is_large) __builtin_prefetch(&slots_[home(hashes[i])]);
                }
                for (size_t i = 0; is_large && i < batch; i++)
                    if (const Word slot = slots_[home(hashes[i])]) __builtin_prefetch(groups.row(uint32_t(slot) - 1));
                for (size_t i = 0; i < batch; i++) visit(first + i, rows + (first + i) * stride, width, hashes[i]);
            }
        });
    }

    template <class Width>
    uint32_t add(const Word* row, Width width, uint64_t shots, Word hash) {
        size_t at = home(hash);
        for (; slots_[at]; at = (at + 1) & (slots_.size() - 1)) {
            if (top_half(slots_[at]) != top_half(hash)) continue;
            const uint32_t group = uint32_t(slots_[at]) - 1;
            Word* stored = groups.row(0) + group * (width + 1);
            if (rows_equal(stored, row, width)) {
                stored[width] += shots;
                return group;
            }
        }
        return insert(row, shots, hash, at);
    }

    __attribute__((noinline)) uint32_t insert(const Word* row, uint64_t shots, Word hash, size_t at) {
        groups.append(row, shots);
        slots_[at] = top_half(hash) | groups.size();
        if (2 * groups.size() > slots_.size()) {
            LargeVector<Word> old(2 * slots_.size(), 0);
            old.swap(slots_);
            for (Word slot : old)
                if (slot) place(slot);
        }
        return uint32_t(groups.size() - 1);
    }

    void place(Word slot) {
        size_t at = home(slot);
        while (slots_[at]) at = (at + 1) & (slots_.size() - 1);
        slots_[at] = slot;
    }

    LargeVector<Word> slots_;
};

}  // namespace tusq
