// Making packed tiles.
#include <limits>
#include <numeric>

#include "packed.hpp"
#include "vectors.hpp"

namespace am24 {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr Index kParts = 16;  // of a column, interleaved, whose ranges all hold its bulk
// Widths of the bulk. Gaussian columns of 64 to 50,000 rows then rarely have an outlier.
constexpr double kFar = 4;

struct Range {
  double low, high;

  double width() const { return high - low; }
};

// The whole range, and the part of it that every one of the interleaved parts spans.
std::pair<Range, Range> range_and_bulk(Doubles column) {
  double least[kParts], most[kParts];
  std::fill_n(least, kParts, kInfinity);
  std::fill_n(most, kParts, -kInfinity);
  const auto take = [&](Index part, double value) {
    least[part] = value < least[part] ? value : least[part];
    most[part] = value > most[part] ? value : most[part];
  };
  Index first = 0;
  for (; first + kParts <= column.size; first += kParts) {
#pragma omp simd
    for (Index part = 0; part < kParts; ++part) take(part, column[first + part]);
  }
  for (Index i = first; i < column.size; ++i) take(i - first, column[i]);
  const auto lows = std::minmax_element(least, least + kParts);
  const auto highs = std::minmax_element(most, most + kParts);
  return {{*lows.first, *highs.second}, {*lows.second, *highs.first}};
}

// The step of a grid on which all entries lie, if they are whole numbers; or else 0. It is 1 unless
// they are far apart, as the 0 and 255 of a mask are.
double exact_step(Doubles column, Range range) {
  const auto is_fraction = [](double value) { return std::abs(value - std::rint(value)) > 0; };
  if (is_fraction(range.low) || is_fraction(range.high) || !(range.width() < 0x1p53)) return 0;
  if (range.width() < kGap)
    return count_where(column.size, [=](Index i) { return is_fraction(column[i]); }) > 0 ? 0 : 1;
  double step = range.width();
  for (const double value : column) {
    if (is_fraction(value)) return 0;
    const double above = value - range.low;
    if (std::abs(above) < 0x1p53 && std::rint(above / step) * step != above) {
      step = static_cast<double>(std::gcd(static_cast<Index>(step), static_cast<Index>(above)));
      if (range.width() >= kGap * step) return 0;
    }
  }
  return step;
}

// Without the entries beyond `near`, unless those are over one in `rarity`: each takes 16 bytes.
Range without_outliers(Doubles column, Range range, Range near, Index rarity) {
  Range kept{kInfinity, -kInfinity};
  Index beyond = 0;
  for (const double value : column) {
    beyond += value < near.low || value > near.high;
    if (near.low <= value && value <= near.high)
      kept = {std::min(kept.low, value), std::max(kept.high, value)};
  }
  return beyond <= column.size / rarity + 1 && kept.width() >= 0 ? kept : range;
}

std::pair<double, double> offset_and_step(Doubles column) {
  auto [range, bulk] = range_and_bulk(column);
  // A step of 1 could be beyond float32 in the units of the column's other tiles.
  if (range.low >= range.high) return {range.low == range.high ? range.low : 0, 1e-300};
  if (const double step = exact_step(column, range); step > 0) return {range.low, step};
  const double reach = kFar * bulk.width(), whole_width = range.width();
  if (reach >= 0 && (range.low < bulk.low - reach || range.high > bulk.high + reach))
    range = without_outliers(column, range, {bulk.low - reach, bulk.high + reach}, 32);
  // Bytes have one value more than the codes do, so saturated ones are kept apart too. That is
  // worth more room, since an exact copy spares a read.
  if (range.width() == kGap)
    range = without_outliers(column, range, {range.low, range.high - 1}, 8);
  const double step = range.width() < whole_width ? exact_step(column, range) : 0;
  return {range.low, step > 0 ? step : std::max(range.width() / (kGap - 1), 1e-300)};
}

}  // namespace

std::vector<Index> encode(OfFloats<Span> values, Indices edges, Span<std::uint8_t> codes,
                          Rows<double> grid) {
  const Index n_values = std::visit([](auto some) { return some.size; }, values);
  require(codes.size == n_values && grid.has_shape(edges.size - 1, 4), kMismatch);
  require_below(edges, n_values + 1);
  std::vector<Index> outliers;
  std::vector<double> entries;
  std::vector<std::uint8_t> own_codes;
  for (Index j = 0; j < grid.height; ++j) {
    require(edges[j] <= edges[j + 1], kMismatch);
    own_codes.resize(std::max<Index>(own_codes.size(), edges[j + 1] - edges[j] + 64));
    entries.resize(own_codes.size());
    std::visit(
        [&](auto all) { std::copy(all.data + edges[j], all.data + edges[j + 1], entries.data()); },
        values);
    const Doubles column{entries.data(), edges[j + 1] - edges[j]};
    const auto offset_step = offset_and_step(column);
    const double low = offset_step.first, step = offset_step.second, per_step = 1 / step;
    const auto code_of = [=](Index i) { return std::rint((column[i] - low) * per_step); };
    const auto fits = [](double code) { return (code >= 0) & (code < kGap); };
    // With gaps at the end, so that all of a short column goes in whole vectors.
    const Index n_padded = rounded_up(column.size, 64);
    std::fill(entries.data() + column.size, entries.data() + n_padded, std::nan(""));
    std::uint8_t* own = own_codes.data();
    Index n_apart = 0;
#pragma omp simd reduction(+ : n_apart)
    for (Index i = 0; i < n_padded; ++i) {
      const double code = code_of(i);
      n_apart += (code < 0) | (code >= kGap);
      own[i] = static_cast<std::uint8_t>(static_cast<std::int32_t>(fits(code) ? code : kGap));
    }
    std::copy_n(own, column.size, codes.data + edges[j]);
    grid[j][0] = low;
    grid[j][1] = step;
    grid[j][2] = sum_of(column.size, [=](Index i) {
      // An entry that is tiny beside the offset is lost in their difference.
      const double above = column[i] - low, lost = column[i] - (low + above);
      const double code = code_of(i), error = above - code * step + lost;
      return fits(code) ? error * error : 0;
    });
    grid[j][3] = kGap * step;
    for (Index i = 0; n_apart > 0 && i < column.size; ++i) {
      if (own[i] != kGap || std::isnan(column[i])) continue;
      outliers.push_back(edges[j] + i);
      grid[j][3] = std::max(grid[j][3], std::abs(column[i] - low));
    }
  }
  return outliers;
}

void gather_bytes(Span<const std::uint8_t> bytes, Rows<const Index> spans, Index item_size,
                  Span<std::uint8_t> gathered) {
  require(spans.width == 2 && item_size > 0, kMismatch);
  Index filled = 0;
  for (Index j = 0; j < spans.height; ++j) {
    const Index first = spans[j][0], count = spans[j][1];
    require(is_within(first, count, bytes.size / item_size) &&
                is_within(filled, count, gathered.size / item_size),
            Packed::kDamaged);
    std::copy_n(bytes.data + first * item_size, count * item_size,
                gathered.data + filled * item_size);
    filled += count;
  }
}

// Neighbours in the file move together, in runs within one word of the source and of the target.
void repack_calls(Rows<const std::uint8_t> calls, Indices people, Rows<std::uint8_t> repacked) {
  require(repacked.has_shape(calls.height, divided_up(people.size, 4)), kMismatch);
  require_below(people, 4 * calls.width);
  struct Run {
    Index from, to;
    std::uint64_t mask;
  };
  std::vector<Run> runs;
  for (Index place = 0; place < people.size; ++place) {
    if (place % 32 == 0 || people[place] % 32 == 0 || people[place] != people[place - 1] + 1)
      runs.push_back({people[place], place, 0});
    runs.back().mask = runs.back().mask << 2 | 3;
  }
  std::vector<std::uint64_t> source(calls.width / 8 + 1), target(repacked.width / 8 + 1);
  for (Index j = 0; j < calls.height; ++j) {
    std::copy_n(calls[j], calls.width, reinterpret_cast<std::uint8_t*>(source.data()));
    std::fill(target.begin(), target.end(), 0);
    for (const Run& run : runs)
      target[run.to >> 5] |= (source[run.from >> 5] >> 2 * (run.from & 31) & run.mask)
                             << 2 * (run.to & 31);
    std::copy_n(reinterpret_cast<const std::uint8_t*>(target.data()), repacked.width, repacked[j]);
  }
}

}  // namespace am24
