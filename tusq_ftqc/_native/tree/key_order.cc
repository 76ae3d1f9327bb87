#include "tree/key_order.h"

#include <array>
#include <memory>
#include <numeric>
#include <span>

namespace tusq {
namespace {

// Below this many items, comparing beats counting.
constexpr size_t kLeastForRadix = 512;
constexpr size_t kItemsATask = 1 << 12;

Word reversed(Word w) {
    w = (w >> 1 & 0x5555555555555555) | (w & 0x5555555555555555) << 1;
    w = (w >> 2 & 0x3333333333333333) | (w & 0x3333333333333333) << 2;
    return __builtin_bswap64((w >> 4 & 0x0F0F0F0F0F0F0F0F) | (w & 0x0F0F0F0F0F0F0F0F) << 4);
}

void sort_by_shots(std::span<Item> items, const Job& job) {
    if (items.size() < kLeastForRadix) return void(std::ranges::sort(items, {}, &Item::shots));
    constexpr size_t kDigitBits = 8;
    Word differing = 0;
    for (const Item& item : items) differing |= item.shots ^ items[0].shots;
    const auto spare = std::make_unique_for_overwrite<Item[]>(items.size());
    std::span<Item> from = items, to(spare.get(), items.size());
    for (; differing; std::swap(from, to)) {
        job.poll();
        const int shift = std::countr_zero(differing);
        differing &= ~(low_mask(kDigitBits) << shift);
        std::array<uint32_t, 1 << kDigitBits> starts{};
        for (const Item& item : from) starts[item.shots >> shift & low_mask(kDigitBits)]++;
        std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0u);
        for (const Item& item : from) to[starts[item.shots >> shift & low_mask(kDigitBits)]++] = item;
    }
    if (from.data() != items.data()) std::ranges::copy(from, items.begin());
}

// Sorts a word at a time, with `shots` on loan to hold it, so that comparisons stay out of the rows.
struct KeySorter {
    const GroupList& groups;
    const size_t key_bits;
    const Job& job;

    void sort_by_word(std::span<Item> items, size_t word) const {
        for (Item& item : items) item.shots = reversed(groups.row(item.group)[word] & low_mask(key_bits - word * 64));
        sort_by_shots(items, job);
    }

    // Finishes items that are in the order of their first word.
    void sort_ties(std::span<Item> all) const {
        std::vector<std::pair<std::span<Item>, size_t>> pending{{all, 1}};
        while (!pending.empty()) {
            job.poll();
            const auto [items, word] = pending.back();
            pending.pop_back();
            for (size_t begin = 0, end; begin < items.size() && word * 64 < key_bits; begin = end) {
                end = end_of_tie(items, begin);
                if (end - begin == 1) continue;
                sort_by_word(items.subspan(begin, end - begin), word);
                pending.emplace_back(items.subspan(begin, end - begin), word + 1);
            }
        }
    }

    static size_t end_of_tie(std::span<const Item> items, size_t at) {
        const uint64_t value = items[at].shots;
        while (at < items.size() && items[at].shots == value) at++;
        return at;
    }
};

}  // namespace

std::vector<Item> in_key_order(const GroupList& groups, size_t key_bits, Job& job) {
    std::vector<Item> items;
    items.reserve(groups.size());
    for (uint32_t g = 0; g < groups.size(); g++)
        if (groups.count(g)) items.push_back({g, groups.count(g)});
    if (!key_bits) return items;
    const KeySorter sorter{groups, key_bits, job};
    sorter.sort_by_word(items, 0);

    std::vector<std::span<Item>> parts;
    for (size_t begin = 0; begin < items.size(); begin += parts.back().size()) {
        const size_t end = KeySorter::end_of_tie(items, std::min(begin + kItemsATask, items.size() - 1));
        parts.emplace_back(&items[begin], end - begin);
    }
    job.parallel_for(parts.size(), [&](size_t part, size_t) {
        sorter.sort_ties(parts[part]);
        for (Item& item : parts[part]) item.shots = groups.count(item.group);
    });
    return items;
}

}  // namespace tusq
