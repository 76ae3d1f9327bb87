// The lowered circuit that Python hands over: Clifford gates, Pauli measurements and rotations, noise and parities.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace tusq {

enum class Opcode : uint32_t {
    kGate,             // arg: index of the gate. Factors: its qubits.
    kQuarterTurn,      // exp(-i pi P / 4).
    kRotate,           // arg: index of the angle among the numbers. A Clifford angle is decoded as quarter turns.
    kMeasure,          //
    kObserve,          // A measurement that flips the observable `arg`, in place of writing a record.
    kReset,            //
    kMeasureReset,     // Decoded as kMeasure, then kReset.
    kFeedback,         // arg: how far back the controlling record is.
    kNoise,            // arg: index of the channel. Factors: its qubits.
    kChainStart,       // Stim's E. arg: index of the probability among the numbers.
    kChainElse,        // Stim's ELSE_CORRELATED_ERROR.
    kLeak,             // arg: index of the probability. The sign of its factor asks for a herald.
    kProbe,            // An expectation value.
    kDetector,         // Factors: how far back each record is.
    kObservable,       // The same. arg: index of the observable.
    kPauliObservable,  // arg: index of the observable.
    kNoisyRotate,      // Decoded as kRotate at any angle but 0, as the reference run does not share it.
    // The rest are for a segment. It starts with the X and the Z of each virtual qubit in turn, the dormant ones first.
    kEnter,  // arg: whether the qubit is active.
    kLeave,  // The X and the Z of each active qubit that the next segment enters with: with arg 0 to make them all
    // active, and then with arg 1.
    kMark,  // Notes how many qubits are active.
};

// One word of an instruction's payload: a qubit (or a distance back in the record), a Pauli letter and two flags.
struct Factor {
    static constexpr uint32_t kX = 1, kZ = 2, kNegate = 4, kLast = 8, kShift = 4;
    uint32_t bits;

    uint32_t value() const { return bits >> kShift; }
    bool x() const { return bits & kX; }
    bool z() const { return bits & kZ; }
};

// A Clifford gate U on one or two qubits. Generator 2q is X on its qubit q, and 2q + 1 is Z; a mask of generators
// stands for their product in increasing order.
struct Gate {
    std::vector<uint32_t> forward;        // U G U† for each generator G, without its phase.
    std::vector<uint32_t> inverse;        // U† G U.
    std::vector<uint32_t> inverse_phase;  // Its power of i.
};

// A Pauli channel on up to two qubits. Each case is a mask of generators, and may also flip a record.
struct Channel {
    static constexpr uint32_t kFlipRecord = 16;
    // If true the cases are Poisson processes and the weights their rates. If false they exclude each other.
    bool independent;
    std::vector<uint32_t> masks;
    std::vector<double> weights;
};

struct Operation {
    Opcode code;
    uint32_t arg;
    uint32_t first_factor, num_factors;
    // For noise: how far back the record that it may flip is.
    uint32_t lookback;
};

struct Operations {
    // The stream holds, for each instruction: opcode, arg, payload length, payload. kLast ends each of the
    // instruction's applications, which become one Operation each.
    Operations(std::span<const uint32_t> stream, std::vector<double> numbers, std::vector<Gate> gates,
               std::vector<Channel> channels, size_t num_qubits, size_t num_observables, bool with_probes);

    std::span<const Factor> factors_of(const Operation& op) const {
        return {factors.data() + op.first_factor, op.num_factors};
    }

    std::vector<Operation> list;
    std::vector<Factor> factors;
    std::vector<double> numbers;
    std::vector<Gate> gates;
    std::vector<Channel> channels;
    size_t num_qubits, num_observables, num_records = 0, num_detectors = 0, num_probes = 0;
    // The kEnter operations. With any, lookbacks may reach the records of earlier segments.
    size_t num_entries = 0;

   private:
    void append(Operation op);
    void append_rotation(Operation op);
    bool is_valid(const Operation& op) const;
};

}  // namespace tusq
