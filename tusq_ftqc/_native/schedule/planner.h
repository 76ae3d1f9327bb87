// Executes Pauli ops symbolically, in a given order, to find what each does to the dense state.
#pragma once

#include <optional>

#include "schedule/pauli_ops.h"

namespace tusq {

enum class ActionKind {
    kGrow,
    kRotate,
    kMeasure,
    kProbe,
    // A diagonal measurement at the very end, which drops no qubit.
    kRead,
    // A measurement with a fair outcome, whatever the state.
    kCoin,
    // A measurement with a certain outcome, a global phase or a Clifford rotation.
    kNone,
};

struct Action {
    ActionKind kind;
    // None for a change of basis that the planner adds.
    std::optional<size_t> op;
    // Whether the Pauli op is the negative of the Pauli product here.
    bool negative;
    // Active qubits before the action, and the product on them.
    size_t qubits;
    SparseBits x, z;
    double angle;
    // The later Pauli ops whose signs flip with this rotation's, or with an outcome of 1.
    SparseBits flips;
};

struct Plan {
    const PauliOps* ops;
    std::vector<Action> actions;
    // Those that it executes.
    SparseBits measurements;
    // The largest number of active qubits, and the amplitudes that one shot passes over.
    size_t peak = 0;
    double cost = 0;
    // The qubits that are active at the start, and those that are handed on at the end.
    size_t entering = 0, leaving = 0;
};

// A qubit is dormant, in |+>, until a rotation makes it active; a measurement retires one qubit.
class Planner {
   public:
    Planner(const PauliOps& ops, SparseBits wanted);

    const SparseBits& remaining() const { return remaining_; }
    // How many qubits these rotations would make active, counting no further than the limit.
    size_t growth(const SparseBits& rotations, size_t limit);
    void execute(size_t op);
    // Ends the plan with these measurements, turned into the Z basis so that one pass can sample them all.
    void read_out(const SparseBits& measurements);
    // Ends the plan in the basis of the next segment, with no Pauli frame left on the active qubits.
    void leave();
    Plan finish() { return std::move(plan_); }

   private:
    void admit(size_t op);
    Letters letters_on(const std::vector<uint32_t>& qubits, size_t op) const;
    std::optional<uint32_t> dormant_pivot(size_t op) const;
    Action& add_action(ActionKind kind, std::optional<size_t> op, const Letters& letters, double angle);
    Action& begin(size_t op, Letters& letters);
    void turn(const Letters& axis);
    void turn_onto(size_t op, size_t position, uint32_t letter);
    void absorb(const Letters& letters, Action& action);
    void retire(const Letters& letters, Action& action);

    const PauliOps& ops_;
    SparseBits remaining_;
    Plan plan_;
    Columns columns_;
    std::vector<uint32_t> active_, dormant_;
    // The qubits that have been admitted so far.
    uint32_t num_born_ = 0;
    // With this many dormant qubits, those that no longer matter are dropped.
    size_t next_cleanup_ = 0;
};

}  // namespace tusq
