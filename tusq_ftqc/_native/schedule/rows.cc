#include "schedule/rows.h"

#include <cmath>
#include <map>
#include <optional>

namespace tusq {
namespace {

std::vector<size_t> births_of(const std::vector<Row>& rows, size_t num_entering) {
    std::vector<size_t> births(num_entering);
    for (size_t index = 0; index < rows.size(); index++)
        if (!rows[index].is_measurement && rows[index].pivot >= 0) births.push_back(index);
    return births;
}

// Goes backward, and keeps the rows already placed in the basis of the row at hand.
class RowReader {
   public:
    RowReader(const Reduction& reduction, const Trace& trace, const Job& job, Rows& rows)
        : trace_(trace), rows_(rows), columns_(rows.columns), sign_classes_(trace.sign_classes(job)) {
        for (uint32_t qubit = 0; qubit < rows.births.size(); qubit++) present_[qubit];
        for (const Row& row : reduction.rows)
            if (row.is_measurement) present_.erase(uint32_t(row.pivot));
    }

    void read(size_t index, const Row& row) {
        SparseBits anticommuting = columns_.anticommuting(row.letters);
        if (!row.is_probe && !row.is_measurement) return read_rotation(index, row, std::move(anticommuting));
        if (row.is_probe) {
            // Its value depends on every outcome before it, and on none after it.
            rows_.successors[index] = anticommuting | rows_.measurements;
            rows_.angles[index] = row.angle;
            rows_.probes.flip(index);
        } else {
            // Undoes the change of basis that dropped the pivot. All later rows then commute with the measurement.
            const auto [pivot, letter] = *std::ranges::find(row.letters, row.pivot, &Letters::value_type::first);
            (letter & Factor::kX ? columns_.z : columns_.x)[pivot] = std::move(anticommuting);
            present_[pivot];
            rows_.successors[index] = trace_.outcomes[index].below(rows_.size()) | rows_.probes;
        }
        rows_.measurements.flip(index);
        columns_.write(index, row.letters, row.negative);
    }

   private:
    void read_rotation(size_t index, const Row& row, SparseBits anticommuting) {
        const bool negative = row.negative != trace_.constant.get(index);
        const double angle = negative ? -row.angle : row.angle;
        anticommuting = anticommuting.without(cancelled_);
        const size_t reach = anticommuting.empty() ? rows_.size() : anticommuting.lowest();
        if (row.is_exit) {
            rows_.exits.flip(index);
            columns_.write(index, row.letters, negative);
        } else if (const auto twin = find_twin(index, row.letters, reach)) {
            rows_.angles[*twin] = std::remainder(rows_.angles[*twin] + angle, 2);
            if (!rows_.angles[*twin]) {
                rows_.rotations.flip(*twin);
                cancelled_.flip(*twin);
                mergeable_.flip(*twin);
            }
        } else {
            rows_.angles[index] = angle;
            rows_.successors[index] = std::move(anticommuting);
            rows_.rotations.flip(index);
            mergeable_.flip(index);
            columns_.write(index, row.letters, false);
        }
        if (row.pivot < 0) return;
        present_.erase(uint32_t(row.pivot));
        mergeable_ = mergeable_.without(columns_.x[row.pivot]).without(columns_.z[row.pivot]);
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
    Rows& rows_;
    Columns& columns_;
    const std::vector<size_t> sign_classes_;
    // The qubits that are active at the row at hand. Each has the letter 0, except during find_twin.
    std::map<uint32_t, uint32_t> present_;
    // The rotations that act on no other qubits, and those that merging has left with no angle.
    SparseBits mergeable_, cancelled_;
};

}  // namespace

Rows::Rows(const Reduction& reduction, const Trace& trace, const Job& job)
    : births(births_of(reduction.rows, reduction.num_entering)),
      columns(births.size(), reduction.rows.size()),
      angles(reduction.rows.size()),
      successors(reduction.rows.size()),
      num_entering(reduction.num_entering) {
    require(!reduction.literal && trace.outcomes.size() == size(), "These rows cannot be scheduled.");
    if (!size()) return;
    RowReader reader(reduction, trace, job, *this);
    for (size_t index = size(); index--;) {
        job.poll();
        reader.read(index, reduction.rows[index]);
    }
}

SparseBits Rows::with_ancestors(SparseBits rows, const SparseBits& among) const {
    const SparseBits candidates = among.below(rows.end_bit()).without(rows);
    for (auto chunk = candidates.chunks.rbegin(); chunk != candidates.chunks.rend(); ++chunk)
        for (Word rest = chunk->mask; rest; rest ^= std::bit_floor(rest))
            if (const size_t row = chunk->index * 64 + std::bit_width(rest) - 1; successors[row].intersects(rows))
                rows.flip(row);
    return rows;
}

}  // namespace tusq
