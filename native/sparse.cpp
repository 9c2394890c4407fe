#include "sparse.hpp"

#include <limits>
#include <numeric>

#include "rows.hpp"

namespace am24 {
namespace {

constexpr const char* kOutOfOrder = "a sparse matrix's entries are out of order";
constexpr Index kPrefetched = 96;  // entries of a later row, which cover most of its run
constexpr Index kAhead = 24;  // entries, in whose time a column's sums arrive from the last cache

template <class Place, class Value>
struct Line {
  const Place* places;
  const Value* values;
  Index size;

  double value(Index k) const { return static_cast<double>(values[k]); }
};

// Calls visit(line_at), where line_at(i) is line i, whose places are known to be under `length`.
template <class Visit>
void with_lines(const Compressed& matrix, Index length, Visit visit) {
  require(matrix.edges.size > 0, kMismatch);
  std::visit(
      [&](auto places, auto values) {
        using Place = std::remove_cv_t<std::remove_pointer_t<decltype(places.data)>>;
        using Value = std::remove_cv_t<std::remove_pointer_t<decltype(values.data)>>;
        visit([=, edges = matrix.edges](Index i) {
          const Index first = edges[i], last = edges[i + 1];
          require(0 <= first && first <= last && last <= std::min(places.size, values.size),
                  "a sparse matrix's offsets are out of order, so the data is damaged");
          require_below(places.part(first, last - first), length);
          return Line<Place, Value>{places.data + first, values.data + first, last - first};
        });
      },
      matrix.places, matrix.values);
}

double sign_of(double value) { return (value > 0 ? 1 : 0) - (value < 0 ? 1 : 0); }

// In one instruction, which the compiler does not find by itself.
void add_pair(double* sums, double first, double second) {
  using Pair [[gnu::vector_size(16)]] = double;
  Pair total;
  std::memcpy(&total, sums, sizeof total);
  total += Pair{first, second};
  std::memcpy(sums, &total, sizeof total);
}

}  // namespace

void entry_sums(Compressed csr, Doubles weights, Doubles origin, bool skips_gaps,
                Rows<double> sums) {
  require(weights.size == csr.n_lines() && sums.has_shape(origin.size, 8), kMismatch);
  with_lines(csr, origin.size, [=](auto row_at) {
    for (Index i = 0; i < weights.size; ++i) {
      const auto row = row_at(i);
      const double weight = weights[i], is_used = weight > 0 ? 1 : 0;
      for (Index k = 0; k < row.size; ++k) {
        __builtin_prefetch(sums[row.places[std::min(k + kAhead, row.size - 1)]]);
        double* own = sums[row.places[k]];
        const double value = row.value(k);
        add_pair(own, is_used, weight);
        if (skips_gaps && std::isnan(value)) continue;
        const double offset = value - origin[row.places[k]], moment = weight * offset;
        add_pair(own + 2, weight, moment);
        add_pair(own + 4, moment * offset, std::abs(moment));
        if (skips_gaps && weight > own[7]) std::tie(own[6], own[7]) = std::pair(value, weight);
      }
    }
  });
}

bool is_canonical(Compressed lines, Index length) {
  Index n_out_of_order = 0;
  with_lines(lines, length, [&](auto line_at) {
    for (Index i = 0; i < lines.n_lines(); ++i) {
      const auto line = line_at(i);
      const auto is_late = [places = line.places](Index k) { return places[k] >= places[k + 1]; };
      n_out_of_order += count_where(line.size - 1, is_late);
    }
  });
  return n_out_of_order == 0;
}

void line_sums(Compressed lines, bool of_squares, Span<double> sums) {
  require(sums.size == lines.n_lines(), kMismatch);
  with_lines(lines, std::numeric_limits<Index>::max(), [&](auto line_at) {
    for (Index i = 0; i < sums.size; ++i) {
      const auto line = line_at(i);
      sums[i] = sum_of(line.size, [=](Index k) {
        const double value = std::isfinite(line.value(k)) ? line.value(k) : 0;
        return of_squares ? value * value : value;
      });
    }
  });
}

void weighted_lines(Compressed lines, Doubles across, Rows<double> sums) {
  require(sums.has_shape(2, lines.n_lines()), kMismatch);
  with_lines(lines, across.size, [&](auto line_at) {
    for (Index i = 0; i < sums.width; ++i) {
      const auto line = line_at(i);
      std::tie(sums[0][i], sums[1][i]) = weighted_sum_and_gaps(
          line.size, [=](Index k) { return line.value(k); },
          [=](Index k) { return across[line.places[k]]; });
    }
  });
}

Chosen entries_at(Compressed lines, Span<const bool> is_wanted) {
  std::vector<Index> edges{0}, entries, own;
  with_lines(lines, is_wanted.size, [&](auto line_at) {
    for (Index i = 0; i < lines.n_lines(); ++i) {
      const auto line = line_at(i);
      own.resize(std::max<Index>(own.size(), line.size));
      Index count = 0, *found = own.data();
      for (Index k = 0, first = lines.edges[i]; k < line.size; ++k) {
        found[count] = first + k;
        count += is_wanted[line.places[k]];
      }
      entries.insert(entries.end(), found, found + count);
      edges.push_back(edges.back() + count);
    }
  });
  return {std::move(edges), std::move(entries)};
}

void add_lines(Compressed lines, Rows<const Index> index, Rows<const double> x, Rows<double> sums) {
  require(x.has_shape(index.height, index.width) && sums.height == x.height, kMismatch);
  require_below(index, lines.n_lines());
  with_lines(lines, sums.width, [&](auto line_at) {
    for (Index start = 0; start < x.height; ++start) {
      double* total = sums[start];
      for (Index slot = 0; slot < x.width; ++slot) {
        const double weight = x[start][slot];
        if (weight == 0) continue;
        const auto line = line_at(index[start][slot]);
        for (Index k = 0; k < line.size; ++k) total[line.places[k]] += weight * line.value(k);
      }
    }
  });
}

void add_line_products(Compressed lines, Rows<const double> down, Rows<double> v) {
  require(v.width == lines.n_lines() && v.height <= down.width, kMismatch);
  const Buffer<double> total(down.width);
  with_lines(lines, down.height, [&](auto line_at) {
    for (Index j = 0; j < v.width; ++j) {
      const auto line = line_at(j);
      std::fill(total.begin(), total.end(), 0.0);
      add_rows(
          line.size, [=](Index k) { return line.value(k); },
          [=](Index k) { return down[line.places[k]]; }, total.part(0, total.size));
      for (Index start = 0; start < v.height; ++start) v[start][j] += total[start];
    }
  });
}

// In a row that misses the support, u is `rest`. So y is a constant plus a sparse vector, and the
// constant's share of Aᵀy is a multiple of the column sums.
void touched_rows_trip(Compressed csr, Span<const std::int32_t> slots, Rows<const double> x,
                       Doubles rest, Doubles mean, Doubles weights, bool is_l1, Span<double> mass,
                       Rows<double> v) {
  const Index p = slots.size, count = rest.size;
  require(weights.size == csr.n_lines() && x.width == count && mean.size == p &&
              mass.size == count && v.has_shape(p, count) &&
              std::all_of(slots.begin(), slots.end(), [=](Index slot) { return slot < x.height; }),
          kMismatch);
  const auto direction = [=](double score) { return is_l1 ? sign_of(score) : score; };
  std::vector<double> u(count), excess(count), y_total(count), column_sums(p);
  const bool has_rest = std::any_of(rest.begin(), rest.end(), [](double one) { return one != 0; });
  with_lines(csr, p, [&](auto row_at) {
    for (Index i = 0; i < weights.size; ++i) {
      const auto row = row_at(i);
      bool is_touched = false;
      std::copy(rest.begin(), rest.end(), u.begin());
      for (Index k = 0; k < row.size; ++k) {
        const double value = row.value(k);
        if (has_rest) column_sums[row.places[k]] += weights[i] * value;
        if (slots[row.places[k]] < 0) continue;
        is_touched = true;
        const double* loadings = x[slots[row.places[k]]];
#pragma omp simd
        for (Index start = 0; start < count; ++start) u[start] += value * loadings[start];
      }
      if (!is_touched && !has_rest) continue;
#pragma omp simd
      for (Index start = 0; start < count; ++start) {
        const double y = direction(u[start]);
        mass[start] += weights[i] * u[start] * y;
        y_total[start] += weights[i] * y;
        excess[start] = weights[i] * (y - direction(rest[start]));
      }
      for (Index k = 0; is_touched && k < row.size; ++k) {
        const double value = row.value(k);
        double* own = v[row.places[k]];
#pragma omp simd
        for (Index start = 0; start < count; ++start) own[start] += value * excess[start];
      }
    }
  });
  for (Index j = 0; j < p; ++j)
    for (Index start = 0; start < count; ++start)
      v[j][start] += column_sums[j] * direction(rest[start]) - mean[j] * y_total[start];
}

void add_pair_sums(Compressed csr, Doubles weights, Rows<double> products, Span<double> totals) {
  const Index count = totals.size;
  require(weights.size == csr.n_lines() && products.height == count && count <= products.width,
          kMismatch);
  with_lines(csr, products.width, [&](auto row_at) {
    for (Index i = 0; i < weights.size; ++i) {
      const auto row = row_at(i);
      for (Index a = 0; a < row.size && row.places[a] < count; ++a) {
        const double value = weights[i] * row.value(a);
        double* own = products[row.places[a]];
        totals[row.places[a]] += value;
        for (Index b = a; b < row.size; ++b) own[row.places[b]] += value * row.value(b);
      }
    }
  });
  for (Index a = 0; a < count; ++a)
    for (Index b = 0; b < a; ++b) products[a][b] = products[b][a] = products[a][b] + products[b][a];
}

Transposed transposed(Compressed lines, Indices which, Index length) {
  require(length >= 0 && which.size <= std::numeric_limits<std::int32_t>::max(), kMismatch);
  require_below(which, lines.n_lines());
  // Each edge is first one place ahead, where it moves on as its line fills.
  std::vector<Index> edges(length + 2);
  std::vector<std::int32_t> places;
  std::vector<double> values;
  with_lines(lines, length, [&](auto line_at) {
    for (const Index j : which) {
      const auto line = line_at(j);
      for (Index k = 0; k < line.size; ++k) ++edges[line.places[k] + 2];
    }
    std::partial_sum(edges.begin(), edges.end(), edges.begin());
    places.resize(edges.back());
    values.resize(edges.back());
    for (Index place = 0; place < which.size; ++place) {
      const auto line = line_at(which[place]);
      for (Index k = 0; k < line.size; ++k) {
        const Index slot = edges[line.places[k] + 1]++;
        places[slot] = static_cast<std::int32_t>(place);
        values[slot] = line.value(k);
      }
    }
  });
  edges.pop_back();
  return {std::move(edges), std::move(places), std::move(values)};
}

void count_places(Compressed lines, Span<Index> counts) {
  std::fill(counts.begin(), counts.end(), 0);
  with_lines(lines, counts.size, [&](auto line_at) {
    for (Index i = 0; i < lines.n_lines(); ++i) {
      const auto line = line_at(i);
      for (Index k = 0; k < line.size; ++k) ++counts[line.places[k]];
    }
  });
}

void take_next_columns(Compressed csr, Index left, Indices edges, Span<Index> cursors,
                       std::variant<Span<std::uint16_t>, Span<std::uint32_t>> rows,
                       Span<double> values, Span<Index> scratch) {
  require(scratch.size >= 2 * values.size, kMismatch);
  require(edges.size > 0 && left >= 0 && cursors.size == csr.n_lines(), kMismatch);
  require_below(edges, values.size + 1);
  const Index width = edges.size - 1;
  std::visit(
      [=](auto places, auto entries, auto found_rows) {
        const Index n_entries = std::min(places.size, entries.size);
        require(found_rows.size == values.size, kMismatch);
        require_below(cursors, n_entries + 1);
        // Side by side, a column's rows and values take one line of the cache at a time.
        struct Entry {
          std::uint32_t row;
          std::remove_cv_t<std::remove_pointer_t<decltype(entries.data)>> value;
        };
        static_assert(sizeof(Entry) <= 2 * sizeof(Index));
        Entry* found = reinterpret_cast<Entry*>(scratch.data);
        std::vector<std::pair<Entry*, Entry*>> room(width);  // that each column has left
        for (Index j = 0; j < width; ++j) room[j] = {&found[edges[j]], &found[edges[j + 1]]};
        for (Index i = 0; i < cursors.size; ++i) {
          const Index later = cursors[std::min(i + 4, cursors.size - 1)],
                      end = std::min(csr.edges[i + 1], n_entries);
          for (Index k = later; k < std::min(later + kPrefetched, n_entries); k += 16) {
            __builtin_prefetch(places.data + k);
            __builtin_prefetch(entries.data + k);
          }
          Index k = cursors[i];
          for (; k < end && places[k] < left + width; ++k) {
            require(places[k] >= left, kOutOfOrder);
            auto& [next, last] = room[places[k] - left];
            require(next < last, kOutOfOrder);
            *next++ = {static_cast<std::uint32_t>(i), entries[k]};
          }
          cursors[i] = k;
        }
        for (Index k = 0; k < values.size; ++k) {
          found_rows[k] = found[k].row;
          values[k] = static_cast<double>(found[k].value);
        }
      },
      csr.places, csr.values, rows);
}

void fold_sparse(Compressed csc, Indices bucket, Doubles signs, Rows<double> sums) {
  require(signs.size == bucket.size && sums.height <= csc.n_lines(), kMismatch);
  require_below(bucket, sums.width);
  with_lines(csc, bucket.size, [&](auto column_at) {
    for (Index j = 0; j < sums.height; ++j) {
      const auto column = column_at(j);
      for (Index k = 0; k < column.size; ++k)
        sums[j][bucket[column.places[k]]] += signs[column.places[k]] * column.value(k);
    }
  });
}

}  // namespace am24
