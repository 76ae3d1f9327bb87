// The states that shots have between two segments. Equal ones share a number, so their shots can merge again.
#pragma once

#include <cmath>

#include "errors/groups.h"
#include "tree/state.h"

namespace tusq {

class StatePool {
   public:
    // States are equal if, apart from their phases, they are no further apart than the tolerance. State 0 is that of no
    // qubits.
    explicit StatePool(double tolerance = 0, size_t expected = 0) : tolerance_(tolerance), hashes_(3, expected) {
        add(std::array<Amplitude, 1>{1}, std::array<Word, 2>{}.data());
    }

    size_t size() const { return hashes_.size(); }
    size_t bytes() const { return amplitudes_.size() * sizeof(Amplitude) + size() * GroupTable::bytes_per_group(4); }

    std::span<const Amplitude> operator[](size_t state) const {
        return {amplitudes_.data() + firsts_.at(state), amplitudes_.data() + firsts_.at(state + 1)};
    }

    uint32_t add(State& state, size_t qubits) {
        scratch_.resize(size_t{1} << qubits);
        state.store(scratch_);
        normalize(scratch_);
        Word hash[2] = {qubits, ~qubits};
        for (const Amplitude amplitude : scratch_) {
            // Adding this rounds to the grid, and leaves the result in the low bits.
            constexpr double kShift = 0x1.8p52 * kGrid;
            const Word re = std::bit_cast<Word>(amplitude.real() + kShift);
            const Word im = std::bit_cast<Word>(amplitude.imag() + kShift);
            hash[0] = mix_hash(hash[0] ^ re, std::rotl(im, 23) * 0x2545F4914F6CDD1Dull);
            hash[1] = mix_hash(hash[1] + im, std::rotl(re, 41) * 0x9FB21C651E98DF25ull);
        }
        return add(scratch_, hash);
    }

    uint32_t add(const StatePool& other, uint32_t state) { return add(other[state], other.hashes_.groups.row(state)); }

   private:
    // Only states whose amplitudes round to the same multiples of this, some thousand rounding errors, are compared.
    static constexpr double kGrid = 0x1p-40;
    // A state that differs from this many of them gets a number of its own, which is always safe.
    static constexpr Word kMostComparisons = 64;

    // To norm 1, with the first large amplitude positive. No common state has one on the threshold.
    static void normalize(std::span<Amplitude> amplitudes) {
        auto weight = [](Amplitude a) { return a.real() * a.real() + a.imag() * a.imag(); };
        double total = 0;
        for (const Amplitude amplitude : amplitudes) total += weight(amplitude);
        require(std::isnormal(total), "The back end gave a state that is not one.");
        const double large = 0.3719 * total / double(amplitudes.size());
        const Amplitude first = *std::ranges::find_if(amplitudes, [&](Amplitude a) { return weight(a) >= large; });
        const Amplitude factor = std::conj(first) / (std::sqrt(weight(first)) * std::sqrt(total));
        for (Amplitude& a : amplitudes)
            a = {a.real() * factor.real() - a.imag() * factor.imag(),
                 a.real() * factor.imag() + a.imag() * factor.real()};
    }

    bool are_equal(std::span<const Amplitude> a, std::span<const Amplitude> b) const {
        if (a.size() != b.size()) return false;
        // The part of the difference that lies along the state is only a phase or a scale.
        double squared = 0, along_real = 0, along_imag = 0;
        for (size_t i = 0; i < a.size(); i++) {
            const Amplitude d = b[i] - a[i];
            squared += d.real() * d.real() + d.imag() * d.imag();
            along_real += a[i].real() * d.real() + a[i].imag() * d.imag();
            along_imag += a[i].real() * d.imag() - a[i].imag() * d.real();
        }
        return squared - along_real * along_real - along_imag * along_imag <= tolerance_ * tolerance_;
    }

    uint32_t add(std::span<const Amplitude> amplitudes, const Word* hash) {
        // The last word tells apart the states that have one hash.
        Word key[3] = {hash[0], hash[1], 0};
        uint32_t state;
        while ((state = hashes_.add(key, 1)) + 1 < firsts_.size()) {
            if (are_equal((*this)[state], amplitudes)) return state;
            if (++key[2] == kMostComparisons) key[2] += size();
        }
        amplitudes_.insert(amplitudes_.end(), amplitudes.begin(), amplitudes.end());
        firsts_.push_back(amplitudes_.size());
        return state;
    }

    double tolerance_;
    GroupTable hashes_;
    std::vector<Amplitude> amplitudes_, scratch_;
    std::vector<size_t> firsts_{0};
};

}  // namespace tusq
