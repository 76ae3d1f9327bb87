#include <immintrin.h>

#define TUSQ_WIDE
#define TUSQ_KERNELS kAvx512Kernels
#include "backends/kernels.inl"
