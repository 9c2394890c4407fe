// Signatures, and the lists of partners that come of comparing them.
//
// `am24_dask.kernels.signatures` and `partners` say what those are.
#pragma once

#include "arrays.hpp"

namespace am24 {

constexpr Index kBits = 1024, kWords = kBits / 64, kScreenedWords = 4, kTopLevel = 128;
constexpr Index kPeaks = 16, kPeakBits = 7;

using Signatures = Rows<const std::uint64_t>;

// Where all partners are near their columns in the file, a list has only their last 16 bits.
using PartnerColumns = std::variant<Rows<const std::int16_t>, Rows<const std::int32_t>>;

struct Partners {
  PartnerColumns columns;
  Rows<const std::int8_t> levels;
};

struct Pairs {
  Span<const std::int32_t> first, second;
  Span<const std::int8_t> levels;
};

struct PartnersToFill {
  Rows<std::int32_t> columns;
  Rows<std::int8_t> levels;
};

struct Comparison {
  Index behind, ahead;  // about so many places before and after a column's own are compared
  Index apart;          // in the file, two columns must be further apart than this
  int least_level;
  int screen;  // unless it is 0, a pair must first reach this level in the first words alone
};

// In signing.cpp.
void signs_and_peaks(Rows<const float> columns, Rows<const float> flips, Rows<std::uint64_t> found);

// In signatures.cpp.
void hash_keys(Signatures signatures, Rows<const std::uint8_t> peaks, Indices columns,
               Indices parts, Indices bits, Span<Index> keys);
void partners_in_order(Signatures signatures, Indices order, Index first, Comparison comparison,
                       Indices ranks, Doubles correlations, PartnersToFill found);
void covariances_in_file(Signatures pivots, Signatures signatures, Doubles correlations,
                         Doubles norms, Indices firsts, Rows<double> v);
void write_majorities(Signatures signatures, Rows<const Index> index, Rows<const double> weights,
                      Rows<std::uint64_t> found);
void nearest(Signatures pivots, Signatures signatures, Span<const float> weights, Rows<Index> index,
             Rows<double> value);

// In partners.cpp.
void merge_pairs(PartnersToFill known, Pairs found);
void promises(Partners partners, Rows<const double> counts, Doubles correlations,
              Rows<const double> norms, Rows<const double> removed, Index s, bool nonnegative,
              Index first, Rows<double> promised, Span<std::int8_t> n_slots);
void count_betters(PartnerColumns partners, Span<const std::int8_t> n_slots, Doubles promise,
                   Indices columns, Span<Index> betters);

}  // namespace am24
