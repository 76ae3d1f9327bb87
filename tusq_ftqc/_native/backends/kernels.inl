// Included once for each instruction set. Everything here has internal linkage and calls no library template, so
// the linker can never hand vector code to a processor that lacks it.
#include <utility>

#include "backends/kernels.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace tusq {
namespace {

#define TUSQ_INLINE inline __attribute__((always_inline))

#if defined(__AVX512F__) && defined(__AVX512DQ__)
#include "backends/block_math_avx512.inl"
#else
#include "backends/block_math.inl"
#endif

TUSQ_INLINE Reals splat(double value) { return lane_signs(0, false) * value; }
TUSQ_INLINE int parity(uint64_t bits) { return __builtin_parityll(bits); }
TUSQ_INLINE uint64_t highest_bit(uint64_t bits) { return uint64_t{1} << (63 - __builtin_clzll(bits)); }
// The number whose bits are those of n, with a 0 slipped in at `bit`.
TUSQ_INLINE size_t skip_bit(size_t n, uint64_t bit) { return n + (n & ~(bit - 1)); }

// Amplitude i of i^power P psi is psi[i ^ x] times of(i / 4), and times i if is_imaginary.
struct Coefficients {
    Reals by_parity[2];
    uint64_t block_z;
    bool is_imaginary;

    TUSQ_INLINE Coefficients(Masks pauli, unsigned power, double scale) : block_z(pauli.z >> 2) {
        power += 3 * __builtin_popcountll(pauli.x & pauli.z) + 2 * pauli.negative;
        is_imaginary = power & 1;
        by_parity[power >> 1 & 1] = lane_signs(pauli.z & 3, is_imaginary) * scale;
        by_parity[~power >> 1 & 1] = lane_signs(pauli.z & 3, is_imaginary) * -scale;
    }
    TUSQ_INLINE Reals of(size_t block) const { return by_parity[parity(block & block_z)]; }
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
    const Reals keep = splat(cos);
    const uint64_t block_x = pauli.x >> 2;
    const int partner_is_odd = parity(block_x & mix.block_z);
    specialize(pauli.x, mix.is_imaginary, [=]<int kFlip, bool kImaginary> {
        if (!block_x) {
            for (size_t b = 0; b < blocks; b++) {
                const Complex own = load(state[b]);
                store(state[b], add_swapped<kFlip, kImaginary>(own * keep, own, mix.of(b)));
            }
            return;
        }
        auto rotate_pair = [=](Block& a, Block& b, Reals of_a, Reals of_b) {
            const Complex low = load(a), high = load(b);
            store(a, add_swapped<kFlip, kImaginary>(low * keep, high, of_a));
            store(b, add_swapped<kFlip, kImaginary>(high * keep, low, of_b));
        };
        const uint64_t pivot = highest_bit(block_x);
        const size_t pairs = blocks / 2;
        if (pairs <= kUnroll) {
            for (size_t pair = 0; pair < pairs; pair++) {
                const size_t a = skip_bit(pair, pivot);
                rotate_pair(state[a], state[a ^ block_x], mix.of(a), mix.of(a ^ block_x));
            }
            return;
        }
        // Indices and signs are linear in the pair's number, so those within a run are worked out once.
        size_t own[kUnroll], other[kUnroll];
        Reals factors[2][kUnroll];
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
            const int is_odd = parity(a & mix.block_z);
            const Reals *of_low = factors[is_odd], *of_high = factors[is_odd ^ partner_is_odd];
#pragma GCC unroll 8
            for (size_t i = 0; i < kUnroll; i++) rotate_pair(low[own[i]], high[other[i]], of_low[i], of_high[i]);
        }
    });
}

// The four blocks that the sum mixes are a quad: block `a` XOR each term's x.
template <bool kFirstImaginary, bool kSecondImaginary, class Block>
TUSQ_INLINE void mix_quads(Block* state, size_t blocks, const PauliSum& sum, const Coefficients* terms) {
    const uint64_t offsets[4] = {0, sum.paulis[0].x >> 2, sum.paulis[1].x >> 2, sum.paulis[2].x >> 2};
    // Each block but the first has its lanes swapped on the way in and out, so that no term needs a swap of its own.
    const LaneSwap swaps[3] = {{sum.paulis[0].x & 3, kFirstImaginary},
                               {sum.paulis[1].x & 3, kSecondImaginary},
                               {sum.paulis[2].x & 3, kFirstImaginary != kSecondImaginary}};
    // For each set of the first two terms' parities on `a`, each block of the quad and each term.
    Reals factors[4][4 * 3];
    for (size_t parities = 0; parities < 4; parities++)
        for (size_t b = 0; b < 4; b++)
            for (size_t t = 0; t < 3; t++) {
                const Reals factor =
                    terms[t].by_parity[parity(parities & (t + 1)) ^ parity(offsets[b] & terms[t].block_z)];
                factors[parities][3 * b + t] = b ? swaps[b - 1](factor) : factor;
            }
    const uint64_t first = highest_bit(offsets[1]), second = highest_bit(offsets[offsets[2] & first ? 3 : 2]);
    auto start_of = [=](size_t quad) {
        return first < second ? skip_bit(skip_bit(quad, first), second) : skip_bit(skip_bit(quad, second), first);
    };
    // Places and parities are linear in the quad's number, so those within a run are worked out once, in bytes.
    constexpr size_t kRun = PauliSum::kLeastBlocks / 4;
    size_t starts[kRun];
    const Reals* tables[4][kRun];
    for (size_t i = 0; i < kRun; i++) starts[i] = start_of(i) * sizeof(Block);
    const Reals keep = splat(sum.identity);
    auto parities_of = [&](size_t a) { return parity(a & terms[0].block_z) + 2 * parity(a & terms[1].block_z); };
    for (size_t i = 0; i < kRun; i++)
        for (size_t outer = 0; outer < 4; outer++) tables[outer][i] = factors[outer ^ parities_of(start_of(i))];
    for (size_t quad = 0; quad < blocks / 4; quad += kRun) {
        const size_t a = start_of(quad);
        const Reals* const* table = tables[parities_of(a)];
        size_t corners[4];
        for (size_t b = 0; b < 4; b++) corners[b] = (a ^ offsets[b]) * sizeof(Block);
        for (size_t i = 0; i < kRun; i++) {
            Block* at[4];
            Complex old[4];
            for (size_t b = 0; b < 4; b++) {
                at[b] = reinterpret_cast<Block*>(reinterpret_cast<char*>(state) + (corners[b] ^ starts[i]));
                old[b] = b ? swapped(load(*at[b]), swaps[b - 1]) : load(*at[b]);
            }
            const Reals* factor = table[i];
#pragma GCC unroll 4
            for (size_t b = 0; b < 4; b++, factor += 3) {
                Complex value = add_scaled<kFirstImaginary>(old[b] * keep, old[b ^ 1], factor[0]);
                value = add_scaled<kSecondImaginary>(value, old[b ^ 2], factor[1]);
                value = add_scaled<kFirstImaginary != kSecondImaginary>(value, old[b ^ 3], factor[2]);
                store(*at[b], b ? swapped(value, swaps[b - 1]) : value);
            }
        }
    }
}

template <class Block>
void apply_sum(Block* state, size_t blocks, const PauliSum& sum) {
    const Coefficients terms[3] = {{sum.paulis[0], 3, sum.factors[0]},
                                   {sum.paulis[1], 3, sum.factors[1]},
                                   {sum.paulis[2], sum.commutes ? 0u : 3u, sum.factors[2]}};
    if (terms[0].is_imaginary) {
        terms[1].is_imaginary ? mix_quads<true, true>(state, blocks, sum, terms)
                              : mix_quads<true, false>(state, blocks, sum, terms);
    } else {
        terms[1].is_imaginary ? mix_quads<false, true>(state, blocks, sum, terms)
                              : mix_quads<false, false>(state, blocks, sum, terms);
    }
}

template <class Block>
void apply_phases(Block* state, size_t blocks, const PhaseTable& table, uint32_t signs) {
    const auto* entries = reinterpret_cast<const char*>(table.entries);
    size_t offset = signs * sizeof(BlockOf<double>);
    auto apply = [&](Block& block, size_t b) {
        store(block, load(block) * *reinterpret_cast<const BlockOf<double>*>(entries + (offset ^ table.in_run[b])));
    };
    if (blocks < PhaseTable::kRun) {
        for (size_t b = 0; b < blocks; b++) apply(state[b], b);
        return;
    }
    for (size_t run = 0; run < blocks; run += PhaseTable::kRun) {
        if (run) offset ^= table.on_carry[__builtin_ctzll(run)];
#pragma GCC unroll 16
        for (size_t b = 0; b < PhaseTable::kRun; b++) apply(state[run + b], b);
    }
}

template <class Block>
void scale(Block* to, const Block* from, double re, double im, size_t begin, size_t end) {
    const Reals real = splat(re), imaginary = lane_signs(0, true) * im;
    for (size_t b = begin; b < end; b++) {
        const Complex own = load(from[b]);
        store(to[b], add_swapped<0, true>(own * real, own, imaginary));
    }
}

// Each weight is a sum of squares. Taken as (1 - <P>) / 2, a weight near 0 would drown in rounding.
template <class Block>
void weigh(const Block* state, Masks pauli, double* weights, size_t begin, size_t end) {
    const Coefficients sign(pauli, 0, 1);
    const uint64_t block_x = pauli.x >> 2, pivot = block_x ? highest_bit(block_x) : uint64_t{1} << 63;
    Complex plus{}, minus{};
    specialize(pauli.x, sign.is_imaginary, [&]<int kFlip, bool kImaginary> {
        for (size_t unit = begin; unit < end; unit++) {
            const size_t b = skip_bit(unit, pivot);
            const Complex own = load(state[b]), other = load(state[b ^ block_x]);
            const Reals factor = sign.of(b);
            plus = add_squares(plus, add_swapped<kFlip, kImaginary>(own, other, factor));
            minus = add_squares(minus, add_swapped<kFlip, kImaginary>(own, other, -factor));
        }
    });
    // The projector is half of 1 + P, and a pair of blocks was met only once.
    const double share = block_x ? 0.5 : 0.25;
    weights[0] += share * total(plus);
    weights[1] += share * total(minus);
}

// Writes the result's blocks, given kept(b): the lanes of block b as they would be with the pivot dropped.
template <class Block, class Kept>
TUSQ_INLINE void gather(Block* state, size_t half, uint64_t pivot, size_t begin, size_t end, Kept kept) {
    if (pivot >= 4) {
        // A block that is overwritten has been read for the last time.
        const uint64_t block_pivot = pivot >> 2;
        for (size_t b = begin; b < end; b++) store(state[b], kept(b & block_pivot ? (b ^ block_pivot) + half : b));
    } else {
        for (size_t b = begin; b < end; b++) store(state[b], interleaved(kept(b), kept(b + half), pivot));
    }
}

template <class Block>
void project(Block* state, size_t half, Masks pauli, double factor, size_t begin, size_t end) {
    const Coefficients sign(pauli, 0, factor);
    const Reals keep = splat(factor);
    const uint64_t pivot = highest_bit(pauli.x ? pauli.x : pauli.z);
    if (pauli.x) {
        const uint64_t block_x = pauli.x >> 2;
        return specialize(pauli.x, sign.is_imaginary, [&]<int kFlip, bool kImaginary> {
            gather(state, half, pivot, begin, end, [&](size_t b) {
                return add_swapped<kFlip, kImaginary>(load(state[b]) * keep, load(state[b ^ block_x]), sign.of(b));
            });
        });
    }
    // Of two amplitudes that differ in the pivot, just one has P = +1.
    const Reals if_plus[2] = {(keep + sign.by_parity[0]) / 2, (keep - sign.by_parity[0]) / 2};
    specialize(pivot, false, [&]<int kFlip, bool> {
        gather(state, half, pivot, begin, end, [&](size_t b) {
            const int odd = parity(b & sign.block_z);
            return add_swapped<kFlip, false>(load(state[b]) * if_plus[odd], load(state[b ^ (pivot >> 2)]),
                                             if_plus[odd ^ 1]);
        });
    });
}

#include "backends/lanes.inl"

}  // namespace

const KernelSet TUSQ_KERNELS = {{rotate, apply_sum, apply_phases, scale, weigh, project},
                                {rotate, apply_sum, apply_phases, scale, weigh, project},
                                kLanes,
                                lanes::walk};

}  // namespace tusq
