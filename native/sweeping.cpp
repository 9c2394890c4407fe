// Y times a dense packed tile, in integers.
//
// With Y rounded to whole numbers, its products with the codes are exact. Each column's offset,
// step, gaps and outliers are then applied to those.
#include <limits>

#include "integer_lanes.hpp"
#include "packed.hpp"

namespace am24 {
namespace {

// The sums of so many columns with so many starts stay in registers.
constexpr Index kColumns = kRegisters == 32 ? 6 : 3, kStarts = 4;
constexpr Index kPanel = 16 * kColumns;  // columns, for which some rows of Y are kept in the cache
constexpr Index kCodeBytes = 24576;      // of decoded columns, which stay in the nearest cache
constexpr Index kWholeRows = 256;        // fill whole vectors, whatever the coding

// One byte for each entry.
struct ByteCodes {
  static constexpr Index kPerByte = 1, kLargest = 255;
  static constexpr int kOfGap = kGap, kFirst = 0,
                       kDirection = 1;  // entry = first + direction × code

  static bool may_have_gaps(Span<const std::uint8_t> bytes) {
    return largest_of<std::uint8_t>(bytes.size, 0, [=](Index i) { return bytes[i]; }) == kGap;
  }
  static bool has_gap(std::uint8_t byte) { return byte == kGap; }
  static unsigned gaps_in(std::uint8_t /*byte*/) { return 1; }

  template <class Lanes>
  static void decode(Span<const std::uint8_t> bytes, Index /*n_padded*/,
                     typename Lanes::Code* out) {
#pragma omp simd
    for (Index i = 0; i < bytes.size; ++i)
      out[i] = static_cast<typename Lanes::Code>(bytes[i] - Lanes::kBias);
  }
};

// PLINK's 0, 1, 2 and 3 become 0, 0, 1 and 2, which count the second allele. The first calls of all
// bytes come first, then the second ones, and so on, since that takes no shuffling.
struct CallCodes {
  static constexpr Index kPerByte = 4, kLargest = 2;
  static constexpr int kOfGap = 0, kFirst = 2, kDirection = -1;

  static bool may_have_gaps(Span<const std::uint8_t> /*bytes*/) { return true; }  // nearly all do
  static bool has_gap(std::uint8_t byte) {
    const auto low_bits = static_cast<std::uint8_t>((byte & 0x55) + (byte & 0x55));
    return static_cast<std::uint8_t>(low_bits & static_cast<std::uint8_t>(~byte)) != 0;
  }
  // Bit 2k stands for call k.
  static unsigned gaps_in(std::uint8_t byte) { return byte & ~(byte >> 1) & 0x55; }

  template <class Lanes>
  static void decode(Span<const std::uint8_t> bytes, Index n_padded, typename Lanes::Code* out) {
    using Code = typename Lanes::Code;
#pragma omp simd
    for (Index i = 0; i < bytes.size; ++i) {
      const auto high = static_cast<std::uint8_t>(bytes[i] >> 1 & 0x55);
      const auto counts = static_cast<std::uint8_t>(high + (high & bytes[i]));
      out[i] = static_cast<Code>(counts & 3);
      out[n_padded + i] = static_cast<Code>(counts >> 2 & 3);
      out[2 * n_padded + i] = static_cast<Code>(counts >> 4 & 3);
      out[3 * n_padded + i] = static_cast<Code>(counts >> 6);
    }
  }
};

template <class Codes, class Lanes>
class Sweep {
  using Code = typename Lanes::Code;
  using Weight = typename Lanes::Weight;
  static constexpr Index kBias = Codes::kLargest < Lanes::kBias ? 0 : Lanes::kBias;

 public:
  Sweep(const Packed& tile, Rows<const std::int16_t> y)
      : tile_(tile),
        n_starts_(y.height),
        n_padded_starts_(rounded_up(y.height, kLanes<int>)),
        height_(even_height(y)),
        weights_(rounded_up(tile.height, height_) * y.height),
        by_row_(rounded_up(tile.height, 4) * n_padded_starts_),
        totals_(y.height),
        codes_(kColumns * height_),
        sums_(kPanel * y.height),
        gap_sums_(kPanel * y.height),
        gap_bytes_(height_ + kSparePlaces),
        own_gap_sums_(n_padded_starts_),
        lane_totals_(rounded_up(kColumns * y.height, kLanes<int>)),
        lane_sums_(lane_totals_.size * kLanes<int>),
        gap_rows_(height_) {
    for (Index top = 0; top < tile.height; top += height_) {
      const Index count = std::min(height_, tile.height - top), n_bytes = padded_bytes(count);
      for (Index start = 0; start < n_starts_; ++start) {
        const std::int16_t* source = y[start] + top;
        Weight* target = weights_.data + top * n_starts_ + start * height_;
        for (Index i = 0; i < count; ++i) {
          target[i % Codes::kPerByte * n_bytes + i / Codes::kPerByte] =
              static_cast<Weight>(source[i]);
          by_row_[(top + i) * n_padded_starts_ + start] = source[i];
          totals_[start] += source[i];
        }
      }
    }
  }

  void run(Rows<const double> terms, Doubles units, Rows<double> v) {
    for (Index left = 0; left < tile_.width(); left += kPanel) {
      const Index width = std::min(kPanel, tile_.width() - left);
      for (Index j = 0; j < width; ++j) columns_[j] = tile_.column(left + j);
      std::fill(sums_.begin(), sums_.end(), 0);
      std::fill(gap_sums_.begin(), gap_sums_.end(), 0);
      for (Index top = 0; top < tile_.height; top += height_)
        for (Index j = 0; j < width; j += kColumns) add_products(left, top, j, width);
      finish(left, width, terms, units, v);
    }
  }

 private:
  // Of the parts into which the rows are cut. No part's product may overflow 32 bits.
  static Index even_height(Rows<const std::int16_t> y) {
    constexpr Index kLargestCode = std::max(kBias, Codes::kLargest - kBias);
    for (Index most = kCodeBytes / kColumns / sizeof(Code);; most /= 2) {
      const Index height = rounded_up(divided_up(y.width, divided_up(y.width, most)), kWholeRows);
      Index largest = 0;
      for (Index start = 0; start < y.height; ++start) {
        for (Index top = 0; top < y.width; top += height) {
          const auto size = [part = y[start] + top](Index i) { return std::abs(part[i]); };
          largest = std::max<Index>(largest, sum_of(std::min(height, y.width - top), size));
        }
      }
      if (largest * kLargestCode <= std::numeric_limits<std::int32_t>::max()) return height;
    }
  }

  static Index padded_bytes(Index n_rows) {
    return rounded_up(divided_up(n_rows, Codes::kPerByte), 64);
  }

  // Of the rows from `top` on, as far as one part goes.
  Span<const std::uint8_t> part_of(const PackedColumn& column, Index top) const {
    const Index count = std::min(height_, tile_.height - top);
    return column.codes.part(top / Codes::kPerByte, divided_up(count, Codes::kPerByte));
  }

  // Column k of those that `add_products` will take next.
  Span<const std::uint8_t> upcoming(Index left, Index top, Index first, Index k) const {
    const auto column = [&](Index j) {
      return tile_.column(std::min(left + j + k, tile_.width() - 1));
    };
    if (first + kColumns < kPanel) return part_of(column(first + kColumns), top);
    return top + height_ < tile_.height ? part_of(column(0), top + height_)
                                        : part_of(column(kPanel), 0);
  }

  // Of one part of the rows, with a few columns of the panel that begins at `left`.
  void add_products(Index left, Index top, Index first, Index width) {
    const Index n_padded = padded_bytes(std::min(height_, tile_.height - top));
    for (Index j = first; j < std::min(first + kColumns, width); ++j) {
      // In whole vectors, if the tile goes on that far.
      const Span<const std::uint8_t> own = part_of(columns_[j], top);
      const Span<const std::uint8_t> whole{own.data,
                                           std::min<Index>(n_padded, tile_.codes.end() - own.data)};
      Codes::template decode<Lanes>(whole, n_padded, codes_.data + (j - first) * height_);
      add_gaps(whole, own.size, top, j);
    }
    // Each multiplication fetches one of the next columns meanwhile. If they are too few, the
    // others are asked for at once.
    const Index length = n_padded * Codes::kPerByte;
    Index start = 0, n_fetched = 0;
    const auto next = [&] {
      return n_fetched < kColumns ? upcoming(left, top, first, n_fetched++)
                                  : part_of(columns_[first], top);
    };
    for (; start + kStarts <= n_starts_; start += kStarts)
      multiply<kStarts>(top, length, start, next());
    for (; start + 2 <= n_starts_; start += 2) multiply<2>(top, length, start, next());
    if (start < n_starts_) multiply<1>(top, length, start, next());
    while (n_fetched < kColumns) {
      const Span<const std::uint8_t> later = next();
      for (Index i = 0; i < later.size; i += 64) __builtin_prefetch(later.data + i, 0, 2);
    }
    add_up_lanes(first);
  }

  // Past the end of the rows the weights are 0, so the codes that were left there do no harm.
  template <Index Starts>
  [[gnu::noinline]] void multiply(Index top, Index length, Index start,
                                  Span<const std::uint8_t> later) {
    const Weight* weights = weights_.data + top * n_starts_ + start * height_;
    const Code* codes = codes_.data;
    const Index stride = height_;
    std::int32_t* found = lane_sums_.data + start * kColumns * kLanes<int>;
    for (Index from = 0; from < length; from += Lanes::kMostRows) {
      typename Lanes::Sum sums[Starts][kColumns] = {};
      for (Index i = from; i < std::min(from + Lanes::kMostRows, length); i += kLanes<Code>) {
        __builtin_prefetch(later.data + i / Codes::kPerByte, 0, 2);
#pragma GCC unroll 8
        for (Index a = 0; a < Starts; ++a) {
          const Vector<Weight> weight = load(weights + a * stride + i);
#pragma GCC unroll 8
          for (Index b = 0; b < kColumns; ++b)
            sums[a][b] = Lanes::step(sums[a][b], load(codes + b * stride + i), weight);
        }
      }
#pragma GCC unroll 32
      for (Index k = 0; k < Starts * kColumns; ++k) {
        const Sums own = Lanes::widened(sums[k / kColumns][k % kColumns]);
        store(from > 0 ? load(found + k * kLanes<int>) + own : own, found + k * kLanes<int>);
      }
    }
  }

  // Whole vectors of sums are added up at once, which takes a third of the shuffles.
  void add_up_lanes(Index first) {
    const std::int32_t* totals = lane_totals_.data;
    for (Index k = 0; k < lane_totals_.size; k += kLanes<int>)
      store(totals_of(lane_sums_.data + k * kLanes<int>), lane_totals_.data + k);
    for (Index start = 0; start < n_starts_; ++start) {
      double* sums = sums_.data + start * kPanel + first;
      for (Index b = 0; b < kColumns; ++b) sums[b] += totals[start * kColumns + b];
    }
  }

  // Gaps are few, so the rows of Y at each are added one by one.
  void add_gaps(Span<const std::uint8_t> bytes, Index n_own, Index top, Index j) {
    if (!Codes::may_have_gaps(bytes)) return;
    Index count = places_where(
        bytes.size, [=](Index i) { return Codes::has_gap(bytes[i]); }, gap_bytes_.data);
    while (count > 0 && gap_bytes_[count - 1] >= n_own) --count;
    if (count == 0) return;
    const std::int16_t** rows = gap_rows_.data();
    Index n_gaps = 0;
    for (const Index i : gap_bytes_.part(0, count)) {
      unsigned gaps = Codes::gaps_in(bytes[i]);
      do {
        const Index row = top + i * Codes::kPerByte + __builtin_ctz(gaps) / 2;
        rows[n_gaps++] = by_row_.data + row * n_padded_starts_;
      } while ((gaps &= gaps - 1) != 0);
    }
    for (Index first = 0; first < n_padded_starts_; first += kLanes<int>) {
      Sums total{};
      for (Index k = 0; k < n_gaps; ++k) total += load_as<std::int32_t>(rows[k] + first);
      store(total, own_gap_sums_.data + first);
    }
    for (Index start = 0; start < n_starts_; ++start)
      gap_sums_[start * kPanel + j] += own_gap_sums_[start];
  }

  void finish(Index left, Index width, Rows<const double> terms, Doubles units, Rows<double> v) {
    double bases[kPanel], steps[kPanel], gaps[kPanel];
    for (Index j = 0; j < width; ++j) {
      const Terms prepared = Terms::of(terms, left + j);
      const PackedColumn& column = columns_[j];
      bases[j] = prepared(column.offset + Codes::kFirst * column.step);
      steps[j] = Codes::kDirection * column.step * prepared.factor;
      gaps[j] = std::isnan(prepared.fill) ? 0 : prepared(prepared.fill);
    }
    for (Index start = 0; start < n_starts_; ++start) {
      const double *sums = sums_.data + start * kPanel, *at_gaps = gap_sums_.data + start * kPanel;
      const double total = static_cast<double>(totals_[start]), unit = units[start];
      double* found = v[start] + left;
#pragma omp simd
      for (Index j = 0; j < width; ++j) {
        const double of_codes = sums[j] + kBias * total - Codes::kOfGap * at_gaps[j];
        found[j] =
            unit * (bases[j] * (total - at_gaps[j]) + steps[j] * of_codes + gaps[j] * at_gaps[j]);
      }
    }
    for (Index j = 0; j < width; ++j) {  // an outlier has the code of a gap
      for (Index k = 0; k < columns_[j].outlier_rows.size; ++k) {
        const double excess = Terms::of(terms, left + j)(columns_[j].outliers[k]) - gaps[j];
        const std::int16_t* y = by_row_.data + columns_[j].outlier_rows[k] * n_padded_starts_;
        for (Index start = 0; start < n_starts_; ++start)
          v[start][left + j] += units[start] * y[start] * excess;
      }
    }
  }

  const Packed& tile_;
  Index n_starts_, n_padded_starts_, height_;
  Buffer<Weight> weights_;       // Y, a part of the rows at a time, in the order of the codes
  Buffer<std::int16_t> by_row_;  // and transposed
  Buffer<Index> totals_;
  Buffer<Code> codes_;
  Buffer<double> sums_, gap_sums_;  // of the panel; whole numbers far under 2⁵³
  Buffer<std::int32_t> gap_bytes_, own_gap_sums_, lane_totals_, lane_sums_;
  std::vector<const std::int16_t*> gap_rows_;
  PackedColumn columns_[kPanel] = {};
};

}  // namespace

void round_rows(Rows<const double> y, int bits, Rows<std::int16_t> whole, Span<double> units,
                Span<double> errors) {
  require(2 <= bits && bits <= 16, "Y is rounded to between 2 and 16 bits");
  require(whole.has_shape(y.height, y.width) && units.size == y.height && errors.size == y.height,
          kMismatch);
  const double top = (1 << (bits - 1)) - 1;
  const Buffer<double> scaled(y.width);
  for (Index start = 0; start < y.height; ++start) {
    const double* row = y[start];
    double* own = scaled.data;
    std::int16_t* rounded = whole[start];
    const double size = largest_of(y.width, 1e-300, [=](Index i) { return std::abs(row[i]); });
    for (Index i = 0; i < y.width; ++i) own[i] = row[i] * (top / size);
    require(std::isfinite(dot(own, own, y.width)), "Y holds NaN or infinity");
    for (Index i = 0; i < y.width; ++i)
      rounded[i] = static_cast<std::int16_t>(static_cast<std::int32_t>(std::rint(own[i])));
    // By least squares, so that the error is orthogonal to what is multiplied.
    const double squares = sum_of(y.width, [=](Index i) { return 1.0 * rounded[i] * rounded[i]; });
    const double along = sum_of(y.width, [=](Index i) { return own[i] * rounded[i]; });
    const double unit = squares > 0 ? along / squares : 1;
    units[start] = unit * (size / top);
    errors[start] = size / top * std::sqrt(sum_of(y.width, [=](Index i) {
                      const double error = own[i] - unit * rounded[i];
                      return error * error;
                    }));
  }
}

void integer_products(Packed tile, Rows<const double> terms, Rows<const std::int16_t> whole,
                      Doubles units, Rows<double> v) {
  require(tile.coding != kSparseBytes && tile.height > 0 && terms.has_shape(3, tile.width()) &&
              whole.has_shape(units.size, tile.height) && v.has_shape(units.size, tile.width()),
          kMismatch);
  int largest = 0;
  for (Index start = 0; start < whole.height; ++start)
    largest =
        largest_of(whole.width, largest, [y = whole[start]](Index i) { return std::abs(y[i]); });
  if (tile.coding == kPlinkCalls) {
    if (largest <= 127) return Sweep<CallCodes, SmallBytes>(tile, whole).run(terms, units, v);
    return Sweep<CallCodes, Shorts>(tile, whole).run(terms, units, v);
  }
  if (largest <= kLargestWithBytes)
    return Sweep<ByteCodes, Bytes>(tile, whole).run(terms, units, v);
  Sweep<ByteCodes, Shorts>(tile, whole).run(terms, units, v);
}

}  // namespace am24
