// The loops over amplitudes. Each instruction set compiles kernels.inl into one table of them.
#pragma once

#include <cstddef>
#include <cstdint>

#include "compile/step_kind.h"

namespace tusq {

// Amplitude i is lane i % 4 of block i / 4. A state of fewer than two qubits has zeros in its spare lanes.
// Real is only how they are stored: all arithmetic is in double precision.
template <class Real>
struct alignas(8 * sizeof(Real)) BlockOf {
    Real re[4], im[4];
};

// A Pauli product, with its sign.
struct Masks {
    uint64_t x, z;
    bool negative = false;
};

// A product of rotations about P, Q and, if those anticommute, R, which is their product up to a phase. It is
// identity - i factors[0] P - i factors[1] Q + factors[2] R, with a -i in the last too unless they commute.
// Without the lanes' bits, the three x masks all differ from 0.
struct PauliSum {
    static constexpr size_t kLeastBlocks = 64;
    Masks paulis[3];
    bool commutes;
    double identity, factors[3];
};

// Several diagonal rotations as one pass. Bit t of an entry's index is the parity of term t's qubits in the block's
// number, and the entry holds the four lanes' phases.
struct PhaseTable {
    static constexpr size_t kRun = 16;
    const BlockOf<double>* entries;
    // The entries' offsets in bytes, which are linear in the block's number: for each block of the first run, and for
    // each q the change when counting on to the next run carries into bit q.
    uint16_t in_run[kRun], on_carry[48];
};

template <class Real>
struct Kernels {
    using Block = BlockOf<Real>;

    // Applies cos - i sin P.
    void (*rotate)(Block* state, size_t blocks, Masks pauli, double cos, double sin);
    void (*apply_sum)(Block* state, size_t blocks, const PauliSum& sum);
    void (*apply_phases)(Block* state, size_t blocks, const PhaseTable& table, uint32_t signs);

    // The others do the units [begin, end) of their job, so that a large state can be done in slices.

    // A unit is a block. Sets `to` to `from` times re + i im.
    void (*scale)(Block* to, const Block* from, double re, double im, size_t begin, size_t end);
    // A unit is a pair of blocks if x reaches beyond the lanes, else a block.
    // Adds the squared norms of the parts with P = +1 and P = -1.
    void (*weigh)(const Block* state, Masks pauli, double* weights, size_t begin, size_t end);
    // A unit is a block of the result, which has `half` of them. Keeps the part with P = +1 as StepKind::kMeasure
    // describes, times `factor`. Slices must be done in order.
    void (*project)(Block* state, size_t half, Masks pauli, double factor, size_t begin, size_t end);
};

constexpr size_t kMostLanes = 8, kMostLaneQubits = 5;

// A Step, for several shots at once.
struct LaneStep {
    StepKind kind;
    // The amplitudes before it. For a probe, the first bit is that of its value.
    uint32_t size, first_bit, num_bits, x, pivot;
    // Amplitude i of P psi, or of -i P psi for a rotation, is psi[i ^ x], negated if patterns[i], and times i if
    // is_imaginary. For phases, patterns[i] holds the terms' parities.
    bool is_imaginary;
    uint8_t patterns[1 << kMostLaneQubits];
    // As in Rotation.
    const BlockOf<double>* entries;
    const double* turns;
    // Pairs of a word's index and its mask.
    const uint64_t* effect;
    size_t effect_chunks;
};

struct KernelSet : Kernels<double>, Kernels<float> {
    size_t num_lanes;
    // Word w of a lane's shot is words[w * num_lanes + lane], and there is a spare one. Each measurement takes a
    // uniform number for each lane. A lane loads and keeps its own state.
    void (*walk_lanes)(const LaneStep* steps, size_t num_steps, uint64_t* words, double* const* states,
                       const double* uniforms);
};

extern const KernelSet kPortableKernels;
extern const KernelSet kAvx2Kernels;
extern const KernelSet kAvx512Kernels;

}  // namespace tusq
