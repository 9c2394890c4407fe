#include <functional>
#include <limits>
#include <numeric>

#include "proofs.hpp"
#include "selection.hpp"
#include "vectors.hpp"

namespace am24 {
namespace {

constexpr double kSettled = 0.02;  // at a node, a round that lowers no cap by this much is the last
constexpr double kNegligible =
    0.3;  // of the s-th largest cap; one far under it is in no sum that matters
constexpr Index kMostWork = 100000000;  // entries looked at for one node, so that the clock is too

class Tightener {
 public:
  Tightener(const Lists& lists, Index s, double threshold)
      : lists_(lists), s_(s), p_(lists.diagonal.size), threshold_(threshold), ranker_(0) {
    require(s > 0 && p_ > 0 && lists.norms.size == p_ && lists.rest.size == p_ &&
                lists.neighbours.height == p_ && lists.value.has_shape(p_, lists.neighbours.width),
            kMismatch);
    require_below(lists.neighbours, p_);
    terms_.resize(lists.value.width + s + 1);
    ranker_ = Ranker(std::max(lists.value.width + s, p_));
  }

  Index work() const { return work_; }
  // The caps of the columns that are not inside, after `tighten`.
  const std::vector<double>& free() const { return free_; }

  // Lowers the caps in place, and returns whether one is still 1. `rows` are those of M for the
  // columns `inside`.
  bool tighten(double* u, double* sums, Indices inside, Rows<double> rows, double settled) {
    std::vector<char> is_inside(p_);
    for (const Index j : inside) is_inside[j] = 1;
    free_.resize(p_);
    for (Index j = 0; j < p_; ++j) {
      if (inside.size == s_ && is_inside[j] == 0) u[j] = 0;
      free_[j] = is_inside[j] != 0 ? 0 : u[j];
    }
    const bool is_narrowed =
        inside.size > 0 || 2 * std::accumulate(u, u + p_, 0.0) < static_cast<double>(p_);
    const double least = is_narrowed ? kNegligible * largest(u).back() : 0;
    for (const Index work_before = work_;;) {
      note_largest_free();
      double progress = 0, top = 0;
      for (Index i = 0; i < p_; ++i) {
        if ((u[i] > least || is_inside[i] != 0) && threshold_ > lists_.diagonal[i]) {
          const Index places = s_ - inside.size - (is_inside[i] != 0 ? 0 : 1);
          double total = places > 0 ? largest_sum(i, places) : 0;
          for (Index k = 0; k < inside.size; ++k) total += rows[k][i] * u[inside[k]];
          sums[i] = total / (threshold_ - lists_.diagonal[i]);
          if (sums[i] < u[i]) {
            progress = std::max(progress, (u[i] - sums[i]) * u[i]);
            u[i] = sums[i];
            free_[i] = is_inside[i] != 0 ? 0 : u[i];
          }
        } else if (u[i] > least) {
          sums[i] = std::numeric_limits<double>::infinity();
        }
        top = std::max(top, u[i]);
      }
      work_ += p_ * (4 + inside.size);
      if (top < 1 || progress < settled || work_ - work_before > kMostWork) return top >= 1;
    }
  }

 private:
  // The s largest of p values in descending order, padded with zeros.
  std::vector<double> largest(const double* values) {
    const double bar = s_ <= p_ ? ranker_.cut(values, p_, s_).bar : 0;
    std::vector<double> found;
    std::copy_if(values, values + p_, std::back_inserter(found),
                 [=](double value) { return value > bar; });
    std::sort(found.begin(), found.end(), std::greater<>());
    found.resize(s_, bar);
    return found;
  }

  void note_largest_free() {
    weighted_.resize(p_);
    for (Index j = 0; j < p_; ++j) weighted_[j] = free_[j] * lists_.norms[j];
    top_caps_ = largest(free_.data());
    top_weighted_ = largest(weighted_.data());
  }

  // Of the `count` largest Mᵢⱼuⱼ, or more.
  double largest_sum(Index i, Index count) {
    double *terms = terms_.data(), bar = 0;
    Index filled = 0, slot = 0;
    for (; slot < lists_.value.width; ++slot) {
      const double value = lists_.value[i][slot];
      if (std::abs(value) * top_caps_[0] <= bar) break;
      const double term =
          (lists_.nonnegative ? value : std::abs(value)) * free_[lists_.neighbours[i][slot]];
      if (!(term > bar)) continue;
      terms[filled++] = term;
      if (filled == count) {
        bar = *std::min_element(terms, terms + count);
      } else if (filled % (2 * count) == 0) {
        bar = ranker_.cut(terms, filled, count).bar;
      }
    }
    for (Index k = 0; lists_.rest[i] > 0 && k < count && top_caps_[k] > 0; ++k) {
      const double term =
          std::min(lists_.norms[i] * top_weighted_[k], lists_.rest[i] * top_caps_[k]);
      if (term <= bar) break;
      terms[filled++] = term;
    }
    work_ += slot + std::max(count, filled);
    if (filled <= count) return std::accumulate(terms, terms + filled, 0.0);
    return ranker_.sum_of_largest(terms, filled, count);
  }

  const Lists& lists_;
  Index s_, p_, work_ = 0;
  double threshold_;
  std::vector<double> terms_, free_, weighted_, top_caps_, top_weighted_;
  Ranker ranker_;
};

// Row i of M, or at least as much.
void fill_row(const Lists& lists, Index i, double* row) {
  for (Index j = 0; j < lists.norms.size; ++j)
    row[j] = std::min(lists.rest[i], lists.norms[i] * lists.norms[j]);
  for (Index slot = 0; slot < lists.value.width; ++slot) {
    const double value = lists.value[i][slot];
    if (value != 0)
      row[lists.neighbours[i][slot]] = lists.nonnegative ? std::max(value, 0.0) : std::abs(value);
  }
  row[i] = 0;
}

// The free column with the highest cap, and among equals the highest sum; or −1 if there is none.
Index column_to_branch_on(const std::vector<double>& free, Span<double> sums) {
  Index column = -1;
  double best = 0;
  for (Index j = 0; j < sums.size; ++j) {
    const double merit = free[j] > 0 ? free[j] + 1e-6 * std::min(1e3, sums[j]) : 0;
    if (merit > best) std::tie(best, column) = std::pair(merit, j);
  }
  return column;
}

}  // namespace

bool tighten_caps(Lists lists, Index s, double threshold, double settled, Span<double> caps) {
  require(caps.size == lists.diagonal.size, kMismatch);
  std::vector<double> sums(caps.size);
  return Tightener(lists, s, threshold).tighten(caps.data, sums.data(), {}, {}, settled);
}

Stop search_lists(Lists lists, Index s, Tree tree, double threshold, Index work) {
  const Index p = lists.diagonal.size;
  Tightener tightener(lists, s, threshold);
  require(tree.caps.has_shape(s + 1, p) && tree.sums.size == p && tree.chosen.size == s &&
              tree.chosen_rows.has_shape(s, p) && tree.depth.size == 1 && tree.depth[0] <= s,
          kMismatch);
  require_below(tree.chosen, p);
  Index& level = tree.depth[0];
  while (level >= 0 && tightener.work() < work) {
    double* u = tree.caps[level];
    const Indices inside = tree.chosen.part(0, level);
    const bool is_open = tightener.tighten(u, tree.sums.data, inside, tree.chosen_rows, kSettled);
    const Index column =
        is_open && level < s ? column_to_branch_on(tightener.free(), tree.sums) : -1;
    if (column >= 0) {
      std::copy_n(u, p, tree.caps[level + 1]);
      u[column] = 0;  // for when the search returns to this level
      tree.chosen[level] = column;
      fill_row(lists, column, tree.chosen_rows[level++]);
      continue;
    }
    --level;
    if (is_open) {
      std::vector<Index> leaf(inside.begin(), inside.end());
      std::sort(leaf.begin(), leaf.end());
      return {kAtLeaf, leaf};
    }
  }
  return {level >= 0 ? kPaused : kExhausted, {}};
}

}  // namespace am24
