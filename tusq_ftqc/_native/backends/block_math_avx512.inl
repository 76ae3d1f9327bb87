// As block_math.inl, for AVX-512, where a block is one register: its real parts, and then its imaginary parts.
// The masked forms of the intrinsics are used since GCC 12 warns of the undefined operands in the plain ones.

using Reals = double __attribute__((vector_size(64), may_alias));
using Places = long long __attribute__((vector_size(64)));

struct Complex {
    Reals parts;
};

constexpr size_t kUnroll = 8, kLanes = 8;
constexpr __mmask8 kAllParts = 0xFF, kRealParts = 0x0F;

TUSQ_INLINE Complex load(const BlockOf<double>& block) { return {reinterpret_cast<const Reals&>(block)}; }
TUSQ_INLINE void store(BlockOf<double>& block, Complex value) { reinterpret_cast<Reals&>(block) = value.parts; }
TUSQ_INLINE Complex load(const BlockOf<float>& block) {
    return {_mm512_maskz_cvtps_pd(kAllParts, reinterpret_cast<const __m256&>(block))};
}
TUSQ_INLINE void store(BlockOf<float>& block, Complex value) {
    reinterpret_cast<__m256&>(block) = _mm512_maskz_cvtpd_ps(kAllParts, value.parts);
}

// Multiplying by i swaps the halves and negates the first. The negation is done here, once.
TUSQ_INLINE Reals lane_signs(size_t z, bool is_imaginary) {
    static constexpr Reals kSigns[8] = {{1, 1, 1, 1, 1, 1, 1, 1},     {1, -1, 1, -1, 1, -1, 1, -1},
                                        {1, 1, -1, -1, 1, 1, -1, -1}, {1, -1, -1, 1, 1, -1, -1, 1},
                                        {-1, -1, -1, -1, 1, 1, 1, 1}, {-1, 1, -1, 1, 1, -1, 1, -1},
                                        {-1, -1, 1, 1, 1, 1, -1, -1}, {-1, 1, 1, -1, 1, -1, -1, 1}};
    return kSigns[z + 4 * is_imaginary];
}

struct LaneSwap {
    LaneSwap(size_t flip, bool is_imaginary)
        : order(Places{0, 1, 2, 3, 4, 5, 6, 7} ^ static_cast<long long>(flip + 4 * is_imaginary)) {}
    TUSQ_INLINE Reals operator()(Reals v) const { return _mm512_maskz_permutexvar_pd(kAllParts, order, v); }
    __m512i order;
};

TUSQ_INLINE Complex operator*(Complex a, Reals b) { return {a.parts * b}; }
TUSQ_INLINE Complex operator*(Complex a, const BlockOf<double>& b) {
    const Reals re = _mm512_maskz_broadcast_f64x4(kAllParts, _mm256_load_pd(b.re));
    const Reals im = _mm512_maskz_broadcast_f64x4(kAllParts, _mm256_load_pd(b.im));
    const Reals crossed = LaneSwap(0, true)(a.parts) * im;
    return {_mm512_mask_fmadd_pd(_mm512_mask_fmsub_pd(a.parts, kRealParts, re, crossed), kAllParts ^ kRealParts, re,
                                 crossed)};
}

TUSQ_INLINE Complex swapped(Complex v, const LaneSwap& swap) { return {swap(v.parts)}; }

template <bool kImaginary>
TUSQ_INLINE Complex add_scaled(Complex a, Complex b, Reals factor) {
    return {a.parts + b.parts * factor};
}
template <int kFlip, bool kImaginary>
TUSQ_INLINE Complex add_swapped(Complex a, Complex b, Reals factor) {
    return {a.parts + (kFlip || kImaginary ? LaneSwap(kFlip, kImaginary)(b.parts) : b.parts) * factor};
}

TUSQ_INLINE Complex add_squares(Complex sums, Complex v) { return {sums.parts + v.parts * v.parts}; }
TUSQ_INLINE double total(Complex sums) {
    Reals v = sums.parts;
    v += LaneSwap(0, true)(v);
    v += LaneSwap(2, false)(v);
    return v[0] + v[1];
}

TUSQ_INLINE Complex interleaved(Complex low, Complex high, uint64_t pivot) {
    const Places order = pivot == 1 ? Places{0, 8, 2, 10, 4, 12, 6, 14} : Places{0, 1, 8, 9, 4, 5, 12, 13};
    return {_mm512_permutex2var_pd(low.parts, order, high.parts)};
}
