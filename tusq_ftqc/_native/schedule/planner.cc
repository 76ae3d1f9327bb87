#include "schedule/planner.h"

#include <cmath>

namespace tusq {

Planner::Planner(const PauliOps& ops, SparseBits wanted)
    : ops_(ops), remaining_(std::move(wanted)), columns_(ops.columns.without_letters()) {
    plan_.ops = &ops;
    plan_.peak = plan_.entering = ops.num_entering;
    for (; num_born_ < ops.num_entering; num_born_++) {
        columns_.x[num_born_] = ops_.columns.x[num_born_];
        columns_.z[num_born_] = ops_.columns.z[num_born_];
        active_.push_back(num_born_);
    }
}

size_t Planner::growth(const SparseBits& rotations, size_t limit) {
    admit(rotations.end_bit());
    std::vector<SparseBits> basis;
    for (uint32_t qubit : dormant_) {
        SparseBits column = columns_.z[qubit] & rotations;
        for (size_t i = 0; i < basis.size() && !column.empty(); i++)
            if (column.get(basis[i].lowest())) column ^= basis[i];
        if (!column.empty()) basis.push_back(std::move(column));
        if (basis.size() == limit) break;
    }
    return basis.size();
}

void Planner::execute(size_t op) {
    Letters letters;
    Action& action = begin(op, letters);
    const auto pivot = dormant_pivot(op);
    const bool is_measurement = ops_.measurements.get(op);
    if (ops_.probes.get(op)) {
        action.kind = ActionKind::kProbe;
        if (pivot) action.angle = 0;
    } else if (!is_measurement && 2 * action.angle == std::round(2 * action.angle)) {
        absorb(letters, action);
    } else if (pivot) {
        action.kind = is_measurement ? ActionKind::kCoin : ActionKind::kGrow;
        action.flips = columns_.pivot(letters, *pivot, Factor::kX) & remaining_;
        std::erase(dormant_, *pivot);
        if (is_measurement)
            columns_.forget(*pivot);
        else
            active_.push_back(*pivot);
    } else if (!action.x.empty() || !action.z.empty()) {
        action.kind = is_measurement ? ActionKind::kMeasure : ActionKind::kRotate;
        if (is_measurement) retire(letters, action);
    }
    plan_.peak = std::max(plan_.peak, active_.size());
    if (action.kind != ActionKind::kNone && action.kind != ActionKind::kCoin)
        plan_.cost += 16 + std::ldexp(1.0, int(action.qubits));
}

void Planner::read_out(const SparseBits& measurements) {
    measurements.for_each_bit([&](size_t op) {
        admit(op);
        if (dormant_pivot(op)) execute(op);
    });
    const SparseBits read = measurements & remaining_;
    read.for_each_bit([&](size_t op) {
        Letters axis = letters_on(active_, op);
        const auto factor = std::ranges::find_if(axis, [](auto each) { return each.second & Factor::kX; });
        if (factor == axis.end()) return;
        // A quarter turn about this axis takes the product to Z on the qubit, and keeps those done so far.
        factor->second ^= Factor::kZ;
        turn(axis);
    });
    Letters letters;
    read.for_each_bit([&](size_t op) { begin(op, letters).kind = ActionKind::kRead; });
}

void Planner::leave() {
    std::vector<size_t> exits;
    ops_.exits.for_each_bit([&](size_t op) {
        exits.push_back(op);
        admit(op);
        const auto pivot = dormant_pivot(op);
        if (!pivot) return;
        Letters letters = letters_on(active_, op);
        add_action(ActionKind::kGrow, std::nullopt, letters, 0);
        for (auto factor : letters_on(dormant_, op)) letters.push_back(factor);
        columns_.pivot(letters, *pivot, Factor::kX);
        std::erase(dormant_, *pivot);
        active_.push_back(*pivot);
    });
    require(exits.size() == 2 * active_.size(), "A segment leaves with the wrong number of qubits.");
    plan_.leaving = active_.size();
    plan_.peak = std::max(plan_.peak, active_.size());
    for (size_t position = 0; position < active_.size(); position++) {
        turn_onto(exits[2 * position + 1], position, Factor::kZ);
        turn_onto(exits[2 * position], position, Factor::kX);
    }
    // A negative X is mended by a Z, and the reverse: as two quarter turns, which cancel unless the Pauli op's sign
    // flips one.
    for (size_t at = 0; at < exits.size(); at++) {
        const Letters own = letters_on(active_, exits[at]), mend{{active_[at / 2], at % 2 ? Factor::kX : Factor::kZ}};
        add_action(ActionKind::kRotate, exits[at], mend, 0.5).negative = columns_.is_negative(exits[at], own);
        add_action(ActionKind::kRotate, std::nullopt, mend, -0.5);
    }
}

// A quarter turn of the state, which the Pauli ops follow.
void Planner::turn(const Letters& axis) {
    columns_.multiply(columns_.anticommuting(axis), axis, 1);
    add_action(ActionKind::kRotate, std::nullopt, axis, 0.5);
}

// Makes the Pauli op one letter on one qubit. It has none on the qubits before. For an X, no turn moves that qubit's Z.
void Planner::turn_onto(size_t op, size_t position, uint32_t letter) {
    const uint32_t qubit = active_[position];
    Letters own = letters_on(active_, op);
    if (own == Letters{{qubit, letter}}) return;
    require(!own.empty(), "A segment leaves with a qubit that is not one.");
    // One turn is enough if the Pauli op anticommutes with its goal, and another first makes it so.
    if (own[0].first != qubit) {
        turn({{qubit, Factor::kX}, {own[0].first, own[0].second == Factor::kX ? Factor::kZ : Factor::kX}});
    } else if (own[0].second == letter) {
        turn({{qubit, letter ^ (Factor::kX | Factor::kZ)}});
    }
    own = letters_on(active_, op);
    own[0].second ^= letter;
    turn(own);
}

// Only the qubits that matter near the Pauli op are looked at, which keeps a long circuit's Pauli ops cheap to read.
void Planner::admit(size_t op) {
    for (; num_born_ < ops_.births.size() && ops_.births[num_born_] <= op; num_born_++) {
        columns_.x[num_born_] = ops_.columns.x[num_born_];
        columns_.z[num_born_] = ops_.columns.z[num_born_];
        dormant_.push_back(num_born_);
    }
    if (dormant_.size() < next_cleanup_) return;
    // A qubit on which no Pauli op that is left has a Z part stays in |+> for good.
    std::erase_if(dormant_, [&](uint32_t qubit) {
        if (columns_.z[qubit].intersects(remaining_)) return false;
        columns_.forget(qubit);
        return true;
    });
    next_cleanup_ = dormant_.size() * 5 / 4 + 8;
}

Letters Planner::letters_on(const std::vector<uint32_t>& qubits, size_t op) const {
    Letters letters;
    for (uint32_t qubit : qubits)
        if (const uint32_t letter = columns_.letter(op, qubit)) letters.emplace_back(qubit, letter);
    return letters;
}

std::optional<uint32_t> Planner::dormant_pivot(size_t op) const {
    for (uint32_t qubit : dormant_)
        if (columns_.z[qubit].get(op)) return qubit;
    return std::nullopt;
}

// The letters are in the order of the active qubits.
Action& Planner::add_action(ActionKind kind, std::optional<size_t> op, const Letters& letters, double angle) {
    Action& action = plan_.actions.emplace_back(Action{kind, op, false, active_.size(), {}, {}, angle, {}});
    size_t position = 0;
    for (auto [qubit, letter] : letters) {
        while (active_[position] != qubit) position++;
        if (letter & Factor::kX) action.x.flip(position);
        if (letter & Factor::kZ) action.z.flip(position);
    }
    return action;
}

// Takes the Pauli op off those that remain, and reads its letters.
Action& Planner::begin(size_t op, Letters& letters) {
    admit(op);
    letters = letters_on(active_, op);
    Action& action = add_action(ActionKind::kNone, op, letters, ops_.angles[op]);
    for (auto factor : letters_on(dormant_, op)) letters.push_back(factor);
    action.negative = columns_.is_negative(op, letters);
    remaining_.flip(op);
    if (ops_.measurements.get(op)) plan_.measurements.flip(op);
    return action;
}

// Moves a Clifford rotation U into the later Pauli ops: one that anticommutes with it becomes R U^2.
void Planner::absorb(const Letters& letters, Action& action) {
    SparseBits anticommuting = columns_.anticommuting(letters) & remaining_;
    const auto quarter_turns = uint32_t(int(2 * action.angle)) % 4;
    columns_.multiply(anticommuting, quarter_turns % 2 ? letters : Letters{}, 4 - quarter_turns);
    if (quarter_turns % 2) action.flips = std::move(anticommuting);
}

// As StepKind::kMeasure describes.
void Planner::retire(const Letters& letters, Action& action) {
    const bool has_x = !action.x.empty();
    uint32_t& qubit = active_[(has_x ? action.x : action.z).end_bit() - 1];
    action.flips = columns_.pivot(letters, qubit, has_x ? Factor::kZ : Factor::kX) & remaining_;
    columns_.forget(qubit);
    qubit = active_.back();
    active_.pop_back();
}

}  // namespace tusq
