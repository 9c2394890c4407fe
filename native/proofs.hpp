// The depth-first searches of `am24_dask.proofs.branching` and `eliminating`, which give the
// method.
#pragma once

#include "arrays.hpp"

namespace am24 {

enum Outcome : int { kExhausted, kPaused, kAtLeaf };
using Stop = std::tuple<int, std::vector<Index>>;  // an outcome, and a leaf's columns

struct Lists {
  Doubles diagonal, norms;
  Rows<const std::int32_t> neighbours;
  Rows<const double> value;
  Doubles rest;
  bool nonnegative;
};

struct Tree {
  Rows<double> caps;
  Span<double> sums;
  Span<Index> chosen;
  Rows<double> chosen_rows;
  Span<Index> depth;
};

struct DenseTree {
  Rows<Index> free;
  Span<Index> n_free, chosen;
  Stack<double> complements;
  Span<Index> depth;
};

// In branching.cpp.
bool tighten_caps(Lists lists, Index s, double threshold, double settled, Span<double> caps);
Stop search_lists(Lists lists, Index s, Tree tree, double threshold, Index work);

// In eliminating.cpp.
Stop search_whole(Rows<const double> c, Index s, DenseTree tree, double threshold, Index work);

}  // namespace am24
