// The module of one instruction set, which the build names as AM24_MODULE.
#include "bindings.hpp"

#if defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace am24 {

namespace {

// The other modules must not even be imported on a processor that lacks their instructions.
nanobind::list instruction_sets() {
  nanobind::list names;
  names.append("portable");
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")) names.append("avx2");
  if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni") &&
      __builtin_cpu_supports("avx512vpopcntdq"))
    names.append("avx512");
#elif defined(__aarch64__) && defined(__linux__)
  if ((getauxval(AT_HWCAP) & HWCAP_ASIMDDP) != 0) names.append("neon");
#elif defined(__aarch64__) && defined(__APPLE__)
  names.append("neon");
#endif
  return names;
}

}  // namespace
}  // namespace am24

#define AM24_NAMED_MODULE(name, module) NB_MODULE(name, module)

AM24_NAMED_MODULE(AM24_MODULE, module) {
  am24::define_loops(module);
  module.def("instruction_sets", am24::instruction_sets);
}
