#define TUSQ_KERNELS kAvx2Kernels
#include "backends/kernels.inl"
