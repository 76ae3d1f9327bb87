#include "backends/cpu_state.h"

#include <cmath>
#include <complex>
#include <cstring>
#include <numbers>

#include "backends/kernels.h"

namespace tusq {
namespace {

using Amplitude = std::complex<double>;

// Kernels run on pieces of this many units, with a look for Ctrl-C between them.
constexpr size_t kPiece = 1 << 18;

size_t blocks_for(size_t qubits) { return qubits <= 2 ? 1 : size_t{1} << (qubits - 2); }

// exp(i pi half_turns), exact at multiples of 1/2.
Amplitude unit(double half_turns) {
    const double quarters = std::round(2 * half_turns);
    const Amplitude rest = std::polar(1.0, std::numbers::pi * (half_turns - quarters / 2));
    constexpr Amplitude powers_of_i[4] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return rest * powers_of_i[int64_t(std::fmod(quarters, 4)) & 3];
}

// What a unitary step needs, for each choice of its signs.
struct Prepared {
    // exp(i pi angle / 2), for the terms' signed angles added up.
    std::vector<Amplitude> turns;
    std::vector<Block> entries;
    PhaseTable table{};
};

Prepared prepare(const Step& step) {
    Prepared prepared;
    if (!step.is_unitary()) return prepared;
    const size_t n = step.terms.size();
    for (size_t signs = 0; signs < size_t{1} << n; signs++) {
        double angle = 0;
        for (size_t t = 0; t < n; t++) angle += signs >> t & 1 ? -step.terms[t].angle : step.terms[t].angle;
        prepared.turns.push_back(unit(angle / 2));
    }
    if (step.kind != StepKind::kPhases) return prepared;

    auto parities = [&](uint64_t amplitude) {
        size_t index = 0;
        for (size_t t = 0; t < n; t++) index |= size_t(__builtin_parityll(amplitude & step.terms[t].z)) << t;
        return index;
    };
    prepared.entries.resize(prepared.turns.size());
    for (size_t lane = 0; lane < 4; lane++)
        for (size_t index = 0, offset = parities(lane); index < prepared.entries.size(); index++) {
            prepared.entries[index].re[lane] = prepared.turns[index ^ offset].real();
            prepared.entries[index].im[lane] = -prepared.turns[index ^ offset].imag();
        }
    prepared.turns = {};
    prepared.table.entries = prepared.entries.data();
    prepared.table.num_terms = n;
    for (size_t t = 0; t < n; t++) prepared.table.block_masks[t] = step.terms[t].z >> 2;
    for (size_t b = 0; b < PhaseTable::kRun; b++) prepared.table.index_in_run[b] = uint8_t(parities(4 * b));
    return prepared;
}

struct CpuBackend : Backend {
    CpuBackend(const std::vector<Step>& steps_, const Kernels& kernels_) : steps(steps_), kernels(kernels_) {
        for (const Step& step : steps) {
            prepared.push_back(prepare(step));
            most_qubits = std::max<size_t>(most_qubits, step.qubits + (step.kind == StepKind::kGrow));
        }
    }
    std::unique_ptr<State> new_state(const Job& job) const override;

    const std::vector<Step>& steps;
    const Kernels& kernels;
    std::vector<Prepared> prepared;
    size_t most_qubits = 0;
};

struct Vector {
    // Left uninitialized, so that pages which the state never grows into cost nothing.
    std::unique_ptr<Block[]> blocks;
    size_t qubits = 0;

    Amplitude get(size_t i) const { return {blocks[i / 4].re[i % 4], blocks[i / 4].im[i % 4]}; }
    void set(size_t i, Amplitude value) {
        blocks[i / 4].re[i % 4] = value.real();
        blocks[i / 4].im[i % 4] = value.imag();
    }
};

class CpuState : public State {
   public:
    CpuState(const CpuBackend& backend, const Job& job) : backend_(backend), kernels_(backend.kernels), job_(job) {
        allocate(psi_);
        CpuState::reset();
    }

    void reset() override {
        psi_.qubits = 0;
        psi_.blocks[0] = {{1, 0, 0, 0}, {}};
    }

    void apply(size_t index, uint32_t signs) override {
        const Step& step = backend_.steps[index];
        const Prepared& prepared = backend_.prepared[index];
        Block* blocks = psi_.blocks.get();
        if (step.kind == StepKind::kGrow) {
            grow(prepared.turns[0] * prepared.turns[0]);
        } else if (step.kind == StepKind::kPhases) {
            in_pieces(blocks_for(psi_.qubits), kernels_.apply_phases, blocks, prepared.table, signs);
        } else {
            const Masks pauli{step.terms[0].x, step.terms[0].z};
            const Amplitude turn = prepared.turns[signs];
            in_pieces(units_for(pauli), kernels_.rotate, blocks, pauli, turn.real(), turn.imag());
        }
    }

    void undo(size_t index, uint32_t signs) override {
        const Step& step = backend_.steps[index];
        if (step.kind != StepKind::kGrow) return apply(index, signs ^ uint32_t(low_mask(step.terms.size())));
        // Growing left the lower half as it was.
        psi_.qubits--;
        clear_spare_lanes();
    }

    std::array<double, 2> weigh(size_t index) override {
        const Term& term = backend_.steps[index].terms[0];
        const Masks pauli{term.x, term.z};
        std::array<double, 2> weights{};
        in_pieces(units_for(pauli), kernels_.weigh, psi_.blocks.get(), pauli, weights.data());
        return weights;
    }

    void project(size_t index, bool outcome, double weight) override {
        const Term& term = backend_.steps[index].terms[0];
        // With fewer than 3 qubits there is no upper half, so the kernel is shown one of zeros.
        const size_t qubits = psi_.qubits--, half = blocks_for(psi_.qubits);
        if (qubits < 3) psi_.blocks[1] = {};
        in_pieces(half, kernels_.project, psi_.blocks.get(), half, Masks{term.x, term.z, outcome},
                  1 / std::sqrt(term.x ? 2 * weight : weight));
        // It then left a gap where the real top qubit should have moved into the pivot's place.
        if (qubits == 2 && (term.x ? term.x : term.z) == 1) psi_.set(1, psi_.get(2));
        clear_spare_lanes();
    }

    void sample(uint64_t shots, Rng& rng, const std::function<void(uint64_t, uint64_t)>& take) override {
        // Two levels, so that the sums take little memory beside the state.
        const size_t inner_qubits = std::min<size_t>(psi_.qubits, 8), inner = size_t{1} << inner_qubits;
        const size_t outer = size_t{1} << (psi_.qubits - inner_qubits);
        std::vector<double> outer_sums(2 * outer), inner_sums(2 * inner);
        for (size_t part = 0; part < outer; part++) {
            job_.poll();
            double weights[2] = {};
            const size_t blocks = blocks_for(inner_qubits);
            kernels_.weigh(psi_.blocks.get(), {0, 0}, weights, part * blocks, (part + 1) * blocks);
            outer_sums[outer + part] = weights[0];
        }
        share_by_weight(outer_sums, shots, rng, [&](size_t part, uint64_t part_shots) {
            job_.poll();
            for (size_t i = 0; i < inner; i++) inner_sums[inner + i] = std::norm(psi_.get(part * inner + i));
            share_by_weight(inner_sums, part_shots, rng, [&](size_t i, uint64_t n) { take(part * inner + i, n); });
        });
    }

    void save(size_t slot) override {
        if (slot >= slots_.size()) slots_.resize(slot + 1);
        if (!slots_[slot].blocks) allocate(slots_[slot]);
        copy(slots_[slot], psi_);
    }

    void restore(size_t slot, bool keep) override {
        if (keep) return copy(psi_, slots_[slot]);
        std::swap(psi_, slots_[slot]);
    }

   private:
    void allocate(Vector& vector) const { vector.blocks.reset(new Block[std::max<size_t>(2, blocks_for(backend_.most_qubits))]); }

    size_t units_for(Masks pauli) const { return blocks_for(psi_.qubits) >> (pauli.x >= 4); }

    template <class Kernel, class... Args>
    void in_pieces(size_t units, Kernel kernel, const Args&... args) const {
        for (size_t begin = 0; begin < units; begin += kPiece) {
            job_.poll();
            kernel(args..., begin, std::min(units, begin + kPiece));
        }
    }

    void copy(Vector& to, const Vector& from) const {
        to.qubits = from.qubits;
        in_pieces(blocks_for(from.qubits), [&](size_t begin, size_t end) {
            std::memcpy(&to.blocks[begin], &from.blocks[begin], (end - begin) * sizeof(Block));
        });
    }

    // Up to a global phase and the norm, the new qubit is |0> + phase |1>.
    void grow(Amplitude phase) {
        const size_t old = psi_.qubits++;
        if (old >= 2) {
            Block* blocks = psi_.blocks.get();
            return in_pieces(blocks_for(old), kernels_.scale, blocks + blocks_for(old), blocks, phase.real(), phase.imag());
        }
        for (size_t i = 0; i <= old; i++) psi_.set(i + old + 1, psi_.get(i) * phase);
    }

    void clear_spare_lanes() {
        for (size_t lane = size_t{1} << psi_.qubits; lane < 4; lane++) psi_.set(lane, 0);
    }

    // The upper half of `sums` holds the weights; the lower half becomes a binary tree of their sums.
    template <class Take>
    static void share_by_weight(std::vector<double>& sums, uint64_t shots, Rng& rng, Take take) {
        const size_t leaves = sums.size() / 2;
        for (size_t node = leaves; --node;) sums[node] = sums[2 * node] + sums[2 * node + 1];
        auto share = [&](auto& recurse, size_t node, uint64_t n) -> void {
            if (!n) return;
            if (node >= leaves) return take(node - leaves, n);
            const size_t light = 2 * node + (sums[2 * node + 1] < sums[2 * node]);
            const uint64_t hits = binomial(rng, n, sums[light] / sums[node]);
            recurse(recurse, light, hits);
            recurse(recurse, light ^ 1, n - hits);
        };
        share(share, 1, shots);
    }

    const CpuBackend& backend_;
    const Kernels& kernels_;
    const Job& job_;
    Vector psi_;
    std::vector<Vector> slots_;
};

std::unique_ptr<State> CpuBackend::new_state(const Job& job) const { return std::make_unique<CpuState>(*this, job); }

std::vector<std::pair<std::string, const Kernels*>> usable_kernels() {
    std::vector<std::pair<std::string, const Kernels*>> usable{{"portable", &kPortableKernels}};
#ifdef TUSQ_HAS_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("popcnt"))
        usable.emplace_back("avx2", &kAvx2Kernels);
#endif
    return usable;
}

}  // namespace

std::vector<std::string> available_kernels() {
    std::vector<std::string> names;
    for (const auto& entry : usable_kernels()) names.push_back(entry.first);
    return names;
}

std::unique_ptr<Backend> new_cpu_backend(const std::vector<Step>& steps, const std::string& kernels) {
    for (const auto& [name, table] : usable_kernels())
        if (name == kernels) return std::make_unique<CpuBackend>(steps, *table);
    throw std::invalid_argument("This processor cannot run the '" + kernels + "' kernels.");
}

}  // namespace tusq
