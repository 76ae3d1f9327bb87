// A Boolean function of the slots that shots carry.
#pragma once

#include "errors/groups.h"
#include "support/job.h"

namespace tusq {

class Condition {
   public:
    // In postfix order. Any other code is the index of a slot.
    static constexpr int kZero = -1, kNot = -2, kXor = -3, kAnd = -4, kOr = -5;

    explicit Condition(std::vector<int> codes) : codes_(std::move(codes)) {
        size_t depth = 0;
        for (int code : codes_) {
            const size_t operands = code >= kZero ? 0 : code == kNot ? 1 : 2;
            require(code >= kOr && depth >= operands, "Malformed condition.");
            depth += 1 - operands;
            if (code >= 0 && !std::ranges::count(words_, size_t(code) / 64)) words_.push_back(code / 64);
        }
        require(depth == 1, "Malformed condition.");
    }

    size_t width() const { return words_.empty() ? 0 : std::ranges::max(words_) + 1; }

    // Removes the groups that meet it, and returns them. The slots follow each row's header.
    GroupList take_from(GroupList& groups) const {
        GroupList taken(groups.width());
        std::vector<Word> columns(64 * width()), stack(codes_.size());
        // From the end, so that a hole is filled by a group that has been judged.
        for (size_t block = words_for(groups.size()); block--;) {
            const size_t first = 64 * block, size = std::min<size_t>(64, groups.size() - first);
            for (size_t w : words_) {
                for (size_t g = 0; g < size; g++) columns[64 * w + g] = groups.row(first + g)[1 + w];
                transpose(&columns[64 * w]);
            }
            for (Word met = evaluate(columns, stack.data()) & low_mask(size); met; met ^= std::bit_floor(met)) {
                const size_t group = first + std::bit_width(met) - 1, last = groups.size() - 1;
                taken.append(groups.row(group), groups.count(group));
                copy_row(groups.row(group), groups.row(last), groups.width() + 1);
                groups.truncate(last);
            }
        }
        return taken;
    }

   private:
    template <size_t kHalf = 32, Word kLow = 0xFFFFFFFF>
    static void transpose(Word* square) {
        for (size_t base = 0; base < 64; base += 2 * kHalf)
            for (size_t i = base; i < base + kHalf; i++) {
                const Word swapped = (square[i] >> kHalf ^ square[i + kHalf]) & kLow;
                square[i] ^= swapped << kHalf;
                square[i + kHalf] ^= swapped;
            }
        if constexpr (kHalf > 1) transpose<kHalf / 2, kLow ^ kLow << kHalf / 2>(square);
    }

    Word evaluate(const std::vector<Word>& columns, Word* top) const {
        for (int code : codes_) {
            if (code >= kZero) {
                *top++ = code == kZero ? 0 : columns[code];
            } else if (code == kNot) {
                top[-1] = ~top[-1];
            } else {
                const Word b = *--top, a = top[-1];
                top[-1] = code == kXor ? a ^ b : code == kAnd ? a & b : a | b;
            }
        }
        return top[-1];
    }

    std::vector<int> codes_;
    std::vector<size_t> words_;
};

}  // namespace tusq
