// What the loops need of the processor's vectors. With integer_lanes.hpp and comparing.hpp, this
// has all that differs between the instruction sets.
//
// Every set gives the same bits: sums are taken in one order whatever a vector's width, and no
// multiplication is fused with an addition.
#pragma once

#include <array>
#include <cmath>
#include <cstring>
#include <utility>

#include "arrays.hpp"

#if defined(AM24_AVX512) || defined(AM24_AVX2)
#include <immintrin.h>
#elif defined(AM24_NEON)
#include <arm_neon.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace am24 {

#if defined(AM24_AVX512)
constexpr Index kVectorBytes = 64;
#elif defined(AM24_AVX2)
constexpr Index kVectorBytes = 32;
#else
constexpr Index kVectorBytes = 16;
#endif

#if defined(AM24_AVX512) || defined(__aarch64__)
constexpr Index kRegisters = 32;
#else
constexpr Index kRegisters = 16;
#endif

template <class T>
struct VectorOf {
  using Type [[gnu::vector_size(kVectorBytes)]] = T;
};
template <class T>
using Vector = typename VectorOf<T>::Type;
template <class T>
constexpr Index kLanes = kVectorBytes / sizeof(T);
template <class T>
constexpr Index kWidest = 64 / sizeof(T);  // lanes, on any instruction set

template <class T>
Vector<T> load(const T* first) {
  Vector<T> vector;
  std::memcpy(&vector, first, sizeof vector);
  return vector;
}

template <class T, class Stored>
Vector<T> load_as(const Stored* first) {
  if constexpr (std::is_same_v<T, Stored>) {
    return load(first);
  } else {
    using Narrow [[gnu::vector_size(kLanes<T> * sizeof(Stored))]] = Stored;
    Narrow stored;
    std::memcpy(&stored, first, sizeof stored);
#if defined(AM24_AVX512)  // GCC would convert each half apart
    if constexpr (std::is_same_v<Stored, float>) return _mm512_cvtps_pd(stored);
    if constexpr (std::is_same_v<Stored, std::int16_t>)
      return Vector<T>(_mm512_cvtepi16_epi32(__m256i(stored)));
#elif defined(AM24_AVX2)
    if constexpr (std::is_same_v<Stored, float>) return _mm256_cvtps_pd(stored);
    if constexpr (std::is_same_v<Stored, std::int16_t>)
      return Vector<T>(_mm256_cvtepi16_epi32(__m128i(stored)));
#endif
    return __builtin_convertvector(stored, Vector<T>);
  }
}

template <class T>
void store(Vector<T> vector, T* first) {
  std::memcpy(first, &vector, sizeof vector);
}

// Halves are combined until one number is left. That overwrites the parts.
template <Index Count, class T, class Combine>
T combined_in_pairs(T* parts, Combine combine) {
  if constexpr (Count == 1) {
    return parts[0];
  } else {
#pragma omp simd
    for (Index k = 0; k < Count / 2; ++k) parts[k] = combine(parts[k], parts[k + Count / 2]);
    return combined_in_pairs<Count / 2>(parts, combine);
  }
}

template <class T, class Term, class Combine>
[[gnu::always_inline]] inline T reduced(Index count, T neutral, Term term, Combine combine) {
  T parts[kWidest<T>], rest = neutral;
  std::fill_n(parts, kWidest<T>, neutral);
  Index i = 0;
  for (; i + kWidest<T> <= count; i += kWidest<T>) {
#pragma omp simd
    for (Index k = 0; k < kWidest<T>; ++k) parts[k] = combine(parts[k], term(i + k));
  }
  for (; i < count; ++i) rest = combine(rest, term(i));
  return combine(combined_in_pairs<kWidest<T>>(parts, combine), rest);
}

// Of term(0) to term(count − 1).
template <class Term>
[[gnu::always_inline]] inline auto sum_of(Index count, Term term) {
  using T = decltype(term(0));
  return reduced<T>(count, 0, term, [](T a, T b) { return a + b; });
}

// At least `floor`. NaN is passed over.
template <class T, class Term>
[[gnu::always_inline]] inline T largest_of(Index count, T floor, Term term) {
  return reduced<T>(count, floor, term, [](T a, T b) { return b > a ? b : a; });
}

template <class T>
T dot(const T* a, const T* b, Index count) {
  return sum_of(count, [=](Index i) { return a[i] * b[i]; });
}

// A bit for each of 64 bytes, which are each 0 or 255.
inline std::uint64_t bits_of(const std::uint8_t* flags) {
#if defined(AM24_AVX512)
  return _mm512_movepi8_mask(__m512i(load(flags)));
#else
  std::uint64_t bits = 0;
#if defined(AM24_AVX2)
  for (Index k = 0; k < 64; k += 32)
    bits |= std::uint64_t{std::uint32_t(_mm256_movemask_epi8(__m256i(load(flags + k))))} << k;
#elif defined(__SSE2__)
  for (Index k = 0; k < 64; k += 16)
    bits |= std::uint64_t{std::uint32_t(_mm_movemask_epi8(__m128i(load(flags + k))))} << k;
#else
  for (Index k = 0; k < 64; k += 8) {
    std::uint64_t eight = 0;
    std::memcpy(&eight, flags + k, 8);
    bits |= ((eight & 0x8040201008040201) * 0x0101010101010101) >> 56 << k;
  }
#endif
  return bits;
#endif
}

// A bit for each of 64 places from `first` on, set where the condition holds.
template <class Condition>
[[gnu::always_inline]] inline std::uint64_t bits_where(Index first, Condition holds) {
  std::uint8_t flags[64];
#pragma omp simd
  for (Index k = 0; k < 64; ++k) flags[k] = holds(first + k) ? 255 : 0;
  return bits_of(flags);
}

template <class Condition>
[[gnu::always_inline]] inline Index count_where(Index count, Condition holds) {
  Index found = 0, first = 0;
  for (; first + 64 <= count; first += 64) found += __builtin_popcountll(bits_where(first, holds));
  for (; first < count; ++first) found += holds(first);
  return found;
}

constexpr Index kSparePlaces = 4;

// Writes the places below `count` at which a rare condition holds, and returns their number.
// `places` has `kSparePlaces` more than that, since a few are written before they are counted. That
// spares a branch that could not be predicted.
template <class Condition>
[[gnu::always_inline]] inline Index places_where(Index count, Condition holds,
                                                 std::int32_t* places) {
  Index found = 0, first = 0;
  for (; first + 64 <= count; first += 64) {
    std::uint64_t bits = bits_where(first, holds);
    std::int32_t* next = places + found;
    found += __builtin_popcountll(bits);
    do {
      for (Index k = 0; k < kSparePlaces; ++k, bits &= bits - 1) {
        auto place = static_cast<std::int32_t>(first + __builtin_ctzll(bits | 1ULL << 63));
        asm("" : "+r"(place));  // or the compiler gathers these into a vector, which is slower
        *next++ = place;
      }
    } while (bits != 0);
  }
  for (; first < count; ++first) {
    places[found] = static_cast<std::int32_t>(first);
    found += holds(first);
  }
  return found;
}

// The entry of `table` for each pair of bits in four bytes, the lowest first.
inline void look_up_sixteen(const std::uint8_t* bytes, const float* table, float* found) {
  std::uint32_t word = 0;
  std::memcpy(&word, bytes, sizeof word);
#if defined(AM24_AVX512) || defined(AM24_AVX2)
  static constexpr std::uint32_t kShifts[] = {0,  2,  4,  6,  8,  10, 12, 14,
                                              16, 18, 20, 22, 24, 26, 28, 30};
  for (Index k = 0; k < 16; k += kLanes<float>) {
    const auto pairs = (Vector<std::uint32_t>{} + word) >> load(kShifts + k);
#if defined(AM24_AVX512)
    store(_mm512_permutevar_ps(_mm512_broadcast_f32x4(_mm_loadu_ps(table)), __m512i(pairs)),
          found + k);
#else
    const __m128 four = _mm_loadu_ps(table);
    store(_mm256_permutevar_ps(_mm256_set_m128(four, four), __m256i(pairs)), found + k);
#endif
  }
#else
  for (Index k = 0; k < 16; ++k) found[k] = table[word >> 2 * k & 3];
#endif
}

// Lane k of the result is lane `Lane[k]` of the two vectors, one after the other.
template <int... Lane, class Lanes>
Lanes shuffled(Lanes first, Lanes second) {
#if defined(__clang__)
  return __builtin_shufflevector(first, second, Lane...);
#else
  using Number = std::conditional_t<sizeof...(Lane) == kLanes<int>, int, std::int16_t>;
  return __builtin_shuffle(first, second, Vector<Number>{Lane...});
#endif
}

// For vectors of 32-bit lanes.
constexpr auto kEachLane = std::make_integer_sequence<int, kLanes<int>>();

// Lane k changes places with lane k ^ Apart.
template <int Apart, class Lanes, int... Lane>
Lanes exchanged(Lanes vector, std::integer_sequence<int, Lane...> /*lanes*/) {
  return shuffled<(Lane ^ Apart)...>(vector, vector);
}

// The lanes of `first` that have the bit `Apart` change places with those of `second` that lack it.
// That is quicker than unzipping, since most lanes stay in their half of the vector.
template <int Apart, class Lanes, int... Lane>
std::pair<Lanes, Lanes> crossed(Lanes first, Lanes second,
                                std::integer_sequence<int, Lane...> /*lanes*/) {
  constexpr int kSecond = kLanes<int>;
  return {shuffled<((Lane & Apart) != 0 ? kSecond + Lane - Apart : Lane)...>(first, second),
          shuffled<((Lane & Apart) != 0 ? kSecond + Lane : Lane + Apart)...>(first, second)};
}

// Lane k is the sum of all lanes of vector k.
template <int Count = kLanes<int>>
[[gnu::always_inline]] inline Vector<std::int32_t> totals_of(const std::int32_t* vectors) {
  if constexpr (Count == 1) {
    return load(vectors);
  } else {
    constexpr int kHalf = Count / 2;
    const auto [some, others] = crossed<kHalf>(
        totals_of<kHalf>(vectors), totals_of<kHalf>(vectors + kHalf * kLanes<int>), kEachLane);
    return some + others;
  }
}

// Of a square of as many vectors as each has lanes.
template <int Apart = 1>
[[gnu::always_inline]] inline void transpose(Vector<float> (&square)[kLanes<float>]) {
  if constexpr (Apart < kLanes<float>) {
#pragma GCC unroll 16
    for (Index k = 0; k < kLanes<float>; ++k)
      if ((k & Apart) == 0)
        std::tie(square[k], square[k + Apart]) =
            crossed<Apart>(square[k], square[k + Apart], kEachLane);
    transpose<2 * Apart>(square);
  }
}

}  // namespace am24
