// Making signatures: a random rotation of each column, and then its signs and peaks.
//
// The rotation is in 16 bits. Its rounding turns a column by about 0.013, which is less than the
// signs can tell.
#include "neighbours.hpp"
#include "vectors.hpp"

namespace am24 {
namespace {

using Entry = std::int16_t;

// A transform lengthens a column 32 times. From this length, and what rounding adds to it, no entry
// can then overflow.
constexpr float kLength = 990;
constexpr int kGrowthBits = 5;

// Sums and differences of the lanes that are `Apart`, then twice that, and so on.
template <int Apart = 1>
[[gnu::always_inline]] inline Vector<Entry> hadamard_of_lanes(Vector<Entry> vector) {
  if constexpr (Apart == kLanes<Entry>) {
    return vector;
  } else {
    Vector<Entry> signs;
    for (int lane = 0; lane < kLanes<Entry>; ++lane) signs[lane] = (lane & Apart) != 0 ? -1 : 1;
    const auto others = exchanged<Apart>(vector, std::make_integer_sequence<int, kLanes<Entry>>());
    return hadamard_of_lanes<2 * Apart>(others + signs * vector);
  }
}

// The same of `Count` vectors that are `Apart` in memory, all at once in registers. They begin as
// vector_at(their first entry).
template <Index Count, Index Apart, class At>
void hadamard_of_vectors(At vector_at, Entry* entries) {
  for (Index base = 0; base < kBits; base += Count * Apart) {
    for (Index first = base; first < base + Apart; first += kLanes<Entry>) {
      Vector<Entry> some[Count];
#pragma GCC unroll 16
      for (Index k = 0; k < Count; ++k) some[k] = vector_at(first + k * Apart);
#pragma GCC unroll 4
      for (Index span = 1; span < Count; span *= 2) {
#pragma GCC unroll 16
        for (Index k = 0; k < Count; ++k)
          if ((k & span) == 0)
            std::tie(some[k], some[k + span]) =
                std::make_tuple(some[k] + some[k + span], some[k] - some[k + span]);
      }
#pragma GCC unroll 16
      for (Index k = 0; k < Count; ++k) store(some[k], entries + first + k * Apart);
    }
  }
}

template <class At>
void write_transform(At vector_at, Entry* entries) {
  constexpr Index kRun = 128;  // entries; the first pass mixes those, and the second the runs
  hadamard_of_vectors<kRun / kLanes<Entry>, kLanes<Entry>>(
      [=](Index i) { return hadamard_of_lanes(vector_at(i)); }, entries);
  hadamard_of_vectors<kBits / kRun, kRun>([=](Index i) { return load(entries + i); }, entries);
}

// At the length `kLength`, unless it is too short for float32 to square.
void write_rounded(Span<const float> column, Entry* entries) {
  const float squares = dot(column.data, column.data, column.size);
  require(std::isfinite(squares), "a column holds NaN, or is too long for float32");
  const float scale = kLength / std::sqrt(squares + 1e-30F);
  constexpr int kLift = 1024;  // a cast then rounds down, whatever the sign
#pragma omp simd
  for (Index i = 0; i < column.size; ++i)
    entries[i] = static_cast<Entry>(static_cast<int>(column[i] * scale + (kLift + 0.5F)) - kLift);
}

// Of each interleaved part: twice the place of its largest entry, plus 1 if that is negative.
void write_peaks(const Entry* entries, std::uint8_t* peaks) {
  Entry largest[kPeaks] = {}, marks[kPeaks] = {};
  for (Index place = 0; place < kBits / kPeaks; ++place) {
#pragma omp simd
    for (Index k = 0; k < kPeaks; ++k) {
      const Entry own = entries[place * kPeaks + k], size = static_cast<Entry>(std::abs(own));
      marks[k] = size > largest[k] ? static_cast<Entry>(2 * place + (own < 0)) : marks[k];
      largest[k] = std::max(largest[k], size);
    }
  }
  std::copy_n(marks, kPeaks, peaks);
}

}  // namespace

void signs_and_peaks(Rows<const float> columns, Rows<const float> flips,
                     Rows<std::uint64_t> found) {
  const Index n = columns.width;
  require(0 < n && n <= kBits && flips.has_shape(2, kBits) &&
              found.has_shape(columns.height, kWords + kPeaks / 8),
          kMismatch);
  Index period = 1;
  while (period < n) period *= 2;
  const Buffer<float> repeated(kBits);
  const Buffer<Entry> rotated(kBits), signs(2 * kBits);
  for (Index i = 0; i < signs.size; ++i) signs[i] = flips[i / kBits][i % kBits] < 0 ? -1 : 1;
  for (Index j = 0; j < columns.height; ++j) {
    for (Index first = 0; n < kBits && first < kBits; first += period)
      std::copy_n(columns[j], n, repeated.data + first);
    write_rounded(n < kBits ? Span<const float>(repeated) : columns.row(j), rotated.data);
    const auto flipped = [entries = rotated.data, signs = signs.data,
                          next = columns[std::min(j + 1, columns.height - 1)], n](Index i) {
      __builtin_prefetch(next + std::min(i, n));
      return load(entries + i) * load(signs + i);
    };
    const auto shortened_and_flipped = [entries = rotated.data, signs = signs.data](Index i) {
      const Vector<Entry> shortened = (load(entries + i) + (1 << kGrowthBits) / 2) >> kGrowthBits;
      return shortened * load(signs + kBits + i);
    };
    write_transform(flipped, rotated.data);
    write_transform(shortened_and_flipped, rotated.data);
    for (Index w = 0; w < kWords; ++w)
      found[j][w] =
          bits_where(64 * w, [entries = rotated.data](Index i) { return entries[i] > 0; });
    write_peaks(rotated.data, reinterpret_cast<std::uint8_t*>(found[j] + kWords));
  }
}

}  // namespace am24
