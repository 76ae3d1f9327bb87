#include "compile/reduction.h"

#include <optional>
#include <string>

#include "support/bits.h"

namespace tusq {
namespace {

// i^phase X^x Z^z, on the tableau's virtual qubits.
struct Pauli {
    std::vector<Word> x, z;
    uint32_t phase = 0;

    explicit Pauli(size_t words) : x(words), z(words) {}

    void clear() {
        std::ranges::fill(x, 0);
        std::ranges::fill(z, 0);
        phase = 0;
    }

    Pauli& operator*=(const Pauli& right) {
        Word crossings = 0;
        for (size_t w = 0; w < x.size(); w++) {
            crossings ^= z[w] & right.x[w];
            x[w] ^= right.x[w];
            z[w] ^= right.z[w];
        }
        phase += right.phase + 2 * __builtin_parityll(crossings);
        return *this;
    }

    // The sign when written with the letters X, Y and Z.
    bool is_negative() const {
        uint32_t power = phase;
        for (size_t w = 0; w < x.size(); w++) power -= std::popcount(x[w] & z[w]);
        return power & 2;
    }
};

// The state is C (psi on the active virtual qubits, |0> on the dormant ones), and this holds C† G C for each
// physical generator G.
class Reducer {
   public:
    explicit Reducer(Reduction& result)
        : result_(result),
          words_(words_for(result.operations.num_qubits)),
          images_(2 * result.operations.num_qubits, Pauli(words_)),
          scratch_(4, Pauli(words_)),
          pauli_(words_),
          active_(words_),
          labels_(result.operations.num_qubits) {
        for (size_t q = 0; q < labels_.size(); q++) {
            flip_bit(images_[2 * q].x.data(), q);
            flip_bit(images_[2 * q + 1].z.data(), q);
        }
        if (result.operations.num_entries) enter();
    }

    std::vector<SparseBits> stabilizers() const {
        std::vector<SparseBits> all(labels_.size());
        for (size_t g = 0; g < images_.size(); g++)
            for (size_t w = 0; w < words_; w++)
                for (Word rest = images_[g ^ 1].x[w] & ~active_[w]; rest; rest &= rest - 1)
                    all[w * 64 + std::countr_zero(rest)].flip(g);
        std::erase(all, SparseBits{});
        return all;
    }

    void apply(const Operation& op) {
        const auto factors = result_.operations.factors_of(op);
        switch (op.code) {
            case Opcode::kGate:
                return apply_gate(result_.operations.gates[op.arg], factors);
            case Opcode::kQuarterTurn:
                load(factors, true);
                return apply_quarter_turn(factors);
            case Opcode::kRotate:
                load(factors, true);
                return rotate(result_.operations.numbers[op.arg]);
            case Opcode::kLeave:
                load(factors, true);
                return rotate(0, op.arg);
            case Opcode::kMark:
                return result_.active_at_marks.push_back(num_active());
            case Opcode::kProbe:
                load(factors, true);
                return probe();
            case Opcode::kMeasure:
            case Opcode::kObserve:
            case Opcode::kReset:
                // `MR !0` inverts the record, not the state that it resets to.
                load(factors, op.code != Opcode::kReset);
                return measure();
            default:
                return;
        }
    }

   private:
    static constexpr size_t kNone = SIZE_MAX;

    size_t num_active() const {
        size_t count = 0;
        for (Word word : active_) count += std::popcount(word);
        return count;
    }

    // Inverts the tableau that the kEnter operations spell out.
    void enter() {
        const Operations& operations = result_.operations;
        std::vector<Pauli> physical;
        for (size_t g = 0; g < images_.size(); g++) {
            load(operations.factors_of(operations.list[g]), false);
            physical.push_back(pauli_);
            if (g % 2 == 0 && operations.list[g].arg) {
                flip_bit(active_.data(), g / 2);
                labels_[g / 2] = num_labels_++;
            }
        }
        result_.num_entering = num_labels_;
        for (size_t g = 0; g < images_.size(); g++) {
            Pauli& image = images_[g];
            image.clear();
            pauli_.clear();
            // A virtual generator is a factor if its partner anticommutes with this one. The Xs go first.
            for (size_t is_z : {0, 1})
                for (size_t q = 0; q < labels_.size(); q++) {
                    const Pauli& partner = physical[2 * q + 1 - is_z];
                    if (!get_bit((g % 2 ? partner.x : partner.z).data(), g / 2)) continue;
                    flip_bit((is_z ? image.z : image.x).data(), q);
                    pauli_ *= physical[2 * q + is_z];
                }
            image.phase = -pauli_.phase;
        }
    }

    void apply_gate(const Gate& gate, std::span<const Factor> qubits) {
        auto image = [&](size_t g) -> Pauli& { return images_[2 * qubits[g / 2].value() + g % 2]; };
        auto is_fixed = [&](size_t g) { return gate.inverse[g] == 1u << g && !gate.inverse_phase[g]; };
        for (size_t g = 0; g < gate.inverse.size(); g++) {
            if (is_fixed(g)) continue;
            scratch_[g].clear();
            scratch_[g].phase = gate.inverse_phase[g];
            for (size_t h = 0; h < gate.inverse.size(); h++)
                if (gate.inverse[g] >> h & 1) scratch_[g] *= image(h);
        }
        for (size_t g = 0; g < gate.inverse.size(); g++)
            if (!is_fixed(g)) std::swap(image(g), scratch_[g]);
    }

    // A generator G that anticommutes with P becomes -i G P.
    void apply_quarter_turn(std::span<const Factor> factors) {
        pauli_.phase += 3;
        for (Factor f : factors) {
            if (f.z()) images_[2 * f.value()] *= pauli_;
            if (f.x()) images_[2 * f.value() + 1] *= pauli_;
        }
    }

    // Sets pauli_ to the image of a physical product.
    void load(std::span<const Factor> factors, bool with_sign) {
        pauli_.clear();
        for (Factor f : factors) {
            if (f.x()) pauli_ *= images_[2 * f.value()];
            if (f.z()) pauli_ *= images_[2 * f.value() + 1];
            pauli_.phase += (f.x() && f.z()) + (with_sign && f.bits & Factor::kNegate ? 2 : 0);
        }
    }

    size_t find_qubit(const std::vector<Word>& bits, bool active) const {
        for (size_t w = words_; w--;)
            if (Word found = bits[w] & (active ? active_[w] : ~active_[w])) return w * 64 + std::bit_width(found) - 1;
        return kNone;
    }

    PauliOp active_part() const {
        PauliOp pauli_op;
        pauli_op.negative = pauli_.is_negative();
        for (size_t w = 0; w < words_; w++)
            for (Word rest = (pauli_.x[w] | pauli_.z[w]) & active_[w]; rest; rest &= rest - 1) {
                const size_t q = w * 64 + std::countr_zero(rest);
                pauli_op.letters.emplace_back(
                    labels_[q], get_bit(pauli_.x.data(), q) * Factor::kX + get_bit(pauli_.z.data(), q) * Factor::kZ);
            }
        return pauli_op;
    }

    void rotate(double angle, bool is_exit = false) {
        PauliOp pauli_op;
        if (const size_t q = find_qubit(pauli_.x, false); q != kNone) {
            pivot(q);
            flip_bit(active_.data(), q);
            pauli_op.pivot = labels_[q] = num_labels_++;
            pauli_op.letters = {{labels_[q], Factor::kZ}};
        } else {
            pauli_op = active_part();
        }
        pauli_op.angle = angle;
        pauli_op.is_exit = is_exit;
        const bool is_global_phase = pauli_op.letters.empty();
        result_.events.push_back(
            {is_global_phase ? Event::kConstant : Event::kActive, false, uint32_t(result_.pauli_ops.size()), 0, 0});
        if (!is_global_phase) result_.pauli_ops.push_back(std::move(pauli_op));
    }

    void probe() {
        const bool is_zero = find_qubit(pauli_.x, false) != kNone;
        PauliOp pauli_op = is_zero ? PauliOp{} : active_part();
        pauli_op.is_probe = true;
        pauli_op.angle = !is_zero;
        result_.events.push_back({Event::kActive, false, uint32_t(result_.pauli_ops.size()), 0, 0});
        result_.pauli_ops.push_back(std::move(pauli_op));
    }

    void measure() {
        Event event{Event::kCoin, false, uint32_t(result_.pauli_ops.size()), result_.flips.size(), 0};
        size_t q = find_qubit(pauli_.x, false);
        if (q == kNone) {
            q = find_qubit(pauli_.x, true);
            if (q == kNone) q = find_qubit(pauli_.z, true);
            event.kind = q == kNone ? Event::kConstant : Event::kActive;
        }
        if (event.kind == Event::kActive) {
            PauliOp pauli_op = active_part();
            pauli_op.is_measurement = true;
            pauli_op.pivot = labels_[q];
            result_.pauli_ops.push_back(std::move(pauli_op));
            flip_bit(active_.data(), q);
        }
        if (event.kind == Event::kConstant) {
            event.constant = pauli_.is_negative();
        } else {
            pivot(q);
            record_physical_x(q);
            event.num_flips = result_.flips.size() - event.first_flip;
        }
        result_.events.push_back(event);
    }

    // Changes the virtual basis so that Z on q is pauli_, and X on q is a one-qubit Pauli g that anticommutes with
    // it: the old Z if that does, else the old X. The other qubits' operators take a factor g where they need it.
    void pivot(size_t q) {
        const bool g_is_z = get_bit(pauli_.x.data(), q);
        support_.clear();
        for (size_t w = 0; w < words_; w++)
            if (pauli_.x[w] | pauli_.z[w]) support_.push_back(w);
        for (Pauli& image : images_) {
            Word overlap = 0;
            for (size_t w : support_) overlap ^= (image.x[w] & pauli_.z[w]) ^ (image.z[w] & pauli_.x[w]);
            const bool has_x = __builtin_parityll(overlap), has_z = get_bit((g_is_z ? image.x : image.z).data(), q);
            if (has_z) image *= pauli_;
            if (get_bit(image.x.data(), q) != has_x) flip_bit(image.x.data(), q);
            if (get_bit(image.z.data(), q) != has_z) flip_bit(image.z.data(), q);
        }
    }

    // Appends the physical form of X on virtual qubit q.
    void record_physical_x(size_t q) {
        for (uint32_t physical = 0; physical < labels_.size(); physical++) {
            const uint32_t letter = get_bit(images_[2 * physical + 1].z.data(), q) * Factor::kX +
                                    get_bit(images_[2 * physical].z.data(), q) * Factor::kZ;
            if (letter) result_.flips.push_back({physical << Factor::kShift | letter});
        }
    }

    Reduction& result_;
    const size_t words_;
    std::vector<Pauli> images_, scratch_;
    Pauli pauli_;
    std::vector<Word> active_;
    std::vector<uint32_t> labels_;
    std::vector<size_t> support_;
    uint32_t num_labels_ = 0;
};

void keep_literally(const Operation& op, Reduction& result) {
    PauliOp pauli_op;
    pauli_op.is_measurement = op.code == Opcode::kMeasure || op.code == Opcode::kObserve || op.code == Opcode::kReset;
    pauli_op.is_probe = op.code == Opcode::kProbe;
    const auto index = uint32_t(result.pauli_ops.size());
    if (pauli_op.is_measurement) result.events.push_back({Event::kLiteral, false, index, 0, 0});
    if (pauli_op.is_probe || op.code == Opcode::kRotate) result.events.push_back({Event::kActive, false, index, 0, 0});
    if (pauli_op.is_measurement || pauli_op.is_probe || op.code == Opcode::kRotate)
        result.pauli_ops.push_back(pauli_op);
}

}  // namespace

Reduction::Reduction(Operations operations_, bool literal_, size_t max_pauli_ops, const Job& job)
    : operations(std::move(operations_)), literal(literal_) {
    std::optional<Reducer> reducer;
    if (!literal) reducer.emplace(*this);
    for (const Operation& op : operations.list) {
        job.poll();
        if (reducer) {
            reducer->apply(op);
        } else {
            keep_literally(op, *this);
        }
        if (pauli_ops.size() > max_pauli_ops)
            throw LimitError("The circuit has more than " + std::to_string(max_pauli_ops) +
                             " rotations and measurements that act on non-Clifford qubits, which is the limit. "
                             "Simulate fewer rounds.");
    }
    require(!literal || !operations.num_entries, "A segment cannot be literal.");
    if (operations.num_entries) stabilizers = reducer->stabilizers();
}

}  // namespace tusq
