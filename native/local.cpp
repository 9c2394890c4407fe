#include "local.hpp"

#include <limits>

#include "rows.hpp"

namespace am24 {
namespace {

using Loadings = std::vector<double>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kWorthMoreSwaps = 1e-5;  // of the merit; countless swaps of a large s gain less
constexpr double kRounding = 1e-12;       // of the merit

// Park and Miller's generator, which gives the same numbers with any compiler.
class Uniform {
 public:
  explicit Uniform(Index seed) : state_(1 + static_cast<std::uint64_t>(seed) % (kModulus - 1)) {}

  double operator()() {
    state_ = state_ * 48271 % kModulus;
    return static_cast<double>(state_) / kModulus;
  }

 private:
  static constexpr std::uint64_t kModulus = 2147483647;
  std::uint64_t state_;
};

bool is_zero(const Loadings& x) {
  return std::all_of(x.begin(), x.end(), [](double loading) { return loading == 0; });
}

void normalize(Loadings& x) {
  const double length = std::sqrt(dot(x.data(), x.data(), static_cast<Index>(x.size())));
  for (double& loading : x) loading /= length;
}

// The products with one working set, in the precision of its matrix.
template <class T>
class WorkingSet {
 public:
  WorkingSet(Rows<const T> matrix, int form, double unit, const bool* allowed)
      : matrix_(matrix),
        form_(form),
        unit_(unit),
        units_(matrix.height),
        y_(matrix.width),
        support_(matrix.height + kSparePlaces) {
    for (Index j = 0; j < width(); ++j) units_[j] = allowed[j] ? unit : 0;
  }

  Index width() const { return matrix_.height; }
  Index n_products() const { return n_products_; }
  bool is_l1() const { return form_ == kL1Columns; }
  bool allows(Index j) const { return units_[j] != 0; }

  double column_norm(Index j) const {
    const T* column = matrix_[j];
    if (form_ == kGram) return units_[j] * std::sqrt(std::max<double>(column[j], 0));
    return units_[j] * norm_of(column);
  }

  // Returns ‖Ax‖, and writes Aᵀy to v. Under L1 variance, `blur` makes the sign in y a ramp, so
  // many mean sizes of Ax wide.
  double products(const Loadings& loadings, double blur, Loadings& found) {
    const double *x = loadings.data(), *units = units_.data();
    double* v = found.data();
    T* y = y_.data;
    ++n_products_;
    add_up_rows(x);
    double norm = 0;
    if (form_ == kGram) {
      norm = std::sqrt(std::max(sum_of(width(), [=](Index j) { return x[j] * y[j]; }), 0.0));
      std::copy_n(y, width(), v);
    } else {
      norm = norm_of(y);
      if (is_l1()) take_signs(blur * norm);
      multiply_columns(v);
    }
    const double factor = is_l1() ? 1 : norm > 0 ? 1 / norm : 0;
    for (Index j = 0; j < width(); ++j) v[j] *= factor * units[j];
    return norm * unit_;
  }

  // The column and the sign that add most to ‖Ax‖₁ with a loading of this size. Each is tried,
  // since v does not show what a column adds in rows where Ax is near 0.
  void add_best_under_l1(Loadings& x, Index dropped, double size, bool nonnegative) {
    add_up_rows(x.data());
    const T* u = y_.data;
    double best = -1, loading = x[0];
    Index place = 0;
    for (Index j = 0; j < width(); ++j) {
      if (!allows(j) || x[j] != 0 || j == dropped) continue;
      for (const double tried : {size, -size}) {
        const T *column = matrix_[j], weight = static_cast<T>(tried);
        const T norm =
            sum_of(y_.size, [=](Index i) { return std::abs(u[i] + weight * column[i]); });
        if (norm > best) std::tie(best, place, loading) = std::tuple(norm, j, tried);
        if (nonnegative) break;
      }
    }
    x[place] = loading;
  }

 private:
  void add_up_rows(const double* x) {
    const std::int32_t* support = support_.data();
    const Index count = places_where(width(), [=](Index j) { return x[j] != 0; }, support_.data());
    std::fill(y_.begin(), y_.end(), 0);
    add_rows(
        count, [=](Index k) { return static_cast<T>(x[support[k]]); },
        [=, matrix = matrix_](Index k) { return matrix[support[k]]; }, y_.part(0, y_.size));
  }

  double norm_of(const T* u) const {
    if (is_l1()) return sum_of(y_.size, [=](Index i) { return std::abs(double{u[i]}); });
    return std::sqrt(sum_of(y_.size, [=](Index i) { return double{u[i]} * u[i]; }));
  }

  void take_signs(double blurred_mass) {
    if (blurred_mass > 0) {
      const T slope = static_cast<T>(static_cast<double>(y_.size) / blurred_mass);
      for (T& entry : y_) entry = std::min<T>(std::max<T>(slope * entry, -1), 1);
    } else {
      for (T& entry : y_) entry = (entry > 0 ? T{1} : T{0}) - (entry < 0 ? T{1} : T{0});
    }
  }

  void multiply_columns(double* v) const {
    constexpr Index kAtOnce = std::min<Index>(kProductsAtOnce, 4);
    for (Index left = 0; left < width(); left += kAtOnce) {
      const T *const y[] = {y_.data}, *columns[kAtOnce];
      T found[1][kAtOnce];
      for (Index k = 0; k < kAtOnce; ++k) columns[k] = matrix_[std::min(left + k, width() - 1)];
      inner_products(y, columns, y_.size, found);
      std::copy_n(found[0], std::min(kAtOnce, width() - left), v + left);
    }
  }

  Rows<const T> matrix_;
  int form_;
  double unit_;
  std::vector<double> units_;  // 0 for a column that may not enter
  Buffer<T> y_;
  std::vector<std::int32_t> support_;
  Index n_products_ = 0;
};

template <class T>
class Climber {
 public:
  Climber(WorkingSet<T>& set, Limit limit, Control control)
      : set_(set),
        limit_(limit),
        control_(control),
        stepper_(limit, set.width()),
        v_(set.width()),
        following_(set.width()) {}

  void step(Loadings& x) {
    set_.products(x, 0, v_);
    stepper_.step(v_.data(), x.data());
  }

  // Iterates in place, and returns the merit. Without ascent, only a fixed point has one.
  double climb(Loadings& x, double rival) {
    double merit = 0;
    for (Index iteration = 0; iteration < control_.max_iter; ++iteration) {
      const auto [norm, next, verdict] = look_ahead(x);
      if (is_zero(following_)) return -kInfinity;
      merit = verdict.merit;
      if (verdict.has_converged) return merit;
      std::swap(x, following_);
      // In the merit's units.
      const double gain = limit_.finds_gamma() ? verdict.gain / (2 * norm) : verdict.gain;
      if (limit_.ascends() && merit + static_cast<double>(control_.patience) * gain < rival) break;
    }
    return limit_.ascends() ? merit : 0;
  }

  // Climbs from loosened, shaken and swapped copies of a local optimum. x becomes the best end.
  void escape(Loadings& x, double merit, Index shakes, Uniform uniform) {
    norms_.resize(x.size());
    for (Index j = 0; j < set_.width(); ++j) norms_[j] = set_.column_norm(j);
    Loadings trial;
    const auto climb_from_trial = [&] {
      const double before = merit, found = climb(trial, merit);
      if (found > merit * (1 + kRounding)) std::tie(x, merit) = std::tie(trial, found);
      return found > before * (1 + kWorthMoreSwaps);
    };
    for (Index attempt = 0; attempt <= shakes; ++attempt) {
      trial = x;
      if (attempt > 0) shake(trial, uniform);
      if (attempt % 2 == 0) loosen(trial);
      climb_from_trial();
    }
    if (!control_.may_swap) return;
    for (Index rank = 0; rank < std::max<Index>(shakes, 1);) {
      trial = x;
      if (!swap(trial, rank)) break;
      rank = climb_from_trial() ? 0 : rank + 1;
    }
  }

  void write_facts(const Loadings& x, double* facts) {
    const auto [norm, next, verdict] = look_ahead(x);
    const double merit = is_zero(following_) ? -kInfinity : verdict.merit;
    for (const double fact :
         {norm, verdict.objective, merit, next.gamma, next.bar, verdict.has_converged ? 1.0 : 0.0})
      *facts++ = fact;
  }

 private:
  std::tuple<double, Step, Verdict> look_ahead(const Loadings& x) {
    const double norm = set_.products(x, 0, v_);
    const Step next = stepper_.step(v_.data(), following_.data());
    return {norm, next,
            stepper_.judge(control_.tol, norm, x.data(), v_.data(), following_.data(), next.gamma)};
  }

  // Iterates with most of each column's vote for itself taken away.
  //
  // A column in the support is part of y, and so looks better than an equal one outside: that is
  // what traps the iteration. Subtracting a multiple of x from v, which under an L0 constraint
  // shifts AᵀA by a multiple of I and moves no optimum, lets the outsiders in.
  void loosen(Loadings& x) {
    for (const double share : control_.loosening) {
      const double norm = set_.products(x, share, v_), *own = x.data(), *norms = norms_.data();
      const double least = -largest_of(set_.width(), -kInfinity, [=](Index j) {
        return -norms[j] - (own[j] != 0 ? 0 : kInfinity);
      });
      if (least == 0 || least == kInfinity) return;
      const double vote = share * least * least / std::max(norm, least);
      for (Index j = 0; j < set_.width(); ++j) v_[j] -= vote * own[j];
      stepper_.step(v_.data(), following_.data());
      if (!is_zero(following_)) std::swap(x, following_);
    }
  }

  // Forgets a random part of the answer, pulls it towards another column, and takes a step.
  void shake(Loadings& x, Uniform& uniform) {
    const auto place = static_cast<Index>(2 * static_cast<double>(set_.width()) * uniform());
    const double forgotten = uniform();
    double largest = 0;
    for (double& loading : x) {
      largest = std::max(largest, std::abs(loading));
      if (loading != 0 && uniform() < forgotten) loading = 0;
    }
    const double pull = (1 + forgotten) * largest;
    if (set_.allows(place / 2)) x[place / 2] += limit_.nonnegative || place % 2 == 1 ? pull : -pull;
    step(x);
  }

  // Drops the loading of that rank from the least, for the column that adds most in its place.
  // Returns whether x has such a loading.
  bool swap(Loadings& x, Index rank) {
    std::vector<std::pair<double, Index>> support;
    for (Index j = 0; j < set_.width(); ++j)
      if (std::abs(x[j]) > 0) support.emplace_back(std::abs(x[j]), j);
    if (static_cast<Index>(support.size()) <= std::max<Index>(rank, 1)) return false;
    std::nth_element(support.begin(), support.begin() + rank, support.end());
    const auto [size, dropped] = support[rank];
    x[dropped] = 0;
    if (set_.is_l1()) {
      set_.add_best_under_l1(x, dropped, size, limit_.nonnegative);
    } else {
      normalize(x);
      add_best_under_l2(x, dropped);
    }
    normalize(x);
    return true;
  }

  // By the top eigenvalue in the plane of x and each column.
  void add_best_under_l2(Loadings& x, Index dropped) {
    const double norm = set_.products(x, 0, v_);
    if (!(norm > 0)) return;
    double best = 0, loading = 0;
    Index place = dropped;
    for (Index j = 0; j < set_.width(); ++j) {
      const double cross = (limit_.nonnegative ? std::max(v_[j], 0.0) : v_[j]) / norm;
      const double ratio = norms_[j] / norm, half = (1 - ratio * ratio) / 2;
      const double gain =
          x[j] == 0 && j != dropped ? std::sqrt(half * half + cross * cross) - half : 0;
      if (gain > best)
        std::tie(best, place, loading) = std::tuple(gain, j, cross != 0 ? gain / cross : 0);
    }
    x[place] = loading;
  }

  WorkingSet<T>& set_;
  Limit limit_;
  Control control_;
  Stepper stepper_;
  Loadings v_, following_, norms_;
};

}  // namespace

Index improve_each(WorkingSets sets, Rows<const bool> allowed, Limit limit, Control control,
                   Indices shakes, Indices seeds, Rows<double> x, Rows<double> facts) {
  const Index count = x.height, width = x.width;
  require(kGram <= sets.form && sets.form <= kL1Columns, "there is no such form");
  Index n_products = 0;
  std::visit(
      [&](auto matrices) {
        require((matrices.depth == count || matrices.depth == 1) && matrices.height == width &&
                    width > 0 && (sets.form != kGram || matrices.width == width) &&
                    allowed.has_shape(count, width) && shakes.size == count &&
                    seeds.size == count && facts.has_shape(count, 6),
                kMismatch);
        for (Index k = 0; k < count; ++k) {
          WorkingSet set(matrices[std::min(k, matrices.depth - 1)], sets.form, sets.unit,
                         allowed[k]);
          Climber climber(set, limit, control);
          Loadings own(width);
          for (Index j = 0; j < width; ++j) own[j] = set.allows(j) ? x[k][j] : 0;
          climber.step(own);
          const double merit = climber.climb(own, -kInfinity);
          if (shakes[k] >= 0 && merit > -kInfinity)
            climber.escape(own, merit, shakes[k], Uniform(seeds[k]));
          climber.write_facts(own, facts[k]);
          std::copy(own.begin(), own.end(), x[k]);
          n_products += set.n_products();
        }
      },
      sets.matrices);
  return n_products;
}

}  // namespace am24
