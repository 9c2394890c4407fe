// Loops over the lists of partners.
#include <cmath>

#include "neighbours.hpp"

namespace am24 {

namespace {

// Into a column's list, if it is new there and closer than the last.
void enter(PartnersToFill known, Index column, std::int32_t other, std::int8_t its_level) {
  std::int32_t* partner = known.columns[column];
  std::int8_t* level = known.levels[column];
  const Index last = known.columns.width - 1;
  const int size = std::abs(its_level);
  if (size <= std::abs(level[last])) return;
  Index slot = 0;
  for (; std::abs(level[slot]) >= size; ++slot)
    if (partner[slot] == other) return;
  std::copy_backward(partner + slot, partner + last, partner + last + 1);
  std::copy_backward(level + slot, level + last, level + last + 1);
  partner[slot] = other;
  level[slot] = its_level;
}

}  // namespace

void merge_partners(PartnersToFill known, Indices columns, Partners found) {
  const Index p = known.columns.height;
  require(known.levels.has_shape(p, known.columns.width) && known.columns.width > 0 &&
              found.columns.height == columns.size && found.columns.width > 0 &&
              found.levels.has_shape(columns.size, found.columns.width),
          kMismatch);
  require_below(columns, p);
  const auto prefetch_list = [&](Index column) {
    __builtin_prefetch(known.columns[column]);
    __builtin_prefetch(known.levels[column]);
  };
  for (Index row = 0; row < columns.size; ++row) {
    const Index later = std::min(row + 8, columns.size - 1);
    prefetch_list(columns[later]);
    for (Index k = 0; k < found.columns.width && found.levels[later][k] != 0; ++k)
      prefetch_list(std::clamp<Index>(found.columns[later][k], 0, p - 1));
    for (Index k = 0; k < found.columns.width && found.levels[row][k] != 0; ++k) {
      const std::int32_t own = static_cast<std::int32_t>(columns[row]),
                         other = found.columns[row][k];
      require(0 <= other && other < p, "a partner lies outside the matrix");
      enter(known, own, other, found.levels[row][k]);
      enter(known, other, own, found.levels[row][k]);
    }
  }
}

void promises(Partners partners, Rows<const double> counts, Doubles correlations,
              Rows<const double> norms, Rows<const double> removed, Index s, bool nonnegative,
              Rows<double> promised, Span<std::int8_t> n_slots) {
  const Index p = norms.height, width = partners.levels.width, depth = removed.width;
  require(partners.columns.has_shape(p, width) && partners.levels.height == p && width < 128 &&
              counts.has_shape(width, kTopLevel + 1) && correlations.size == kTopLevel + 1 &&
              norms.width == 2 && removed.height == p && n_slots.size == p &&
              promised.has_shape(2, p),
          kMismatch);
  for (Index i = 0; i < p; ++i) {
    const double now = norms[i][0], before = norms[i][1];
    double room = static_cast<double>(s - 1), least = now * now, hoped = least;
    Index slot = 0;
    for (; now > 0 && room > 0 && slot < width && partners.levels[i][slot] != 0; ++slot) {
      const Index j = partners.columns[i][slot], size = std::abs(partners.levels[i][slot]);
      require(0 <= j && j < p, "a partner lies outside the matrix");
      double along = std::copysign(correlations[size] * norms[j][1], partners.levels[i][slot]);
      if (depth > 0) {
        double taken = 0;
        for (Index k = 0; k < depth; ++k) taken += removed[i][k] * removed[j][k];
        along -= taken / before;
      }
      along = std::min(nonnegative ? std::max(along, 0.0) : std::abs(along), norms[j][0]);
      const double count = along > 0 ? std::min(counts[slot][size], room) : 0;
      least += count * along * along;
      hoped += count * along * norms[j][0];
      room -= count;
    }
    promised[0][i] = least;
    promised[1][i] = hoped;
    n_slots[i] = static_cast<std::int8_t>(slot);
  }
}

void count_betters(Rows<const std::int32_t> partners, Span<const std::int8_t> n_slots,
                   Doubles promise, Indices columns, Span<Index> betters) {
  const Index p = promise.size;
  require(partners.height == p && n_slots.size == p && betters.size == columns.size, kMismatch);
  require_below(columns, p);
  for (Index place = 0; place < columns.size; ++place) {
    __builtin_prefetch(partners[columns[std::min(place + 16, columns.size - 1)]]);
    const Index i = columns[place];
    const auto own = partners.row(i).part(0, std::clamp<Index>(n_slots[i], 0, partners.width));
    require_below(own, p);
    Index count = 0;
    for (const Index j : own)
      count += (promise[j] > promise[i]) | ((promise[j] == promise[i]) & (j < i));
    betters[place] = count;
  }
}

}  // namespace am24
