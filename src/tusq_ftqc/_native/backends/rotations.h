// Unitary steps made ready for the kernels, and the application of several in one trip through memory.
#pragma once

#include <memory>

#include "backends/kernels.h"
#include "compile/program.h"
#include "tree/state.h"

namespace tusq {

constexpr size_t blocks_for(size_t qubits) { return qubits <= 2 ? 1 : size_t{1} << (qubits - 2); }

// What a unitary step needs, for each choice of its signs.
struct Rotation {
    explicit Rotation(const Step& step);

    // Applies a kRotate or kPhases step to a state that is small enough to do at once.
    template <class Real>
    void apply(const Kernels<Real>& kernels, BlockOf<Real>* state, size_t qubits, uint32_t signs) const {
        if (!pauli.x) return kernels.apply_phases(state, blocks_for(qubits), table, signs);
        kernels.rotate(state, blocks_for(qubits), pauli, turns[signs].real(), turns[signs].imag());
    }

    Masks pauli{};
    // exp(i pi angle / 2), for the terms' signed angles added up.
    std::vector<Amplitude> turns;
    std::unique_ptr<BlockOf<double>[]> entries;
    PhaseTable table{};
};

// Smaller states take their rotations directly.
constexpr size_t kLeastQueuedQubits = 16;

// A state too large for the processor's cache is limited by memory, not arithmetic. A rotation mixes only amplitudes
// whose indices differ by its X mask, so a queue of them acts within each coset of the span of those masks. Each
// coset is copied into a tile that fits the cache, takes the whole queue, and is copied back.
template <class Real>
class RotationQueue {
   public:
    using Block = BlockOf<Real>;

    RotationQueue(const Kernels<Real>& kernels, Job& job, size_t threads)
        : kernels_(kernels), job_(job), tiles_(threads) {}

    bool empty() const { return queue_.empty(); }
    // Flushes first if the rotation does not fit in the queue. It must outlive its stay.
    void push(const Rotation& rotation, uint32_t signs, Block* state, size_t qubits);
    void flush(Block* state, size_t qubits);
    void clear();

   private:
    struct Entry {
        const Rotation* rotation;
        uint32_t signs;
    };

    // What is left of a mask's high bits after taking out the basis; `used` gets a bit for each vector taken.
    Word reduce(Word mask, Word& used) const;

    const Kernels<Real>& kernels_;
    Job& job_;
    std::vector<Entry> queue_;
    // No vector has the highest bit of an earlier one.
    std::vector<Word> basis_;
    // One for each thread.
    std::vector<std::vector<Block>> tiles_;
};

}  // namespace tusq
