// Loops over a dense tile of any type, and over the dense matrices that the driver holds.
#pragma once

#include "arrays.hpp"

namespace am24 {

using DenseTile = OfAnyNumbers<Rows>;

// What is done to the entries of one column: (a − mean) × factor, with `fill` in place of NaN.
struct Terms {
  double mean, fill, factor;

  static Terms of(Rows<const double> terms, Index j) {
    return {terms[0][j], terms[1][j], terms[2][j]};
  }
  double operator()(double entry) const {
    return ((entry == entry ? entry : fill) - mean) * factor;
  }
};

void sums_about(DenseTile tile, Doubles weights, Doubles origin, bool of_sizes, Rows<double> sums);
void column_sums(Rows<const double> columns, Doubles weights, bool skips_gaps, bool is_l1,
                 bool center, Rows<double> sums);
void add_left_products(DenseTile tile, bool has_columns_as_rows, Rows<const double> y, Doubles fill,
                       Rows<double> v);
void sparse_scores(DenseTile tile, Rows<const Index> index, Rows<const double> value,
                   Rows<const double> mean, Rows<double> u);
void write_columns(DenseTile tile, bool has_columns_as_rows, Rows<const double> terms,
                   Indices slots, RowsToFill out);
void fold_dense(DenseTile tile, Rows<const double> terms, Indices bucket, Doubles signs,
                Rows<float> sums);
void weighted_rows(DenseTile tile, Doubles across, Rows<double> sums);

void products(Rows<const float> y, Rows<const float> rows, Rows<float> v);
void products_at(Rows<const float> y, Rows<const float> rows, Rows<const Index> index,
                 Rows<double> v);
void combine(OfFloats<Rows> rows, Rows<const Index> slots, Rows<const double> x, Rows<double> u);
void submatrices(Rows<const double> gram, Rows<const Index> index, Stack<double> blocks);

}  // namespace am24
