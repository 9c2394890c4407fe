// Loops over the lists of partners.
#include <cmath>

#include "neighbours.hpp"

namespace am24 {

void merge_partners(PartnersToFill known, Indices columns, Partners found) {
  const Index last = known.columns.width - 1;
  require(known.levels.has_shape(known.columns.height, last + 1) && last >= 0 &&
              found.columns.height == columns.size &&
              found.levels.has_shape(columns.size, found.columns.width),
          kMismatch);
  require_below(columns, known.columns.height);
  for (Index row = 0; row < columns.size; ++row) {
    const Index later = columns[std::min(row + 8, columns.size - 1)];
    __builtin_prefetch(known.columns[later]);
    __builtin_prefetch(known.levels[later]);
    std::int32_t* partner = known.columns[columns[row]];
    std::int8_t* level = known.levels[columns[row]];
    for (Index k = 0; k < found.columns.width; ++k) {
      const int size = std::abs(found.levels[row][k]);
      if (size <= std::abs(level[last])) break;
      Index slot = 0;
      bool is_known = false;
      for (; std::abs(level[slot]) >= size; ++slot)
        is_known |= partner[slot] == found.columns[row][k];
      if (is_known) continue;
      std::copy_backward(partner + slot, partner + last, partner + last + 1);
      std::copy_backward(level + slot, level + last, level + last + 1);
      partner[slot] = found.columns[row][k];
      level[slot] = found.levels[row][k];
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
