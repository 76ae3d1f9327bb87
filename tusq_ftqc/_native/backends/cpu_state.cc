#include "backends/cpu_state.h"

#include <cmath>
#include <cstring>
#include <optional>

#include "backends/lanes.h"
#include "backends/rotation_queue.h"

#ifdef TUSQ_HAS_AVX2
#include "support/processor.h"
#endif

namespace tusq {
namespace {

// Kernels run on slices of this many units, with a look for Ctrl-C between them.
constexpr size_t kPiece = 1 << 18;

// Far more than any memory holds, and few enough that no size overflows.
constexpr size_t kMostQubits = 48;

// The kernels index by the masks unchecked.
void check_masks(const std::vector<Step>& steps) {
    size_t qubits = 0;
    for (const Step& step : steps) {
        if (step.kind == StepKind::kLoad) qubits = step.qubits;
        require(step.qubits == qubits && qubits <= kMostQubits, "A step has the wrong number of qubits.");
        const bool drops = step.kind == StepKind::kMeasure || step.kind == StepKind::kForce;
        for (const Term& term : step.terms) {
            const Word support = term.x | term.z;
            require(support <= low_mask(qubits) && (support || !drops) && (term.x || step.kind != StepKind::kRotate),
                    "A step's product does not suit it.");
        }
        qubits = qubits + (step.kind == StepKind::kGrow) - drops;
    }
}

struct CpuBackend : Backend {
    CpuBackend(const std::vector<Step>& steps_, const KernelSet& kernels_, bool single_precision_)
        : steps(steps_), kernels(kernels_), single_precision(single_precision_) {
        check_masks(steps);
        for (const Step& step : steps) {
            rotations.emplace_back(step);
            most_qubits = std::max<size_t>(most_qubits, step.qubits + (step.kind == StepKind::kGrow));
        }
        has_own_threads = most_qubits >= kLeastThreadedQubits;
        cost_apart = lanes.emplace(steps, rotations, kernels).cost;
    }
    void walk_apart(Word* rows, size_t width, size_t num_rows, Amplitude* const* states, Rng& rng) const override {
        lanes->run(rows, width, num_rows, states, rng);
    }
    std::unique_ptr<State> new_state(Job& job) const override;

    const std::vector<Step>& steps;
    const KernelSet& kernels;
    const bool single_precision;
    std::vector<Rotation> rotations;
    std::optional<LaneWalk> lanes;
    size_t most_qubits = 0;
};

template <class Real>
struct VectorOf {
    // Left uninitialized, so that pages which the state never grows into cost nothing.
    LargeVector<BlockOf<Real>> blocks;
    size_t qubits = 0;

    Amplitude get(size_t i) const { return {blocks[i / 4].re[i % 4], blocks[i / 4].im[i % 4]}; }
    void set(size_t i, Amplitude value) {
        blocks[i / 4].re[i % 4] = Real(value.real());
        blocks[i / 4].im[i % 4] = Real(value.imag());
    }
};

template <class Real>
class CpuState : public State {
    using Block = BlockOf<Real>;
    using Vector = VectorOf<Real>;

   public:
    CpuState(const CpuBackend& backend, Job& job)
        : backend_(backend),
          kernels_(backend.kernels),
          job_(job),
          queue_(kernels_, job, backend.has_own_threads ? job.threads : 1) {
        allocate(psi_);
        CpuState::reset();
    }

    void reset() override {
        queue_.clear();
        psi_.qubits = 0;
        psi_.blocks[0] = {{1, 0, 0, 0}, {}};
    }

    void apply(size_t index, uint32_t signs) override {
        const Rotation& rotation = backend_.rotations[index];
        if (backend_.steps[index].kind == StepKind::kGrow) {
            catch_up();
            grow(rotation.turns[0] * rotation.turns[0]);
        } else if (rotation.pauli.x && rotation.turns[signs] == 1.0) {
            return;
        } else if (psi_.qubits == 1 && rotation.pauli.x) {
            rotate_lone_qubit(rotation.turns[signs], rotation.pauli.z);
        } else if (psi_.qubits >= kLeastQueuedQubits) {
            queue_.push(rotation, signs);
        } else {
            job_.poll();
            rotation.apply(kernels_, psi_.blocks.data(), psi_.qubits, signs);
        }
    }

    void undo(size_t index, uint32_t signs) override {
        const Step& step = backend_.steps[index];
        if (step.kind != StepKind::kGrow) return apply(index, signs ^ uint32_t(low_mask(step.terms.size())));
        catch_up();
        // Growing left the lower half as it was.
        psi_.qubits--;
        clear_spare_lanes();
    }

    std::array<double, 2> weigh(size_t index) override {
        catch_up();
        const Term& term = backend_.steps[index].terms[0];
        const Masks pauli{term.x, term.z};
        std::array<double, 2> weights{};
        in_slices(blocks_for(psi_.qubits) >> (pauli.x >= 4), kernels_.weigh, psi_.blocks.data(), pauli, weights.data());
        return weights;
    }

    void project(size_t index, bool outcome, double weight) override {
        // All that would be left of the last qubit is a global phase.
        if (psi_.qubits == 1) return CpuState::reset();
        catch_up();
        const Term& term = backend_.steps[index].terms[0];
        // With 2 qubits there is no upper half, so the kernel is shown one of zeros.
        const size_t qubits = psi_.qubits--, half = blocks_for(psi_.qubits);
        if (qubits == 2) psi_.blocks[1] = {};
        in_slices(half, kernels_.project, psi_.blocks.data(), half, Masks{term.x, term.z, outcome},
                  1 / std::sqrt(term.x ? 2 * weight : weight));
        // It then left a hole where the real top qubit should have moved into the pivot's place.
        if (qubits == 2 && (term.x ? term.x : term.z) == 1) psi_.set(1, psi_.get(2));
        clear_spare_lanes();
    }

    void sample(uint64_t shots, Rng& rng, const std::function<void(uint64_t, uint64_t)>& take) override {
        catch_up();
        // Two levels, so that the sums take little memory beside the state.
        const size_t inner_qubits = std::min<size_t>(psi_.qubits, 8), inner = size_t{1} << inner_qubits;
        const size_t outer = size_t{1} << (psi_.qubits - inner_qubits);
        std::vector<double> outer_sums(2 * outer), inner_sums(2 * inner);
        for (size_t part = 0; part < outer; part++) {
            job_.poll();
            double weights[2] = {};
            const size_t blocks = blocks_for(inner_qubits);
            kernels_.weigh(psi_.blocks.data(), {0, 0}, weights, part * blocks, (part + 1) * blocks);
            outer_sums[outer + part] = weights[0];
        }
        share_by_weight(outer_sums, shots, rng, [&](size_t part, uint64_t part_shots) {
            job_.poll();
            for (size_t i = 0; i < inner; i++) inner_sums[inner + i] = std::norm(psi_.get(part * inner + i));
            share_by_weight(inner_sums, part_shots, rng, [&](size_t i, uint64_t n) { take(part * inner + i, n); });
        });
    }

    void save(size_t slot) override {
        catch_up();
        if (slot >= slots_.size()) slots_.resize(slot + 1);
        if (slots_[slot].blocks.empty()) allocate(slots_[slot]);
        copy(slots_[slot], psi_);
    }

    void restore(size_t slot, bool keep) override {
        queue_.clear();
        if (keep) return copy(psi_, slots_[slot]);
        std::swap(psi_, slots_[slot]);
    }

    void load(std::span<const Amplitude> amplitudes) override {
        queue_.clear();
        psi_.qubits = std::countr_zero(amplitudes.size());
        for (size_t i = 0; i < amplitudes.size(); i++) psi_.set(i, amplitudes[i]);
        clear_spare_lanes();
    }

    void store(std::span<Amplitude> amplitudes) override {
        catch_up();
        for (size_t i = 0; i < amplitudes.size(); i++) amplitudes[i] = psi_.get(i);
    }

   private:
    void allocate(Vector& vector) const { vector.blocks.resize(std::max<size_t>(2, blocks_for(backend_.most_qubits))); }

    void catch_up() {
        if (!queue_.empty()) queue_.flush(psi_.blocks.data(), psi_.qubits);
    }

    template <class Kernel, class... Args>
    void in_slices(size_t units, Kernel kernel, const Args&... args) const {
        for (size_t begin = 0; begin < units; begin += kPiece) {
            job_.poll();
            kernel(args..., begin, std::min(units, begin + kPiece));
        }
    }

    void copy(Vector& to, const Vector& from) const {
        to.qubits = from.qubits;
        in_slices(blocks_for(from.qubits), [&](size_t begin, size_t end) {
            std::memcpy(&to.blocks[begin], &from.blocks[begin], (end - begin) * sizeof(Block));
        });
    }

    // Up to a global phase and the norm, the new qubit is |0> + phase |1>.
    void grow(Amplitude phase) {
        const size_t old = psi_.qubits++;
        if (old >= 2) {
            Block* blocks = psi_.blocks.data();
            return in_slices(blocks_for(old), kernels_.scale, blocks + blocks_for(old), blocks, phase.real(),
                             phase.imag());
        }
        for (size_t i = 0; i <= old; i++) psi_.set(i + old + 1, psi_.get(i) * phase);
    }

    // About X or Y. Setting up a kernel would cost several times as much, and a measured QFT has no other state.
    void rotate_lone_qubit(Amplitude turn, bool about_y) {
        const double cos = turn.real(), sin = turn.imag();
        const Amplitude a = psi_.get(0), b = psi_.get(1);
        psi_.set(0, cos * a + sin * (about_y ? -b : Amplitude(b.imag(), -b.real())));
        psi_.set(1, cos * b + sin * (about_y ? a : Amplitude(a.imag(), -a.real())));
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
    const Kernels<Real>& kernels_;
    const Job& job_;
    Vector psi_;
    // Rotations that psi_ has yet to take.
    RotationQueue<Real> queue_;
    std::vector<Vector> slots_;
};

std::unique_ptr<State> CpuBackend::new_state(Job& job) const {
    if (single_precision) return std::make_unique<CpuState<float>>(*this, job);
    return std::make_unique<CpuState<double>>(*this, job);
}

std::vector<std::pair<std::string, const KernelSet*>> usable_kernels() {
    std::vector<std::pair<std::string, const KernelSet*>> usable{{"portable", &kPortableKernels}};
#ifdef TUSQ_HAS_AVX2
    if (vector_support().has_avx2) usable.emplace_back("avx2", &kAvx2Kernels);
    if (vector_support().has_avx512) usable.emplace_back("avx512", &kAvx512Kernels);
#endif
    return usable;
}

}  // namespace

std::vector<std::string> available_kernels() {
    std::vector<std::string> names;
    for (const auto& entry : usable_kernels()) names.push_back(entry.first);
    return names;
}

std::unique_ptr<Backend> new_cpu_backend(const std::vector<Step>& steps, const std::string& kernels,
                                         bool single_precision) {
    for (const auto& [name, table] : usable_kernels())
        if (name == kernels) return std::make_unique<CpuBackend>(steps, *table, single_precision);
    throw std::invalid_argument("This processor cannot run the '" + kernels + "' kernels.");
}

}  // namespace tusq
