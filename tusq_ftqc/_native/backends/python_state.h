// A back end whose states are Python objects, for those built on a Python library.
#pragma once

#include <nanobind/nanobind.h>

#include "tree/state.h"

namespace tusq {

// See PythonBackend in _core.pyi. The GIL must be held when the back end is destroyed.
std::unique_ptr<Backend> new_python_backend(nanobind::object backend);

}  // namespace tusq
