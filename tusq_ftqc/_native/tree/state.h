// All that the walker asks of a back end.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <functional>
#include <memory>

#include "support/job.h"
#include "support/random.h"

namespace tusq {

using Amplitude = std::complex<double>;

// One quantum state, which need not be normalized. Steps are named by their index in the segment.
class State {
   public:
    virtual ~State() = default;

    // Back to no active qubits.
    virtual void reset() = 0;
    // A unitary step and its inverse. Bit t of `signs` negates the angle of term t.
    virtual void apply(size_t step, uint32_t signs) = 0;
    virtual void undo(size_t step, uint32_t signs) = 0;
    // The squared norms of a measurement's two outcomes.
    virtual std::array<double, 2> weigh(size_t step) = 0;
    // Keeps one outcome, given its weight.
    virtual void project(size_t step, bool outcome, double weight) = 0;
    // Shares shots out among the basis states by their weights, and calls take(basis state, shots).
    virtual void sample(uint64_t shots, Rng& rng, const std::function<void(uint64_t, uint64_t)>& take) = 0;
    // Copies to and from a numbered slot. A restore that does not keep the slot may leave anything in it.
    virtual void save(size_t slot) = 0;
    virtual void restore(size_t slot, bool keep) = 0;
    // Copies all amplitudes in and out, at the ends of a segment.
    virtual void load(std::span<const Amplitude> amplitudes) = 0;
    virtual void store(std::span<Amplitude> amplitudes) = 0;
};

// What the states of one segment share.
class Backend {
   public:
    virtual ~Backend() = default;
    virtual std::unique_ptr<State> new_state(Job& job) const = 0;

    // Takes shots to the end one by one, and XORs what their outcomes flip into their rows. In a segment, each loads
    // and keeps the state that it is given. Only if cost_apart is finite.
    virtual void walk_apart(uint64_t*, size_t /*width*/, size_t /*num_rows*/, Amplitude* const* /*states*/,
                            Rng&) const {}
    // In nominal nanoseconds a shot.
    double cost_apart = INFINITY;

    // False if a step loses something, as truncation does. The walk then restores or replays.
    bool can_undo = true;
    // If true the walk holds one state, which has the job's threads to itself.
    bool has_own_threads = false;
};

}  // namespace tusq
