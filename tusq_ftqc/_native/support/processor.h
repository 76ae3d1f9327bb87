// The vector instructions that this x86-64 processor and its operating system both support. The compiler's
// __builtin_cpu_supports would need its own runtime library, which a build for Windows does not link.
#pragma once

#include <cpuid.h>

#include <cstdint>

namespace tusq {

struct VectorSupport {
    // With FMA and POPCNT.
    bool has_avx2 = false;
    // Its parts F, VL and DQ, and all of the above.
    bool has_avx512 = false;
};

inline VectorSupport ask_for_vector_support() {
    const auto has_all = [](uint32_t bits, uint32_t wanted) { return (bits & wanted) == wanted; };
    uint32_t eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT))
        return {};
    if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return {};

    // Registers are usable only if the system saves them when it switches threads.
    constexpr uint32_t kAvxRegisters = 0b110, kAvx512Registers = 0b1110'0000;
    uint32_t saved_registers;
    asm volatile("xgetbv" : "=a"(saved_registers), "=d"(edx) : "c"(0));

    VectorSupport support;
    support.has_avx2 = has_all(saved_registers, kAvxRegisters) && has_all(ebx, bit_AVX2);
    support.has_avx512 = support.has_avx2 && has_all(saved_registers, kAvx512Registers) &&
                         has_all(ebx, bit_AVX512F | bit_AVX512VL | bit_AVX512DQ);
    return support;
}

// It asks only once, as each question takes microseconds in a virtual machine.
inline VectorSupport vector_support() {
    static const VectorSupport support = ask_for_vector_support();
    return support;
}

}  // namespace tusq
