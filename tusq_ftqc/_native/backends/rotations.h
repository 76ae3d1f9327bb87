// Unitary steps made ready for the kernels.
#pragma once

#include <memory>

#include "backends/kernels.h"
#include "compile/segment.h"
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
    // For phases: each term's qubits, and the table.
    std::vector<Word> z_masks;
    std::unique_ptr<BlockOf<double>[]> entries;
    PhaseTable table{};
};

// Bit t is the parity of a block's number on mask t, which is a mask of qubits.
uint32_t parities(std::span<const Word> z_masks, Word block);
PhaseTable phase_table(const BlockOf<double>* entries, std::span<const Word> z_masks, size_t qubits);

}  // namespace tusq
