// Choosing the largest entries. Ties go to the lowest index.
#pragma once

#include "arrays.hpp"

namespace am24 {

// Of the largest few sizes: the least, and how many of those few equal it.
struct Cut {
  double bar;
  Index ties;

  // For each size in turn, whether it is one of the few.
  bool admits(double size) {
    const bool is_tied = (size == bar) & (ties > 0);
    ties -= is_tied;
    return (size > bar) | is_tied;
  }
};

class Ranker {
 public:
  explicit Ranker(Index most_sizes) : above_(most_sizes + 1), below_(most_sizes + 1) {}

  // `rank` is from 1 to `count`.
  Cut cut(const double* sizes, Index count, Index rank);
  double sum_of_largest(const double* sizes, Index count, Index rank);

 private:
  std::vector<double> above_, below_;
};

// The largest entries of a row that comes in runs.
class Leaders {
 public:
  Leaders(Index count, bool nonnegative, double floor);

  void begin_again(double floor);
  template <class T>
  void offer(Span<const T> run, Index first_index);
  // In the order of their indices, and then zeros.
  void write(Index* index, double* value);

 private:
  template <class T>
  T size_that_enough_reach(Span<const T> run);
  void prune();

  Index count_, filled_ = 0;
  bool nonnegative_;
  double bar_;  // which a further entry must exceed
  std::vector<Index> indices_;
  std::vector<double> values_, sizes_;
  Ranker ranker_;
};

void select(OfFloats<Rows> values, Doubles floor, bool nonnegative, Rows<Index> index,
            Rows<double> value);
void mark_same(Indices edges, Indices columns, Doubles values, double share, Rows<bool> marks);
void widen(Rows<double> v, Doubles weights, Rows<const double> margin_rows,
           Rows<const double> margin_columns, bool nonnegative, Span<double> squares);
void mark_within_reach(Rows<const double> v, Doubles bars, Doubles doubts, Doubles lengths,
                       bool nonnegative, Span<bool> marks);

}  // namespace am24
