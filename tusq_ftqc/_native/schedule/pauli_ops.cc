#include "schedule/pauli_ops.h"

#include <cmath>
#include <map>
#include <optional>

namespace tusq {
namespace {

std::vector<size_t> births_of(const std::vector<PauliOp>& ops, size_t num_entering) {
    std::vector<size_t> births(num_entering);
    for (size_t index = 0; index < ops.size(); index++)
        if (!ops[index].is_measurement && ops[index].pivot >= 0) births.push_back(index);
    return births;
}

// Goes backward, and keeps the Pauli ops already placed in the basis of the Pauli op at hand.
class PauliOpReader {
   public:
    PauliOpReader(const Reduction& reduction, const Trace& trace, const Job& job, PauliOps& ops)
        : trace_(trace), ops_(ops), columns_(ops.columns), sign_classes_(trace.sign_classes(job)) {
        for (uint32_t qubit = 0; qubit < ops.births.size(); qubit++) present_[qubit];
        for (const PauliOp& op : reduction.pauli_ops)
            if (op.is_measurement) present_.erase(uint32_t(op.pivot));
    }

    void read(size_t index, const PauliOp& op) {
        SparseBits anticommuting = columns_.anticommuting(op.letters);
        if (!op.is_probe && !op.is_measurement) return read_rotation(index, op, std::move(anticommuting));
        if (op.is_probe) {
            // Its value depends on every outcome before it, and on none after it.
            ops_.successors[index] = anticommuting | ops_.measurements;
            ops_.angles[index] = op.angle;
            ops_.probes.flip(index);
        } else {
            // Undoes the change of basis that dropped the pivot. All later Pauli ops then commute with the measurement.
            const auto [pivot, letter] = *std::ranges::find(op.letters, op.pivot, &Letters::value_type::first);
            (letter & Factor::kX ? columns_.z : columns_.x)[pivot] = std::move(anticommuting);
            present_[pivot];
            ops_.successors[index] = trace_.outcomes[index].below(ops_.size()) | ops_.probes;
        }
        ops_.measurements.flip(index);
        columns_.write(index, op.letters, op.negative);
    }

   private:
    void read_rotation(size_t index, const PauliOp& op, SparseBits anticommuting) {
        const bool negative = op.negative != trace_.constant.get(index);
        const double angle = negative ? -op.angle : op.angle;
        anticommuting = anticommuting.without(cancelled_);
        const size_t reach = anticommuting.empty() ? ops_.size() : anticommuting.lowest();
        if (op.is_exit) {
            ops_.exits.flip(index);
            columns_.write(index, op.letters, negative);
        } else if (const auto twin = find_twin(index, op.letters, reach)) {
            ops_.angles[*twin] = std::remainder(ops_.angles[*twin] + angle, 2);
            if (!ops_.angles[*twin]) {
                ops_.rotations.flip(*twin);
                cancelled_.flip(*twin);
                mergeable_.flip(*twin);
            }
        } else {
            ops_.angles[index] = angle;
            ops_.successors[index] = std::move(anticommuting);
            ops_.rotations.flip(index);
            mergeable_.flip(index);
            columns_.write(index, op.letters, false);
        }
        if (op.pivot < 0) return;
        present_.erase(uint32_t(op.pivot));
        mergeable_ = mergeable_.without(columns_.x[op.pivot]).without(columns_.z[op.pivot]);
    }

    // The first rotation before `reach` that has the same product, and the same sign in every shot.
    std::optional<size_t> find_twin(size_t index, const Letters& letters, size_t reach) {
        SparseBits candidates = mergeable_.below(reach);
        for (auto [qubit, letter] : letters) present_[qubit] = letter;
        for (auto at = present_.begin(); at != present_.end() && !candidates.empty(); ++at) {
            const SparseBits &x = columns_.x[at->first], &z = columns_.z[at->first];
            candidates = at->second & Factor::kX ? candidates & x : candidates.without(x);
            candidates = at->second & Factor::kZ ? candidates & z : candidates.without(z);
        }
        for (auto [qubit, letter] : letters) present_[qubit] = 0;
        std::optional<size_t> twin;
        candidates.for_each_bit([&](size_t other) {
            if (!twin && sign_classes_[other] == sign_classes_[index]) twin = other;
        });
        return twin;
    }

    const Trace& trace_;
    PauliOps& ops_;
    Columns& columns_;
    const std::vector<size_t> sign_classes_;
    // The qubits that are active at the Pauli op at hand. Each has the letter 0, except during find_twin.
    std::map<uint32_t, uint32_t> present_;
    // The rotations that act on no other qubits, and those that merging has left with no angle.
    SparseBits mergeable_, cancelled_;
};

}  // namespace

PauliOps::PauliOps(const Reduction& reduction, const Trace& trace, const Job& job)
    : births(births_of(reduction.pauli_ops, reduction.num_entering)),
      columns(births.size(), reduction.pauli_ops.size()),
      angles(reduction.pauli_ops.size()),
      successors(reduction.pauli_ops.size()),
      num_entering(reduction.num_entering) {
    require(!reduction.literal && trace.outcomes.size() == size(), "These Pauli ops cannot be scheduled.");
    if (!size()) return;
    PauliOpReader reader(reduction, trace, job, *this);
    for (size_t index = size(); index--;) {
        job.poll();
        reader.read(index, reduction.pauli_ops[index]);
    }
}

SparseBits PauliOps::with_ancestors(SparseBits ops, const SparseBits& among) const {
    const SparseBits candidates = among.below(ops.end_bit()).without(ops);
    for (auto chunk = candidates.chunks.rbegin(); chunk != candidates.chunks.rend(); ++chunk)
        for (Word rest = chunk->mask; rest; rest ^= std::bit_floor(rest))
            if (const size_t op = chunk->index * 64 + std::bit_width(rest) - 1; successors[op].intersects(ops))
                ops.flip(op);
    return ops;
}

}  // namespace tusq
