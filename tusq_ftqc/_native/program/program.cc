#include "program/program.h"

namespace tusq {
namespace {

// A traversal indexes by the values that these check.

void check_segment_node(const Program& program, const Node& node) {
    require(node.engine && node.engine->use == program.use, "A segment is for another use.");
    const Segment& segment = node.engine->segment;
    require(!node.passes_state || segment.steps.empty(), "A segment with steps passes no state.");
    if (!program.width) {
        require(program.nodes.size() == 1 && program.most_tries.empty() && segment.inputs.empty() &&
                    segment.num_outputs == program.num_outputs && program.use != Use::kGivenFaults,
                "Only a whole circuit carries nothing.");
        return;
    }
    const size_t num_slots = 64 * (program.width - 1);
    require(segment.first_output % 64 == 0 && segment.num_outputs >= 64 * program.width &&
                node.engine->end_input_slot <= num_slots && node.kept_slots.end_bit() <= num_slots &&
                (program.use == Use::kCounts || !std::ranges::count(segment.steps, StepKind::kForce, &Step::kind)),
            "A segment does not fit the program.");
    for (const OutputRange& range : node.ranges)
        require(range.from <= segment.num_outputs && range.count <= segment.num_outputs - range.from,
                "No such outputs.");
}

void check_node(const Program& program, const Node& node, size_t index) {
    const size_t end = program.nodes.size();
    const bool is_segment = node.kind == NodeKind::kSegment;
    const bool forks = node.kind == NodeKind::kBranch || node.kind == NodeKind::kRequire ||
                       node.kind == NodeKind::kLastTry || node.other;
    require(node.next <= end && (node.next > index) != (node.kind == NodeKind::kRetry) &&
                (!forks || (node.other > index && node.other <= end)),
            "A node leads nowhere.");
    require(!node.copied_to || (program.use == Use::kCounts && node.copied_to > index && node.copied_to <= end),
            "Copies lead nowhere.");
    require((is_segment && !program.width) || node.condition.width() < program.width, "A condition reads no slot.");
    require((is_segment && !forks) || node.kind == NodeKind::kBranch || !node.loops.empty(), "A node is in no loop.");
    for (size_t loop : node.loops) require(loop < program.most_tries.size(), "No such loop.");
    const size_t places = program.use == Use::kCounts ? kMaxBits : program.record_bits();
    for (const OutputRange& range : node.ranges)
        require(range.to <= places && range.count <= places - range.to, "Outputs have no place.");
    if (is_segment) check_segment_node(program, node);
}

}  // namespace

Program::Program(std::vector<Node> nodes_, std::vector<uint32_t> most_tries_, size_t width_, size_t num_outputs_,
                 size_t discards_end_, double state_tolerance_, Use use_)
    : nodes(std::move(nodes_)),
      most_tries(std::move(most_tries_)),
      width(width_),
      num_outputs(num_outputs_),
      discards_end(discards_end_),
      state_tolerance(state_tolerance_),
      use(use_) {
    require(width <= kMaxBits / 64 && num_outputs <= kMaxBits, "A program is too wide.");
    require(!nodes.empty(), "A program has no nodes.");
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
                   (use == Use::kCounts ? first_extra() / 64 * GroupTable::bytes_per_group(3) : record_bits() / 8);
}

}  // namespace tusq
