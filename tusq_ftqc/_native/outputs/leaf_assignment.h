// Gives each shot of a group one of its leaves.
#pragma once

#include "tree/walk.h"

namespace tusq {

// Collects the leaves, then gives each group's leaves to its shots in a uniformly random order.
class LeafAssignment : public Leaves {
   public:
    LeafAssignment(size_t key_width, size_t output_width)
        : key_width_(key_width), width_(output_width), flips_(output_width) {}

    void begin(size_t num_tasks) override {
        flips_ = GroupList(width_);
        tasks_.assign(num_tasks, {flips_});
    }

    void take(size_t task, uint32_t group, uint64_t shots, const Word* flips, double) override {
        tasks_[task].leaves.append(flips + key_width_, uint64_t{group} << 32 | shots);
    }

    void shuffle(const GroupList& groups, Rng& rng, const Job& job) {
        flips_ = std::move(tasks_[0].leaves);
        for (const Task& task : std::span(tasks_).subspan(1))
            for (size_t leaf = 0; leaf < task.leaves.size(); leaf++)
                flips_.append(task.leaves.row(leaf), task.leaves.count(leaf));
        tasks_.clear();

        std::vector<uint32_t> commonest(groups.size(), kNone), filled(groups.size());
        for (uint32_t leaf = 0; leaf < flips_.size(); leaf++)
            if (uint32_t& best = commonest[group_of(leaf)]; best == kNone || shots_of(leaf) > shots_of(best))
                best = leaf;

        // An inside-out Fisher-Yates shuffle. The commonest leaf's copies go first, as they need no shuffling.
        queues_.resize(groups.size());
        shuffled_.clear();
        for (size_t group = 0; group < groups.size(); group++) {
            if (commonest[group] == kNone) continue;
            filled[group] = shots_of(commonest[group]);
            const bool is_mixed = filled[group] < groups.count(group);
            queues_[group] = {uint32_t(shuffled_.size()), is_mixed};
            shuffled_.insert(shuffled_.end(), is_mixed ? groups.count(group) : 1, commonest[group]);
        }
        for (uint32_t leaf = 0; leaf < flips_.size(); leaf++) {
            job.poll();
            if (leaf == commonest[group_of(leaf)]) continue;
            uint32_t *shuffled = &shuffled_[queues_[group_of(leaf)].next], &size = filled[group_of(leaf)];
            for (uint32_t n = shots_of(leaf); n--; size++) {
                const size_t place = rng.below(size + 1);
                shuffled[size] = shuffled[place];
                shuffled[place] = leaf;
            }
        }
    }

    // XORs the flips of each shot's leaf into its outputs, which lie `stride` words apart.
    void assign(std::span<const uint32_t> group_of_shot, Word* outputs, size_t stride) {
        // Local copies, as the compiler cannot tell that the outputs overlap none of these.
        Queue* const queues = queues_.data();
        const uint32_t* const shuffled = shuffled_.data();
        const Word* const flips = flips_.row(0);
        with_known_width(width_, [&](const auto width) {
            // In three short loops, the misses of the processor's cache overlap.
            constexpr size_t kAtOnce = 256;
            uint32_t taken[kAtOnce];
            for (size_t first = 0; first < group_of_shot.size(); first += kAtOnce) {
                const size_t n = std::min(kAtOnce, group_of_shot.size() - first);
                for (size_t i = 0; i < n; i++) {
                    Queue& queue = queues[group_of_shot[first + i]];
                    taken[i] = queue.next;
                    queue.next += queue.step;
                }
                for (size_t i = 0; i < n; i++) taken[i] = shuffled[taken[i]];
                for (size_t i = 0; i < n; i++, outputs += stride)
                    xor_row(outputs, flips + taken[i] * (width + 1), width);
            }
        });
    }

   private:
    static constexpr uint32_t kNone = UINT32_MAX;
    struct alignas(128) Task {
        GroupList leaves;
    };
    struct Queue {
        // The place of the group's next leaf in shuffled_. A group with only one leaf has one place, and a step of 0.
        uint32_t next, step;
    };

    uint32_t group_of(size_t leaf) const { return uint32_t(flips_.count(leaf) >> 32); }
    uint32_t shots_of(size_t leaf) const { return uint32_t(flips_.count(leaf)); }

    const size_t key_width_, width_;
    std::vector<Task> tasks_;
    // One entry a leaf; its count holds the group and the shots.
    GroupList flips_;
    LargeVector<Queue> queues_;
    // Group by group, a leaf for each shot.
    LargeVector<uint32_t> shuffled_;
};

}  // namespace tusq
