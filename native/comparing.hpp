// The levels of a few signatures with many others.
//
// `Interleaved` lays the others out, so that one vector holds the same bits of several of them.
// It compares the first so many words.
#pragma once

#include "neighbours.hpp"
#include "vectors.hpp"

namespace am24 {

template <Index Words, class Counts>
Counts levels_from(Counts differing_bits) {
  return (std::int16_t{kBits / 2 + 2} - differing_bits * std::int16_t{kWords / Words}) >> 2;
}

inline std::int16_t level_between(const std::uint64_t* first, const std::uint64_t* second) {
  int differing = 0;
  for (Index w = 0; w < kWords; ++w) differing += __builtin_popcountll(first[w] ^ second[w]);
  return static_cast<std::int16_t>(levels_from<kWords>(differing));
}

#if defined(AM24_AVX2)

// AVX2 cannot count ones, but it looks up 32 nibbles at once. A table has the bits in which each
// nibble differs from those of two signatures, in the two halves of a byte.
template <Index Words>
class Interleaved {
  static constexpr Index kGroup = kLanes<std::uint8_t>, kHalf = kGroup / 2, kPairs = 4;
  static constexpr Index kStep = 3;          // counts of up to 4 fit half a byte,
  static constexpr Index kRun = 21 * kStep;  // and so many fit a whole one
  static constexpr Index kNibbles = rounded_up(16 * Words, kStep);
  using Bytes = Vector<std::uint8_t>;
  using Shorts = Vector<std::uint16_t>;
  struct alignas(16) Table {
    std::uint8_t counts[16];
  };

 public:
  static constexpr Index kAtOnce = 2 * kPairs;  // signatures, which share the loads

  explicit Interleaved(Index most)
      : nibbles_(rounded_up(most, kGroup) * kNibbles), tables_(kNibbles * kPairs) {}

  // The places up to `count` get signature_at(place).
  template <class At>
  void fill(Index count, At signature_at) {
    for (Index first = 0; first < count; first += kGroup) {
      const std::uint64_t* lanes[kGroup];
      // Widening takes the even bytes first, so those hold the first half of the places.
      for (Index k = 0; k < kGroup; ++k)
        lanes[2 * (k % kHalf) + k / kHalf] = signature_at(std::min(first + k, count - 1));
      for (Index w = 0; w < Words; w += 2)
        write_nibbles(lanes, w, nibbles_.data + first * kNibbles + 16 * w * kGroup);
    }
  }

  // Of `kAtOnce` signatures. Row k of `levels` gets those of signature k, at the places from
  // `first` to `last` at least.
  void write_levels(const std::uint64_t* const* signatures, Index first, Index last,
                    Rows<std::int16_t> levels) const {
    for (Index pair = 0; pair < kPairs; ++pair)
      fill_tables(pair, signatures[2 * pair], signatures[2 * pair + 1]);
    for (Index place = first / kGroup * kGroup; place < last; place += kGroup) {
      Shorts totals[kAtOnce][2] = {};
      for (Index from = 0; from < kNibbles; from += kRun)
        add_run(nibbles_.data + place * kNibbles, from, std::min(from + kRun, kNibbles), totals);
      for (Index k = 0; k < kAtOnce; ++k)
        for (Index half = 0; half < 2; ++half)
          store(levels_from<Words>(Vector<std::int16_t>(totals[k][half])),
                levels[k] + place + half * kHalf);
    }
  }

 private:
  static constexpr auto kTables = [] {
    std::array<Table, 256> tables{};
    for (unsigned both = 0; both < 256; ++both)
      for (unsigned other = 0; other < 16; ++other)
        tables[both].counts[other] =
            __builtin_popcount((both & 15) ^ other) | __builtin_popcount(both >> 4 ^ other) << 4;
    return tables;
  }();

  // Of two words of each lane's signature. Each half of the vectors is a square of bytes, which
  // four rounds of zipping transpose.
  static void write_nibbles(const std::uint64_t* const (&lanes)[kGroup], Index w,
                            std::uint8_t* nibbles) {
    __m256i square[kHalf], zipped[kHalf];
    for (Index k = 0; k < kHalf; ++k)
      square[k] = _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(lanes[kHalf + k] + w),
                                      reinterpret_cast<const __m128i*>(lanes[k] + w));
#pragma GCC unroll 4
    for (Index span = 1; span < kHalf; span *= 2) {
#pragma GCC unroll 8
      for (Index k = 0; k < kHalf / 2; ++k) {
        zipped[2 * k] = _mm256_unpacklo_epi8(square[k], square[kHalf / 2 + k]);
        zipped[2 * k + 1] = _mm256_unpackhi_epi8(square[k], square[kHalf / 2 + k]);
      }
      std::copy_n(zipped, kHalf, square);
    }
    for (Index k = 0; k < kHalf; ++k) {
      store(Bytes(square[k]) & 15, nibbles + 2 * k * kGroup);
      store(Bytes(square[k]) >> 4, nibbles + (2 * k + 1) * kGroup);
    }
  }

  void fill_tables(Index pair, const std::uint64_t* first, const std::uint64_t* second) const {
    const auto *a = reinterpret_cast<const std::uint8_t*>(first),
               *b = reinterpret_cast<const std::uint8_t*>(second);
    std::uint8_t lower[8 * Words], upper[8 * Words];
#pragma omp simd
    for (Index k = 0; k < 8 * Words; ++k) {
      lower[k] = static_cast<std::uint8_t>((a[k] & 15) | b[k] << 4);
      upper[k] = static_cast<std::uint8_t>(a[k] >> 4 | (b[k] & 0xF0));
    }
    Table* tables = tables_.data + pair;
    for (Index k = 0; k < 8 * Words; ++k) {
      tables[2 * k * kPairs] = kTables[lower[k]];
      tables[(2 * k + 1) * kPairs] = kTables[upper[k]];
    }
  }

  Bytes looked_up(Index nibble, Index pair, Bytes others) const {
    const auto* table = reinterpret_cast<const __m128i*>(&tables_[nibble * kPairs + pair]);
    return Bytes(
        _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128(table)), __m256i(others)));
  }

  // The halves are not masked apart at each step. The sums of the bytes, and of the same shifted by
  // four bits, wrap round, and each count follows from those and the count above it.
  void add_run(const std::uint8_t* group, Index from, Index to,
               Shorts (&totals)[kAtOnce][2]) const {
    Bytes whole[kPairs] = {}, shifted[kPairs] = {};
    for (Index n = from; n < to; n += kStep) {
      const Bytes others[kStep] = {load(group + n * kGroup), load(group + (n + 1) * kGroup),
                                   load(group + (n + 2) * kGroup)};
#pragma GCC unroll 4
      for (Index pair = 0; pair < kPairs; ++pair) {
        const Bytes counts = looked_up(n, pair, others[0]) + looked_up(n + 1, pair, others[1]) +
                             looked_up(n + 2, pair, others[2]);
        whole[pair] += counts;
        shifted[pair] += Bytes(Shorts(counts) >> 4);
      }
    }
#pragma GCC unroll 4
    for (Index pair = 0; pair < kPairs; ++pair) {
      const auto low = Shorts(whole[pair]), high = Shorts(shifted[pair]);
      const Shorts fourth = high >> 8, third = ((low >> 8) - (fourth << 4)) & 255;
      const Shorts second = (high - (third << 4)) & 255, first = (low - (second << 4)) & 255;
      totals[2 * pair][0] += first;
      totals[2 * pair][1] += third;
      totals[2 * pair + 1][0] += second;
      totals[2 * pair + 1][1] += fourth;
    }
  }

  Buffer<std::uint8_t> nibbles_;
  Buffer<Table> tables_;  // of the signatures at hand; those past the last nibble stay 0
};

#else

using Narrow [[gnu::vector_size(2 * kLanes<std::uint64_t>)]] = std::int16_t;  // one for each lane

// Counts the ones in each 64-bit lane of up to 31 vectors.
class OnesCounter {
 public:
  void add(Vector<std::uint64_t> words) {
#if defined(AM24_AVX512)
    counts_ += Vector<std::uint64_t>(_mm512_popcnt_epi64(__m512i(words)));
#elif defined(AM24_NEON)
    counts_ += Vector<std::uint64_t>(vcntq_u8(uint8x16_t(words)));
#else
    words -= words >> 1 & 0x5555555555555555;
    words = (words & 0x3333333333333333) + (words >> 2 & 0x3333333333333333);
    counts_ += (words + (words >> 4)) & 0x0F0F0F0F0F0F0F0F;
#endif
  }

  Vector<std::uint64_t> totals() const {
#if defined(AM24_AVX512)
    return counts_;
#else  // each byte has counted its own
    auto sums = (counts_ & 0x00FF00FF00FF00FF) + (counts_ >> 8 & 0x00FF00FF00FF00FF);
    sums += sums >> 16;
    return (sums + (sums >> 32)) & 0xFFFF;
#endif
  }

 private:
  Vector<std::uint64_t> counts_{};
};

template <Index Words>
class Interleaved {
  static constexpr Index kGroup = kLanes<std::uint64_t>;

 public:
  static constexpr Index kAtOnce = kRegisters / 8;  // signatures, which share the loads

  explicit Interleaved(Index most) : words_(rounded_up(most, kGroup) * Words) {}

  // The places up to `count` get signature_at(place).
  template <class At>
  void fill(Index count, At signature_at) {
    for (Index place = 0; place < count; ++place) {
      const std::uint64_t* signature = signature_at(place);
      for (Index w = 0; w < Words; ++w)
        words_[(place / kGroup * Words + w) * kGroup + place % kGroup] = signature[w];
    }
  }

  // Of `kAtOnce` signatures. Row k of `levels` gets those of signature k, at the places from
  // `first` to `last` at least.
  void write_levels(const std::uint64_t* const* signatures, Index first, Index last,
                    Rows<std::int16_t> levels) const {
    for (Index place = first / kGroup * kGroup; place < last; place += kGroup) {
      OnesCounter differing[kAtOnce];
      const std::uint64_t* words = words_.data + place * Words;
#pragma GCC unroll 16
      for (Index w = 0; w < Words; ++w) {
        const Vector<std::uint64_t> others = load(words + w * kGroup);
#pragma GCC unroll 4
        for (Index k = 0; k < kAtOnce; ++k) differing[k].add(others ^ signatures[k][w]);
      }
#pragma GCC unroll 4
      for (Index k = 0; k < kAtOnce; ++k) {
        const Narrow level =
            levels_from<Words>(__builtin_convertvector(differing[k].totals(), Narrow));
        std::memcpy(levels[k] + place, &level, sizeof level);
      }
    }
  }

 private:
  Buffer<std::uint64_t> words_;
};

#endif

}  // namespace am24
