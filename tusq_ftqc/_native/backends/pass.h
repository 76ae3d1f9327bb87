// Multiplies neighbouring rotations together, so that a large state is passed over less often.
#pragma once

#include "backends/rotations.h"

namespace tusq {

// How many passes a rotation may overtake, if it commutes with them.
constexpr size_t kMostOvertaken = 32;

inline int count_y(Masks pauli) { return std::popcount(pauli.x & pauli.z); }

// One pass over the amplitudes: a table of phases, or the product of the rotations that have joined it.
class Pass {
   public:
    Pass(const Rotation& rotation, uint32_t signs);

    bool commutes_with(const Pass& other) const;
    // Multiplies a later rotation in, if the product is still a PauliSum.
    bool try_to_join(const Pass& later);

    const Rotation* phases = nullptr;
    uint32_t phase_signs = 0;
    // 0 for phases, 1 for a rotation about the first product alone, else 2.
    size_t rank = 0;
    PauliSum sum{};

   private:
    void multiply(size_t term, double cos, double sin);
};

// A lone rotation joins a pass that it can reach. One that commutes with its host would keep a third from joining, so
// that is left until no more can come.
void append_pass(std::vector<Pass>& passes, const Pass& pass, bool joins_commuting);

}  // namespace tusq
