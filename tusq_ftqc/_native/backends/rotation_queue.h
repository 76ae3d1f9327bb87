// Applies many rotations to a large state in few trips through memory.
#pragma once

#include "backends/pass.h"
#include "support/large_vector.h"

namespace tusq {

// Smaller states take their rotations directly.
constexpr size_t kLeastQueuedQubits = 16;

// A state too large for the processor's cache is limited by memory, not arithmetic. A rotation mixes only amplitudes
// whose indices differ by its X mask, so several act within each coset of the span of those masks. Each coset is copied
// into a tile that fits the cache, takes all of them, and is copied back.
template <class Real>
class RotationQueue {
   public:
    using Block = BlockOf<Real>;

    RotationQueue(const Kernels<Real>& kernels, Job& job, size_t threads)
        : kernels_(kernels), job_(job), tiles_(threads) {}

    bool empty() const { return queue_.empty(); }
    // The rotation must outlive its stay.
    void push(const Rotation& rotation, uint32_t signs);
    void flush(Block* state, size_t qubits);
    void clear() { queue_.clear(); }

   private:
    const Kernels<Real>& kernels_;
    Job& job_;
    std::vector<Pass> queue_;
    // One for each thread.
    std::vector<LargeVector<Block>> tiles_;
};

}  // namespace tusq
