// The part of kernels.inl that does arithmetic on one block. `Reals` holds a real number for each of its amplitudes.

using Lanes = double __attribute__((vector_size(32), may_alias));
using NarrowLanes = float __attribute__((vector_size(16), may_alias));
using Reals = Lanes;

struct Complex {
    Lanes re, im;
};

constexpr size_t kUnroll = 4, kLanes = 4;

TUSQ_INLINE Complex load(const BlockOf<double>& block) {
    return {*reinterpret_cast<const Lanes*>(block.re), *reinterpret_cast<const Lanes*>(block.im)};
}
TUSQ_INLINE void store(BlockOf<double>& block, Complex value) {
    *reinterpret_cast<Lanes*>(block.re) = value.re;
    *reinterpret_cast<Lanes*>(block.im) = value.im;
}
TUSQ_INLINE Complex load(const BlockOf<float>& block) {
    return {Lanes{block.re[0], block.re[1], block.re[2], block.re[3]},
            Lanes{block.im[0], block.im[1], block.im[2], block.im[3]}};
}
TUSQ_INLINE void store(BlockOf<float>& block, Complex value) {
    *reinterpret_cast<NarrowLanes*>(block.re) = __builtin_convertvector(value.re, NarrowLanes);
    *reinterpret_cast<NarrowLanes*>(block.im) = __builtin_convertvector(value.im, NarrowLanes);
}

// (-1)^(z . lane), for z below 4. They are for add_swapped with the same `is_imaginary`.
TUSQ_INLINE Reals lane_signs(size_t z, bool /*is_imaginary*/) {
    static constexpr Lanes kSigns[4] = {{1, 1, 1, 1}, {1, -1, 1, -1}, {1, 1, -1, -1}, {1, -1, -1, 1}};
    return kSigns[z];
}

TUSQ_INLINE Complex operator*(Complex a, Reals b) { return {a.re * b, a.im * b}; }
TUSQ_INLINE Complex operator*(Complex a, const BlockOf<double>& block) {
    const Complex b = load(block);
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// Takes lane l ^ flip to lane l, where the flip is not known when compiling.
struct LaneSwap {
#ifdef __AVX2__
    LaneSwap(size_t flip, bool /*is_imaginary*/)
        : order(_mm256_xor_si256(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(int(2 * flip)))) {}
    TUSQ_INLINE Lanes operator()(Lanes v) const { return Lanes(_mm256_permutevar8x32_ps(__m256(v), order)); }
    __m256i order;
#else
    LaneSwap(size_t flip_, bool /*is_imaginary*/) : flip(flip_) {}
    TUSQ_INLINE Lanes operator()(Lanes v) const { return Lanes{v[flip], v[1 ^ flip], v[2 ^ flip], v[3 ^ flip]}; }
    size_t flip;
#endif
};

TUSQ_INLINE Complex swapped(Complex v, const LaneSwap& swap) { return {swap(v.re), swap(v.im)}; }

// a + factor * b, or a + i factor * b if b was swapped with `is_imaginary`.
template <bool kImaginary>
TUSQ_INLINE Complex add_scaled(Complex a, Complex b, Reals factor) {
    if (kImaginary) return {a.re - b.im * factor, a.im + b.re * factor};
    return {a.re + b.re * factor, a.im + b.im * factor};
}
template <int kFlip, bool kImaginary>
TUSQ_INLINE Complex add_swapped(Complex a, Complex b, Reals factor) {
    auto swap = [](Lanes v) { return Lanes{v[kFlip], v[1 ^ kFlip], v[2 ^ kFlip], v[3 ^ kFlip]}; };
    return add_scaled<kImaginary>(a, {swap(b.re), swap(b.im)}, factor);
}

TUSQ_INLINE Complex add_squares(Complex sums, Complex v) { return {sums.re + v.re * v.re, sums.im + v.im * v.im}; }
TUSQ_INLINE double total(Complex sums) {
    const Lanes v = sums.re + sums.im;
    return (v[0] + v[1]) + (v[2] + v[3]);
}

// The lanes of both blocks in which the pivot, 1 or 2, is not set. Those of `high` take the places where it is.
TUSQ_INLINE Complex interleaved(Complex low, Complex high, uint64_t pivot) {
    auto join = [=](Lanes a, Lanes b) {
        return pivot == 1 ? Lanes{a[0], b[0], a[2], b[2]} : Lanes{a[0], a[1], b[0], b[1]};
    };
    return {join(low.re, high.re), join(low.im, high.im)};
}
