#pragma once

#include <nanobind/nanobind.h>

namespace am24 {

void define_loops(nanobind::module_& module);

}  // namespace am24
