// The CPU back end: a dense state vector.
#pragma once

#include <string>

#include "compile/segment.h"
#include "tree/state.h"

namespace tusq {

// From here on, threads work inside one state. A state each would cost memory, and repeat the shared prefix.
constexpr size_t kLeastThreadedQubits = 20;

// The kernel sets that this processor can run, the fastest last.
std::vector<std::string> available_kernels();

// The steps must outlive the back end.
std::unique_ptr<Backend> new_cpu_backend(const std::vector<Step>& steps, const std::string& kernels,
                                         bool single_precision);

}  // namespace tusq
