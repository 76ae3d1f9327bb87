// The part of kernels.inl for AVX-512, where a whole block of doubles is one register: its real parts, then the others.

using Wide = double __attribute__((vector_size(64), may_alias));
using WideIndices = long long __attribute__((vector_size(64)));

TUSQ_INLINE Wide& whole(BlockOf<double>& block) { return reinterpret_cast<Wide&>(block); }
TUSQ_INLINE Wide joined(Lanes re, Lanes im) { return Wide{re[0], re[1], re[2], re[3], im[0], im[1], im[2], im[3]}; }

void rotate(BlockOf<double>* state, size_t blocks, Masks pauli, double cos, double sin) {
    constexpr size_t kUnroll = 8;
    const uint64_t block_x = pauli.x >> 2;
    if (!block_x || blocks < 2 * kUnroll) return rotate<BlockOf<double>>(state, blocks, pauli, cos, sin);
    const Coefficients mix(pauli, 3, sin);
    // Multiplying by i swaps the halves, and negates the first.
    const auto order = __m512i(WideIndices{0, 1, 2, 3, 4, 5, 6, 7} ^ (long long)((pauli.x & 3) | 4 * mix.is_imaginary));
    const Wide keep = Wide{} + cos, factor = joined(mix.by_parity[mix.is_imaginary], mix.by_parity[0]);
    const uint64_t pivot = highest_bit(block_x), inner = skip_bit(kUnroll - 1, pivot);
    const int partner_is_odd = parity(block_x & mix.block_z);
    size_t own[kUnroll], other[kUnroll];
    Wide factors[2][kUnroll];
    for (size_t i = 0; i < kUnroll; i++) {
        own[i] = skip_bit(i, pivot);
        other[i] = own[i] ^ (block_x & inner);
        factors[0][i] = parity(own[i] & mix.block_z) ? -factor : factor;
        factors[1][i] = -factors[0][i];
    }
    for (size_t pair = 0; pair < blocks / 2; pair += kUnroll) {
        const size_t a = skip_bit(pair, pivot);
        BlockOf<double>*low = state + a, *high = state + (a ^ (block_x & ~inner));
        const int is_odd = parity(a & mix.block_z);
        const Wide *of_low = factors[is_odd], *of_high = factors[is_odd ^ partner_is_odd];
#pragma GCC unroll 8
        for (size_t i = 0; i < kUnroll; i++) {
            const Wide first = whole(low[own[i]]), second = whole(high[other[i]]);
            whole(low[own[i]]) = first * keep + Wide(_mm512_maskz_permutexvar_pd(255, order, second)) * of_low[i];
            whole(high[other[i]]) = second * keep + Wide(_mm512_maskz_permutexvar_pd(255, order, first)) * of_high[i];
        }
    }
}
