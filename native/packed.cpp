// Decoding packed tiles, and the loops that use each column as it is decoded.
#include "packed.hpp"

#include "rows.hpp"

namespace am24 {
namespace {

constexpr Index kRowsAtOnce = 2048;  // decoded, within the nearest cache

// A column's prepared entries, from its codes.
template <class T>
class Decoder {
 public:
  Decoder(const Packed& tile, Rows<const double> terms, Index j)
      : tile_(tile),
        column_(tile.column(j)),
        terms_(Terms::of(terms, j)),
        base_(static_cast<T>(terms_(column_.offset))),
        step_(static_cast<T>(column_.step * terms_.factor)),
        gap_(static_cast<T>(terms_(terms_.fill))) {}

  // From row `top` on, which for genotypes begins a byte.
  void write(Index top, Span<T> out) const {
    if (tile_.coding == kPlinkCalls) {
      write_calls(column_.codes.data + top / 4, out);
    } else if (tile_.coding == kSparseBytes) {
      std::visit([&](auto rows) { write_sparse(tile_.rows_of(column_, rows), top, out); },
                 tile_.rows);
    } else {
      write_bytes(column_.codes.data + top, out);
    }
    for (Index k = 0; k < column_.outlier_rows.size; ++k)
      if (const Index place = column_.outlier_rows[k] - top; 0 <= place && place < out.size)
        out[place] = static_cast<T>(terms_(column_.outliers[k]));
  }

  // Writes the stored entries of a sparse column, and calls use(their rows, their number).
  template <class Use>
  void with_stored(T* values, Use use) const {
    const Index count = column_.codes.size;
    write_bytes(column_.codes.data, {values, count});
    std::visit(
        [&](auto all) {
          const auto* rows = tile_.rows_of(column_, all);
          for (Index k = 0; k < column_.outlier_rows.size; ++k) {
            const Index place =
                std::lower_bound(rows, rows + count, column_.outlier_rows[k]) - rows;
            require(place < count, Packed::kDamaged);
            values[place] = static_cast<T>(terms_(column_.outliers[k]));
          }
          use(rows, count);
        },
        tile_.rows);
  }

 private:
  void write_bytes(const std::uint8_t* codes, Span<T> out) const {
    const T base = base_, step = step_, gap = gap_;
#pragma omp simd
    for (Index i = 0; i < out.size; ++i) {
      const auto code = static_cast<T>(std::int32_t{codes[i]});
      out[i] = code == kGap ? gap : base + code * step;
    }
  }

  // PLINK's codes 0, 1, 2 and 3 are 2, a gap, 1 and 0.
  void write_calls(const std::uint8_t* calls, Span<T> out) const {
    const T table[] = {base_ + 2 * step_, gap_, base_ + step_, base_};
    Index i = 0;
    if constexpr (std::is_same_v<T, float>)
      for (; i + 16 <= out.size; i += 16) look_up_sixteen(calls + i / 4, table, out.data + i);
    for (; i + 4 <= out.size; i += 4) {
      const unsigned four = calls[i >> 2];
      for (Index k = 0; k < 4; ++k) out[i + k] = table[four >> 2 * k & 3];
    }
    for (; i < out.size; ++i) out[i] = table[calls[i >> 2] >> 2 * (i & 3) & 3];
  }

  template <class Row>
  void write_sparse(const Row* rows, Index top, Span<T> out) const {
    std::fill(out.begin(), out.end(), static_cast<T>(terms_(0)));
    const Index count = column_.codes.size;
    for (Index k = std::lower_bound(rows, rows + count, top) - rows; k < count; ++k) {
      const Index place = rows[k] - top;
      if (place < 0 || place >= out.size) break;
      out[place] =
          column_.codes[k] == kGap ? gap_ : base_ + static_cast<T>(column_.codes[k]) * step_;
    }
  }

  const Packed& tile_;
  PackedColumn column_;
  Terms terms_;
  T base_, step_, gap_;
};

// Rows whose buckets lie in one aligned run of 64, each a place after the last.
struct Run {
  static constexpr Index kLength = 64;
  float signs[kLength];  // 0 for the rows that are not of it
  Index top, first_bucket;
};

std::vector<Run> runs_of(Indices bucket, Doubles signs) {
  std::vector<Run> runs;
  for (Index i = 0; i < bucket.size; ++i) {
    const Index lane = bucket[i] % Run::kLength, top = i - lane, first_bucket = bucket[i] - lane;
    if (runs.empty() || runs.back().top != top || runs.back().first_bucket != first_bucket)
      runs.push_back({{}, top, first_bucket});
    runs.back().signs[lane] = static_cast<float>(signs[i]);
  }
  return runs;
}

// The rows of one weight, as a mask of their calls' low bits.
struct Stratum {
  double weight;
  std::vector<std::uint64_t> mask;
};

// Empty if the rows have so many different weights that counting would not pay.
std::vector<Stratum> strata_of(Doubles weights) {
  constexpr Index kMostStrata = 8;
  std::vector<Stratum> strata;
  for (Index i = 0; i < weights.size; ++i) {
    auto own = std::find_if(strata.begin(), strata.end(),
                            [&](const Stratum& known) { return known.weight == weights[i]; });
    if (own == strata.end()) {
      if (strata.size() == kMostStrata) return {};
      own = strata.insert(own,
                          {weights[i], std::vector<std::uint64_t>(divided_up(weights.size, 32))});
    }
    own->mask[i / 32] |= std::uint64_t{1} << 2 * (i % 32);
  }
  return strata;
}

}  // namespace

void call_masses(Packed tile, Doubles weights, Rows<double> masses) {
  require(tile.coding == kPlinkCalls && weights.size == tile.height &&
              masses.has_shape(4, tile.width()),
          kMismatch);
  const std::vector<Stratum> strata = strata_of(weights);
  const Buffer<std::uint64_t> words(divided_up(tile.height, 32));
  for (Index j = 0; j < tile.width(); ++j) {
    const Span<const std::uint8_t> calls = tile.column(j).codes;
    double by_code[4] = {};
    std::copy(calls.begin(), calls.end(), reinterpret_cast<std::uint8_t*>(words.data));
    for (const Stratum& stratum : strata) {
      Index zeros = 0, ones = 0, twos = 0, threes = 0;
      for (Index k = 0; k < words.size; ++k) {
        const std::uint64_t low = words[k], high = low >> 1, mask = stratum.mask[k];
        zeros += __builtin_popcountll(mask & ~high & ~low);
        ones += __builtin_popcountll(mask & ~high & low);
        twos += __builtin_popcountll(mask & high & ~low);
        threes += __builtin_popcountll(mask & high & low);
      }
      by_code[0] += stratum.weight * static_cast<double>(zeros);
      by_code[1] += static_cast<double>(ones);
      by_code[2] += stratum.weight * static_cast<double>(twos);
      by_code[3] += stratum.weight * static_cast<double>(threes);
    }
    for (Index i = 0; strata.empty() && i < tile.height; ++i) {
      const unsigned code = calls[i >> 2] >> 2 * (i & 3) & 3;
      by_code[code] += code == 1 ? 1 : weights[i];
    }
    masses[0][j] = by_code[3];
    masses[1][j] = by_code[2];
    masses[2][j] = by_code[0];
    masses[3][j] = by_code[1];
  }
}

void decode(Packed tile, Rows<const double> terms, Index left, Index top, Indices slots,
            RowsToFill out) {
  std::visit(
      [&](auto target) {
        using T = std::remove_pointer_t<decltype(target.data)>;
        require(terms.has_shape(3, tile.width()) && is_within(left, slots.size, tile.width()) &&
                    is_within(top, target.width, tile.height) &&
                    (tile.coding != kPlinkCalls || top % 4 == 0),
                kMismatch);
        require_below(slots, target.height);
        for (Index k = 0; k < slots.size; ++k)
          Decoder<T>(tile, terms, left + k).write(top, target.row(slots[k]));
      },
      out);
}

void decode_entries(Packed tile, Rows<const double> terms, Span<double> values,
                    Span<std::int32_t> rows) {
  require(
      tile.coding == kSparseBytes && terms.has_shape(3, tile.width()) && rows.size == values.size,
      kMismatch);
  Index filled = 0;
  for (Index j = 0; j < tile.width(); ++j) {
    require(tile.column(j).codes.size <= values.size - filled, kMismatch);
    Decoder<double>(tile, terms, j).with_stored(values.data + filled, [&](auto* own, Index count) {
      std::copy_n(own, count, rows.data + filled);
      filled += count;
    });
  }
}

void add_packed_scores(Packed tile, Rows<const double> terms, Rows<const double> x, RowsToFill u) {
  std::visit(
      [&](auto scores) {
        using T = std::remove_pointer_t<decltype(scores.data)>;
        require(terms.has_shape(3, tile.width()) && x.has_shape(scores.height, tile.width()) &&
                    scores.width == tile.height,
                kMismatch);
        const bool is_sparse = tile.coding == kSparseBytes;
        const Buffer<T> entries(is_sparse ? tile.height : kRowsAtOnce);
        const auto for_each_start = [&](Index j, auto add) {
          for (Index start = 0; start < x.height; ++start)
            if (x[start][j] != 0) add(static_cast<T>(x[start][j]), scores[start]);
        };
        for (Index j = 0; is_sparse && j < tile.width(); ++j) {
          Decoder<T>(tile, terms, j).with_stored(entries.data, [&](auto* rows, Index count) {
            for_each_start(j, [&](T weight, T* total) {
              for (Index k = 0; k < count; ++k) total[rows[k]] += weight * entries[k];
            });
          });
        }
        for (Index top = 0; !is_sparse && top < tile.height; top += kRowsAtOnce) {
          const Index count = std::min(kRowsAtOnce, tile.height - top);
          for (Index j = 0; j < tile.width(); ++j) {
            Decoder<T>(tile, terms, j).write(top, entries.part(0, count));
            for_each_start(j, [&](T weight, T* total) {
#pragma omp simd
              for (Index i = 0; i < count; ++i) total[top + i] += weight * entries[i];
            });
          }
        }
      },
      u);
}

void sparse_packed_products(Packed tile, Rows<const double> terms, OfFloats<Rows> down,
                            Rows<double> v) {
  std::visit(
      [&](auto y) {
        using T = std::remove_cv_t<std::remove_pointer_t<decltype(y.data)>>;
        require(tile.coding == kSparseBytes && terms.has_shape(3, tile.width()) &&
                    y.height == tile.height && v.height <= y.width && v.width == tile.width(),
                kMismatch);
        const Buffer<T> entries(tile.height), total(y.width);
        for (Index j = 0; j < tile.width(); ++j) {
          std::fill(total.begin(), total.end(), 0);
          Decoder<T>(tile, terms, j).with_stored(entries.data, [&](auto* rows, Index count) {
            add_rows(
                count, [&](Index k) { return entries[k]; }, [&](Index k) { return y[rows[k]]; },
                total.part(0, total.size));
          });
          for (Index start = 0; start < v.height; ++start) v[start][j] = total[start];
        }
      },
      down);
}

void fold_packed(Packed tile, Rows<const double> terms, Indices bucket, Doubles signs,
                 Rows<float> sums) {
  require(terms.has_shape(3, tile.width()) && bucket.size == tile.height &&
              signs.size == tile.height && sums.height == tile.width(),
          kMismatch);
  require_below(bucket, sums.width);
  const std::vector<Run> runs = runs_of(bucket, signs);
  // With zeros on both sides, into which the runs may reach.
  const Buffer<float> padded(tile.height + 2 * Run::kLength), total(sums.width + Run::kLength);
  const Span<float> entries = padded.part(Run::kLength, tile.height);
  for (Index j = 0; j < tile.width(); ++j) {
    const Decoder<float> decoder(tile, terms, j);
    std::fill(total.begin(), total.end(), 0.0F);
    if (tile.coding == kSparseBytes) {
      decoder.with_stored(entries.data, [&](auto* rows, Index count) {
        for (Index k = 0; k < count; ++k)
          total[bucket[rows[k]]] += static_cast<float>(signs[rows[k]]) * entries[k];
      });
    } else {
      decoder.write(0, entries);
      for (const Run& run : runs) {
        float* own = total.data + run.first_bucket;
        for (Index k = 0; k < Run::kLength; k += kLanes<float>)
          store(load(own + k) + load(run.signs + k) * load(entries.data + run.top + k), own + k);
      }
    }
    std::copy_n(total.data, sums.width, sums[j]);
  }
}

}  // namespace am24
