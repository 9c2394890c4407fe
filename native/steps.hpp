// The x-step of each sparsity rule, and the test of a step.
//
// The same code serves a batch after a sweep and the thousands of small steps on a working set.
#pragma once

#include "selection.hpp"

namespace am24 {

enum Rule : int { kL0Constraint, kL1Constraint, kL0Penalty, kL1Penalty };

struct Limit {
  int rule;
  Index s;  // 0 if γ is given
  double gamma;
  bool nonnegative;

  bool finds_gamma() const { return rule >= kL0Penalty && s > 0; }
  bool ascends() const { return !(rule == kL1Penalty && s > 0); }
};

struct Step {
  double gamma;
  double bar;  // the size above which a left-out entry of v counts
};

struct Verdict {
  double objective;
  double merit;  // what starts are ranked by: f, or ‖Ax‖ where each start finds its own γ
  double gain;   // of the step, at the least
  bool has_converged;
};

// For vectors of one length.
class Stepper {
 public:
  Stepper(Limit limit, Index width);

  // Writes the best unit x for v.
  Step step(const double* v, double* x);
  // Of a feasible x with ‖Ax‖ = `norm`, and the step from it to `following`.
  Verdict judge(double tol, double norm, const double* x, const double* v, const double* following,
                double gamma) const;

 private:
  Cut cut_largest();
  std::pair<double, double> keep_largest(double* x);
  double soft_threshold(double* x);

  Limit limit_;
  Index width_;
  std::vector<double> sizes_, some_;
  std::vector<std::int32_t> places_;
  double last_bar_ = 0;
  Ranker ranker_;
};

double objective_of(int rule, double norm, Doubles x, double gamma);
void x_steps(Limit limit, Rows<const double> v, Rows<double> x, Span<double> bar,
             Span<double> gamma);
void judge_steps(Limit limit, double tol, Doubles norm, Rows<const double> x, Rows<const double> v,
                 Rows<const double> following, Doubles gamma, Rows<double> verdicts);

}  // namespace am24
