#include "compile/trace.h"

#include <array>
#include <cmath>
#include <set>
#include <string>
#include <utility>

namespace tusq {
namespace {

// Holds, for X and Z on each qubit and for each record, what flipping it at the present point would flip.
class Tracer {
   public:
    Tracer(const Reduction& reduction, Outputs outputs, Trace& result)
        : reduction_(reduction),
          ops_(reduction.operations),
          outputs_(outputs),
          result_(result),
          generators_(2 * ops_.num_qubits),
          records_(ops_.num_records),
          first_output_(reduction.pauli_ops.size()),
          first_observable_(first_output_ + ops_.num_detectors),
          probes_end_(ops_.num_probes + (outputs == Outputs::kRecords ? first_output_ + ops_.num_records
                                                                      : first_observable_ + ops_.num_observables)),
          detectors_left_(ops_.num_detectors),
          events_left_(reduction.events.size()) {
        result.num_outputs = probes_end_ - first_output_ + (outputs == Outputs::kReference ? first_output_ : 0);
        result.outcomes.resize(reduction.pauli_ops.size());
        for (const Operation& op : ops_.list) {
            noise_left_ += op.code == Opcode::kNoise || op.code == Opcode::kChainStart || op.code == Opcode::kChainElse;
            if (op.code == Opcode::kLeak) scrambles_[ops_.factors_of(op)[0].value()];
            if (op.code == Opcode::kPauliObservable && outputs != Outputs::kRecords)
                tracked_ = tracked_ | SparseBits::single(first_observable_ + op.arg);
        }
        if (outputs != Outputs::kRecords) return;
        for (size_t r = 0; r < records_.size(); r++) records_[r].flip(first_output_ + r);
        result.differences = find_differences(ops_);
        for (const DifferenceRun& run : result.differences)
            for (size_t r = run.first; r < run.first + run.count; r++) records_[r - run.lag].flip(first_output_ + r);
    }

    size_t bytes() const { return mechanisms_.bytes() + coins_.bytes() + channel_bytes_; }

    void undo(const Operation& op) {
        const auto factors = ops_.factors_of(op);
        const bool spreads_leaks =
            !scrambles_.empty() && (op.code == Opcode::kMeasure || op.code == Opcode::kGate ||
                                    op.code == Opcode::kQuarterTurn || op.code == Opcode::kRotate);
        if (spreads_leaks) scramble_if_leaked(factors);
        undo_alone(op, factors);
        // A measurement is also scrambled beforehand, which makes its record random.
        if (spreads_leaks && op.code == Opcode::kMeasure) scramble_if_leaked(factors);
    }

    void undo_alone(const Operation& op, std::span<const Factor> factors) {
        switch (op.code) {
            case Opcode::kLeak:
                return add_leak(op, factors);
            case Opcode::kProbe:
                return undo_probe(factors);
            case Opcode::kGate:
                return undo_gate(ops_.gates[op.arg], factors);
            case Opcode::kQuarterTurn:
                return add_to_anticommuting(factors, effect_of(factors));
            case Opcode::kRotate:
            case Opcode::kLeave:
                return undo_rotation(factors);
            case Opcode::kMeasure:
            case Opcode::kObserve:
            case Opcode::kReset:
                return undo_measurement(op, factors);
            case Opcode::kFeedback:
                record(op.arg) ^= effect_of(factors);
                return;
            case Opcode::kNoise:
                if (outputs_ != Outputs::kReference) add_noise(op, factors);
                return;
            case Opcode::kChainStart:
            case Opcode::kChainElse:
                if (outputs_ == Outputs::kReference) return;
                chain_.push_back({effect_of(factors), ops_.numbers[op.arg], kCasesASite * --noise_left_});
                if (op.code == Opcode::kChainStart) close_chain();
                return;
            case Opcode::kDetector:
                return add_parity(factors, first_output_ + --detectors_left_);
            case Opcode::kObservable:
                return add_parity(factors, first_observable_ + op.arg);
            case Opcode::kPauliObservable:
                if (outputs_ != Outputs::kRecords)
                    add_to_anticommuting(factors, SparseBits::single(first_observable_ + op.arg));
                return;
            case Opcode::kMeasureReset:
            case Opcode::kNoisyRotate:
            case Opcode::kEnter:
            case Opcode::kMark:
                return;
        }
    }

    void finish() {
        close_chain();
        for (size_t q = 0; q < ops_.num_qubits; q++) {
            if (!ops_.num_entries) {
                add_gauge(generators_[2 * q + 1]);
                continue;
            }
            result_.entering_frame.push_back(effect_of(ops_.factors_of(ops_.list[2 * q])));
            const SparseBits of_z = effect_of(ops_.factors_of(ops_.list[2 * q + 1]));
            ops_.list[2 * q].arg ? result_.entering_frame.push_back(of_z) : add_gauge(of_z);
        }
        result_.faults->mechanisms = mechanisms_.take();
        result_.faults->coins = coins_.take();
        result_.uncertain_observables.assign(uncertain_.begin(), uncertain_.end());
    }

   private:
    SparseBits& record(size_t lookback) {
        if (lookback > records_.size()) return result_.earlier_records[lookback - records_.size()];
        return records_[records_.size() - lookback];
    }

    SparseBits effect_of(std::span<const Factor> pauli) const {
        SparseBits effect;
        for (Factor f : pauli) {
            if (f.x()) effect ^= generators_[2 * f.value()];
            if (f.z()) effect ^= generators_[2 * f.value() + 1];
        }
        return effect;
    }

    void add_to_anticommuting(std::span<const Factor> pauli, const SparseBits& effect) {
        for (Factor f : pauli) {
            if (f.z()) generators_[2 * f.value()] ^= effect;
            if (f.x()) generators_[2 * f.value() + 1] ^= effect;
        }
    }

    void add_parity(std::span<const Factor> lookbacks, size_t bit) {
        if (outputs_ == Outputs::kRecords) return;
        for (Factor f : lookbacks) record(f.value()).flip(bit);
    }

    // The effect of a mask of generators on the given qubits.
    void combine(uint32_t mask, std::span<const Factor> qubits, SparseBits& effect) const {
        effect.clear();
        for (size_t g = 0; g < 2 * qubits.size(); g++)
            if (mask >> g & 1) effect ^= generators_[2 * qubits[g / 2].value() + g % 2];
    }

    void undo_gate(const Gate& gate, std::span<const Factor> qubits) {
        for (size_t g = 0; g < gate.forward.size(); g++)
            if (gate.forward[g] != 1u << g) combine(gate.forward[g], qubits, scratch_[g]);
        for (size_t g = 0; g < gate.forward.size(); g++)
            if (gate.forward[g] != 1u << g) std::swap(generators_[2 * qubits[g / 2].value() + g % 2], scratch_[g]);
    }

    void undo_probe(std::span<const Factor> pauli) {
        const Event& event = reduction_.events[--events_left_];
        add_to_anticommuting(pauli, result_.outcomes[event.pauli_op] = SparseBits::single(--probes_end_));
    }

    void undo_rotation(std::span<const Factor> pauli) {
        const Event& event = reduction_.events[--events_left_];
        if (event.kind != Event::kActive) return;
        if (!tracked_.empty() && outputs_ != Outputs::kReference) mark_uncertain(effect_of(pauli));
        add_to_anticommuting(pauli, SparseBits::single(event.pauli_op));
    }

    void undo_measurement(const Operation& op, std::span<const Factor> pauli) {
        const bool is_reset = op.code == Opcode::kReset;
        const Event& event = reduction_.events[--events_left_];
        const std::span<const Factor> flip(reduction_.flips.data() + event.first_flip, event.num_flips);
        // An observation is no part of the circuit, so it leaves alone the observables that are only tracked.
        add_gauge(op.code == Opcode::kObserve ? effect_of(pauli).without(tracked_) : effect_of(pauli));

        // What it would flip if the measured value were 1.
        SparseBits effect;
        if (is_reset) {
            // The correction is a Pauli that anticommutes with the basis, and no earlier fault on the qubit survives.
            SparseBits* qubit = &generators_[2 * pauli[0].value()];
            if (event.constant) result_.constant ^= qubit[pauli[0].z() ? 0 : 1];
            if (event.kind == Event::kLiteral) result_.outcomes[event.pauli_op] = qubit[pauli[0].z() ? 0 : 1];
            if (const auto leaked = scrambles_.find(pauli[0].value()); leaked != scrambles_.end()) leaked->second = {};
            qubit[0].clear();
            qubit[1].clear();
        } else {
            if (op.code == Opcode::kObserve) {
                require(outputs_ != Outputs::kRecords, "Records have no observables.");
                effect.flip(first_observable_ + op.arg);
            } else {
                effect = std::move(records_.back());
                records_.pop_back();
            }
            if (event.constant) result_.constant ^= effect;
        }
        if (outputs_ == Outputs::kReference && event.kind == Event::kCoin) effect = effect_of(flip);
        if (outputs_ == Outputs::kReference && (event.kind == Event::kActive || event.kind == Event::kLiteral))
            effect.flip(first_observable_ + ops_.num_observables + event.pauli_op);
        if (event.kind == Event::kLiteral && !is_reset) result_.outcomes[event.pauli_op] = effect;
        add_to_anticommuting(pauli, effect);
        if (event.kind == Event::kActive) result_.outcomes[event.pauli_op] = effect_of(flip);
    }

    // As in Stim, each new stabilizer is applied at random. That changes no state, and makes every measurement that
    // anticommutes with it a fair coin.
    void add_gauge(const SparseBits& effect) {
        // A literal program draws its own coins, and needs these only for what Stim does with Pauli targets.
        if (outputs_ == Outputs::kReference || (reduction_.literal && tracked_.empty())) return;
        mark_uncertain(effect);
        coins_.add(effect);
    }

    void mark_uncertain(const SparseBits& effect) {
        (effect & tracked_).for_each_bit([&](size_t bit) { uncertain_.insert(bit - first_observable_); });
    }

    void add_case(FaultMerger& merger, const SparseBits& effect, double weight, uint64_t label) {
        merger.add(effect, weight, label, outputs_ == Outputs::kWithOrigins ? Origins{{label, weight}} : Origins{});
    }

    void add_noise(const Operation& op, std::span<const Factor> qubits) {
        const Channel& channel = ops_.channels[op.arg];
        const uint64_t label = kCasesASite * --noise_left_;
        FaultMerger cases;
        for (size_t i = 0; i < channel.masks.size(); i++) {
            combine(channel.masks[i], qubits, scratch_[0]);
            if (channel.masks[i] & Channel::kFlipRecord) scratch_[0] ^= record(op.lookback);
            add_case(channel.independent ? mechanisms_ : cases, scratch_[0], channel.weights[i],
                     label + channel.masks[i]);
        }
        add_channel(cases);
    }

    // If any of these qubits has leaked, all of them take a uniformly random Pauli.
    void scramble_if_leaked(std::span<const Factor> qubits) {
        for (Factor leaky : qubits)
            if (const auto scramble = scrambles_.find(leaky.value()); scramble != scrambles_.end())
                for (Factor partner : qubits)
                    for (size_t g : {0, 1}) scramble->second.add(generators_[2 * partner.value() + g]);
    }

    // A second leak before the reset scrambles only what the first already did, so leaks are independent.
    void add_leak(const Operation& op, std::span<const Factor> qubit) {
        if (outputs_ == Outputs::kReference) return;
        scramble_if_leaked(qubit);
        CoinBasis scrambled = scrambles_[qubit[0].value()];
        channel_bytes_ += scrambled.bytes();
        const SparseBits herald = qubit[0].bits & Factor::kNegate ? record(op.lookback) : SparseBits{};
        result_.faults->leaks.push_back({{herald, ops_.numbers[op.arg]}, scrambled.take()});
    }

    void close_chain() {
        FaultMerger cases;
        double none_so_far = 1;
        for (; !chain_.empty(); chain_.pop_back()) {
            add_case(cases, chain_.back().effect, none_so_far * chain_.back().weight, chain_.back().label);
            none_so_far *= 1 - chain_.back().weight;
        }
        add_channel(cases);
    }

    void add_channel(FaultMerger& merger) {
        std::vector<Fault> cases = merger.take();
        if (cases.size() == 1 && cases[0].weight <= 0.25 && outputs_ != Outputs::kItemized) {
            mechanisms_.add(cases[0].effect, -0.5 * std::log1p(-2 * cases[0].weight), 0, cases[0].origins);
        } else if (!cases.empty()) {
            channel_bytes_ += merger.bytes();
            result_.faults->channels.push_back(std::move(cases));
        }
    }

    const Reduction& reduction_;
    const Operations& ops_;
    const Outputs outputs_;
    Trace& result_;
    std::vector<SparseBits> generators_, records_;
    const size_t first_output_, first_observable_;
    size_t probes_end_, detectors_left_, events_left_, noise_left_ = 0, channel_bytes_ = 0;
    // The bits of the observables that have Pauli targets.
    SparseBits tracked_;
    std::set<size_t> uncertain_;
    std::array<SparseBits, 4> scratch_;
    FaultMerger mechanisms_;
    CoinBasis coins_;
    // For each qubit that can leak: all that would be scrambled if it leaked now.
    std::unordered_map<size_t, CoinBasis> scrambles_;
    // The E/ELSE chain being read, last link first.
    std::vector<Fault> chain_;
};

}  // namespace

Trace::Trace(const Reduction& reduction, Outputs outputs, size_t max_bytes, const Job& job) : faults(Faults{}) {
    Tracer tracer(reduction, outputs, *this);
    const auto& list = reduction.operations.list;
    for (auto op = list.rbegin(); op != list.rend(); ++op) {
        job.poll();
        tracer.undo(*op);
        if (tracer.bytes() > max_bytes)
            throw LimitError("The effects of the circuit's faults need more than " + std::to_string(max_bytes >> 20) +
                             " MiB, which is the limit on this machine. Simulate fewer rounds.");
    }
    tracer.finish();
}

SparseBits Trace::measurements_that_flip(const SparseBits& outputs) const {
    SparseBits bits, pauli_ops;
    outputs.for_each_bit([&](size_t output) { bits.flip(outcomes.size() + output); });
    for (size_t pauli_op = 0; pauli_op < outcomes.size(); pauli_op++)
        if (outcomes[pauli_op].intersects(bits)) pauli_ops.flip(pauli_op);
    return pauli_ops;
}

Faults Trace::take_faults() {
    require(faults.has_value(), "The trace's faults have been taken.");
    return *std::exchange(faults, std::nullopt);
}

std::vector<size_t> Trace::sign_classes(const Job& job) const {
    // Partition refinement: each effect moves the Pauli ops that it flips out of their class, into a new one.
    const size_t num_pauli_ops = outcomes.size();
    std::vector<size_t> classes(num_pauli_ops), sizes{num_pauli_ops}, moved_to{0}, touched, unused;
    auto refine = [&](const SparseBits& effect) {
        effect.for_each_bit([&](size_t pauli_op) {
            if (pauli_op >= num_pauli_ops) return;
            const size_t old = classes[pauli_op];
            if (moved_to[old] == old) {
                if (unused.empty()) {
                    unused.push_back(sizes.size());
                    moved_to.push_back(sizes.size());
                    sizes.push_back(0);
                }
                moved_to[old] = unused.back();
                unused.pop_back();
                touched.push_back(old);
            }
            classes[pauli_op] = moved_to[old];
            sizes[old]--;
            sizes[moved_to[old]]++;
        });
        for (size_t old : touched) {
            moved_to[old] = old;
            if (!sizes[old]) unused.push_back(old);
        }
        touched.clear();
        return SparseBits{};
    };
    // An effect's difference from an earlier one tells the same Pauli ops apart.
    LastAlike last_alike(num_pauli_ops);
    auto take = [&](const SparseBits& effect) {
        job.poll();
        if (!effect.empty() && effect.lowest() < num_pauli_ops) last_alike.evaluate(effect, refine);
    };
    faults.value().for_each_effect(take);
    std::ranges::for_each(outcomes, take);
    std::ranges::for_each(entering_frame, take);
    for (const auto& [lookback, effect] : earlier_records) take(effect);
    return classes;
}

}  // namespace tusq
