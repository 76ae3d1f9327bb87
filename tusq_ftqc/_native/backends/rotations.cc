#include "backends/rotations.h"

#include <cmath>
#include <numbers>

namespace tusq {
namespace {

// exp(i pi half_turns), exact at multiples of 1/2.
Amplitude unit(double half_turns) {
    const double quarters = std::round(2 * half_turns);
    const Amplitude rest = std::polar(1.0, std::numbers::pi * (half_turns - quarters / 2));
    constexpr Amplitude powers_of_i[4] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return rest * powers_of_i[int64_t(std::fmod(quarters, 4)) & 3];
}

}  // namespace

uint32_t parities(std::span<const Word> z_masks, Word block) {
    uint32_t bits = 0;
    for (size_t t = 0; t < z_masks.size(); t++) bits |= __builtin_parityll(block & z_masks[t] >> 2) << t;
    return bits;
}

PhaseTable phase_table(const BlockOf<double>* entries, std::span<const Word> z_masks, size_t qubits) {
    PhaseTable table{entries, {}, {}};
    auto offset = [&](Word block) { return uint16_t(parities(z_masks, block) * sizeof(*entries)); };
    for (size_t b = 0; b < std::min(PhaseTable::kRun, blocks_for(qubits)); b++) table.in_run[b] = offset(b);
    for (size_t bit = 0; bit + 2 < qubits; bit++) table.on_carry[bit] = offset(low_mask(bit + 1) & -PhaseTable::kRun);
    return table;
}

Rotation::Rotation(const Step& step) {
    if (!step.is_unitary()) return;
    const size_t n = step.terms.size();
    for (size_t signs = 0; signs < size_t{1} << n; signs++) {
        double angle = 0;
        for (size_t t = 0; t < n; t++) angle += signs >> t & 1 ? -step.terms[t].angle : step.terms[t].angle;
        turns.push_back(unit(angle / 2));
    }
    if (step.kind == StepKind::kRotate) pauli = {step.terms[0].x, step.terms[0].z};
    if (step.kind != StepKind::kPhases) return;

    entries.reset(new BlockOf<double>[turns.size()]);
    for (size_t lane = 0; lane < 4; lane++) {
        size_t offset = 0;
        for (size_t t = 0; t < n; t++) offset |= size_t(__builtin_parityll(lane & step.terms[t].z)) << t;
        for (size_t index = 0; index < turns.size(); index++) {
            entries[index].re[lane] = turns[index ^ offset].real();
            entries[index].im[lane] = -turns[index ^ offset].imag();
        }
    }
    turns = {};
    for (const Term& term : step.terms) z_masks.push_back(term.z);
    table = phase_table(entries.get(), z_masks, step.qubits);
}

}  // namespace tusq
