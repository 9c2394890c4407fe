#include "selection.hpp"

#include <limits>

#include "vectors.hpp"

namespace am24 {
namespace {

constexpr Index kBlock = 1024;  // entries that are compared with one bar

// An entry counts by its size, or else only if it is positive.
template <class T>
T size_of(T entry, T sign) {
  return std::max(entry, sign * entry);
}

// For each entry that is picked; with more lanes, fewer entries pass the first cut.
Index lanes_for(Index count) { return rounded_up(3 * count + 64, 64); }

}  // namespace

// Quickselect without branches in its loop, which would be mispredicted half of the time.
Cut Ranker::cut(const double* sizes, Index count, Index rank) {
  double *above = above_.data(), *below = below_.data();
  while (true) {
    const double first = sizes[0], middle = sizes[count / 2], last = sizes[count - 1];
    const double pivot = std::max(std::min(first, middle), std::min(std::max(first, middle), last));
    Index n_above = 0, n_below = 0;
    for (Index k = 0; k < count; ++k) {
      const double size = sizes[k];
      above[n_above] = below[n_below] = size;
      n_above += size > pivot;
      n_below += size < pivot;
    }
    if (rank <= n_above) {
      sizes = above;
      count = n_above;
    } else if (rank <= count - n_below) {
      return {pivot, rank - n_above};
    } else {
      sizes = below;
      rank -= count - n_below;
      count = n_below;
    }
  }
}

double Ranker::sum_of_largest(const double* sizes, Index count, Index rank) {
  const Cut least = cut(sizes, count, rank);
  return least.bar * static_cast<double>(least.ties) +
         sum_of(count, [=](Index k) { return sizes[k] > least.bar ? sizes[k] : 0.0; });
}

Leaders::Leaders(Index count, bool nonnegative, double floor)
    : count_(count),
      nonnegative_(nonnegative),
      bar_(floor),
      indices_(3 * count + 16),
      values_(indices_.size()),
      sizes_(lanes_for(count)),
      ranker_(lanes_for(count)) {}

void Leaders::begin_again(double floor) {
  filled_ = 0;
  bar_ = floor;
}

// Holds what beats the bar, and raises the bar when the hold is full.
template <class T>
void Leaders::offer(Span<const T> run, Index first_index) {
  const T sign = nonnegative_ ? 1 : -1;
  const T least = filled_ == 0 ? size_that_enough_reach(run) : 0;
  std::int32_t places[kBlock + kSparePlaces];
  for (Index left = 0; left < run.size; left += kBlock) {
    const T* block = run.data + left;
    const T bar = std::max(least, static_cast<T>(bar_));
    const Index n_places = places_where(
        std::min(kBlock, run.size - left), [=](Index j) { return size_of(block[j], sign) >= bar; },
        places);
    for (Index k = 0; k < n_places; ++k) {
      const T entry = block[places[k]];
      indices_[filled_] = first_index + left + places[k];
      values_[filled_] = entry;
      filled_ += size_of(entry, sign) > bar_;
      if (filled_ == static_cast<Index>(indices_.size())) prune();
    }
  }
}

template void Leaders::offer(Span<const float>, Index);

// The run is dealt into lanes, of which each has one largest entry.
template <class T>
T Leaders::size_that_enough_reach(Span<const T> run) {
  const Index n_lanes = lanes_for(count_);
  const T sign = nonnegative_ ? 1 : -1;
  if (run.size < 2 * n_lanes) return 0;
  Buffer<T> tops(n_lanes);
  for (Index left = 0; left + n_lanes <= run.size; left += n_lanes) {
    for (Index lane = 0; lane < n_lanes; lane += kLanes<T>) {
      const Vector<T> entries = load(run.data + left + lane), turned = sign * entries;
      const Vector<T> sizes = entries > turned ? entries : turned, top = load(tops.data + lane);
      store(sizes > top ? sizes : top, tops.data + lane);
    }
  }
  std::copy(tops.begin(), tops.end(), sizes_.begin());
  return static_cast<T>(ranker_.cut(sizes_.data(), n_lanes, count_).bar);
}

void Leaders::prune() {
  const double sign = nonnegative_ ? 1 : -1;
  for (Index k = 0; k < filled_; ++k) sizes_[k] = size_of(values_[k], sign);
  Cut cut = ranker_.cut(sizes_.data(), filled_, count_);
  Index kept = 0;
  for (Index k = 0; k < filled_; ++k) {
    indices_[kept] = indices_[k];
    values_[kept] = values_[k];
    kept += cut.admits(sizes_[k]);
  }
  filled_ = kept;
  bar_ = cut.bar;
}

void Leaders::write(Index* index, double* value) {
  if (filled_ > count_) prune();
  std::fill(std::copy_n(indices_.data(), filled_, index), index + count_, 0);
  std::fill(std::copy_n(values_.data(), filled_, value), value + count_, 0.0);
}

void select(OfFloats<Rows> values, Doubles floor, bool nonnegative, Rows<Index> index,
            Rows<double> value) {
  std::visit(
      [&](auto rows) {
        require(floor.size == rows.height && index.height == rows.height &&
                    value.has_shape(index.height, index.width),
                kMismatch);
        if (index.width == 0) return;
        Leaders leaders(index.width, nonnegative, 0);
        for (Index i = 0; i < rows.height; ++i) {
          leaders.begin_again(floor[i]);
          leaders.offer(rows.row(i), 0);
          leaders.write(index[i], value[i]);
        }
      },
      values);
}

void mark_same(Indices edges, Indices columns, Doubles values, double share, Rows<bool> marks) {
  const Index count = marks.height + marks.width;
  require(edges.size == count + 1 && values.size == columns.size &&
              std::is_sorted(edges.begin(), edges.end()),
          kMismatch);
  require_below(edges, columns.size + 1);
  // A column flips one bit. So two vectors differ in at least as many columns as bits, and that
  // settles most pairs.
  constexpr Index kWords = 16;
  const Buffer<std::uint64_t> bits(count * kWords);
  std::vector<double> roots(count);
  for (Index i = 0; i < count; ++i) {
    roots[i] = std::sqrt(static_cast<double>(edges[i + 1] - edges[i]));
    for (Index k = edges[i]; k < edges[i + 1]; ++k)
      bits[i * kWords + (columns[k] >> 6 & (kWords - 1))] ^= std::uint64_t{1} << (columns[k] & 63);
  }
  for (Index i = 0; i < marks.height; ++i) {
    for (Index j = marks.height; j < count; ++j) {
      Index a = edges[i], b = edges[j], most_shared = edges[i + 1] - a + edges[j + 1] - b,
            agreement = 0;
      for (Index w = 0; w < kWords; ++w)
        most_shared -= __builtin_popcountll(bits[i * kWords + w] ^ bits[j * kWords + w]);
      const double needed = share * roots[i] * roots[j];
      const bool may_be = static_cast<double>(most_shared) > 2 * needed;
      while (may_be && a < edges[i + 1] && b < edges[j + 1]) {
        const Index one = columns[a], other = columns[b];
        if (one == other) agreement += (values[a] < 0) == (values[b] < 0) ? 1 : -1;
        a += one <= other;
        b += other <= one;
      }
      marks[i][j - marks.height] = static_cast<double>(std::abs(agreement)) > needed;
    }
  }
}

void widen(Rows<double> v, Doubles weights, Rows<const double> margin_rows,
           Rows<const double> margin_columns, bool nonnegative, Span<double> squares) {
  require(weights.size == v.width && squares.size == v.height && margin_rows.height == v.height &&
              margin_columns.has_shape(margin_rows.width, v.width),
          kMismatch);
  const double sign = nonnegative ? 1 : -1;
  std::fill(squares.begin(), squares.end(), 0.0);
  for (Index left = 0; left < v.width; left += kBlock) {
    const Index count = std::min(kBlock, v.width - left);
    for (Index i = 0; i < v.height; ++i) {
      double* block = v[i] + left;
      for (Index j = 0; j < count; ++j) block[j] *= weights[left + j];
      squares[i] += dot(block, block, count);
      for (Index k = 0; k < margin_rows.width; ++k) {
        const double up = margin_rows[i][k], down = sign * up, *margin = margin_columns[k] + left;
        for (Index j = 0; j < count; ++j) block[j] += (block[j] < 0 ? down : up) * margin[j];
      }
    }
  }
}

void mark_within_reach(Rows<const double> v, Doubles bars, Doubles doubts, Doubles lengths,
                       bool nonnegative, Span<bool> marks) {
  require(bars.size == v.height && doubts.size == v.height && lengths.size == v.width &&
              marks.size == v.width,
          kMismatch);
  const double sign = nonnegative ? 1 : -1;
  std::int32_t places[kBlock + kSparePlaces];
  for (Index left = 0; left < v.width; left += kBlock) {
    for (Index i = 0; i < v.height; ++i) {
      const double *block = v[i] + left, *length = lengths.data + left;
      const double doubt = doubts[i], bar = bars[i];
      const Index n_places = places_where(
          std::min(kBlock, v.width - left),
          [=](Index j) { return size_of(block[j], sign) + doubt * length[j] >= bar; }, places);
      for (Index k = 0; k < n_places; ++k) marks[left + places[k]] = true;
    }
  }
}

}  // namespace am24
