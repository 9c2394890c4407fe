#include "proofs.hpp"
#include "selection.hpp"
#include "vectors.hpp"

namespace am24 {
namespace {

constexpr double kMargin = 1e-9;  // on eigenvalues of B, which are near 1, for rounding
constexpr Index kPowerSteps = 4, kRounds = 20;
constexpr double kSettled = 0.02;  // a round that lowers no cap by this much is the last

// The bounds on the top eigenvalue of any r rows of B.
class Bounder {
 public:
  explicit Bounder(Index p)
      : memory_(2 * p * p),
        b_{memory_.data(), p, p, p},
        factor_{memory_.data() + p * p, p, p, p},
        v_(p),
        other_(p),
        caps_(p),
        ranker_(p) {}

  // The column to branch on, or −1 if any r of the first m rows are shown to be positive definite.
  Index doubtful(Rows<double> complement, Index m, Index r) {
    if (r <= 1) return -1;
    m_ = m;
    double* v = v_.data();
    for (Index i = 0; i < m; ++i) v[i] = 1 / std::sqrt(complement[i][i]);
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j < m; ++j) b_[i][j] = -complement[i][j] * v[i] * v[j];
      b_[i][i] = 0;
    }
    const double top = top_eigenvector();
    for (Index i = 0; i < m; ++i) other_[i] = v[i] * v[i];
    const Index best = std::max_element(other_.begin(), other_.begin() + m) - other_.begin();
    if (r == m) return is_dominated(1 - kMargin, 0) ? -1 : best;
    // If B ≺ δI + wvvᵀ, then r of its rows have no eigenvalue above δ + w × mass.
    const double mass = ranker_.sum_of_largest(other_.data(), m, r);
    if (top * mass < 1 && mass < 1) {
      const double weight = std::max(1.02 * (top - 1) / (1 - mass), 0.0);
      if (is_dominated(1 - kMargin - weight * mass, weight)) return -1;
    }
    return has_cap_of_one(r) ? best : -1;
  }

 private:
  // Roughly, into v, with its eigenvalue. No bound relies on how close it is.
  double top_eigenvector() {
    double *v = v_.data(), *following = other_.data(), largest = -1, top = 0;
    Index first = 0;
    for (Index i = 0; i < m_; ++i)
      if (const double squares = dot(b_[i], b_[i], m_); squares > largest)
        std::tie(first, largest) = std::pair(i, squares);
    std::copy_n(b_[first], m_, v);
    v[first] += std::sqrt(largest) + 1e-100;
    for (Index step = 0; step <= kPowerSteps; ++step) {
      for (Index j = 0; step > 0 && largest > 0 && j < m_; ++j) v[j] = following[j] + 0.05 * v[j];
      const double length = std::sqrt(dot(v, v, m_));
      for (Index j = 0; j < m_; ++j) v[j] /= length;
      for (Index i = 0; i < m_; ++i) following[i] = dot(b_[i], v, m_);
      top = dot(following, v, m_);
    }
    return top;
  }

  // Whether shift × I + weight × vvᵀ − B has a Cholesky factor.
  bool is_dominated(double shift, double weight) {
    for (Index i = 0; i < m_; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const double entry = weight * v_[i] * v_[j] - b_[i][j] + (i == j ? shift : 0);
        const double left = entry - dot(factor_[i], factor_[j], j);
        if (i == j && !(left > kMargin * weight)) return false;
        factor_[i][j] = i == j ? std::sqrt(left) : left / factor_[j][j];
      }
    }
    return true;
  }

  bool has_cap_of_one(Index r) {
    double *caps = caps_.data(), *terms = other_.data();
    std::fill_n(caps, m_, 1.0);
    for (Index round = 0; round < kRounds; ++round) {
      double top = 0, progress = 0;
      for (Index i = 0; i < m_; ++i) {
        for (Index j = 0; j < m_; ++j) terms[j] = std::abs(b_[i][j]) * caps[j];
        const double cap = std::min(caps[i], ranker_.sum_of_largest(terms, m_, r - 1) + kMargin);
        progress = std::max(progress, (caps[i] - cap) * caps[i]);
        top = std::max(top, caps[i] = cap);
      }
      if (top < 1 || progress < kSettled) return top >= 1;
    }
    return true;
  }

  std::vector<double> memory_;
  Rows<double> b_, factor_;
  std::vector<double> v_, other_, caps_;
  Index m_ = 0;
  Ranker ranker_;
};

// Makes the complements at this threshold. Returns a level at which the chosen reach it, or −1.
Index restore(Rows<const double> c, const DenseTree& tree, double threshold) {
  const Index p = c.height;
  std::vector<double> memory(p * p);
  const Rows<double> whole{memory.data(), p, p, p};
  for (Index i = 0; i < p; ++i)
    for (Index j = 0; j < p; ++j) whole[i][j] = (i == j ? threshold : 0) - c[i][j];
  for (Index level = 0; level <= tree.depth[0]; ++level) {
    const Index* free = tree.free[level];
    for (Index i = 0; i < tree.n_free[level]; ++i)
      for (Index j = 0; j < tree.n_free[level]; ++j)
        tree.complements[level][i][j] = whole[free[i]][free[j]];
    if (level == tree.depth[0]) break;
    const Index column = tree.chosen[level];
    const std::vector<double> pivot(whole[column], whole[column] + p);
    if (pivot[column] <= 0) return level;
    for (Index i = 0; i < p; ++i)
      for (Index j = 0; j < p; ++j) whole[i][j] -= pivot[i] / pivot[column] * pivot[j];
  }
  return -1;
}

// The column goes last, and is then out of this level, for when the search returns to it.
void descend(const DenseTree& tree, Index level, Index column) {
  const Index last = tree.n_free[level] - 1;
  const Rows<double> complement = tree.complements[level], next = tree.complements[level + 1];
  std::swap(tree.free[level][column], tree.free[level][last]);
  for (Index i = 0; i <= last; ++i) std::swap(complement[i][column], complement[i][last]);
  for (Index j = 0; j <= last; ++j) std::swap(complement[column][j], complement[last][j]);
  tree.chosen[level] = tree.free[level][last];
  tree.n_free[level] = tree.n_free[level + 1] = last;
  std::copy_n(tree.free[level], last, tree.free[level + 1]);
  for (Index i = 0; i < last; ++i) {
    const double ratio = complement[last][i] / complement[last][last];
    for (Index j = 0; j < last; ++j) next[i][j] = complement[i][j] - ratio * complement[last][j];
  }
}

}  // namespace

Stop search_whole(Rows<const double> c, Index s, DenseTree tree, double threshold, Index work) {
  const Index p = c.height;
  require(s > 0 && c.width == p && tree.free.has_shape(s + 1, p) && tree.n_free.size == s + 1 &&
              tree.chosen.size == s && tree.complements.depth == s + 1 &&
              tree.complements[0].has_shape(p, p) && tree.depth.size == 1 && tree.depth[0] < s,
          kMismatch);
  require_below(tree.free, p);
  require_below(tree.n_free, p + 1);
  require_below(tree.chosen, p);
  const auto leaf_at = [&](Index level) {
    return Stop{kAtLeaf, {tree.chosen.data, tree.chosen.data + level + 1}};
  };
  if (const Index reached = restore(c, tree, threshold); reached >= 0) return leaf_at(reached);
  Bounder bounder(p);
  Index& level = tree.depth[0];
  while (level >= 0 && work > 0) {
    const Index m = tree.n_free[level];
    const Rows<double> complement = tree.complements[level];
    work -= m * m * (8 + m / 8) + 64;
    for (Index j = 0; j < m; ++j) {
      if (complement[j][j] > 0) continue;
      tree.chosen[level] = tree.free[level][j];
      return leaf_at(level);
    }
    const Index column = bounder.doubtful(complement, m, std::min(s - level, m));
    if (column >= 0) descend(tree, level, column);
    level += column >= 0 ? 1 : -1;
  }
  return {level >= 0 ? kPaused : kExhausted, {}};
}

}  // namespace am24
