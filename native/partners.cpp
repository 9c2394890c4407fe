// Loops over the lists of partners.
#include <cmath>

#include "neighbours.hpp"

namespace am24 {

namespace {

constexpr Index kAhead = 16;  // steps, in which what is prefetched arrives
constexpr const char* kOutside = "a partner lies outside the matrix";

// The nearest column that has these last bits.
template <class Bits>
Index partner_of(Index column, Bits last_bits) {
  return column + static_cast<Bits>(last_bits - column);
}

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

template <class Bits>
void write_promises(Rows<const Bits> partners, Rows<const std::int8_t> levels,
                    Rows<const double> counts, Doubles correlations, Rows<const double> norms,
                    Rows<const double> removed, Index s, bool nonnegative, Index first,
                    Rows<double> promised, Span<std::int8_t> n_slots) {
  const Index p = norms.height, width = levels.width, depth = removed.width;
  require(partners.has_shape(p, width) && levels.height == p && width > 1 && width < 128 &&
              counts.has_shape(width, kTopLevel + 1) && correlations.size == kTopLevel + 1 &&
              norms.width == 2 && removed.height == p && is_within(first, n_slots.size, p) &&
              promised.has_shape(2, n_slots.size),
          kMismatch);
  for (Index i = first; i < first + n_slots.size; ++i) {
    if constexpr (sizeof(Bits) > 2) {
      const Bits* later = partners[std::min(i + kAhead, p - 1)];
      for (const Index j : {later[0], later[1]})
        __builtin_prefetch(norms[std::clamp<Index>(j, 0, p - 1)]);
    }
    const double now = norms[i][0], before = norms[i][1];
    double room = static_cast<double>(s - 1), least = now * now, hoped = least;
    Index slot = 0;
    for (; now > 0 && room > 0 && slot < width && levels[i][slot] != 0; ++slot) {
      const Index j = partner_of(i, partners[i][slot]), size = std::abs(levels[i][slot]);
      require(0 <= j && j < p, kOutside);
      double along = std::copysign(correlations[size] * norms[j][1], levels[i][slot]);
      if (depth > 0) {
        double taken = 0;
        for (Index k = 0; k < depth; ++k) taken += removed[i][k] * removed[j][k];
        along -= taken / before;
      }
      along = std::min(nonnegative ? std::max(along, 0.0) : std::abs(along), norms[j][0]);
      if (along <= 0) continue;  // rarely, so that the next slot need not wait for the norms
      const double count = std::min(counts[slot][size], room);
      least += count * along * along;
      hoped += count * along * norms[j][0];
      room -= count;
    }
    promised[0][i - first] = least;
    promised[1][i - first] = hoped;
    n_slots[i - first] = static_cast<std::int8_t>(slot);
  }
}

template <class Bits>
void write_betters(Rows<const Bits> partners, Span<const std::int8_t> n_slots, Doubles promise,
                   Indices columns, Span<Index> betters) {
  const Index p = promise.size;
  require(partners.height == p && n_slots.size == p && betters.size == columns.size, kMismatch);
  require_below(columns, p);
  for (Index place = 0; place < columns.size; ++place) {
    __builtin_prefetch(partners[columns[std::min(place + kAhead, columns.size - 1)]]);
    const Index i = columns[place];
    Index count = 0;
    for (const Bits bits :
         partners.row(i).part(0, std::clamp<Index>(n_slots[i], 0, partners.width))) {
      const Index j = partner_of(i, bits);
      require(0 <= j && j < p, kOutside);
      count += (promise[j] > promise[i]) | ((promise[j] == promise[i]) & (j < i));
    }
    betters[place] = count;
  }
}

}  // namespace

void merge_pairs(PartnersToFill known, Pairs found) {
  const Index p = known.columns.height, count = found.levels.size;
  require(known.levels.has_shape(p, known.columns.width) && known.columns.width > 0 &&
              found.first.size == count && found.second.size == count,
          kMismatch);
  require_below(found.first, p);
  require_below(found.second, p);
  for (Index k = 0; k < count; ++k) {
    const Index later = std::min(k + kAhead, count - 1);
    for (const Index column : {found.first[later], found.second[later]}) {
      __builtin_prefetch(known.columns[column]);
      __builtin_prefetch(known.levels[column]);
    }
    enter(known, found.first[k], found.second[k], found.levels[k]);
    enter(known, found.second[k], found.first[k], found.levels[k]);
  }
}

void promises(Partners partners, Rows<const double> counts, Doubles correlations,
              Rows<const double> norms, Rows<const double> removed, Index s, bool nonnegative,
              Index first, Rows<double> promised, Span<std::int8_t> n_slots) {
  std::visit(
      [&](auto columns) {
        write_promises(columns, partners.levels, counts, correlations, norms, removed, s,
                       nonnegative, first, promised, n_slots);
      },
      partners.columns);
}

void count_betters(PartnerColumns partners, Span<const std::int8_t> n_slots, Doubles promise,
                   Indices columns, Span<Index> betters) {
  std::visit([&](auto lists) { write_betters(lists, n_slots, promise, columns, betters); },
             partners);
}

}  // namespace am24
