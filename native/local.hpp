// The iteration on one start's working set, and the ways off a local optimum.
#pragma once

#include "steps.hpp"

namespace am24 {

enum Form : int { kGram, kL2Columns, kL1Columns };

struct WorkingSets {
  OfFloats<Stack> matrices;  // AᵀA, or the columns as rows: for each start, or one for all
  int form;
  double unit;  // of the columns
};

struct Control {
  double tol;
  Index max_iter;
  Index patience;     // steps like its last that a climb is credited with, before it is given up
  Doubles loosening;  // for each step of it, the share of its own vote that a column loses
  bool may_swap;
};

Index improve_each(WorkingSets sets, Rows<const bool> allowed, Limit limit, Control control,
                   Indices shakes, Indices seeds, Rows<double> x, Rows<double> facts);

}  // namespace am24
