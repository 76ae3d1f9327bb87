#define TUSQ_KERNELS kPortableKernels
#include "backends/kernels.inl"
