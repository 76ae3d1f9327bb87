#define TUSQ_KERNELS kAvx512Kernels
#include "backends/kernels.inl"
