// Comparing signatures.
#include "comparing.hpp"
#include "neighbours.hpp"
#include "selection.hpp"
#include "vectors.hpp"

namespace am24 {
namespace {

constexpr Index kBlock = 2048;  // columns, whose signatures stay in the CPU's cache
constexpr Index kStrip = 1024;  // or so many, while all their words are compared again and again
constexpr Index kAhead = 32;    // signatures, that are prefetched
constexpr Index kMostVoters = 512, kMostVotes = 63;  // for each; their sum fits 16 bits
constexpr Index kSharingAStrip = 32;                 // columns, if a window is wider than that

// Turns one column's levels with those near it into its row of a list.
class Lister {
 public:
  Lister(Comparison comparison, Indices ranks, Doubles correlations, Index width)
      : comparison_(comparison),
        ranks_(ranks),
        correlations_(correlations),
        n_ranks_(ranks[ranks.size - 1]),
        sizes_(width),
        places_(width + kSparePlaces),
        own_sizes_(width),
        own_ranks_(width),
        ranked_(width) {
    // Levels are even in the angle, so this is the correlation halfway between two.
    for (Index level = 0; level + 1 < kTopLevel; ++level)
      between_.push_back((correlations[level] + correlations[level + 1]) /
                         std::sqrt(2 + 2 * correlations[kTopLevel - 1]));
  }

  // A slot stands for the partners after the rank before, up to its own. It has the middle one of
  // them, and the level of their mean correlation.
  void write(std::int32_t own, const std::int16_t* levels, Span<const std::int32_t> others,
             std::int32_t* partner, std::int8_t* level) {
    const Index count = rank(own, levels, others);
    for (Index slot = 0, begin = 0; slot < ranks_.size && begin < count; begin = ranks_[slot++]) {
      const Index end = std::min(ranks_[slot], count), middle = ranked_[(begin + end) / 2];
      Index mean = std::min<Index>(sizes_[ranked_[begin]], kTopLevel - 1);
      if (const auto span = static_cast<double>(ranks_[slot] - begin); span > 1) {
        double total = 0;
        for (Index k = begin; k < end; ++k) total += correlations_[sizes_[ranked_[k]]];
        while (mean > 0 && between_[mean - 1] * span >= total) --mean;
      }
      partner[slot] = others[middle];
      level[slot] = static_cast<std::int8_t>((levels[middle] >> 15 | 1) * mean);
    }
  }

 private:
  // Writes the places of the highest levels that count, and returns how many those are.
  Index rank(std::int32_t own, const std::int16_t* levels, Span<const std::int32_t> others) {
    auto least = static_cast<std::int16_t>(comparison_.least_level);
    std::int16_t* sizes = sizes_.data;
    const auto apart = static_cast<std::int32_t>(comparison_.apart);
#pragma omp simd
    for (Index j = 0; j < others.size; ++j) {
      const auto size = static_cast<std::int16_t>(std::abs(levels[j]));
      sizes[j] = std::abs(others[j] - own) > apart ? size : std::int16_t{0};
    }
    const auto highest =
        largest_of<std::int16_t>(others.size, 0, [=](Index j) { return sizes[j]; });
    // In a smooth field nearly all count, so the lower ones are first cut off by bisection.
    const bool are_many =
        count_where(others.size, [=](Index j) { return sizes[j] >= least; }) > n_ranks_;
    for (auto too_high = static_cast<std::int16_t>(highest + 1);
         are_many && too_high - least > 1;) {
      const auto middle = static_cast<std::int16_t>((least + too_high) / 2);
      const Index n_above = count_where(others.size, [=](Index j) { return sizes[j] >= middle; });
      (n_above >= n_ranks_ ? least : too_high) = middle;
    }
    const Index count =
        places_where(others.size, [=](Index j) { return sizes[j] >= least; }, places_.data);
    if (count == 0) return 0;
    // A counting sort. Each loop's addresses are known early, so no load waits for a store.
    std::int32_t first[kTopLevel + 1], filled = 0;
    std::fill(first + least, first + highest + 1, 0);
    for (Index k = 0; k < count; ++k) own_sizes_[k] = sizes[places_[k]];
    for (Index k = 0; k < count; ++k) own_ranks_[k] = first[own_sizes_[k]]++;
    for (int size = highest; size >= least; --size) filled += std::exchange(first[size], filled);
    for (Index k = 0; k < count; ++k) own_ranks_[k] += first[own_sizes_[k]];
    for (Index k = 0; k < count; ++k) ranked_[own_ranks_[k]] = places_[k];
    return std::min(count, n_ranks_);
  }

  Comparison comparison_;
  Indices ranks_;
  Doubles correlations_;
  Index n_ranks_;
  std::vector<double> between_;
  Buffer<std::int16_t> sizes_;
  Buffer<std::int32_t> places_, own_sizes_, own_ranks_;  // of those whose levels count
  Buffer<std::int32_t> ranked_;
};

// The pairs of one column that pass the screen, with the levels of all their words.
struct Passed {
  explicit Passed(Index width) : places(width + kSparePlaces), columns(width), levels(width) {}

  // Returns the number of those that reach the least level too.
  Index find(const std::uint64_t* own, const std::uint64_t* others,
             const std::int32_t* their_columns, Span<const std::int16_t> screened,
             Comparison comparison) const {
    const auto screen = static_cast<std::int16_t>(comparison.screen);
    const auto passes = [=](Index j) {
      return static_cast<std::int16_t>(std::abs(screened[j])) >= screen;
    };
    Index count = 0;
    for (const Index j : places.part(0, places_where(screened.size, passes, places.data))) {
      columns[count] = their_columns[j];
      levels[count] = level_between(own, others + j * kWords);
      count += std::abs(levels[count]) >= comparison.least_level;
    }
    return count;
  }

  Buffer<std::int32_t> places, columns;
  Buffer<std::int16_t> levels;
};

template <Index Words>
void list_partners(Signatures signatures, Indices order, Index first, Comparison comparison,
                   Indices ranks, Doubles correlations, PartnersToFill found) {
  constexpr Index kAtOnce = Interleaved<Words>::kAtOnce;
  const Index behind = comparison.behind, ahead = comparison.ahead;
  const Index last = first + found.columns.height;
  const Index width = std::min(behind + ahead, order.size),
              most = std::min(kBlock + 2 * width, order.size);
  // Each pair of places shares a window.
  const auto left_of = [&](Index i) {
    return std::clamp<Index>(i / 2 * 2 - behind, 0, order.size - width);
  };
  Interleaved<Words> near(most);
  const Buffer<std::int32_t> columns(most);
  const Passed passed(width);
  // The whole signatures, for the pairs that pass the screen. Near each other, they stay in the
  // cache.
  const Buffer<std::uint64_t> gathered(Words < kWords ? most * kWords : 0);
  Lister lister(comparison, ranks, correlations, width);
  const Index together = width > kStrip ? kSharingAStrip : kAtOnce, stride = rounded_up(most, 32);
  const Buffer<std::int16_t> levels(together * stride);
  for (Index top = first; top < last; top += kBlock) {
    const Index bottom = std::min(top + kBlock, last), offset = left_of(top);
    const Indices some = order.part(offset, left_of(bottom - 1) + width - offset);
    require_below(some, signatures.height);
    require_below(order.part(top, bottom - top), signatures.height);
    near.fill(some.size, [&](Index k) {
      const std::uint64_t* later = signatures[some[std::min(k + kAhead, some.size - 1)]];
      for (const Index w : {Index{0}, kWords / 2, kWords - 1}) __builtin_prefetch(later + w);
      if (Words < kWords) std::copy_n(signatures[some[k]], kWords, gathered.data + k * kWords);
      columns[k] = static_cast<std::int32_t>(some[k]);
      return signatures[some[k]];
    });
    for (Index i = top; i < bottom; i += together) {
      const Index count = std::min(together, bottom - i);
      const std::uint64_t* own[kSharingAStrip];
      for (Index k = 0; k < together; ++k) own[k] = signatures[order[i + std::min(k, count - 1)]];
      const Index end = left_of(i + count - 1) + width - offset;
      for (Index left = left_of(i) - offset; left < end; left += kStrip)
        for (Index k = 0; k < count; k += kAtOnce)
          near.write_levels(own + k, left, std::min(left + kStrip, end),
                            {levels.data + k * stride, kAtOnce, most, stride});
      for (Index k = 0; k < count; ++k) {
        const Index left = left_of(i + k) - offset, row = i + k - first;
        Span<const std::int16_t> own_levels = levels.part(k * stride + left, width);
        Span<const std::int32_t> others = columns.part(left, width);
        if constexpr (Words < kWords) {
          const Index n_passed = passed.find(own[k], gathered.data + left * kWords, others.data,
                                             own_levels, comparison);
          if (n_passed == 0) continue;
          own_levels = passed.levels.part(0, n_passed);
          others = passed.columns.part(0, n_passed);
        }
        lister.write(static_cast<std::int32_t>(order[i + k]), own_levels.data, others,
                     found.columns[row], found.levels[row]);
      }
    }
  }
}

}  // namespace

void hash_keys(Signatures signatures, Rows<const std::uint8_t> peaks, Indices columns,
               Indices parts, Indices bits, Span<Index> keys) {
  const Index n_bits = kPeakBits * parts.size + bits.size;
  require(signatures.width == kWords && peaks.has_shape(signatures.height, kPeaks) &&
              bits.size > 0 && n_bits < 32 && keys.size == columns.size,
          kMismatch);
  require_below(columns, signatures.height);
  require_below(parts, kPeaks);
  require_below(bits, kBits);
  for (Index place = 0; place < columns.size; ++place) {
    const std::uint64_t* own = signatures[columns[place]];
    const std::uint8_t* own_peaks = peaks[columns[place]];
    std::uint64_t signs = 0, key = 0;
    for (const Index bit : bits) signs = signs << 1 | (own[bit >> 6] >> (bit & 63) & 1);
    const std::uint64_t turn = (parts.size > 0 ? own_peaks[parts[0]] : signs) & 1;
    for (const Index part : parts) key = key << kPeakBits | (own_peaks[part] ^ turn);
    key = key << bits.size | ((signs ^ -turn) & ((std::uint64_t{1} << bits.size) - 1));
    keys[place] = static_cast<Index>(key << 32) | columns[place];
  }
}

void partners_in_order(Signatures signatures, Indices order, Index first, Comparison comparison,
                       Indices ranks, Doubles correlations, PartnersToFill found) {
  const Index behind = comparison.behind, ahead = comparison.ahead;
  require(signatures.width == kWords && is_within(first, found.columns.height, order.size) &&
              found.columns.width == ranks.size && ranks.size > 0 &&
              found.levels.has_shape(found.columns.height, ranks.size) &&
              correlations.size == kTopLevel + 1,
          kMismatch);
  require(0 <= behind && behind <= ahead && 0 < ahead && ahead < Index{1} << 40 &&
              0 < comparison.least_level && comparison.least_level <= kTopLevel && ranks[0] > 0 &&
              ranks[ranks.size - 1] < 65536 &&
              std::is_sorted(ranks.begin(), ranks.end(), std::less_equal<>()),
          "the reach, the least level or the ranks are out of range");
  const auto list = comparison.screen > 0 ? list_partners<kScreenedWords> : list_partners<kWords>;
  list(signatures, order, first, comparison, ranks, correlations, found);
}

void covariances_in_file(Signatures pivots, Signatures signatures, Doubles correlations,
                         Doubles norms, Indices firsts, Rows<double> v) {
  require(pivots.has_shape(firsts.size, kWords) && signatures.has_shape(norms.size, kWords) &&
              correlations.size == kTopLevel + 1 && v.height == firsts.size &&
              v.width <= norms.size,
          kMismatch);
  require_below(firsts, norms.size - v.width + 1);
  for (Index k = 0; k < firsts.size; ++k) {
    for (Index j = 0; j < v.width; ++j) {
      const int level = level_between(pivots[k], signatures[firsts[k] + j]);
      v[k][j] = std::copysign(correlations[std::abs(level)] * norms[firsts[k] + j], level);
    }
  }
}

void write_majorities(Signatures signatures, Rows<const Index> index, Rows<const double> weights,
                      Rows<std::uint64_t> found) {
  require(signatures.width == kWords && weights.has_shape(index.height, index.width) &&
              found.has_shape(index.height, kWords) && index.width <= kMostVoters,
          kMismatch);
  require_below(index, signatures.height);
  constexpr Index kShorts = kBits / 16;
  for (Index row = 0; row < index.height; ++row) {
    const double* own = weights[row];
    const double top = largest_of(index.width, 1e-300, [=](Index k) { return std::abs(own[k]); });
    require(std::isfinite(dot(own, own, index.width)), "a weight is NaN or too large");
    std::int16_t in_favour[16][kShorts] = {};  // of each bit of each short
    std::uint16_t shorts[kShorts];
    int total = 0;
    for (Index k = 0; k < index.width; ++k) {
      const auto votes = static_cast<std::int16_t>(std::rint(own[k] / top * kMostVotes));
      if (votes == 0) continue;
      total += votes;
      std::memcpy(shorts, signatures[index[row][k]], sizeof shorts);
      for (int bit = 0; bit < 16; ++bit) {
#pragma omp simd
        for (Index i = 0; i < kShorts; ++i)
          in_favour[bit][i] =
              static_cast<std::int16_t>(in_favour[bit][i] + (shorts[i] >> bit & 1) * votes);
      }
    }
    std::fill_n(shorts, kShorts, 0);
    for (int bit = 0; bit < 16; ++bit)
      for (Index i = 0; i < kShorts; ++i) shorts[i] |= (2 * in_favour[bit][i] > total) << bit;
    std::memcpy(found[row], shorts, sizeof shorts);
  }
}

void nearest(Signatures pivots, Signatures signatures, Span<const float> weights, Rows<Index> index,
             Rows<double> value) {
  require(pivots.width == kWords && signatures.has_shape(weights.size, kWords) &&
              index.height == pivots.height && index.width > 0 &&
              value.has_shape(index.height, index.width),
          kMismatch);
  std::vector<Leaders> leaders(pivots.height, Leaders(index.width, false, 0));
  constexpr Index kAtOnce = Interleaved<kWords>::kAtOnce;
  Interleaved<kWords> block(kStrip);
  const Buffer<std::int16_t> memory(kAtOnce * kStrip);
  const Rows<std::int16_t> levels{memory.data, kAtOnce, kStrip, kStrip};
  const Buffer<float> weighted(kStrip);
  for (Index left = 0; left < weights.size; left += kStrip) {
    const Index width = std::min(kStrip, weights.size - left);
    block.fill(width, [&](Index j) { return signatures[left + j]; });
    for (Index i = 0; i < pivots.height; i += kAtOnce) {
      const Index count = std::min(kAtOnce, pivots.height - i);
      const std::uint64_t* own[kAtOnce];
      for (Index k = 0; k < kAtOnce; ++k) own[k] = pivots[i + std::min(k, count - 1)];
      block.write_levels(own, 0, width, levels);
      for (Index k = 0; k < count; ++k) {
        for (Index j = 0; j < width; ++j)
          weighted[j] = static_cast<float>(levels[k][j]) * weights[left + j];
        leaders[i + k].offer<float>(weighted.part(0, width), left);
      }
    }
  }
  for (Index i = 0; i < pivots.height; ++i) leaders[i].write(index[i], value[i]);
}

}  // namespace am24
