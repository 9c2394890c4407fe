// The CUDA kernels. A block along x works on one item, such as a column, and its threads and the
// blocks along y share that item's lanes. No thread waits for another, so the tests can also run
// this source on a CPU, one thread after another.

using Index = long long;
using Word = unsigned long long;

constexpr int kGap = 255, kWords = 16, kScreenedWords = 4, kTopLevel = 128, kMostRanks = 224;
constexpr int kPeaks = 16, kPeakBits = 7;

__device__ inline Index first_lane() { return Index(blockIdx.y) * blockDim.x + threadIdx.x; }
__device__ inline Index lane_step() { return Index(gridDim.y) * blockDim.x; }

// PLINK's codes 0, 1, 2 and 3 are 2, a gap, 1 and 0, from the low bits of a byte up.
__device__ inline int allele_count(const unsigned char* calls, Index row) {
  const int code = calls[row / 4] >> 2 * (row % 4) & 3;
  return code == 1 ? kGap : code == 0 ? 2 : 3 - code;
}

// A column of a packed tile. It has three terms: the value of code 0, the step, and the value of a
// gap. With covariates, a gap also gets the product of its row of the design with its effects.
template <class Real>
struct Column {
  const unsigned char* codes;
  const double *design, *effects;
  Index is_plink, q;
  Real base, step;
  double at_gaps;

  __device__ Column(Index j, const unsigned char* all_codes, Index is_plink, Index n,
                    const double* terms, const double* design, const double* all_effects, Index q)
      : codes(all_codes + j * (is_plink ? (n + 3) / 4 : n)),
        design(design),
        effects(all_effects + j * q),
        is_plink(is_plink),
        q(q),
        base(Real(terms[3 * j])),
        step(Real(terms[3 * j + 1])),
        at_gaps(terms[3 * j + 2]) {}

  __device__ Real operator[](Index i) const {
    const int code = is_plink ? allele_count(codes, i) : codes[i];
    if (code != kGap) return base + Real(code) * step;
    double fitted = at_gaps;
    for (Index k = 0; k < q; ++k) fitted += design[i * q + k] * effects[k];
    return Real(fitted);
  }
};

extern "C" __global__ void decode_float32(const unsigned char* codes, Index is_plink, Index n,
                                          const double* terms, const double* design,
                                          const double* effects, Index q, float* values) {
  const Column<float> column(blockIdx.x, codes, is_plink, n, terms, design, effects, q);
  for (Index i = first_lane(); i < n; i += lane_step()) values[blockIdx.x * n + i] = column[i];
}

extern "C" __global__ void decode_float64(const unsigned char* codes, Index is_plink, Index n,
                                          const double* terms, const double* design,
                                          const double* effects, Index q, double* values) {
  const Column<double> column(blockIdx.x, codes, is_plink, n, terms, design, effects, q);
  for (Index i = first_lane(); i < n; i += lane_step()) values[blockIdx.x * n + i] = column[i];
}

// A lane is a bucket. It has a column of `members`, the rows that it sums, and of their `signs`.
extern "C" __global__ void fold(const unsigned char* codes, Index is_plink, Index n,
                                const double* terms, const double* design, const double* effects,
                                Index q, const int* members, const float* signs, Index depth,
                                Index n_buckets, float* sums) {
  const Column<float> column(blockIdx.x, codes, is_plink, n, terms, design, effects, q);
  for (Index bucket = first_lane(); bucket < n_buckets; bucket += lane_step()) {
    float sum = 0;
    for (Index k = bucket; k < depth * n_buckets; k += n_buckets)
      sum += signs[k] * column[members[k]];
    sums[blockIdx.x * n_buckets + bucket] = sum;
  }
}

// The weights of the rows with no, one and two alleles, and with a gap. A lane is a column.
extern "C" __global__ void call_masses(const unsigned char* calls, Index n, Index p,
                                       const double* weights, double* masses) {
  for (Index j = first_lane(); j < p; j += lane_step()) {
    double own[4] = {};
    for (Index i = 0; i < n; ++i) {
      const int count = allele_count(calls + j * ((n + 3) / 4), i);
      for (int k = 0; k < 4; ++k) own[k] += count == (k < 3 ? k : kGap) ? weights[i] : 0;
    }
    for (int k = 0; k < 4; ++k) masses[k * p + j] = own[k];
  }
}

__device__ inline double size_of(double value, Index nonnegative) {
  return nonnegative || value > 0 ? value : -value;
}

// A start's product as the pick is to see it. `of_starts` has a row for each start and `of_columns`
// a column for each column: first a factor, then the terms of what is removed, then of the margin.
// Each lane also leaves the largest size that it has seen, and its sum of squares.
template <class Real>
__device__ void prepare(const Real* products, Index p, const double* of_starts,
                        const double* of_columns, Index n_removed, Index n_terms, Index nonnegative,
                        Index n_lanes, double* values, double* of_lanes) {
  const Index start = blockIdx.x;
  const double* own = of_starts + start * n_terms;
  for (Index lane = first_lane(); lane < n_lanes; lane += lane_step()) {
    double largest = 0, squares = 0;
    for (Index j = lane; j < p; j += n_lanes) {
      double value = products[start * p + j] * (own[0] * of_columns[j]), margin = 0;
      for (Index k = 1; k <= n_removed; ++k) value -= own[k] * of_columns[k * p + j];
      for (Index k = 1 + n_removed; k < n_terms; ++k) margin += own[k] * of_columns[k * p + j];
      squares += value * value;
      value += nonnegative || value >= 0 ? margin : -margin;
      values[start * p + j] = value;
      if (size_of(value, nonnegative) > largest) largest = size_of(value, nonnegative);
    }
    of_lanes[2 * start * n_lanes + lane] = largest;
    of_lanes[(2 * start + 1) * n_lanes + lane] = squares;
  }
}

extern "C" __global__ void prepare_float32(const float* products, Index p, const double* of_starts,
                                           const double* of_columns, Index n_removed, Index n_terms,
                                           Index nonnegative, Index n_lanes, double* values,
                                           double* of_lanes) {
  prepare(products, p, of_starts, of_columns, n_removed, n_terms, nonnegative, n_lanes, values,
          of_lanes);
}

extern "C" __global__ void prepare_float64(const double* products, Index p, const double* of_starts,
                                           const double* of_columns, Index n_removed, Index n_terms,
                                           Index nonnegative, Index n_lanes, double* values,
                                           double* of_lanes) {
  prepare(products, p, of_starts, of_columns, n_removed, n_terms, nonnegative, n_lanes, values,
          of_lanes);
}

// A start's row of `found` has the number of its candidates, its sum of squares and its bar; and
// then a column and a value for each candidate.
constexpr Index kCount = 0, kSquares = 1, kBar = 2, kCandidates = 3;

// At least `count` entries reach the `count`-th largest of the lanes' largest, which is the bar.
// With a count of 0 there is none.
extern "C" __global__ void set_bars(const double* of_lanes, Index n_lanes, Index count, Index room,
                                    double* found) {
  const Index start = blockIdx.x;
  const double *largest = of_lanes + 2 * start * n_lanes, *squares = largest + n_lanes;
  double* own = found + start * (kCandidates + 2 * room);
  for (Index lane = first_lane(); lane < n_lanes; lane += lane_step()) {
    Index ahead = 0;
    for (Index k = 0; k < n_lanes; ++k)
      ahead += largest[k] > largest[lane] || (largest[k] == largest[lane] && k < lane);
    if (ahead != (count > 0 ? count - 1 : 0)) continue;
    double total = 0;
    for (Index k = 0; k < n_lanes; ++k) total += squares[k];
    own[kCount] = 0;
    own[kSquares] = total;
    own[kBar] = count > 0 ? largest[lane] : 0;
  }
}

// In any order. Those beyond the room are only counted.
extern "C" __global__ void collect(const double* values, Index p, const double* floors,
                                   Index nonnegative, Index room, double* found) {
  const Index start = blockIdx.x;
  double* own = found + start * (kCandidates + 2 * room);
  for (Index j = first_lane(); j < p; j += lane_step()) {
    const double value = values[start * p + j], size = size_of(value, nonnegative);
    if (size < own[kBar] || size <= floors[start]) continue;
    const Index slot = Index(atomicAdd(own + kCount, 1.0));
    if (slot >= room) continue;
    own[kCandidates + 2 * slot] = double(j);
    own[kCandidates + 2 * slot + 1] = value;
  }
}

// The same keys as `hash_keys` gives on a CPU. A lane is a place among the columns.
extern "C" __global__ void hash_keys(const Word* signatures, const unsigned char* peaks,
                                     const Index* columns, Index count, const Index* parts,
                                     Index n_parts, const Index* bits, Index n_bits, Index* keys) {
  for (Index place = first_lane(); place < count; place += lane_step()) {
    const Word* own = signatures + columns[place] * kWords;
    const unsigned char* own_peaks = peaks + columns[place] * kPeaks;
    Word signs = 0, key = 0;
    for (Index k = 0; k < n_bits; ++k)
      signs = signs << 1 | (own[bits[k] >> 6] >> (bits[k] & 63) & 1);
    const Word turn = (n_parts > 0 ? own_peaks[parts[0]] : signs) & 1;
    for (Index k = 0; k < n_parts; ++k) key = key << kPeakBits | (own_peaks[parts[k]] ^ turn);
    key = key << n_bits | ((turn ? ~signs : signs) & ((Word{1} << n_bits) - 1));
    keys[place] = Index(key << 32) | columns[place];
  }
}

__device__ inline int magnitude(int level) { return level < 0 ? -level : level; }

// A stretch of one round's order. A row of `words` has one word of every signature.
struct Stretch {
  const Word* words;
  const int* columns;
  Index length, apart;
  Index screen;  // the level that a pair must reach in its first words alone

  // 0 for columns that are near each other in the file, or that fail the screen.
  __device__ int level(const Word (&own)[kWords], Index place, Index other) const {
    const Index distance = Index(columns[other]) - columns[place];
    if (-apart <= distance && distance <= apart) return 0;
    int differing = 0;
    for (int w = 0; w < kWords; ++w) {
      if (w == kScreenedWords && magnitude(32 * kScreenedWords - differing) < screen) return 0;
      differing += __popcll(own[w] ^ words[w * length + other]);
    }
    return (32 * kWords + 2 - differing) >> 2;
  }
};

// The same lists as `partners_in_order` gives on a CPU. A lane is a place, from `first` on, which
// is compared with the `width` places from its own in `lefts`.
extern "C" __global__ void list_partners(const Word* words, const int* columns, Index length,
                                         Index first, Index count, const int* lefts, Index width,
                                         Index apart, Index screen, Index least_level,
                                         const int* ranks, Index n_slots,
                                         const double* correlations, const double* between,
                                         int* partners, signed char* levels) {
  const Stretch stretch{words, columns, length, apart, screen};
  for (Index row = first_lane(); row < count; row += lane_step()) {
    const Index place = first + row, left = lefts[row];
    Word own[kWords];
    for (int w = 0; w < kWords; ++w) own[w] = words[w * length + place];

    // A counting sort by the size of the level, which puts only the first few in their places.
    int next[kTopLevel + 1] = {}, ranked[kMostRanks], n_ranked = 0;
    short ranked_levels[kMostRanks];
    for (Index other = left; other < left + width; ++other)
      ++next[magnitude(stretch.level(own, place, other))];
    for (int size = kTopLevel; size >= least_level; --size) {
      const int n_equal = next[size];
      next[size] = n_ranked;
      n_ranked += n_equal;
    }
    for (Index other = left; n_ranked > 0 && other < left + width; ++other) {
      const int level = stretch.level(own, place, other);
      const int rank = magnitude(level) >= least_level ? next[magnitude(level)]++ : kMostRanks;
      if (rank >= kMostRanks) continue;
      ranked[rank] = columns[other];
      ranked_levels[rank] = short(level);
    }

    // A slot has the middle one of its ranks, and the level of their mean correlation.
    for (int slot = 0, begin = 0; slot < n_slots; begin = ranks[slot++]) {
      int partner = 0, level = 0;
      if (begin < n_ranked) {
        const int end = ranks[slot] < n_ranked ? ranks[slot] : n_ranked, middle = (begin + end) / 2;
        const int n_ranks = ranks[slot] - begin, highest = magnitude(ranked_levels[begin]);
        double total = 0;
        for (int k = begin; k < end; ++k) total += correlations[magnitude(ranked_levels[k])];
        level = highest < kTopLevel ? highest : kTopLevel - 1;
        while (n_ranks > 1 && level > 0 && between[level - 1] * n_ranks >= total) --level;
        partner = ranked[middle];
        level = ranked_levels[middle] < 0 ? -level : level;
      }
      partners[row * n_slots + slot] = partner;
      levels[row * n_slots + slot] = (signed char)level;
    }
  }
}
