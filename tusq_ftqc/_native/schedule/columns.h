// Many Pauli products at once, stored by qubit so that one operation on a set of Pauli ops updates them all.
#pragma once

#include "compile/reduction.h"
#include "support/sparse_bits.h"

namespace tusq {

// Pauli op r is i^phase X^x Z^z, where bit r of x[q] and of z[q] give qubit q.
class Columns {
   public:
    Columns(size_t num_qubits, size_t num_pauli_ops)
        : x(num_qubits), z(num_qubits), phase_ones_(words_for(num_pauli_ops)), phase_twos_(words_for(num_pauli_ops)) {}

    std::vector<SparseBits> x, z;

    // Fills a Pauli op that is still the identity.
    void write(size_t op, const Letters& letters, bool negative) {
        for (auto [qubit, letter] : letters) {
            if (letter & Factor::kX) x[qubit].flip(op);
            if (letter & Factor::kZ) z[qubit].flip(op);
        }
        add_phase(SparseBits::single(op), count_y(letters) + 2 * negative);
    }

    // The same phases, with no qubit's letters yet.
    Columns without_letters() const {
        Columns result(x.size(), 0);
        result.phase_ones_ = phase_ones_;
        result.phase_twos_ = phase_twos_;
        return result;
    }

    uint32_t letter(size_t op, uint32_t qubit) const {
        return x[qubit].get(op) * Factor::kX + z[qubit].get(op) * Factor::kZ;
    }

    // The sign of a Pauli op with these letters.
    bool is_negative(size_t op, const Letters& letters) const {
        const uint32_t phase = get_bit(phase_ones_.data(), op) + 2 * get_bit(phase_twos_.data(), op);
        // Each Y is i X Z.
        return (phase - count_y(letters)) & 2;
    }

    SparseBits anticommuting(const Letters& letters) const {
        SparseBits ops;
        for (auto [qubit, letter] : letters) {
            if (letter & Factor::kX) ops ^= z[qubit];
            if (letter & Factor::kZ) ops ^= x[qubit];
        }
        return ops;
    }

    // Multiplies these Pauli ops on the right by i^power times the product.
    void multiply(const SparseBits& ops, const Letters& letters, uint32_t power = 0) {
        for (auto [qubit, letter] : letters) {
            if (letter & Factor::kX) {
                (z[qubit] & ops).xor_into(phase_twos_.data());
                x[qubit] ^= ops;
            }
            if (letter & Factor::kZ) z[qubit] ^= ops;
        }
        add_phase(ops, power + count_y(letters));
    }

    // Changes the basis so that the qubit's Z is the product, and its X is its old `partner` letter (X or Z), which
    // must anticommute with the product. Returns the Pauli ops that now have a Z part on the qubit.
    const SparseBits& pivot(const Letters& letters, uint32_t qubit, uint32_t partner) {
        SparseBits has_x = anticommuting(letters), has_z = anticommuting({{qubit, partner}});
        multiply(has_z, letters);
        x[qubit] = std::move(has_x);
        return z[qubit] = std::move(has_z);
    }

    void forget(uint32_t qubit) {
        x[qubit] = SparseBits{};
        z[qubit] = SparseBits{};
    }

   private:
    static uint32_t count_y(const Letters& letters) {
        return uint32_t(std::ranges::count(letters, Factor::kX | Factor::kZ, &Letters::value_type::second));
    }

    void add_phase(const SparseBits& ops, uint32_t power) {
        for (auto [index, mask] : ops.chunks) {
            if (power & 1) {
                phase_twos_[index] ^= phase_ones_[index] & mask;
                phase_ones_[index] ^= mask;
            }
            if (power & 2) phase_twos_[index] ^= mask;
        }
    }

    std::vector<Word> phase_ones_, phase_twos_;
};

}  // namespace tusq
