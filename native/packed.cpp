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

  // What PLINK's codes stand for. 0, 1, 2 and 3 are 2, a gap, 1 and 0.
  std::array<T, 4> calls() const { return {base_ + 2 * step_, gap_, base_ + step_, base_}; }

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

  void write_calls(const std::uint8_t* calls, Span<T> out) const {
    const std::array<T, 4> table = this->calls();
    Index i = 0;
    if constexpr (std::is_same_v<T, float>)
      for (; i + 16 <= out.size; i += 16)
        look_up_sixteen(calls + i / 4, table.data(), out.data + i);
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

// A block of decoded entries, which stays in the nearest cache while all starts use it.
constexpr Index kBlockColumns = 16, kBlockRows = 384;

// Adds to so many rows of u, from row `top` of the tile on. `x` has their loadings, starts last.
template <Index Starts, class T>
void add_block_scores(Rows<const T> block, Rows<const T> x, Index first, Rows<T> u, Index top) {
  constexpr Index kVectors = 2, kStep = kVectors * kLanes<T>;
  const Index count = std::min(kBlockRows, u.width - top);
  Index i = 0;
  for (; i + kStep <= count; i += kStep) {
    Vector<T> sums[Starts][kVectors] = {};
    for (Index j = 0; j < x.height; ++j)
      for (Index s = 0; s < Starts; ++s)
        for (Index c = 0; c < kVectors; ++c)
          sums[s][c] += x[j][first + s] * load(block[j] + i + c * kLanes<T>);
    for (Index s = 0; s < Starts; ++s) {
      for (Index c = 0; c < kVectors; ++c) {
        T* total = u[first + s] + top + i + c * kLanes<T>;
        store(load(total) + sums[s][c], total);
      }
    }
  }
  for (; i < count; ++i) {
    for (Index s = first; s < first + Starts; ++s) {
      T sum = 0;
      for (Index j = 0; j < x.height; ++j) sum += x[j][s] * block[j][i];
      u[s][top + i] += sum;
    }
  }
}

template <class T>
void add_scores_by_blocks(const Packed& tile, Rows<const double> terms, Rows<const T> x,
                          Rows<T> u) {
  const Buffer<T> entries(kBlockColumns * kBlockRows);
  const Rows<const T> block = {entries.data, kBlockColumns, kBlockRows, kBlockRows};
  for (Index left = 0; left < tile.width(); left += kBlockColumns) {
    const Index width = std::min(kBlockColumns, tile.width() - left);
    const Rows<const T> own = {x[left], width, x.width, x.stride};
    std::vector<Decoder<T>> decoders;
    decoders.reserve(width);
    for (Index j = 0; j < width; ++j) decoders.emplace_back(tile, terms, left + j);
    for (Index top = 0; top < tile.height; top += kBlockRows) {
      const Index count = std::min(kBlockRows, tile.height - top);
      for (Index j = 0; j < width; ++j) decoders[j].write(top, entries.part(j * kBlockRows, count));
      Index start = 0;
      for (; start + 4 <= u.height; start += 4) add_block_scores<4>(block, own, start, u, top);
      for (; start < u.height; ++start) add_block_scores<1>(block, own, start, u, top);
    }
  }
}

// Four genotypes of a person make a byte, and a table has what each byte adds to eight scores.
class CallTables {
 public:
  static constexpr Index kStarts = 8, kTables = 3, kColumns = 4 * kTables;  // 24 kB of tables

  CallTables(const Packed& tile, Rows<const double> terms, Rows<const float> x)
      : tile_(tile),
        terms_(terms),
        x_(x),
        bytes_(divided_up(tile.height, 4)),
        keys_(kTables * 4 * bytes_),
        tables_(kTables * 256 * kStarts),
        zeros_(bytes_) {}

  // The keys and the sums have person 4m + k at this place.
  Index place_of(Index person) const { return person % 4 * bytes_ + person / 4; }
  Index places() const { return 4 * bytes_; }

  void find_keys(Index left) {
    for (Index table = 0; table < kTables; ++table) {
      const std::uint8_t* four[4];
      for (Index c = 0; c < 4; ++c) {
        const Index j = left + 4 * table + c;
        four[c] = j < tile_.width() ? tile_.column(j).codes.data : zeros_.data;
      }
      std::uint8_t* keys = keys_.data + table * places();
      const Index count = bytes_;
#pragma omp simd
      for (Index m = 0; m < count; ++m) {
        const unsigned a = four[0][m], b = four[1][m], c = four[2][m], d = four[3][m];
        const std::uint8_t even_low = (a & 0x33) | (b & 0x33) << 2,
                           odd_low = (a >> 2 & 0x33) | (b & 0xCC);
        const std::uint8_t even_high = (c & 0x33) | (d & 0x33) << 2,
                           odd_high = (c >> 2 & 0x33) | (d & 0xCC);
        keys[m] = (even_low & 15) | even_high << 4;
        keys[count + m] = (odd_low & 15) | odd_high << 4;
        keys[2 * count + m] = even_low >> 4 | (even_high & 0xF0);
        keys[3 * count + m] = odd_low >> 4 | (odd_high & 0xF0);
      }
    }
  }

  // For the starts from `first` on.
  void add_scores(Index left, Index first, float* sums) {
    for (Index table = 0; table < kTables; ++table) {
      float low[16][kStarts], high[16][kStarts];
      pair_table(left + 4 * table, first, low);
      pair_table(left + 4 * table + 2, first, high);
      float* entries = tables_.data + table * 256 * kStarts;
      for (Index key = 0; key < 256; ++key) {
#pragma omp simd
        for (Index s = 0; s < kStarts; ++s)
          entries[key * kStarts + s] = low[key & 15][s] + high[key >> 4][s];
      }
    }
    const Index count = places();
    const std::uint8_t* keys = keys_.data;
    const float* tables = tables_.data;
    for (Index i = 0; i < count; ++i) {
      const float *a = tables + keys[i] * kStarts, *b = tables + (256 + keys[count + i]) * kStarts,
                  *c = tables + (512 + keys[2 * count + i]) * kStarts;
#pragma omp simd
      for (Index s = 0; s < kStarts; ++s) sums[i * kStarts + s] += a[s] + b[s] + c[s];
    }
  }

 private:
  void pair_table(Index left, Index first, float (&table)[16][kStarts]) const {
    float loadings[2][kStarts] = {};
    std::array<float, 4> calls[2] = {};
    for (Index c = 0; c < 2 && left + c < tile_.width(); ++c) {
      calls[c] = Decoder<float>(tile_, terms_, left + c).calls();
      std::copy_n(x_[left + c] + first, std::min(kStarts, x_.width - first), loadings[c]);
    }
    for (Index key = 0; key < 16; ++key)
      for (Index s = 0; s < kStarts; ++s)
        table[key][s] = calls[0][key & 3] * loadings[0][s] + calls[1][key >> 2] * loadings[1][s];
  }

  const Packed& tile_;
  Rows<const double> terms_;
  Rows<const float> x_;
  Index bytes_;
  Buffer<std::uint8_t> keys_;
  Buffer<float> tables_;
  Buffer<std::uint8_t> zeros_;
};

void add_scores_by_tables(const Packed& tile, Rows<const double> terms, Rows<const float> x,
                          Rows<float> u) {
  constexpr Index kStarts = CallTables::kStarts;
  CallTables tables(tile, terms, x);
  const Index size = tables.places() * kStarts;
  const Buffer<float> sums(size);
  for (Index first = 0; first < u.height; first += kStarts) {
    std::fill(sums.begin(), sums.end(), 0.0F);
    for (Index left = 0; left < tile.width(); left += CallTables::kColumns) {
      tables.find_keys(left);
      tables.add_scores(left, first, sums.data);
    }
    for (Index s = first; s < std::min(first + kStarts, u.height); ++s)
      for (Index i = 0; i < tile.height; ++i)
        u[s][i] += sums[tables.place_of(i) * kStarts + s - first];
  }
  for (Index j = 0; j < tile.width(); ++j) {  // an outlier has the code of a gap
    const PackedColumn column = tile.column(j);
    const Terms prepared = Terms::of(terms, j);
    for (Index k = 0; k < column.outlier_rows.size; ++k) {
      const auto excess =
          static_cast<float>(prepared(column.outliers[k]) - prepared(prepared.fill));
      for (Index s = 0; s < u.height; ++s) u[s][column.outlier_rows[k]] += excess * x[j][s];
    }
  }
}

// The sums have the starts last, so that an entry adds to one run of them.
template <class T>
void add_scores_of_stored(const Packed& tile, Rows<const double> terms, Rows<const T> x,
                          Rows<T> u) {
  const Index padded = rounded_up(u.height, kLanes<T>);
  const Buffer<T> entries(tile.height), sums(tile.height * padded), own(padded);
  for (Index j = 0; j < tile.width(); ++j) {
    std::copy_n(x[j], u.height, own.data);
    Decoder<T>(tile, terms, j).with_stored(entries.data, [&](auto* rows, Index count) {
      for (Index k = 0; k < count; ++k) {
        T* total = sums.data + rows[k] * padded;
        const T entry = entries[k];
        for (Index s = 0; s < padded; s += kLanes<T>)
          store(load(total + s) + entry * load(own.data + s), total + s);
      }
    });
  }
  for (Index i = 0; i < tile.height; ++i)
    for (Index s = 0; s < u.height; ++s) u[s][i] += sums[i * padded + s];
}

// Rows whose buckets lie in one aligned run of 64, each a place after the last.
struct Run {
  static constexpr Index kLength = 64;
  alignas(64) float signs[kLength];  // 0 for the rows that are not of it
  Index top;
};

// The runs that follow each other into the same buckets.
struct Stretch {
  Index first_bucket;
  std::vector<Run> runs;
};

std::vector<Stretch> stretches_of(Indices bucket, Doubles signs) {
  std::vector<Stretch> stretches;
  for (Index i = 0; i < bucket.size; ++i) {
    const Index lane = bucket[i] % Run::kLength, top = i - lane, first_bucket = bucket[i] - lane;
    if (stretches.empty() || stretches.back().first_bucket != first_bucket)
      stretches.push_back({first_bucket, {}});
    std::vector<Run>& runs = stretches.back().runs;
    if (runs.empty() || runs.back().top != top) runs.push_back({{}, top});
    runs.back().signs[lane] = static_cast<float>(signs[i]);
  }
  return stretches;
}

// sixteen(row, entries) gives those from that row on. The buckets' sums stay in registers.
template <class Sixteen>
void add_stretch(const Stretch& stretch, Sixteen sixteen, float* totals) {
  constexpr Index kVectors = Run::kLength / kLanes<float>;
  float* own = totals + stretch.first_bucket;
  Vector<float> sums[kVectors];
#pragma GCC unroll 16
  for (Index c = 0; c < kVectors; ++c) sums[c] = load(own + c * kLanes<float>);
  for (const Run& run : stretch.runs) {
#pragma GCC unroll 4
    for (Index k = 0; k < Run::kLength; k += 16) {
      float entries[16];
      sixteen(run.top + k, entries);
#pragma GCC unroll 4
      for (Index i = 0; i < 16; i += kLanes<float>)
        sums[(k + i) / kLanes<float>] += load(run.signs + k + i) * load(entries + i);
    }
  }
#pragma GCC unroll 16
  for (Index c = 0; c < kVectors; ++c) store(sums[c], own + c * kLanes<float>);
}

// Of genotypes without outliers, if each run begins a byte. They need not be decoded first.
void fold_calls(const Packed& tile, Rows<const double> terms, const std::vector<Stretch>& stretches,
                Rows<float> sums) {
  constexpr Index kAtOnce = 4;  // columns; the signs are too many to stay in the nearest cache
  // With zeros on both sides, into which the runs may reach.
  constexpr Index kMargin = Run::kLength / 4;
  const Index stride = divided_up(tile.height, 4) + 2 * kMargin;
  const Buffer<std::uint8_t> padded(kAtOnce * stride);
  std::array<float, 4> tables[kAtOnce];
  for (Index left = 0; left < tile.width(); left += kAtOnce) {
    const Index width = std::min(kAtOnce, tile.width() - left);
    for (Index j = 0; j < width; ++j) {
      const Span<const std::uint8_t> own = tile.column(left + j).codes;
      std::copy(own.begin(), own.end(), padded.data + j * stride + kMargin);
      tables[j] = Decoder<float>(tile, terms, left + j).calls();
      std::fill_n(sums[left + j], sums.width, 0.0F);
      const auto later = tile.column(std::min(left + j + kAtOnce, tile.width() - 1)).codes;
      for (Index i = 0; i < later.size; i += 64) __builtin_prefetch(later.data + i, 0, 2);
    }
    for (const Stretch& stretch : stretches) {
      for (Index j = 0; j < width; ++j) {
        const std::uint8_t* calls = padded.data + j * stride + kMargin;
        const auto looked_up = [calls, table = tables[j]](Index row, float* found) {
          look_up_sixteen(calls + (row >> 2), table.data(), found);
        };
        add_stretch(stretch, looked_up, sums[left + j]);
        const float* later = sums[std::min(left + j + kAtOnce, tile.width() - 1)];
        for (Index k = 0; k < Run::kLength; k += 16)
          __builtin_prefetch(later + stretch.first_bucket + k, 1, 2);
      }
    }
  }
}

// A column's low and high bits apart, so that one count of ones takes 64 calls. The first half of
// the rows has the even bits of the words, and the second half the odd ones.
class BitPlanes {
 public:
  explicit BitPlanes(Index height)
      : low(divided_up(height, 64)), high(low.size), words_(2 * low.size) {}

  void set(Span<const std::uint8_t> calls) const {
    constexpr std::uint64_t kEven = 0x5555555555555555;
    std::copy(calls.begin(), calls.end(), reinterpret_cast<std::uint8_t*>(words_.data));
    const std::uint64_t *first = words_.data, *second = first + low.size;
    std::uint64_t *lows = low.data, *highs = high.data;
#pragma omp simd
    for (Index k = 0; k < low.size; ++k) {
      lows[k] = (first[k] & kEven) | (second[k] & kEven) << 1;
      highs[k] = (first[k] >> 1 & kEven) | (second[k] & ~kEven);
    }
  }

  static void mark(Index row, std::vector<std::uint64_t>& mask) {
    const Index half = 32 * static_cast<Index>(mask.size());
    mask[row % half / 32] |= std::uint64_t{1} << (2 * (row % 32) + row / half);
  }

  Buffer<std::uint64_t> low, high;

 private:
  Buffer<std::uint64_t> words_;
};

// The rows of one weight, with their mask in the planes.
struct Stratum {
  double weight;
  Index size;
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
      const std::vector<std::uint64_t> no_rows(divided_up(weights.size, 64));
      own = strata.insert(own, {weights[i], 0, no_rows});
    }
    ++own->size;
    BitPlanes::mark(i, own->mask);
  }
  return strata;
}

}  // namespace

void call_masses(Packed tile, Doubles weights, Rows<double> masses) {
  require(tile.coding == kPlinkCalls && weights.size == tile.height &&
              masses.has_shape(4, tile.width()),
          kMismatch);
  const std::vector<Stratum> strata = strata_of(weights);
  const BitPlanes planes(tile.height);
  for (Index j = 0; j < tile.width(); ++j) {
    const Span<const std::uint8_t> calls = tile.column(j).codes;
    double by_code[4] = {};
    planes.set(calls);
    const Span<const std::uint8_t> next = tile.column(std::min(j + 1, tile.width() - 1)).codes;
    for (Index i = 0; i < next.size; i += 64) __builtin_prefetch(next.data + i, 0, 2);
    for (const Stratum& stratum : strata) {
      Index lows = 0, highs = 0, both = 0;
      for (Index k = 0; k < planes.low.size; ++k) {
        const std::uint64_t low = planes.low[k] & stratum.mask[k], high = planes.high[k];
        lows += __builtin_popcountll(low);
        highs += __builtin_popcountll(high & stratum.mask[k]);
        both += __builtin_popcountll(high & low);
      }
      by_code[0] += stratum.weight * static_cast<double>(stratum.size - lows - highs + both);
      by_code[1] += static_cast<double>(lows - both);
      by_code[2] += stratum.weight * static_cast<double>(highs - both);
      by_code[3] += stratum.weight * static_cast<double>(both);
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

void add_dense_scores(Packed tile, Rows<const double> terms, Rows<const double> x, RowsToFill u) {
  std::visit(
      [&](auto scores) {
        using T = std::remove_pointer_t<decltype(scores.data)>;
        require(terms.has_shape(3, tile.width()) && x.has_shape(scores.height, tile.width()) &&
                    scores.width == tile.height,
                kMismatch);
        const Buffer<T> turned(x.width * x.height);
        for (Index j = 0; j < x.width; ++j)
          for (Index s = 0; s < x.height; ++s) turned[j * x.height + s] = static_cast<T>(x[s][j]);
        const Rows<const T> loadings = {turned.data, x.width, x.height, x.height};
        if constexpr (std::is_same_v<T, float>)
          if (tile.coding == kPlinkCalls)
            return add_scores_by_tables(tile, terms, loadings, scores);
        if (tile.coding == kSparseBytes) {
          add_scores_of_stored(tile, terms, loadings, scores);
        } else {
          add_scores_by_blocks(tile, terms, loadings, scores);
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
        const Index width = std::min(rounded_up(v.height, kLanes<T>), y.width);
        const Buffer<T> entries(tile.height), total(width);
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
              signs.size == tile.height && sums.height == tile.width() &&
              sums.width % Run::kLength == 0,
          kMismatch);
  require_below(bucket, sums.width);
  const std::vector<Stretch> stretches = stretches_of(bucket, signs);
  const bool are_in_step =
      count_where(bucket.size, [=](Index i) { return (i - bucket[i]) % 4 != 0; }) == 0;
  if (tile.coding == kPlinkCalls && tile.outliers.size == 0 && are_in_step)
    return fold_calls(tile, terms, stretches, sums);
  // With zeros on both sides, into which the runs may reach.
  const Buffer<float> padded(tile.height + 2 * Run::kLength);
  const Span<float> entries = padded.part(Run::kLength, tile.height);
  const auto decoded = [=](Index row, float* found) {
    for (Index i = 0; i < 16; i += kLanes<float>) store(load(entries.data + row + i), found + i);
  };
  for (Index j = 0; j < tile.width(); ++j) {
    const Decoder<float> decoder(tile, terms, j);
    float* totals = sums[j];
    std::fill_n(totals, sums.width, 0.0F);
    if (tile.coding == kSparseBytes) {
      decoder.with_stored(entries.data, [&](auto* rows, Index count) {
        for (Index k = 0; k < count; ++k)
          totals[bucket[rows[k]]] += static_cast<float>(signs[rows[k]]) * entries[k];
      });
    } else {
      decoder.write(0, entries);
      for (const Stretch& stretch : stretches) add_stretch(stretch, decoded, totals);
    }
  }
}

}  // namespace am24
