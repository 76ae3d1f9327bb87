// The private module tusq_ftqc._core. _core.pyi describes it.
#include <nanobind/nanobind.h>

namespace tusq {
void bind_compile(nanobind::module_& m);
void bind_decode(nanobind::module_& m);
void bind_engine(nanobind::module_& m);
void bind_program(nanobind::module_& m);
void bind_rare(nanobind::module_& m);
}  // namespace tusq

NB_MODULE(_core, m) {
    // Cached gates and channels outlive the module at exit, which is no leak.
    nanobind::set_leak_warnings(false);
    tusq::bind_compile(m);
    tusq::bind_decode(m);
    tusq::bind_engine(m);
    tusq::bind_program(m);
    tusq::bind_rare(m);
}
