// The engine without Python, for systems on which Stim cannot be installed. See `make arm`.
// Random programs are counted and sampled, and compared with a plain sum over their faults and outcomes.
#include "engine/engine.h"

#include <cstdio>
#include <numbers>

#include "backends/cpu_state.h"
#include "outputs/counts.h"
#include "outputs/records.h"

using namespace tusq;
using Vector = std::vector<Amplitude>;

constexpr size_t kFirstOutput = 128, kOutputs = 6;

SparseBits random_effect(Rng& rng, size_t first_key_bit) {
    SparseBits effect = SparseBits::single(kFirstOutput + rng.below(kOutputs));
    for (int n = 0; n < 20; n++) effect.flip(first_key_bit + rng.below(kFirstOutput - first_key_bit));
    return effect;
}

Segment random_program(Rng& rng, uint32_t most_qubits) {
    Segment segment{{}, {}, {}, kFirstOutput, kOutputs, 0, {}, {}};
    for (uint32_t qubits = 0, bit = 0, measured = 0; measured < 7;) {
        Step step{StepKind::kGrow, qubits, bit, 0, {{0, 0, rng.uniform(), {}}}};
        const Word x = rng.below(Word{1} << qubits), z = 1 + rng.below(low_mask(qubits)), choice = rng.below(4);
        if (!qubits || (qubits < most_qubits && choice)) {
            qubits++;
        } else if (choice < 2 || bit > 100) {
            step = {StepKind::kMeasure, qubits--, bit, 1, {{x * rng.below(2), z, 0, random_effect(rng, bit + 1)}}};
            measured++;
        } else {
            step = {
                x && choice == 2 ? StepKind::kRotate : StepKind::kPhases, qubits, bit, 1 + uint32_t(rng.below(6)), {}};
            for (uint32_t t = 0; t < step.num_bits; t++) {
                const bool mixes = step.kind == StepKind::kRotate;
                step.terms.push_back({x * mixes, mixes ? z : rng.below(Word{1} << qubits), rng.uniform(), {}});
            }
        }
        bit += step.num_bits;
        segment.steps.push_back(step);
    }
    for (int n = 0; n < 3; n++) segment.faults.mechanisms.push_back({random_effect(rng, 0), 0.2 * rng.uniform()});
    return segment;
}

// a psi + b P psi.
Vector mixed(const Vector& psi, const Term& term, Amplitude a, Amplitude b) {
    Vector result(psi.size());
    b *= std::pow(Amplitude(0, 1), std::popcount(term.x & term.z));
    for (size_t i = 0; i < psi.size(); i++)
        result[i] = a * psi[i] + (std::popcount((i ^ term.x) & term.z) % 2 ? -b : b) * psi[i ^ term.x];
    return result;
}

// The squared norm of psi is the probability of the path.
void add_paths(const Segment& segment, size_t at, Vector psi, SparseBits shot, std::vector<double>& chances) {
    for (; at < segment.steps.size(); at++) {
        const Step& step = segment.steps[at];
        const Term& term = step.terms[0];
        if (step.kind == StepKind::kGrow) {
            for (Amplitude& amplitude : psi) amplitude /= std::numbers::sqrt2;
            for (size_t i = 0, n = psi.size(); i < n; i++)
                psi.push_back(psi[i] * std::polar(1.0, std::numbers::pi * term.angle));
        } else if (step.kind != StepKind::kMeasure) {
            for (size_t t = 0; t < step.num_bits; t++) {
                const double half =
                    std::numbers::pi / 2 * step.terms[t].angle * (shot.get(step.first_bit + t) ? -1 : 1);
                psi = mixed(psi, step.terms[t], std::cos(half), {0, -std::sin(half)});
            }
        } else {
            for (double sign : {0.5, -0.5}) {
                const Vector part = mixed(psi, term, 0.5, sign);
                const size_t pivot = std::bit_floor(term.x ? term.x : term.z), half = psi.size() / 2;
                Vector kept;
                for (size_t j = 0; j < half; j++) {
                    const size_t i = j & pivot ? (j ^ pivot) + half : j;
                    kept.push_back(term.x ? part[i] * std::numbers::sqrt2 : part[i] + part[i ^ pivot]);
                }
                add_paths(segment, at + 1, kept, shot, chances);
                shot ^= term.effect;
            }
            return;
        }
    }
    size_t outputs = 0;
    for (size_t bit = 0; bit < kOutputs; bit++) outputs |= size_t(shot.get(kFirstOutput + bit)) << bit;
    for (const Amplitude amplitude : psi) chances[outputs] += std::norm(amplitude);
}

std::vector<double> exact_chances(const Segment& segment) {
    std::vector<double> chances(1 << kOutputs);
    for (size_t fired = 0; fired < 8; fired++) {
        SparseBits shot;
        double chance = 1;
        for (size_t n = 0; n < 3; n++) {
            const double odd = -std::expm1(-2 * segment.faults.mechanisms[n].weight) / 2;
            chance *= fired >> n & 1 ? odd : 1 - odd;
            if (fired >> n & 1) shot ^= segment.faults.mechanisms[n].effect;
        }
        add_paths(segment, 0, {std::sqrt(chance)}, shot, chances);
    }
    return chances;
}

bool agree(const std::vector<double>& found, const std::vector<double>& chances, double shots) {
    for (size_t i = 0; i < found.size(); i++)
        if (!(std::abs(found[i] - shots * chances[i]) <= 6 * std::sqrt(shots * chances[i]) + 5)) return false;
    return true;
}

int main() {
    int failures = 0, checks = 0;
    Rng rng({1, 2, 3, 4});
    for (uint32_t trial = 0; trial < 48; trial++) {
        const Segment segment = random_program(rng, 1 + trial % 8);
        const std::vector<double> chances = exact_chances(segment);
        for (const std::string& kernels : available_kernels())
            for (int way = 0; way < 3; way++) {
                Job job(1 + trial % 3);
                Engine engine(segment, {}, way ? Use::kRecords : Use::kCounts, job);
                engine.backend = new_cpu_backend(engine.segment.steps, kernels, false);
                const RunOptions options{trial % 5, 1 << 26, {}, way == 2};
                const uint64_t shots = way ? 20'001 : 1'000'000'000'000;
                std::vector<double> found(chances.size());
                if (way) {
                    std::vector<uint8_t> rows(shots);
                    sample_records(engine.segment, *engine.drawer, *engine.backend, shots,
                                   {{rows.data(), 0, kOutputs, true}}, options, rng, job);
                    for (uint8_t row : rows) found[row]++;
                } else {
                    const Counts counts =
                        count(engine.segment, *engine.layers, *engine.backend, shots, true, options, rng, job);
                    const GroupList& groups = counts.histogram.groups;
                    for (size_t g = 0; g < groups.size(); g++) found[groups.row(g)[0]] = double(groups.count(g));
                }
                checks++;
                if (!agree(found, chances, double(shots)))
                    failures++, std::printf("Segment %u fails in way %d on %s.\n", trial, way, kernels.c_str());
            }
    }
    std::printf("%d of %d checks failed.\n", failures, checks);
    return failures > 0;
}
