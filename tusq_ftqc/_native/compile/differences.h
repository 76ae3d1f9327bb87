// One fault on a data qubit flips its neighbours' records in every later round, so the records' effects would grow
// as the square of the rounds. Each record is therefore traced as its difference from the last measurement of the
// same Pauli, like a detector, and a finished row is summed back up.
#pragma once

#include <unordered_map>

#include "compile/operations.h"
#include "support/bits.h"

namespace tusq {

// Each of the records [first, first + count) is traced XOR the one `lag` before it.
struct DifferenceRun {
    size_t first, count, lag;
};

inline std::vector<DifferenceRun> find_differences(const Operations& operations) {
    std::vector<DifferenceRun> runs;
    // In a short circuit the summing would cost more than it saves.
    if (operations.num_records < 512) return runs;
    // Any pairing is correct, so a collision of hashes does no harm.
    std::unordered_map<Word, size_t> latest;
    size_t record = 0;
    for (const Operation& op : operations.list) {
        if (op.code != Opcode::kMeasure) continue;
        Word hash = 0;
        for (Factor factor : operations.factors_of(op)) hash = mix_hash(hash, factor.bits);
        const auto [at, is_first] = latest.try_emplace(hash, record);
        if (const size_t lag = record - at->second; !is_first) {
            if (runs.empty() || runs.back().lag != lag || runs.back().first + runs.back().count != record)
                runs.push_back({record, 0, lag});
            runs.back().count++;
        }
        at->second = record++;
    }
    return runs;
}

inline void sum_differences(const std::vector<DifferenceRun>& runs, Word* records) {
    for (const DifferenceRun& run : runs)
        for (size_t at = run.first, end = run.first + run.count, n; at < end; at += n) {
            n = std::min({run.lag, end - at, 64 - at % 64});
            records[at / 64] ^= get_bits(records, at - run.lag, n) << at % 64;
        }
}

}  // namespace tusq
