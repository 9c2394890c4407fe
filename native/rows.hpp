// Sums and products of a matrix's rows, with the running sums in registers.
#pragma once

#include "vectors.hpp"

namespace am24 {

// Adds Σ weight(k) × row(k) to `total`, from entry `left` on, for as many runs of so many vectors
// as there is room for. Returns where it stopped.
template <Index Count, class T, class Weight, class Row>
[[gnu::always_inline]] inline Index add_runs_of_rows(Index n_rows, Weight weight, Row row,
                                                     Span<T> total, Index left) {
  for (; left + Count * kLanes<T> <= total.size; left += Count * kLanes<T>) {
    Vector<T> sums[Count];
    for (Index c = 0; c < Count; ++c) sums[c] = load(total.data + left + c * kLanes<T>);
    for (Index k = 0; k < n_rows; ++k) {
      const T factor = weight(k);
      const auto* entries = row(k) + left;
      for (Index c = 0; c < Count; ++c) sums[c] += factor * load_as<T>(entries + c * kLanes<T>);
    }
    for (Index c = 0; c < Count; ++c) store(sums[c], total.data + left + c * kLanes<T>);
  }
  return left;
}

// Adds Σ weight(k) × row(k) to `total`.
template <class T, class Weight, class Row>
[[gnu::always_inline]] inline void add_rows(Index n_rows, Weight weight, Row row, Span<T> total) {
  Index left = add_runs_of_rows<8>(n_rows, weight, row, total, 0);
  left = add_runs_of_rows<4>(n_rows, weight, row, total, left);
  left = add_runs_of_rows<3>(n_rows, weight, row, total, left);
  left = add_runs_of_rows<2>(n_rows, weight, row, total, left);
  left = add_runs_of_rows<1>(n_rows, weight, row, total, left);
  for (; left < total.size; ++left) {
    T sum = total[left];
    for (Index k = 0; k < n_rows; ++k) sum += static_cast<T>(weight(k)) * row(k)[left];
    total[left] = sum;
  }
}

// Σ weight(k) × value(k) without the values that are NaN, and the sum of the weights at those.
template <class Value, class Weight>
[[gnu::always_inline]] inline std::pair<double, double> weighted_sum_and_gaps(Index count,
                                                                              Value value,
                                                                              Weight weight) {
  const auto term = [=](Index k) { return value(k) * weight(k); };
  if (const double sum = sum_of(count, term); !std::isnan(sum)) return {sum, 0};
  return {sum_of(count, [=](Index k) { return std::isnan(term(k)) ? 0 : term(k); }),
          sum_of(count, [=](Index k) { return std::isnan(term(k)) ? weight(k) : 0; })};
}

// The inner product of each of some vectors with each of some others.
template <Index Some, Index Others, class T>
[[gnu::always_inline]] inline void inner_products(const T* const (&some)[Some],
                                                  const T* const (&others)[Others], Index length,
                                                  T (&found)[Some][Others]) {
  constexpr Index kParts = kWidest<T> / kLanes<T>;
  Vector<T> sums[Some][Others][kParts] = {};
  Index i = 0;
  for (; i + kWidest<T> <= length; i += kWidest<T>) {
    for (Index part = 0; part < kParts; ++part) {
      for (Index b = 0; b < Others; ++b) {
        const Vector<T> other = load(others[b] + i + part * kLanes<T>);
        for (Index a = 0; a < Some; ++a)
          sums[a][b][part] += load(some[a] + i + part * kLanes<T>) * other;
      }
    }
  }
  for (Index a = 0; a < Some; ++a) {
    for (Index b = 0; b < Others; ++b) {
      T lanes[kWidest<T>], rest = 0;
      for (Index part = 0; part < kParts; ++part) store(sums[a][b][part], lanes + part * kLanes<T>);
      for (Index k = i; k < length; ++k) rest += some[a][k] * others[b][k];
      found[a][b] = combined_in_pairs<kWidest<T>>(lanes, [](T x, T y) { return x + y; }) + rest;
    }
  }
}

// So many inner products have their sums in registers, with some to spare for the factors.
constexpr Index kProductsAtOnce = kRegisters * 3 / 4 * kVectorBytes / 64;

}  // namespace am24
