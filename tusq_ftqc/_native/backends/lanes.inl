// The part of kernels.inl in which each lane is a shot of its own. No branch depends on a shot.

namespace lanes {

using Lanes = double __attribute__((vector_size(8 * kLanes), may_alias, aligned(8)));
using LaneWords = uint64_t __attribute__((vector_size(8 * kLanes), may_alias, aligned(8)));

struct alignas(8 * kLanes) Complex {
    Lanes re, im;
};

TUSQ_INLINE Lanes splat(double value) { return value - Lanes{}; }
TUSQ_INLINE Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
TUSQ_INLINE Complex operator*(Complex a, Lanes b) { return {a.re * b, a.im * b}; }

TUSQ_INLINE LaneWords bits_of(const LaneStep& step, const uint64_t* words) {
    const auto* own = reinterpret_cast<const LaneWords*>(words) + step.first_bit / 64;
    const uint32_t shift = step.first_bit % 64;
    // The second word moves in two steps, as a shift by 64 is undefined.
    const LaneWords from_first_bit = (own[0] >> shift) | ((own[1] << 1) << (63 - shift));
    return from_first_bit & ((uint64_t{1} << step.num_bits) - 1);
}

// place(lane) points to a real part, and the imaginary part is `to_imaginary` after it.
template <class Place>
TUSQ_INLINE Complex gathered(size_t to_imaginary, Place place) {
    auto parts = [&](size_t offset) {
        return [&]<size_t... kLane>(std::index_sequence<kLane...>) {
            return Lanes{place(kLane)[offset]...};
        }(std::make_index_sequence<kLanes>());
    };
    return {parts(0), parts(to_imaginary)};
}

// psi[i] * keep + factor * (P psi)[i], given the factor and its negative.
TUSQ_INLINE Complex mixed(const LaneStep& step, const Complex* psi, size_t i, Lanes keep, const Lanes* factors) {
    const Complex own = psi[i] * keep, other = psi[i ^ step.x];
    const Lanes factor = factors[step.patterns[i]];
    if (step.is_imaginary) return {own.re - other.im * factor, own.im + other.re * factor};
    return {own.re + other.re * factor, own.im + other.im * factor};
}

TUSQ_INLINE void weigh_lanes(const LaneStep& step, const Complex* psi, Lanes& plus, Lanes& minus) {
    const Lanes signs[3] = {splat(1), splat(-1), splat(1)};
    plus = minus = Lanes{};
    for (size_t i = 0; i < step.size; i++) {
        const Complex p = mixed(step, psi, i, splat(1), signs), m = mixed(step, psi, i, splat(1), signs + 1);
        plus += p.re * p.re + p.im * p.im;
        minus += m.re * m.re + m.im * m.im;
    }
}

// Returns all ones in the lanes whose outcome is 1.
TUSQ_INLINE LaneWords measure_lanes(const LaneStep& step, Complex* psi, Lanes uniform) {
    Lanes plus, minus;
    weigh_lanes(step, psi, plus, minus);
    // The lighter outcome's probability is the one that a double holds precisely.
    const Lanes drawn = uniform * (plus + minus);
    const auto one_is_light = LaneWords(minus < plus);
    const LaneWords is_one = (one_is_light & LaneWords(drawn < minus)) | (~one_is_light & LaneWords(drawn >= plus));
    if (step.size == 2) {
        psi[0] = {splat(1), Lanes{}};
        return is_one;
    }
    // Halving the exponent is near enough to a square root to keep the norm about 1.
    const LaneWords weight = (is_one & LaneWords(minus)) | (~is_one & LaneWords(plus));
    const auto scale = Lanes((uint64_t{3 * 1023} << 51) - (weight >> 1));
    const auto signed_scale = Lanes(LaneWords(scale) ^ (is_one << 63));
    const Lanes factors[2] = {signed_scale, -signed_scale};
    Complex kept[1 << kMostLaneQubits];
    const size_t half = step.size / 2;
    for (size_t j = 0; j < half; j++) {
        const size_t i = j & step.pivot ? (j ^ step.pivot) + half : j;
        kept[j] = mixed(step, psi, i, scale, factors);
        if (step.x) continue;
        const Complex other = mixed(step, psi, i ^ step.pivot, scale, factors);
        kept[j] = {kept[j].re + other.re, kept[j].im + other.im};
    }
    for (size_t j = 0; j < half; j++) psi[j] = kept[j];
    return is_one;
}

void walk(const LaneStep* steps, size_t num_steps, uint64_t* words, double* const* states, const double* uniforms) {
    Complex psi[1 << kMostLaneQubits];
    psi[0] = {splat(1), Lanes{}};
    auto* const lane_words = reinterpret_cast<LaneWords*>(words);
    for (const LaneStep* step = steps; step < steps + num_steps; step++) {
        const size_t size = step->size;
        if (step->kind == StepKind::kRotate) {
            const LaneWords at = 2 * bits_of(*step, words);
            const Complex turn = gathered(1, [&](size_t lane) { return step->turns + at[lane]; });
            const Lanes factors[2] = {turn.im, -turn.im};
            for (size_t pair = 0; pair < size / 2; pair++) {
                const size_t i = skip_bit(pair, step->pivot);
                const Complex low = mixed(*step, psi, i, turn.re, factors);
                psi[i ^ step->x] = mixed(*step, psi, i ^ step->x, turn.re, factors);
                psi[i] = low;
            }
        } else if (step->kind == StepKind::kPhases) {
            const LaneWords signs = bits_of(*step, words);
            for (size_t i = 0; i < size; i++) {
                const LaneWords at = 8 * (signs ^ uint64_t{step->patterns[i]});
                psi[i] = psi[i] * gathered(4, [&](size_t lane) { return step->entries->re + at[lane]; });
            }
        } else if (step->kind == StepKind::kGrow) {
            const Complex turn{splat(step->turns[0]), splat(step->turns[1])};
            for (size_t i = 0; i < size; i++) psi[size + i] = psi[i] * (turn * turn);
        } else if (step->kind == StepKind::kMeasure) {
            const LaneWords is_one = measure_lanes(*step, psi, *reinterpret_cast<const Lanes*>(uniforms));
            uniforms += kLanes;
            for (size_t c = 0; c < step->effect_chunks; c++)
                lane_words[step->effect[2 * c]] ^= is_one & step->effect[2 * c + 1];
        } else if (step->kind == StepKind::kProbe) {
            Lanes plus, minus;
            weigh_lanes(*step, psi, plus, minus);
            const auto value = LaneWords((plus - minus) / (plus + minus));
            const uint32_t word = step->first_bit / 64, shift = step->first_bit % 64;
            lane_words[word] ^= value << shift;
            lane_words[word + 1] ^= (value >> 1) >> (63 - shift);
        } else if (step->kind == StepKind::kLoad) {
            for (size_t i = 0; i < size; i++) psi[i] = gathered(1, [&](size_t lane) { return states[lane] + 2 * i; });
        } else {
            for (size_t lane = 0; lane < kLanes; lane++)
                for (size_t i = 0; i < size; i++) {
                    states[lane][2 * i] = psi[i].re[lane];
                    states[lane][2 * i + 1] = psi[i].im[lane];
                }
        }
    }
}

}  // namespace lanes
