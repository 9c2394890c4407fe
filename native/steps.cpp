#include "steps.hpp"

#include "vectors.hpp"

namespace am24 {
namespace {

// From one step to the next, the s-th largest size seldom moves by more than this share.
constexpr double kDrift = 0.05;

}  // namespace

Stepper::Stepper(Limit limit, Index width)
    : limit_(limit),
      width_(width),
      sizes_(width),
      some_(width),
      places_(width + kSparePlaces),
      ranker_(width) {
  require(kL0Constraint <= limit.rule && limit.rule <= kL1Penalty, "there is no such rule");
  require(limit.s >= (limit.rule < kL0Penalty ? 1 : 0), "s is too small for this rule");
}

Step Stepper::step(const double* v, double* x) {
  const Index width = width_;
  const double sign = limit_.nonnegative ? 0 : -1;
  double* sizes = sizes_.data();
  for (Index j = 0; j < width; ++j) sizes[j] = std::max(0.0, std::max(v[j], sign * v[j]));
  Step found{limit_.gamma, 0};
  double threshold = 0;
  if (limit_.rule == kL1Constraint) {
    found.bar = soft_threshold(x);
  } else if (limit_.s == 0) {
    found.bar = threshold = limit_.rule == kL1Penalty ? limit_.gamma : std::sqrt(limit_.gamma);
    for (Index j = 0; j < width; ++j) x[j] = sizes[j] > threshold ? sizes[j] : 0;
  } else {
    const auto [last_in, first_out] = keep_largest(x);
    found.bar = last_in;
    if (limit_.finds_gamma()) {
      // Midway between the last entry in and the first one out, rounding moves neither.
      threshold = first_out > 0 ? (last_in + first_out) / 2 : 0;
      found = {limit_.rule == kL1Penalty ? threshold : threshold * threshold, first_out};
    }
  }
  // If none is above the threshold, then all are tied, and are kept.
  if (limit_.rule == kL1Penalty &&
      largest_of(width, 0.0, [=](Index j) { return x[j]; }) > threshold)
    for (Index j = 0; j < width; ++j) x[j] = std::max(x[j] - threshold, 0.0);
  const double length = std::sqrt(dot(x, x, width)), factor = length > 0 ? 1 / length : 0;
  for (Index j = 0; j < width; ++j) x[j] *= v[j] >= 0 ? factor : -factor;
  return found;
}

// Only the sizes near the last step's cut are ranked, if the new cut is among them.
Cut Stepper::cut_largest() {
  const double *sizes = sizes_.data(), low = last_bar_ * (1 - kDrift),
               high = last_bar_ * (1 + kDrift);
  const Index rank = limit_.s - sum_of(width_, [=](Index j) { return Index{sizes[j] > high}; });
  Index n_near = 0;
  if (rank > 0)
    n_near = places_where(
        width_, [=](Index j) { return (low <= sizes[j]) & (sizes[j] <= high); }, places_.data());
  for (Index k = 0; k < n_near; ++k) some_[k] = sizes[places_[k]];
  const Cut cut = 0 < rank && rank <= n_near ? ranker_.cut(some_.data(), n_near, rank)
                                             : ranker_.cut(sizes, width_, limit_.s);
  last_bar_ = cut.bar;
  return cut;
}

// Returns the s-th largest size, and the next.
std::pair<double, double> Stepper::keep_largest(double* x) {
  const double* sizes = sizes_.data();
  Cut cut = limit_.s <= width_ ? cut_largest() : Cut{0, 0};
  const double bar = cut.bar;
  if (sum_of(width_, [=](Index j) { return Index{sizes[j] == bar}; }) == cut.ties) {
    for (Index j = 0; j < width_; ++j) x[j] = sizes[j] >= bar ? sizes[j] : 0;
  } else {
    for (Index j = 0; j < width_; ++j) x[j] = cut.admits(sizes[j]) ? sizes[j] : 0;
  }
  return {bar, largest_of(width_, 0.0, [=](Index j) { return sizes[j] - x[j]; })};
}

// Returns the λ at which soft-thresholding leaves ‖x‖₁ = √s ‖x‖₂, or 0 if none does.
double Stepper::soft_threshold(double* x) {
  const double *sizes = sizes_.data(), s = static_cast<double>(limit_.s);
  const double top = largest_of(width_, 0.0, [=](Index j) { return sizes[j]; });
  // Measured down from the top, nearly equal entries keep their digits. The reach is top − λ.
  std::vector<double>& depths = some_;
  for (Index j = 0; j < width_; ++j) depths[j] = sizes[j] < top ? top - sizes[j] : 0;
  std::sort(depths.begin(), depths.end());
  double reach = top, total = 0, squares = 0;
  for (Index count = 1; count <= width_; ++count) {
    const double m = static_cast<double>(count), depth = depths[count - 1];
    total += depth;
    squares += depth * depth;
    if (m <= s) continue;
    const double root =
        (total + std::sqrt(s * std::max(m * squares - total * total, 0.0) / (m - s))) / m;
    // The root for a support of m entries counts if it stops short of the next entry.
    if (root < (count < width_ ? depths[count] : top)) {
      reach = root;
      break;
    }
  }
  if (reach == 0) {  // over s entries tie at the top, and any s of them are best
    keep_largest(x);
    return top;
  }
  for (Index j = 0; j < width_; ++j) {
    const double depth = top - sizes[j];
    x[j] = depth < reach * (1 - 1e-13) ? reach - depth : 0;
  }
  return top - reach;
}

double objective_of(int rule, double norm, Doubles x, double gamma) {
  if (rule == kL1Penalty)
    return norm - gamma * sum_of(x.size, [=](Index j) { return std::abs(x[j]); });
  if (rule == kL0Penalty)
    return norm * norm - gamma * sum_of(x.size, [=](Index j) { return x[j] != 0 ? 1.0 : 0.0; });
  return norm;
}

namespace {

// x may have another length than v and `following`.
Verdict judged(Limit limit, double tol, double norm, Doubles x, const double* v, Doubles following,
               double gamma) {
  const double objective = objective_of(limit.rule, norm, x, gamma);
  // yᵀA times the next x, which its ‖Ax‖ will at least be.
  const double promised = dot(following.data, v, following.size);
  const double gain = objective_of(limit.rule, promised, following, gamma) - objective;
  const double rounding = 1e-14 * objective_of(limit.rule, norm, {}, 0);  // where γ leaves f = 0
  const bool is_flat = gain <= std::max(tol * std::abs(objective), tol > 0 ? rounding : 0);
  if (!limit.finds_gamma()) return {objective, objective, gain, is_flat};
  // ‖Ax‖ must settle too: f is flat where it is not.
  const bool has_settled = std::abs(promised - norm) <= std::max(tol, 1e-13) * norm;
  return {objective, norm, gain, is_flat && has_settled};
}

}  // namespace

Verdict Stepper::judge(double tol, double norm, const double* x, const double* v,
                       const double* following, double gamma) const {
  return judged(limit_, tol, norm, {x, width_}, v, {following, width_}, gamma);
}

void x_steps(Limit limit, Rows<const double> v, Rows<double> x, Span<double> bar,
             Span<double> gamma) {
  require(x.has_shape(v.height, v.width) && bar.size == v.height && gamma.size == v.height,
          kMismatch);
  Stepper stepper(limit, v.width);
  for (Index i = 0; i < v.height; ++i) {
    const Step step = stepper.step(v[i], x[i]);
    gamma[i] = step.gamma;
    bar[i] = step.bar;
  }
}

void judge_steps(Limit limit, double tol, Doubles norm, Rows<const double> x, Rows<const double> v,
                 Rows<const double> following, Doubles gamma, Rows<double> verdicts) {
  const Index count = v.height;
  require(norm.size == count && x.height == count && following.has_shape(count, v.width) &&
              gamma.size == count && verdicts.has_shape(4, count),
          kMismatch);
  for (Index i = 0; i < count; ++i) {
    const Verdict found = judged(limit, tol, norm[i], x.row(i), v[i], following.row(i), gamma[i]);
    verdicts[0][i] = found.objective;
    verdicts[1][i] = found.merit;
    verdicts[2][i] = found.gain;
    verdicts[3][i] = found.has_converged;
  }
}

}  // namespace am24
