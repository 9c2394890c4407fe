// A tile in a byte or less for each entry, as `am24_dask.kernels.packing` describes it.
#pragma once

#include "dense.hpp"

namespace am24 {

constexpr std::uint8_t kGap = 255;  // the code of NaN, and of an outlier
enum Coding : int { kDenseBytes, kSparseBytes, kPlinkCalls };

using StoredRows = std::variant<Span<const std::uint16_t>, Span<const std::uint32_t>>;

struct PackedColumn {
  Span<const std::uint8_t> codes;
  Index first;  // of its codes, in the tile
  Indices outlier_rows;
  const double* outliers;
  double offset, step;
};

struct Packed {
  Index height;
  int coding;
  Span<const std::uint8_t> codes;
  StoredRows rows;
  Indices outlier_rows;
  Doubles outliers;
  Rows<const Index> spans;
  Rows<const double> grid;

  Index width() const { return spans.height; }

  // Each is checked when it is used, since a tile may come from a file.
  PackedColumn column(Index j) const {
    require(spans.width == 4 && grid.has_shape(width(), 4) && outliers.size == outlier_rows.size,
            kDamaged);
    const Index *span = spans[j], whole = coding == kPlinkCalls ? divided_up(height, 4) : height;
    require(is_within(span[0], span[1], codes.size) && is_within(span[2], span[3], outliers.size) &&
                (coding == kSparseBytes ? span[1] <= height : span[1] == whole),
            kDamaged);
    const Indices own = outlier_rows.part(span[2], span[3]);
    require_below(own, height);
    return {codes.part(span[0], span[1]), span[0],    own,
            outliers.data + span[2],      grid[j][0], grid[j][1]};
  }

  // Of a sparse column's codes.
  template <class Row>
  const Row* rows_of(const PackedColumn& column, Span<const Row> all) const {
    require(all.size == codes.size, kDamaged);
    require_below(all.part(column.first, column.codes.size), height);
    return all.data + column.first;
  }

  static constexpr const char* kDamaged = "a tile of the packed copy is damaged";
};

// In packing.cpp.
std::vector<Index> encode(OfFloats<Span> values, Indices edges, Span<std::uint8_t> codes,
                          Rows<double> grid);
void gather_bytes(Span<const std::uint8_t> bytes, Rows<const Index> spans, Index item_size,
                  Span<std::uint8_t> gathered);
void repack_calls(Rows<const std::uint8_t> calls, Indices people, Rows<std::uint8_t> repacked);

// In packed.cpp.
void call_masses(Packed tile, Doubles weights, Rows<double> masses);
void decode(Packed tile, Rows<const double> terms, Index left, Index top, Indices slots,
            RowsToFill out);
void decode_entries(Packed tile, Rows<const double> terms, Span<double> values,
                    Span<std::int32_t> rows);
void add_packed_scores(Packed tile, Rows<const double> terms, Rows<const double> x, RowsToFill u);
void add_dense_scores(Packed tile, Rows<const double> terms, Rows<const double> x, RowsToFill u);
void sparse_packed_products(Packed tile, Rows<const double> terms, OfFloats<Rows> down,
                            Rows<double> v);
void fold_packed(Packed tile, Rows<const double> terms, Indices bucket, Doubles signs,
                 Rows<float> sums);

// In gaps.cpp.
void count_gaps(Packed tile, Span<Index> counts);
void fitted_gaps(Packed tile, Rows<const double> design, Rows<const double> effects,
                 Span<Index> rows, Span<double> values);
void fit_around_gaps(Indices edges, Indices rows, Rows<const double> design, Doubles weights,
                     Rows<double> effects);

// In sweeping.cpp.
void round_rows(Rows<const double> y, int bits, Rows<std::int16_t> whole, Span<double> units,
                Span<double> errors);
void integer_products(Packed tile, Rows<const double> terms, Rows<const std::int16_t> whole,
                      Doubles units, Rows<double> v);

}  // namespace am24
