// How each instruction set multiplies a column's codes by a row of integers.
//
// A kind of lanes has the types of its codes and weights, a step that adds one vector's products to
// a sum, and the most rows that a sum may take. The caller sees to it that the total fits 32 bits.
#pragma once

#include "vectors.hpp"

namespace am24 {

using Sums = Vector<std::int32_t>;

// Weights of up to 16 bits.
struct Shorts {
  using Code = std::int16_t;
  using Weight = std::int16_t;
  using Sum = Sums;
  static constexpr int kBias = 128;  // is subtracted from each code, which halves the largest sums
  static constexpr Index kMostRows = 65536;

  static Sum step(Sum sum, Vector<Code> codes, Vector<Weight> weights) {
#if defined(AM24_AVX512)
    return Sum(_mm512_dpwssd_epi32(__m512i(sum), __m512i(codes), __m512i(weights)));
#elif defined(AM24_AVX2)
    return sum + Sum(_mm256_madd_epi16(__m256i(codes), __m256i(weights)));
#elif defined(AM24_NEON)
    sum = vmlal_s16(sum, vget_low_s16(codes), vget_low_s16(weights));
    return vmlal_high_s16(sum, codes, weights);
#elif defined(__SSE2__)
    return sum + Sum(_mm_madd_epi16(__m128i(codes), __m128i(weights)));
#else
    for (Index k = 0; k < kLanes<Code>; ++k) sum[k % kLanes<int>] += codes[k] * weights[k];
    return sum;
#endif
  }
  static Sums widened(Sum sum) { return sum; }
};

#if defined(AM24_AVX2)
constexpr int kLargestWithBytes = 63;
#else
constexpr int kLargestWithBytes = 127;
#endif

// `Bytes` take any codes, with weights of up to that. `SmallBytes` take codes of up to 2, with
// weights of up to 127.
#if defined(AM24_AVX512) || defined(AM24_AVX2)
struct Bytes {
  using Code = std::uint8_t;
  using Weight = std::int8_t;
  using Sum = Sums;
  static constexpr int kBias = 0;
  static constexpr Index kMostRows = 65536;

  static Sum step(Sum sum, Vector<Code> codes, Vector<Weight> weights) {
#if defined(AM24_AVX512)
    return Sum(_mm512_dpbusd_epi32(__m512i(sum), __m512i(codes), __m512i(weights)));
#else
    // Pairs are first added in 16 bits, where 2 × 255 × 63 fits and an eighth bit would saturate.
    const __m256i pairs = _mm256_maddubs_epi16(__m256i(codes), __m256i(weights));
    return sum + Sum(_mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
#endif
  }
  static Sums widened(Sum sum) { return sum; }
};
#endif

#if defined(AM24_AVX512)
using SmallBytes = Bytes;

#elif defined(AM24_AVX2)
struct SmallBytes {
  using Code = std::uint8_t;
  using Weight = std::int8_t;
  using Sum = Vector<std::int16_t>;
  static constexpr int kBias = 0;
  static constexpr Index kMostRows = 128 * kLanes<std::int16_t>;  // 128 × 2 × 127 < 2¹⁵

  static Sum step(Sum sum, Vector<Code> codes, Vector<Weight> weights) {
    return sum + Sum(_mm256_maddubs_epi16(__m256i(codes), __m256i(weights)));
  }
  static Sums widened(Sum sum) {
    return Sums(_mm256_madd_epi16(__m256i(sum), _mm256_set1_epi16(1)));
  }
};

#elif defined(AM24_NEON)
struct Bytes {
  using Code = std::int8_t;
  using Weight = std::int8_t;
  using Sum = Sums;
  static constexpr int kBias = 128;  // the instruction takes both sides with a sign
  static constexpr Index kMostRows = 65536;

  static Sum step(Sum sum, Vector<Code> codes, Vector<Weight> weights) {
    return vdotq_s32(sum, codes, weights);
  }
  static Sums widened(Sum sum) { return sum; }
};
using SmallBytes = Bytes;

#else
using Bytes = Shorts;
using SmallBytes = Shorts;
#endif

}  // namespace am24
