// Loops over a compressed sparse matrix. Its lines are the rows of CSR, or the columns of CSC.
#pragma once

#include "arrays.hpp"

namespace am24 {

struct Compressed {
  Indices edges;  // where each line's entries begin, and where the last one's end
  std::variant<Span<const std::int32_t>, Span<const std::int64_t>> places;  // within the line
  OfAnyNumbers<Span> values;

  Index n_lines() const { return edges.size - 1; }
};

using Chosen = std::tuple<std::vector<Index>, std::vector<Index>>;
using Transposed = std::tuple<std::vector<Index>, std::vector<std::int32_t>, std::vector<double>>;

void entry_sums(Compressed csr, Doubles weights, Doubles origin, bool skips_gaps,
                Rows<double> sums);
bool is_canonical(Compressed lines, Index length);
void line_sums(Compressed lines, bool of_squares, Span<double> sums);
void weighted_lines(Compressed lines, Doubles across, Rows<double> sums);
Chosen entries_at(Compressed lines, Span<const bool> is_wanted);
void add_lines(Compressed lines, Rows<const Index> index, Rows<const double> x, Rows<double> sums);
void add_line_products(Compressed lines, Rows<const double> down, Rows<double> v);
void touched_rows_trip(Compressed csr, Span<const std::int32_t> slots, Rows<const double> x,
                       Doubles rest, Doubles mean, Doubles weights, bool is_l1, Span<double> mass,
                       Rows<double> v);
void add_pair_sums(Compressed csr, Doubles weights, Rows<double> products, Span<double> totals);
Transposed transposed(Compressed lines, Indices which, Index length);
void count_places(Compressed lines, Span<Index> counts);
void take_next_columns(Compressed csr, Index left, Indices edges, Span<Index> cursors,
                       std::variant<Span<std::uint16_t>, Span<std::uint32_t>> rows,
                       Span<double> values, Span<Index> scratch);
void fold_sparse(Compressed csc, Indices bucket, Doubles signs, Rows<double> sums);

}  // namespace am24
