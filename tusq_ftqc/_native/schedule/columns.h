// Many Pauli products at once, stored by qubit so that one operation on a set of rows updates them all.
#pragma once

#include "compile/reduction.h"
#include "support/sparse_bits.h"

namespace tusq {

// Row r is i^phase X^x Z^z, where bit r of x[q] and of z[q] give qubit q.
class Columns {
   public:
    Columns(size_t num_qubits, size_t num_rows)
        : x(num_qubits), z(num_qubits), phase_ones_(words_for(num_rows)), phase_twos_(words_for(num_rows)) {}

    std::vector<SparseBits> x, z;

    // Fills a row that is still the identity.
    void write(size_t row, const Letters& letters, bool negative) {
        for (auto [qubit, letter] : letters) {
            if (letter & Factor::kX) x[qubit].flip(row);
            if (letter & Factor::kZ) z[qubit].flip(row);
        }
        turn(SparseBits::single(row), count_y(letters) + 2 * negative);
    }

    // The same phases, with no qubit's letters yet.
    Columns without_letters() const {
        Columns result(x.size(), 0);
        result.phase_ones_ = phase_ones_;
        result.phase_twos_ = phase_twos_;
        return result;
    }

    uint32_t letter(size_t row, uint32_t qubit) const {
        return x[qubit].get(row) * Factor::kX + z[qubit].get(row) * Factor::kZ;
    }

    // The sign of a row with these letters.
    bool is_negative(size_t row, const Letters& letters) const {
        return (get_bit(phase_ones_.data(), row) + 2 * get_bit(phase_twos_.data(), row) - count_y(letters)) & 2;
    }

    SparseBits anticommuting(const Letters& letters) const {
        SparseBits rows;
        for (auto [qubit, letter] : letters) {
            if (letter & Factor::kX) rows ^= z[qubit];
            if (letter & Factor::kZ) rows ^= x[qubit];
        }
        return rows;
    }

    // Multiplies these rows on the right by i^power times the product.
    void multiply(const SparseBits& rows, const Letters& letters, uint32_t power = 0) {
        for (auto [qubit, letter] : letters) {
            if (letter & Factor::kX) {
                (z[qubit] & rows).xor_into(phase_twos_.data());
                x[qubit] ^= rows;
            }
            if (letter & Factor::kZ) z[qubit] ^= rows;
        }
        turn(rows, power + count_y(letters));
    }

    // Changes the basis so that the qubit's Z is the product, and its X is its old `partner` letter (X or Z), which
    // must anticommute with the product. Returns the rows that now have a Z part on the qubit.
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

    void turn(const SparseBits& rows, uint32_t power) {
        for (auto [index, mask] : rows.chunks) {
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
