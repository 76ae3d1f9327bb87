#include "backends/pass.h"

namespace tusq {
namespace {

bool commute(Masks a, Masks b) { return !__builtin_parityll((a.x & b.z) ^ (a.z & b.x)); }
bool is_same(Masks a, Masks b) { return a.x == b.x && a.z == b.z; }

// a b is this times the product with the masks of both.
Amplitude phase_of_product(Masks a, Masks b) {
    constexpr Amplitude powers_of_i[4] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
    return powers_of_i[(count_y(a) + count_y(b) + 2 * std::popcount(a.z & b.x) - count_y({a.x ^ b.x, a.z ^ b.z})) & 3];
}

}  // namespace

Pass::Pass(const Rotation& rotation, uint32_t signs) {
    if (!rotation.pauli.x) {
        phases = &rotation;
        phase_signs = signs;
        return;
    }
    rank = 1;
    sum.paulis[0] = rotation.pauli;
    sum.identity = rotation.turns[signs].real();
    sum.factors[0] = rotation.turns[signs].imag();
}

bool Pass::commutes_with(const Pass& other) const {
    if (phases && !other.phases) return other.commutes_with(*this);
    for (size_t t = 0; t < rank; t++) {
        for (size_t u = 0; u < other.rank; u++)
            if (!commute(sum.paulis[t], other.sum.paulis[u])) return false;
        if (other.phases)
            for (Word z : other.phases->z_masks)
                if (!commute(sum.paulis[t], {0, z})) return false;
    }
    return true;
}

bool Pass::try_to_join(const Pass& later) {
    if (phases || later.phases) return false;
    const Masks first = sum.paulis[0], pauli = later.sum.paulis[0];
    if (rank == 1 && pauli.x >> 2 && first.x >> 2 && (pauli.x ^ first.x) >> 2) {
        rank = 2;
        sum.paulis[1] = pauli;
        sum.paulis[2] = {first.x ^ pauli.x, first.z ^ pauli.z};
        sum.commutes = commute(first, pauli);
    }
    for (size_t t = 0; t < (sum.commutes ? 2 : 3); t++)
        if (is_same(pauli, sum.paulis[t])) {
            multiply(t, later.sum.identity, later.sum.factors[0]);
            return true;
        }
    return false;
}

// On the left, by cos - i sin times the term's product.
void Pass::multiply(size_t term, double cos, double sin) {
    constexpr Amplitude minus_i(0, -1);
    const Amplitude units[4] = {1, minus_i, minus_i, sum.commutes ? 1 : minus_i};
    const Masks paulis[4] = {{0, 0}, sum.paulis[0], sum.paulis[1], sum.paulis[2]};
    const double old[4] = {sum.identity, sum.factors[0], sum.factors[1], sum.factors[2]};
    for (size_t to = 0; to < 4; to++) {
        const size_t from = to ^ (term + 1);
        const Amplitude sign =
            minus_i * phase_of_product(paulis[term + 1], paulis[from]) * units[from] * std::conj(units[to]);
        (to ? sum.factors[to - 1] : sum.identity) = cos * old[to] + sin * sign.real() * old[from];
    }
}

void append_pass(std::vector<Pass>& passes, const Pass& pass, bool joins_commuting) {
    for (size_t back = 1; back <= std::min(passes.size(), kMostOvertaken) && pass.rank == 1; back++) {
        Pass& earlier = passes[passes.size() - back];
        const bool commutes = earlier.commutes_with(pass);
        if ((joins_commuting || !commutes) && earlier.try_to_join(pass)) return;
        if (!commutes) break;
    }
    passes.push_back(pass);
}

}  // namespace tusq
