// The CPU back end: a dense state vector in double precision.
#pragma once

#include <string>

#include "compile/program.h"
#include "tree/state.h"

namespace tusq {

// The kernel sets that this processor can run, the fastest last.
std::vector<std::string> available_kernels();

// The steps must outlive the back end.
std::unique_ptr<Backend> new_cpu_backend(const std::vector<Step>& steps, const std::string& kernels);

}  // namespace tusq
