// Included once for each instruction set. Everything here has internal linkage and uses no library template, so
// the linker can never hand vector code to a processor that lacks it.
#include "backends/kernels.h"

namespace tusq {
namespace {

using Lanes = double __attribute__((vector_size(32), may_alias));

struct Complex {
    Lanes re, im;
};

#define TUSQ_INLINE inline __attribute__((always_inline))

TUSQ_INLINE Complex load(const BlockOf<double>& block) {
    return {*reinterpret_cast<const Lanes*>(block.re), *reinterpret_cast<const Lanes*>(block.im)};
}
TUSQ_INLINE void store(BlockOf<double>& block, Complex value) {
    *reinterpret_cast<Lanes*>(block.re) = value.re;
    *reinterpret_cast<Lanes*>(block.im) = value.im;
}
using NarrowLanes = float __attribute__((vector_size(16), may_alias));
TUSQ_INLINE Complex load(const BlockOf<float>& block) {
    return {Lanes{block.re[0], block.re[1], block.re[2], block.re[3]},
            Lanes{block.im[0], block.im[1], block.im[2], block.im[3]}};
}
TUSQ_INLINE void store(BlockOf<float>& block, Complex value) {
    *reinterpret_cast<NarrowLanes*>(block.re) = __builtin_convertvector(value.re, NarrowLanes);
    *reinterpret_cast<NarrowLanes*>(block.im) = __builtin_convertvector(value.im, NarrowLanes);
}
TUSQ_INLINE Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
TUSQ_INLINE Complex operator*(Complex a, Lanes b) { return {a.re * b, a.im * b}; }
TUSQ_INLINE Lanes splat(double value) { return Lanes{value, value, value, value}; }
TUSQ_INLINE double sum(Lanes v) { return (v[0] + v[1]) + (v[2] + v[3]); }
TUSQ_INLINE int parity(uint64_t bits) { return __builtin_parityll(bits); }
TUSQ_INLINE uint64_t highest_bit(uint64_t bits) { return uint64_t{1} << (63 - __builtin_clzll(bits)); }
// The number whose bits are those of n, with a 0 slipped in at `bit`.
TUSQ_INLINE size_t skip_bit(size_t n, uint64_t bit) { return n + (n & ~(bit - 1)); }

// Lane l of the result is lane l ^ kFlip.
template <int kFlip>
TUSQ_INLINE Complex swap_lanes(Complex v) {
    return {Lanes{v.re[kFlip], v.re[1 ^ kFlip], v.re[2 ^ kFlip], v.re[3 ^ kFlip]},
            Lanes{v.im[kFlip], v.im[1 ^ kFlip], v.im[2 ^ kFlip], v.im[3 ^ kFlip]}};
}

// a + b * factor, or a + i b * factor.
template <bool kImaginary>
TUSQ_INLINE Complex add_scaled(Complex a, Complex b, Lanes factor) {
    if (kImaginary) return {a.re - b.im * factor, a.im + b.re * factor};
    return {a.re + b.re * factor, a.im + b.im * factor};
}

// (-1)^(z . lane), for the lowest two bits of z.
constexpr Lanes kLaneSigns[4] = {{1, 1, 1, 1}, {1, -1, 1, -1}, {1, 1, -1, -1}, {1, -1, -1, 1}};

// Amplitude i of i^power P psi is psi[i ^ x] times of(i / 4), and times i if is_imaginary.
struct Coefficients {
    Lanes by_parity[2];
    uint64_t block_z;
    bool is_imaginary;

    Coefficients(Masks pauli, unsigned power, double scale) : block_z(pauli.z >> 2) {
        power += 3 * __builtin_popcountll(pauli.x & pauli.z) + 2 * pauli.negative;
        is_imaginary = power & 1;
        by_parity[0] = kLaneSigns[pauli.z & 3] * (power & 2 ? -scale : scale);
        by_parity[1] = -by_parity[0];
    }
    TUSQ_INLINE Lanes of(size_t block) const { return by_parity[parity(block & block_z)]; }
};

// Calls body.operator()<kFlip, kImaginary>(), so that the loop inside has no branch on either.
template <class Body>
TUSQ_INLINE void specialize(uint64_t x, bool is_imaginary, Body body) {
    switch ((x & 3) * 2 + is_imaginary) {
        case 0:
            return body.template operator()<0, false>();
        case 1:
            return body.template operator()<0, true>();
        case 2:
            return body.template operator()<1, false>();
        case 3:
            return body.template operator()<1, true>();
        case 4:
            return body.template operator()<2, false>();
        case 5:
            return body.template operator()<2, true>();
        case 6:
            return body.template operator()<3, false>();
        default:
            return body.template operator()<3, true>();
    }
}

template <class Block>
void rotate(Block* state, size_t blocks, Masks pauli, double cos, double sin) {
    const Coefficients mix(pauli, 3, sin);
    const Lanes keep = splat(cos);
    const uint64_t block_x = pauli.x >> 2;
    const Lanes partner_sign = splat(parity(block_x & mix.block_z) ? -1 : 1);
    constexpr size_t kUnroll = 4;
    specialize(pauli.x, mix.is_imaginary, [=]<int kFlip, bool kImaginary> {
        if (!block_x) {
            for (size_t b = 0; b < blocks; b++) {
                const Complex own = load(state[b]);
                store(state[b], add_scaled<kImaginary>(own * keep, swap_lanes<kFlip>(own), mix.of(b)));
            }
            return;
        }
        auto rotate_pair = [=](Block& a, Block& b, Lanes factor) {
            const Complex low = load(a), high = load(b);
            store(a, add_scaled<kImaginary>(low * keep, swap_lanes<kFlip>(high), factor));
            store(b, add_scaled<kImaginary>(high * keep, swap_lanes<kFlip>(low), factor * partner_sign));
        };
        const uint64_t pivot = highest_bit(block_x);
        const size_t pairs = blocks / 2;
        if (pairs < kUnroll) {
            for (size_t pair = 0; pair < pairs; pair++) {
                const size_t a = skip_bit(pair, pivot);
                rotate_pair(state[a], state[a ^ block_x], mix.of(a));
            }
            return;
        }
        // Indices and signs are linear in the pair's number, so those within a run are worked out once.
        size_t own[kUnroll], other[kUnroll];
        Lanes factors[2][kUnroll];
        const size_t inner = skip_bit(kUnroll - 1, pivot);
        for (size_t i = 0; i < kUnroll; i++) {
            own[i] = skip_bit(i, pivot);
            other[i] = own[i] ^ (block_x & inner);
            factors[0][i] = mix.of(own[i]);
            factors[1][i] = -factors[0][i];
        }
        for (size_t pair = 0; pair < pairs; pair += kUnroll) {
            const size_t a = skip_bit(pair, pivot);
            Block *low = state + a, *high = state + (a ^ (block_x & ~inner));
            const Lanes* factor = factors[parity(a & mix.block_z)];
#pragma GCC unroll 4
            for (size_t i = 0; i < kUnroll; i++) rotate_pair(low[own[i]], high[other[i]], factor[i]);
        }
    });
}

template <class Block>
void apply_phases(Block* state, size_t blocks, const PhaseTable& table, uint32_t signs) {
    const BlockOf<double>* entries = table.entries;
    for (size_t run = 0; run < blocks; run += PhaseTable::kRun) {
        uint32_t index = signs;
        for (size_t t = 0; t < table.num_terms; t++) index ^= parity(run & table.block_masks[t]) << t;
        auto apply = [&](size_t b) {
            store(state[run + b], load(state[run + b]) * load(entries[index ^ table.index_in_run[b]]));
        };
        if (blocks >= PhaseTable::kRun) {
#pragma GCC unroll 16
            for (size_t b = 0; b < PhaseTable::kRun; b++) apply(b);
        } else {
            for (size_t b = 0; b < blocks; b++) apply(b);
        }
    }
}

template <class Block>
void scale(Block* to, const Block* from, double re, double im, size_t begin, size_t end) {
    const Complex factor{splat(re), splat(im)};
    for (size_t b = begin; b < end; b++) store(to[b], load(from[b]) * factor);
}

// Each weight is a sum of squares. Taken as (1 - <P>) / 2, a weight near 0 would drown in rounding.
template <class Block>
void weigh(const Block* state, Masks pauli, double* weights, size_t begin, size_t end) {
    const Coefficients sign(pauli, 0, 1);
    const uint64_t block_x = pauli.x >> 2, pivot = block_x ? highest_bit(block_x) : uint64_t{1} << 63;
    Complex plus{}, minus{};
    if (!pauli.x) {
        const Lanes is_plus[2] = {(1 + sign.by_parity[0]) / 2, (1 - sign.by_parity[0]) / 2};
        for (size_t b = begin; b < end; b++) {
            const Complex own = load(state[b]);
            const Lanes squares = own.re * own.re + own.im * own.im;
            const int odd = parity(b & sign.block_z);
            plus.re += squares * is_plus[odd];
            minus.re += squares * is_plus[odd ^ 1];
        }
    } else {
        specialize(pauli.x, sign.is_imaginary, [&]<int kFlip, bool kImaginary> {
            for (size_t unit = begin; unit < end; unit++) {
                const size_t b = skip_bit(unit, pivot);
                const Complex own = load(state[b]), other = swap_lanes<kFlip>(load(state[b ^ block_x]));
                const Lanes factor = sign.of(b);
                const Complex p = add_scaled<kImaginary>(own, other, factor);
                const Complex m = add_scaled<kImaginary>(own, other, -factor);
                plus = {plus.re + p.re * p.re, plus.im + p.im * p.im};
                minus = {minus.re + m.re * m.re, minus.im + m.im * m.im};
            }
        });
    }
    // Pairs within a block were each met twice.
    const double share = !pauli.x ? 1 : block_x ? 0.5 : 0.25;
    weights[0] += share * sum(plus.re + plus.im);
    weights[1] += share * sum(minus.re + minus.im);
}

// Writes the result's blocks, given kept(b): the lanes of block b as they would be with the pivot dropped.
template <class Block, class Kept>
TUSQ_INLINE void gather(Block* state, size_t half, uint64_t pivot, size_t begin, size_t end, Kept kept) {
    if (pivot >= 4) {
        // A block that is overwritten has been read for the last time.
        const uint64_t block_pivot = pivot >> 2;
        for (size_t b = begin; b < end; b++) store(state[b], kept(b & block_pivot ? (b ^ block_pivot) + half : b));
        return;
    }
    auto interleave = [=](Lanes low, Lanes high) {
        return pivot == 1 ? Lanes{low[0], high[0], low[2], high[2]} : Lanes{low[0], low[1], high[0], high[1]};
    };
    for (size_t b = begin; b < end; b++) {
        const Complex low = kept(b), high = kept(b + half);
        store(state[b], {interleave(low.re, high.re), interleave(low.im, high.im)});
    }
}

template <class Block>
void project(Block* state, size_t half, Masks pauli, double factor, size_t begin, size_t end) {
    const Coefficients sign(pauli, 0, factor);
    const Lanes keep = splat(factor);
    const uint64_t pivot = highest_bit(pauli.x ? pauli.x : pauli.z);
    if (pauli.x) {
        const uint64_t block_x = pauli.x >> 2;
        return specialize(pauli.x, sign.is_imaginary, [=]<int kFlip, bool kImaginary> {
            gather(state, half, pivot, begin, end, [=](size_t b) {
                return add_scaled<kImaginary>(load(state[b]) * keep, swap_lanes<kFlip>(load(state[b ^ block_x])),
                                              sign.of(b));
            });
        });
    }
    // Of two amplitudes that differ in the pivot, just one has P = +1.
    const Lanes if_plus[2] = {(keep + sign.by_parity[0]) / 2, (keep - sign.by_parity[0]) / 2};
    specialize(pivot, false, [=]<int kFlip, bool> {
        gather(state, half, pivot, begin, end, [=](size_t b) {
            const int odd = parity(b & sign.block_z);
            return add_scaled<false>(load(state[b]) * if_plus[odd], swap_lanes<kFlip>(load(state[b ^ (pivot >> 2)])),
                                     if_plus[odd ^ 1]);
        });
    });
}

#include "backends/lanes.inl"
#ifdef TUSQ_WIDE
#include "backends/wide.inl"
#endif

}  // namespace

const KernelSet TUSQ_KERNELS = {
    {rotate, apply_phases, scale, weigh, project}, {rotate, apply_phases, scale, weigh, project}, walk_lanes};

}  // namespace tusq
