#include "dense.hpp"

#include "rows.hpp"

namespace am24 {
namespace {

constexpr Index kBlock = 1024;  // columns, whose sums stay in the nearest cache
constexpr Index kSide = 16;     // of the squares in which a tile is transposed

template <class T>
void write_square(const T (&square)[kSide][kSide], Index height, Indices slots, Rows<T> out,
                  Index top) {
  if constexpr (std::is_same_v<T, float>) {
    if (height == kSide && slots.size == kSide) {
      for (Index i = 0; i < kSide; i += kLanes<float>) {
        for (Index j = 0; j < kSide; j += kLanes<float>) {
          Vector<float> part[kLanes<float>];
          for (Index k = 0; k < kLanes<float>; ++k) part[k] = load(square[i + k] + j);
          transpose(part);
          for (Index k = 0; k < kLanes<float>; ++k) store(part[k], out[slots[j + k]] + top + i);
        }
      }
      return;
    }
  }
  for (Index j = 0; j < slots.size; ++j)
    for (Index i = 0; i < height; ++i) out[slots[j]][top + i] = square[i][j];
}

// A strip of rows at a time, so that each is read in long runs.
template <class Entry, class T>
void write_transposed(Rows<const Entry> tile, Rows<const double> terms, Indices slots,
                      Rows<T> out) {
  T square[kSide][kSide];
  for (Index top = 0; top < tile.height; top += kSide) {
    const Index height = std::min(kSide, tile.height - top);
    for (Index left = 0; left < tile.width; left += kSide) {
      const Index width = std::min(kSide, tile.width - left);
      for (Index i = 0; i < height; ++i) {
        const Entry* row = tile[top + i] + left;
        __builtin_prefetch(tile[std::min(top + i + kSide, tile.height - 1)] + left, 0, 2);
#pragma omp simd
        for (Index j = 0; j < width; ++j)
          square[i][j] = static_cast<T>(Terms::of(terms, left + j)(static_cast<double>(row[j])));
      }
      write_square(square, height, slots.part(left, width), out, top);
    }
  }
}

// The heaviest entry that is no gap.
double pivot_of(const double* column, Doubles weights, Index heaviest) {
  if (weights[heaviest] > 0 && !std::isnan(column[heaviest])) return column[heaviest];
  double pivot = 0, weight = 0;
  for (Index i = 0; i < weights.size; ++i)
    if (weights[i] > weight && !std::isnan(column[i]))
      std::tie(pivot, weight) = std::pair(column[i], weights[i]);
  return pivot;
}

}  // namespace

void sums_about(DenseTile tile, Doubles weights, Doubles origin, bool of_sizes, Rows<double> sums) {
  const double sign = of_sizes ? -1 : 1;
  std::visit(
      [&](auto rows) {
        require(rows.has_shape(weights.size, origin.size) && sums.has_shape(2, origin.size),
                kMismatch);
        for (Index left = 0; left < rows.width; left += kBlock) {
          const Index right = std::min(left + kBlock, rows.width);
          double *total = sums[0], *squares = sums[1];
          for (Index i = 0; i < rows.height; ++i) {
            const auto* row = rows[i];
            const double weight = weights[i];
#pragma omp simd
            for (Index j = left; j < right; ++j) {
              const double offset = static_cast<double>(row[j]) - origin[j];
              const double weighted = weight * offset;
              total[j] += std::max(weighted, sign * weighted);
              squares[j] += weighted * offset;
            }
          }
        }
      },
      tile);
}

void column_sums(Rows<const double> columns, Doubles weights, bool skips_gaps, bool is_l1,
                 bool center, Rows<double> sums) {
  const Index n = weights.size;
  require(columns.width == n && n > 0 && sums.has_shape(5, columns.height), kMismatch);
  const Index heaviest = std::max_element(weights.begin(), weights.end()) - weights.begin();
  const Buffer<double> offsets(n), present(n);
  for (Index j = 0; j < columns.height; ++j) {
    const double *column = columns[j], pivot = pivot_of(column, weights, heaviest);
    const double of_gap = skips_gaps ? 0 : std::nan("");
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
      const double entry = column[i], weight = weights[i];
      offsets[i] = entry == entry ? entry - pivot : of_gap;
      present[i] = entry == entry ? weight : 0;
    }
    const double *offset = offsets.data, *weight = present.data;
    const double count = sum_of(n, [=](Index i) { return weight[i]; });
    const double total = dot(weight, offset, n);
    const double origin = center && count > 0 ? total / count : -pivot;
    sums[0][j] = pivot;
    sums[1][j] = count;
    sums[2][j] = total;
    sums[3][j] = sum_of(n, [=](Index i) { return weight[i] * offset[i] * offset[i]; });
    sums[4][j] =
        is_l1 ? sum_of(n, [=](Index i) { return weight[i] * std::abs(offset[i] - origin); }) : 0;
  }
}

void add_left_products(DenseTile tile, bool has_columns_as_rows, Rows<const double> y, Doubles fill,
                       Rows<double> v) {
  std::visit(
      [&](auto rows) {
        require((has_columns_as_rows ? rows.has_shape(v.width, y.width)
                                     : rows.has_shape(y.width, v.width)) &&
                    v.height == y.height && fill.size == v.width,
                kMismatch);
        const auto filled = [](double entry, double gap) { return entry == entry ? entry : gap; };
        for (Index i = 0; i < rows.height; ++i) {
          const auto* row = rows[i];
          for (Index start = 0; start < y.height; ++start) {
            const double* weights = y[start];
            double* total = v[start];
            if (has_columns_as_rows) {
              total[i] += sum_of(rows.width, [=, gap = fill[i]](Index k) {
                return weights[k] * filled(static_cast<double>(row[k]), gap);
              });
            } else {
              const double weight = weights[i];
#pragma omp simd
              for (Index j = 0; j < rows.width; ++j)
                total[j] += weight * filled(static_cast<double>(row[j]), fill[j]);
            }
          }
        }
      },
      tile);
}

void sparse_scores(DenseTile tile, Rows<const Index> index, Rows<const double> value,
                   Rows<const double> mean, Rows<double> u) {
  std::visit(
      [&](auto rows) {
        require(value.has_shape(index.height, index.width) &&
                    mean.has_shape(index.height, index.width) &&
                    u.has_shape(rows.height, index.height),
                kMismatch);
        require_below(index, rows.width);
        for (Index i = 0; i < rows.height; ++i) {
          for (Index start = 0; start < index.height; ++start) {
            u[i][start] = sum_of(index.width, [&](Index k) {
              const auto entry = static_cast<double>(rows[i][index[start][k]]);
              return value[start][k] * (entry - mean[start][k]);
            });
          }
        }
      },
      tile);
}

void write_columns(DenseTile tile, bool has_columns_as_rows, Rows<const double> terms,
                   Indices slots, RowsToFill out) {
  std::visit(
      [&](auto rows, auto target) {
        using T = std::remove_pointer_t<decltype(target.data)>;
        require(terms.has_shape(3, slots.size) &&
                    (has_columns_as_rows ? rows.has_shape(slots.size, target.width)
                                         : rows.has_shape(target.width, slots.size)),
                kMismatch);
        require_below(slots, target.height);
        if (!has_columns_as_rows) return write_transposed(rows, terms, slots, target);
        for (Index j = 0; j < slots.size; ++j) {
          const Terms prepared = Terms::of(terms, j);
          const auto* column = rows[j];
          T* written = target[slots[j]];
#pragma omp simd
          for (Index i = 0; i < rows.width; ++i)
            written[i] = static_cast<T>(prepared(static_cast<double>(column[i])));
        }
      },
      tile, out);
}

void fold_dense(DenseTile tile, Rows<const double> terms, Indices bucket, Doubles signs,
                Rows<float> sums) {
  std::visit(
      [&](auto rows) {
        require(rows.has_shape(bucket.size, sums.width) && signs.size == bucket.size &&
                    terms.has_shape(3, rows.width),
                kMismatch);
        require_below(bucket, sums.height);
        for (Index i = 0; i < rows.height; ++i) {
          const auto* row = rows[i];
          const double sign = signs[i];
          float* total = sums[bucket[i]];
#pragma omp simd
          for (Index j = 0; j < rows.width; ++j)
            total[j] += static_cast<float>(sign * Terms::of(terms, j)(static_cast<double>(row[j])));
        }
      },
      tile);
}

void weighted_rows(DenseTile tile, Doubles across, Rows<double> sums) {
  std::visit(
      [&](auto rows) {
        require(rows.width == across.size && sums.has_shape(2, rows.height), kMismatch);
        for (Index i = 0; i < rows.height; ++i)
          std::tie(sums[0][i], sums[1][i]) = weighted_sum_and_gaps(
              rows.width, [row = rows[i]](Index j) { return static_cast<double>(row[j]); },
              [=](Index j) { return across[j]; });
      },
      tile);
}

// A block that reaches past the end repeats the last start or row. Its rows are far apart in the
// matrix, so that each continues a long run through memory, which the processor fetches ahead.
void products(Rows<const float> y, Rows<const float> rows, Rows<float> v) {
  require(y.width == rows.width && v.has_shape(y.height, rows.height), kMismatch);
  constexpr Index kRows = kProductsAtOnce >= 16 ? 4 : 3;
  constexpr Index kStarts = std::min<Index>(kProductsAtOnce / kRows, 4);
  const Index apart = divided_up(rows.height, kRows);
  for (Index j = 0; j < apart; ++j) {
    const auto row_at = [&](Index b) { return std::min(j + b * apart, rows.height - 1); };
    for (Index top = 0; top < y.height; top += kStarts) {
      const auto start_at = [&](Index a) { return std::min(top + a, y.height - 1); };
      const float *starts[kStarts], *some[kRows];
      float found[kStarts][kRows];
      for (Index a = 0; a < kStarts; ++a) starts[a] = y[start_at(a)];
      for (Index b = 0; b < kRows; ++b) some[b] = rows[row_at(b)];
      inner_products(starts, some, y.width, found);
      for (Index a = 0; a < kStarts; ++a)
        for (Index b = 0; b < kRows; ++b) v[start_at(a)][row_at(b)] = found[a][b];
    }
  }
}

void products_at(Rows<const float> y, Rows<const float> rows, Rows<const Index> index,
                 Rows<double> v) {
  require(y.width == rows.width && index.height == y.height && v.has_shape(y.height, index.width),
          kMismatch);
  require_below(index, rows.height);
  constexpr Index kRows = std::min<Index>(kProductsAtOnce, 8);
  for (Index start = 0; start < y.height; ++start) {
    for (Index first = 0; first < index.width; first += kRows) {
      const float *const own[] = {y[start]}, *some[kRows];
      float found[1][kRows];
      for (Index k = 0; k < kRows; ++k)
        some[k] = rows[index[start][std::min(first + k, index.width - 1)]];
      inner_products(own, some, y.width, found);
      std::copy_n(found[0], std::min(kRows, index.width - first), v[start] + first);
    }
  }
}

void combine(OfFloats<Rows> rows, Rows<const Index> slots, Rows<const double> x, Rows<double> u) {
  constexpr Index kAtOnce = 8;  // rows; the processor fetches no more runs than these ahead
  std::visit(
      [&](auto matrix) {
        require(x.has_shape(slots.height, slots.width) && u.has_shape(x.height, matrix.width),
                kMismatch);
        require_below(slots, matrix.height);
        std::vector<std::int32_t> used(x.width + kSparePlaces);
        for (Index start = 0; start < x.height; ++start) {
          const double* weights = x[start];
          // The slot of a padding entry may never have been written.
          const Index count =
              places_where(x.width, [=](Index k) { return weights[k] != 0; }, used.data());
          for (Index first = 0; first < count; first += kAtOnce) {
            const std::int32_t* some = used.data() + first;
            add_rows(
                std::min(kAtOnce, count - first), [&](Index k) { return weights[some[k]]; },
                [&](Index k) { return matrix[slots[start][some[k]]]; }, u.row(start));
          }
        }
      },
      rows);
}

void submatrices(Rows<const double> gram, Rows<const Index> index, Stack<double> blocks) {
  require(gram.height == gram.width && blocks.depth == index.height &&
              blocks[0].has_shape(index.width, index.width),
          kMismatch);
  require_below(index, gram.height);
  for (Index k = 0; k < index.height; ++k) {
    const Index* places = index[k];
    for (Index i = 0; i < index.width; ++i) {
      const double* row = gram[places[i]];
      double* block = blocks[k][i];
      for (Index j = 0; j < index.width; ++j) block[j] = row[places[j]];
    }
  }
}

}  // namespace am24
