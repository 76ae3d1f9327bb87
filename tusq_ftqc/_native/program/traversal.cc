#include "program/traversal.h"

#include <numeric>

namespace tusq {
namespace {

// States that no shot has any more are left until they are two thirds of the pool, and this much.
constexpr size_t kSpareStateBytes = 1 << 20;

size_t bytes_of(const GroupList& groups) { return groups.size() * GroupTable::bytes_per_group(groups.width()); }

// Leaves wait here until their states have numbers that do not depend on the threads.
struct HeldLeaves : Leaves {
    HeldLeaves(const Segment& segment, size_t num_groups_, double tolerance_)
        : tolerance(tolerance_),
          num_groups(num_groups_),
          key_width(segment.first_output / 64),
          width(words_for(segment.num_outputs)) {}

    void begin(size_t num_tasks) override {
        tasks.assign(num_tasks, {GroupList(width), {}});
        leaving.assign(num_tasks, StatePool(tolerance, num_groups / num_tasks));
    }
    void take(size_t task, uint32_t group, uint64_t shots, const Word* flips, double) override {
        tasks[task].flips.append(flips + key_width, shots);
        tasks[task].groups.push_back(group);
    }

    struct alignas(128) Task {
        GroupList flips;
        std::vector<uint32_t> groups;
    };
    const double tolerance;
    const size_t num_groups, key_width, width;
    std::vector<Task> tasks;
};

}  // namespace

uint64_t Traversal::next_size(uint64_t shots) const {
    const double growth = double(options_.max_bytes) / double(peak_bytes_ + 3 * program_.bytes_a_shot);
    return std::max(first_size(program_, options_), uint64_t(std::min(double(shots) * growth, double(kMaxShots))));
}

GroupList Traversal::run(GroupList groups) {
    send(0, std::move(groups));
    while (!waiting_.empty()) {
        job_.poll();
        const size_t index = waiting_.begin()->first;
        groups = std::move(waiting_.extract(waiting_.begin()).mapped());
        if (index == program_.nodes.size()) return groups;
        visit(index, std::move(groups));
        if (states_.bytes() > 3 * used_state_bytes_ + kSpareStateBytes) drop_unused_states();
    }
    return GroupList(program_.width);
}

void Traversal::visit(size_t index, GroupList groups) {
    const Node& node = program_.nodes[index];
    GroupList others(program_.width);
    switch (node.kind) {
        case NodeKind::kSegment:
            others = run_segment(index, groups);
            if (others.size() && is_last_try(node)) {
                run_out_of_tries(others);
                others.clear();
            }
            break;
        case NodeKind::kBranch:
            if (node.copied_to) send(node.copied_to, groups);
            others = node.condition.take_from(groups);
            note_branch(index, groups.size(), others.size());
            break;
        case NodeKind::kRequire:
            others = node.condition.take_from(groups);
            if (is_last_try(node)) {
                run_out_of_tries(others);
                send(node.next, std::exchange(others, GroupList(program_.width)));
            }
            break;
        case NodeKind::kFirstTry:
            begin_try(node, tries_[node.loops.back()] = 1, groups);
            break;
        case NodeKind::kRetry:
            require(!is_last_try(node), "A loop goes beyond its last try.");
            begin_try(node, ++tries_[node.loops.back()], groups);
            break;
        case NodeKind::kLastTry:
            if (is_last_try(node)) std::swap(groups, others);
    }
    send(node.other, std::move(others));
    send(node.next, std::move(groups));
}

void Traversal::send(size_t node, GroupList groups) {
    if (!groups.size()) return;
    GroupList& there = waiting_.try_emplace(node, program_.width).first->second;
    if (there.size() < groups.size()) std::swap(there, groups);
    for (size_t g = 0; g < groups.size(); g++) there.append(groups.row(g), groups.count(g));
}

void Traversal::drop_unused_states() {
    StatePool used(program_.state_tolerance, states_.size() / 2);
    std::vector<uint32_t> renumbered(states_.size());
    for (auto& [node, groups] : waiting_)
        for (size_t g = 0; g < groups.size(); g++) {
            const auto state = uint32_t(groups.row(g)[0]);
            if (state && !renumbered.at(state)) renumbered[state] = used.add(states_, state);
            groups.row(g)[0] ^= state ^ renumbered[state];
        }
    states_ = std::move(used);
    used_state_bytes_ = states_.bytes();
}

void Traversal::walk_segment(const Engine& engine, const GroupList& groups, bool are_all,
                             const std::function<void(uint32_t, uint64_t, const Word*)>& take) {
    HeldLeaves leaves(engine.segment, groups.size(), program_.state_tolerance);
    leaves.entering = &states_;
    walked += walk(engine.segment, *engine.backend, groups, options_.cache, rng_, job_, leaves);
    walk_bytes_ = 0;
    for (size_t task = 0; task < leaves.tasks.size(); task++) {
        StatePool leaving = std::move(leaves.leaving[task]);
        walk_bytes_ += leaving.bytes();
        std::vector<uint32_t> renumbered(leaving.size());
        if (task == 0 && are_all && waiting_.empty() && !engine.segment.steps.empty()) {
            // No shot has an old state any more.
            walk_bytes_ += states_.bytes();
            std::iota(renumbered.begin(), renumbered.end(), 0);
            states_ = std::move(leaving);
            used_state_bytes_ = states_.bytes();
        } else {
            for (uint32_t state = 0; state < leaving.size(); state++) renumbered[state] = states_.add(leaving, state);
        }
        auto& [flips, group_of_leaf] = leaves.tasks[task];
        for (size_t leaf = 0; leaf < flips.size(); leaf++) {
            flips.row(leaf)[0] = renumbered.at(flips.row(leaf)[0]);
            take(group_of_leaf[leaf], flips.count(leaf), flips.row(leaf));
        }
        walk_bytes_ += bytes_of(flips);
    }
}

void Traversal::note_memory(size_t more_bytes) {
    for (const auto& [node, groups] : waiting_) more_bytes += bytes_of(groups);
    peak_bytes_ = std::max(peak_bytes_, more_bytes + walk_bytes_ + states_.bytes());
}

}  // namespace tusq
