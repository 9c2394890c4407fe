// Gaps, where covariates are regressed out: finding them, and what the covariates predict at each.
#include "packed.hpp"
#include "vectors.hpp"

namespace am24 {
namespace {

// Calls use(row) for each entry of a column that has the code of a gap, in the order of the rows.
template <class Use>
void for_each_gap(const Packed& tile, const PackedColumn& column, std::int32_t* places, Use use) {
  const std::uint8_t* codes = column.codes.data;
  const Index size = column.codes.size;
  if (tile.coding == kPlinkCalls) {  // whose code is 01
    const auto gaps_in = [=](Index i) -> std::uint8_t { return codes[i] & ~codes[i] >> 1 & 0x55; };
    const Index count = places_where(size, [=](Index i) { return gaps_in(i) != 0; }, places);
    for (Index k = 0; k < count; ++k)
      for (unsigned gaps = gaps_in(places[k]); gaps != 0; gaps &= gaps - 1)
        if (const Index row = 4 * Index{places[k]} + __builtin_ctz(gaps) / 2; row < tile.height)
          use(row);
    return;
  }
  const Index count = places_where(size, [=](Index i) { return codes[i] == kGap; }, places);
  if (tile.coding == kDenseBytes) {
    std::for_each(places, places + count, use);
    return;
  }
  std::visit(
      [&](auto all) {
        const auto* rows = tile.rows_of(column, all);
        for (Index k = 0; k < count; ++k) use(rows[places[k]]);
      },
      tile.rows);
}

// For the few covariates, a plain sum is quicker than one in vectors.
double short_dot(const double* a, const double* b, Index count) {
  double sum = 0;
  for (Index k = 0; k < count; ++k) sum += a[k] * b[k];
  return sum;
}

}  // namespace

void count_gaps(Packed tile, Span<Index> counts) {
  require(counts.size == tile.width() && tile.height >= 0, kMismatch);
  const Buffer<std::int32_t> places(tile.height + kSparePlaces);
  for (Index j = 0; j < tile.width(); ++j) {
    counts[j] = 0;
    for_each_gap(tile, tile.column(j), places.data, [&](Index /*row*/) { ++counts[j]; });
  }
}

void fitted_gaps(Packed tile, Rows<const double> design, Rows<const double> effects,
                 Span<Index> rows, Span<double> values) {
  require(design.height == tile.height && effects.has_shape(tile.width(), design.width) &&
              rows.size == values.size,
          kMismatch);
  const Buffer<std::int32_t> places(tile.height + kSparePlaces);
  Index filled = 0;
  for (Index j = 0; j < tile.width(); ++j) {
    const PackedColumn column = tile.column(j);
    Index next_outlier = 0;
    for_each_gap(tile, column, places.data, [&](Index row) {
      require(filled < rows.size, kMismatch);
      const bool is_outlier =
          next_outlier < column.outlier_rows.size && column.outlier_rows[next_outlier] == row;
      rows[filled] = row;
      values[filled++] = is_outlier ? column.outliers[next_outlier++]
                                    : short_dot(design[row], effects[j], design.width);
    });
  }
}

// By conjugate gradients on (I − Σ w z zᵀ) b = sums, where the sum is over the column's gaps. Few
// gaps take few steps, and an effect of which the other rows tell nothing stays 0.
void fit_around_gaps(Indices edges, Indices rows, Rows<const double> design, Doubles weights,
                     Rows<double> effects) {
  constexpr double kSolved = 1e-26, kUnknown = 1e-10;  // as shares of squares
  require(edges.size == effects.height + 1 && design.has_shape(weights.size, effects.width),
          kMismatch);
  require_below(rows, design.height);
  const Index q = effects.width;
  const Buffer<double> residual(q), direction(q), image(q);
  for (Index j = 0; j < effects.height; ++j) {
    require(is_within(edges[j], 0, rows.size) && is_within(edges[j + 1], 0, rows.size) &&
                edges[j] <= edges[j + 1],
            kMismatch);
    if (edges[j] == edges[j + 1]) continue;
    double* b = effects[j];
    std::copy_n(b, q, residual.data);
    std::copy_n(b, q, direction.data);
    std::fill_n(b, q, 0.0);
    double squares = short_dot(residual.data, residual.data, q);
    const double enough = kSolved * squares;
    for (Index step = 0; step < 3 * q && squares > enough; ++step) {
      std::copy_n(direction.data, q, image.data);
      for (const Index row : rows.part(edges[j], edges[j + 1] - edges[j])) {
        const double *z = design[row], along = weights[row] * short_dot(z, direction.data, q);
        for (Index k = 0; k < q; ++k) image[k] -= along * z[k];
      }
      const double curvature = short_dot(direction.data, image.data, q), before = squares;
      if (curvature <= kUnknown * short_dot(direction.data, direction.data, q)) break;
      for (Index k = 0; k < q; ++k) {
        b[k] += before / curvature * direction[k];
        residual[k] -= before / curvature * image[k];
      }
      squares = short_dot(residual.data, residual.data, q);
      for (Index k = 0; k < q; ++k) direction[k] = residual[k] + squares / before * direction[k];
    }
  }
}

}  // namespace am24
