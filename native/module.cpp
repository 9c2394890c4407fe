// The module of one instruction set, which the build names as AM24_MODULE.
#include "bindings.hpp"

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace am24 {

namespace {

#if defined(__x86_64__)
struct Features {
  bool avx2, avx512;
};

// Zig cannot link __builtin_cpu_supports into a shared library, so the processor is asked directly.
Features features() {
  const auto has_all = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
  if (__get_cpuid(1, &a, &b, &c, &d) == 0 || !has_all(c, bit_OSXSAVE | bit_AVX | bit_POPCNT) ||
      __get_cpuid_count(7, 0, &a, &b, &c, &d) == 0)
    return {false, false};
  // The system must also save the registers: 0x06 stands for those of 256 bits, and 0xE0 for 512.
  asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  const bool avx2 = has_all(saved, 0x06) && has_all(b, bit_AVX2 | bit_BMI | bit_BMI2);
  return {avx2, avx2 && has_all(saved, 0xE0) &&
                    has_all(b, bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL) &&
                    has_all(c, bit_AVX512VNNI | bit_AVX512VPOPCNTDQ)};
}
#endif

// The other modules must not even be imported on a processor that lacks their instructions.
nanobind::list instruction_sets() {
  nanobind::list names;
  names.append("portable");
#if defined(__x86_64__)
  const Features has = features();
  if (has.avx2) names.append("avx2");
  if (has.avx512) names.append("avx512");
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
