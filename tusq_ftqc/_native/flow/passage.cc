#include "flow/passage.h"

#include <numeric>

namespace tusq {
namespace {

// States that no shot has any more are left until they are two thirds of the pool, and this much.
constexpr size_t kSpareStateBytes = 1 << 20;

size_t bytes_of(const GroupList& groups) { return groups.size() * GroupTable::bytes_per_group(groups.width()); }

// Leaves wait here until their states have numbers that do not depend on the threads.
struct HeldLeaves : Leaves {
    HeldLeaves(const Segment& segment, size_t num_groups_)
        : num_groups(num_groups_), key_width(segment.first_output / 64), width(words_for(segment.num_outputs)) {}

    void begin(size_t num_tasks) override {
        tasks.assign(num_tasks, {GroupList(width), {}});
        leaving.assign(num_tasks, StatePool(num_groups / num_tasks));
    }
    void take(size_t task, uint32_t group, uint64_t shots, const Word* flips, double) override {
        tasks[task].flips.append(flips + key_width, shots);
        tasks[task].groups.push_back(group);
    }

    struct alignas(128) Task {
        GroupList flips;
        std::vector<uint32_t> groups;
    };
    const size_t num_groups, key_width, width;
    std::vector<Task> tasks;
};

// The passages index by these values unchecked.
void check_node(const Flow& flow, const Node& node, size_t index) {
    const size_t end = flow.nodes.size();
    const bool forks = node.kind == NodeKind::kBranch || node.kind == NodeKind::kRequire || node.other;
    require(node.next <= end && (node.next > index) != (node.kind == NodeKind::kRetry) &&
                (!forks || (node.other > index && node.other <= end)) && node.condition.width() < flow.width,
            "A node leads nowhere.");
    require((node.kind == NodeKind::kSegment && !forks) || node.kind == NodeKind::kBranch ||
                node.loop < flow.most_tries.size(),
            "A node is in no loop.");
    const size_t places = flow.use == Use::kRecords ? flow.record_bits() : kMaxBits;
    for (const BitRun& run : node.runs)
        require(run.to <= places && run.count <= places - run.to, "Outputs have no place.");
    if (node.kind != NodeKind::kSegment) return;
    require(!node.passes_state || !node.engine || node.engine->segment.steps.empty(),
            "A segment with steps passes no state.");
    require(node.engine && node.engine->use == flow.use, "A segment is for another use.");
    const Segment& segment = node.engine->segment;
    require(segment.first_output % 64 == 0 && segment.num_outputs >= 64 * flow.width &&
                segment.inputs.size() <= 64 * (flow.width - 1) &&
                (flow.use == Use::kCounts || !std::ranges::count(segment.steps, StepKind::kForce, &Step::kind)),
            "A segment does not fit the flow.");
    for (const BitRun& run : node.runs)
        require(run.from <= segment.num_outputs && run.count <= segment.num_outputs - run.from, "No such outputs.");
}

}  // namespace

Flow::Flow(std::vector<Node> nodes_, std::vector<uint32_t> most_tries_, size_t carried_bits, size_t num_outputs_,
           Use use_)
    : nodes(std::move(nodes_)),
      most_tries(std::move(most_tries_)),
      width(1 + words_for(carried_bits)),
      num_outputs(num_outputs_),
      use(use_) {
    require(std::max(carried_bits, num_outputs) <= kMaxBits, "A flow is too wide.");
    size_t widest = width;
    for (size_t index = 0; index < nodes.size(); index++) {
        check_node(*this, nodes[index], index);
        if (nodes[index].kind != NodeKind::kSegment) continue;
        const Segment& segment = nodes[index].engine->segment;
        widest = std::max(widest, words_for(segment.first_check()));
        can_walk_apart &= std::isfinite(nodes[index].engine->backend->cost_apart);
        if (segment.steps.empty()) continue;
        for (const Step* step : {&segment.steps.front(), &segment.steps.back()})
            if (step->kind == StepKind::kLoad || step->kind == StepKind::kKeep)
                edge_qubits = std::max<size_t>(edge_qubits, std::min(step->qubits, 48u));
    }
    // A shot's old state, its new one twice, and two that are no longer used.
    bytes_a_shot = (5 * sizeof(Amplitude) << edge_qubits) + 4 * GroupTable::bytes_per_group(widest) +
                   (use == Use::kRecords ? record_bits() / 8 : first_extra() / 64 * GroupTable::bytes_per_group(3));
}

uint64_t Passage::next_size(uint64_t shots) const {
    const double growth = double(options_.max_bytes) / double(peak_bytes_ + 3 * flow_.bytes_a_shot);
    return std::max(first_size(flow_, options_), uint64_t(std::min(double(shots) * growth, double(kMaxShots))));
}

GroupList Passage::run(GroupList groups) {
    send(0, std::move(groups));
    while (!waiting_.empty()) {
        job_.poll();
        const size_t index = waiting_.begin()->first;
        groups = std::move(waiting_.extract(waiting_.begin()).mapped());
        if (index == flow_.nodes.size()) return groups;
        const Node& node = flow_.nodes[index];
        if (node.kind == NodeKind::kFirstTry || node.kind == NodeKind::kRetry) {
            uint32_t& number = tries_[node.loop];
            begin_try(node, number = node.kind == NodeKind::kRetry ? number + 1 : 1, groups);
        } else {
            GroupList met =
                node.kind == NodeKind::kSegment ? run_segment(index, groups) : node.condition.take_from(groups);
            const bool stays =
                met.size() && node.kind != NodeKind::kBranch && tries_[node.loop] >= flow_.most_tries[node.loop];
            if (stays) run_out_of_tries(met);
            send(stays ? node.next : node.other, std::move(met));
        }
        send(node.next, std::move(groups));
        if (states_.bytes() > 3 * used_state_bytes_ + kSpareStateBytes) drop_unused_states();
    }
    return GroupList(flow_.width);
}

void Passage::send(size_t node, GroupList groups) {
    if (!groups.size()) return;
    GroupList& there = waiting_.try_emplace(node, flow_.width).first->second;
    if (there.size() < groups.size()) std::swap(there, groups);
    for (size_t g = 0; g < groups.size(); g++) there.append(groups.row(g), groups.count(g));
}

void Passage::drop_unused_states() {
    StatePool used(states_.size() / 2);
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

void Passage::walk_segment(const Engine& engine, const GroupList& groups, bool are_all,
                           const std::function<void(uint32_t, uint64_t, const Word*)>& take) {
    HeldLeaves leaves(engine.segment, groups.size());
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

void Passage::note_memory(size_t more_bytes) {
    for (const auto& [node, groups] : waiting_) more_bytes += bytes_of(groups);
    peak_bytes_ = std::max(peak_bytes_, more_bytes + walk_bytes_ + states_.bytes());
}

}  // namespace tusq
