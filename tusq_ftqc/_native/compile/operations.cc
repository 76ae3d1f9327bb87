#include "compile/operations.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "support/job.h"

namespace tusq {
namespace {

// Python's limits, with room for its scratch qubit and a segment's frame.
constexpr size_t kMostQubits = (1 << 15) + 1, kMostObservables = (1 << 20) + 2 * kMostQubits;

bool is_probability(double p) { return p >= 0 && p <= 1; }

bool is_well_formed(const Gate& gate) {
    const size_t size = gate.forward.size();
    return gate.inverse.size() == size && gate.inverse_phase.size() == size;
}

// A mechanism's rate is below 1 too.
bool is_well_formed(const Channel& channel) {
    return channel.masks.size() == channel.weights.size() && std::ranges::all_of(channel.weights, is_probability);
}

}  // namespace

Operations::Operations(std::span<const uint32_t> stream, std::vector<double> numbers_, std::vector<Gate> gates_,
                       std::vector<Channel> channels_, size_t num_qubits_, size_t num_observables_, bool with_probes)
    : numbers(std::move(numbers_)),
      gates(std::move(gates_)),
      channels(std::move(channels_)),
      num_qubits(num_qubits_),
      num_observables(num_observables_) {
    auto well_formed = [](const auto& table) { return is_well_formed(table); };
    require(std::ranges::all_of(gates, well_formed) && std::ranges::all_of(channels, well_formed), "Malformed tables.");
    require(num_qubits <= kMostQubits && num_observables <= kMostObservables, "Too many qubits or observables.");
    while (!stream.empty()) {
        require(stream.size() >= 3 && stream.size() - 3 >= stream[2], "Truncated operation stream.");
        const Opcode code{stream[0]};
        const uint32_t arg = stream[1];
        const auto payload = stream.subspan(3, stream[2]);
        stream = stream.subspan(3 + payload.size());
        if (code == Opcode::kProbe && !with_probes) continue;

        auto remaining = uint32_t(std::ranges::count_if(payload, [](uint32_t bits) { return bits & Factor::kLast; }));
        auto first = uint32_t(factors.size());
        // These matter even with no targets: a detector takes an index, and a link uses up probability.
        if (payload.empty() && (code == Opcode::kDetector || code == Opcode::kChainStart ||
                                code == Opcode::kChainElse || code == Opcode::kMark))
            append({code, arg, first, 0, 0});
        for (uint32_t bits : payload) {
            factors.push_back({bits});
            if (!(bits & Factor::kLast)) continue;
            append({code, arg, first, uint32_t(factors.size()) - first, remaining--});
            first = uint32_t(factors.size());
        }
    }
    require(!num_entries || num_entries == 2 * num_qubits, "A segment must enter with every qubit.");
}

void Operations::append(Operation op) {
    if (op.code == Opcode::kMeasureReset) {
        for (Opcode part : {Opcode::kMeasure, Opcode::kReset}) {
            op.code = part;
            append(op);
        }
        return;
    }
    if (op.code == Opcode::kRotate || op.code == Opcode::kNoisyRotate) return append_rotation(op);
    require(is_valid(op), "Malformed operation stream.");
    num_records += op.code == Opcode::kMeasure;
    num_detectors += op.code == Opcode::kDetector;
    num_probes += op.code == Opcode::kProbe;
    num_entries += op.code == Opcode::kEnter;
    list.push_back(op);
}

void Operations::append_rotation(Operation op) {
    const bool is_noise = std::exchange(op.code, Opcode::kRotate) == Opcode::kNoisyRotate;
    require(is_valid(op), "Malformed operation stream.");
    const double quarter_turns = 2 * numbers[op.arg];
    if (is_noise ? quarter_turns != 0 : quarter_turns != std::round(quarter_turns)) return list.push_back(op);
    op.code = Opcode::kQuarterTurn;
    list.insert(list.end(), size_t(4 + quarter_turns) % 4, op);
}

// The passes index by these values unchecked.
bool Operations::is_valid(const Operation& op) const {
    auto all_values = [&](size_t least, size_t end) {
        return std::ranges::all_of(factors_of(op), [&](Factor f) { return f.value() >= least && f.value() < end; });
    };
    const size_t reach = num_entries ? UINT32_MAX : num_records;
    if (op.code == Opcode::kDetector) return all_values(1, reach + 1);
    if (op.code == Opcode::kObservable) return all_values(1, reach + 1) && op.arg < num_observables;
    if (!all_values(0, num_qubits)) return false;
    switch (op.code) {
        case Opcode::kGate:
            return op.arg < gates.size() && op.num_factors <= 2 && gates[op.arg].forward.size() == 2 * op.num_factors;
        case Opcode::kNoise:
            return op.arg < channels.size() && op.num_factors <= 2 &&
                   std::ranges::all_of(
                       channels[op.arg].masks,
                       [&](uint32_t mask) {
                           return !((mask & ~Channel::kFlipRecord) >> 2 * op.num_factors) &&
                                  (!(mask & Channel::kFlipRecord) || op.lookback <= num_records);
                       });
        case Opcode::kRotate:
            return op.arg < numbers.size() && std::abs(numbers[op.arg]) <= 1;
        case Opcode::kChainStart:
        case Opcode::kChainElse:
            return op.arg < numbers.size() && is_probability(numbers[op.arg]);
        case Opcode::kLeak:
            return op.arg < numbers.size() && is_probability(numbers[op.arg]) && op.num_factors == 1 &&
                   (!(factors[op.first_factor].bits & Factor::kNegate) || op.lookback <= num_records);
        case Opcode::kFeedback:
            return op.arg >= 1 && op.arg <= reach;
        case Opcode::kObserve:
        case Opcode::kPauliObservable:
            return op.arg < num_observables;
        case Opcode::kReset:
            return op.num_factors == 1;
        case Opcode::kEnter:
            return list.size() == num_entries;
        case Opcode::kLeave:
        case Opcode::kMark:
            return num_entries;
        default:
            return op.code == Opcode::kMeasure || op.code == Opcode::kQuarterTurn || op.code == Opcode::kProbe;
    }
}

}  // namespace tusq
