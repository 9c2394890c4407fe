// The loops, by the names that Python knows. _am24_native/portable.pyi says what each does.
//
// This file is compiled once, for any processor, and linked with each instruction set's loops.
#include "bindings.hpp"

#include "casters.hpp"
#include "local.hpp"
#include "neighbours.hpp"
#include "packed.hpp"
#include "proofs.hpp"
#include "sparse.hpp"

namespace nanobind::detail {

using namespace am24;

template <>
struct type_caster<Limit> : struct_caster<Limit, int, Index, double, bool> {};
template <>
struct type_caster<Control> : struct_caster<Control, double, Index, Index, Doubles, bool> {};
template <>
struct type_caster<WorkingSets> : struct_caster<WorkingSets, OfFloats<Stack>, int, double> {};
template <>
struct type_caster<Compressed>
    : struct_caster<Compressed, Indices, decltype(Compressed::places), OfAnyNumbers<Span>> {};
template <>
struct type_caster<Packed>
    : struct_caster<Packed, Index, int, Span<const std::uint8_t>, StoredRows, Indices, Doubles,
                    Rows<const Index>, Rows<const double>> {};
template <>
struct type_caster<Partners> : struct_caster<Partners, PartnerColumns, Rows<const std::int8_t>> {};
template <>
struct type_caster<Pairs> : struct_caster<Pairs, Span<const std::int32_t>, Span<const std::int32_t>,
                                          Span<const std::int8_t>> {};
template <>
struct type_caster<PartnersToFill>
    : struct_caster<PartnersToFill, Rows<std::int32_t>, Rows<std::int8_t>> {};
template <>
struct type_caster<Comparison> : struct_caster<Comparison, Index, Index, Index, int, int> {};
template <>
struct type_caster<Lists> : struct_caster<Lists, Doubles, Doubles, Rows<const std::int32_t>,
                                          Rows<const double>, Doubles, bool> {};
template <>
struct type_caster<Tree>
    : struct_caster<Tree, Rows<double>, Span<double>, Span<Index>, Rows<double>, Span<Index>> {};
template <>
struct type_caster<DenseTree>
    : struct_caster<DenseTree, Rows<Index>, Span<Index>, Span<Index>, Stack<double>, Span<Index>> {
};

}  // namespace nanobind::detail

namespace am24 {

namespace {

template <class Result, class... Arguments>
auto taking_any_truth(Result (*loop)(Arguments...)) {
  return [loop](AsPassed<Arguments>... arguments) { return loop(arguments...); };
}

}  // namespace

void define_loops(nanobind::module_& module) {
  const auto define = [&](const char* name, auto loop) {
    module.def(name, taking_any_truth(loop), nanobind::call_guard<nanobind::gil_scoped_release>());
  };
  define("select", select);
  define("mark_same", mark_same);
  define("widen", widen);
  define("mark_within_reach", mark_within_reach);
  define("objective_of", objective_of);
  define("x_steps", x_steps);
  define("judge_steps", judge_steps);
  define("improve_each", improve_each);

  define("sums_about", sums_about);
  define("column_sums", column_sums);
  define("add_left_products", add_left_products);
  define("sparse_scores", sparse_scores);
  define("write_columns", write_columns);
  define("fold_dense", fold_dense);
  define("weighted_rows", weighted_rows);
  define("products", products);
  define("products_at", products_at);
  define("combine", combine);
  define("submatrices", submatrices);

  define("entry_sums", entry_sums);
  define("is_canonical", is_canonical);
  define("line_sums", line_sums);
  define("weighted_lines", weighted_lines);
  define("entries_at", entries_at);
  define("add_lines", add_lines);
  define("add_line_products", add_line_products);
  define("touched_rows_trip", touched_rows_trip);
  define("add_pair_sums", add_pair_sums);
  define("transposed", transposed);
  define("count_places", count_places);
  define("take_next_columns", take_next_columns);
  define("fold_sparse", fold_sparse);

  define("encode", encode);
  define("gather_bytes", gather_bytes);
  define("repack_calls", repack_calls);
  define("call_masses", call_masses);
  define("decode", decode);
  define("decode_entries", decode_entries);
  define("add_packed_scores", add_packed_scores);
  define("add_dense_scores", add_dense_scores);
  define("sparse_packed_products", sparse_packed_products);
  define("fold_packed", fold_packed);
  define("count_gaps", count_gaps);
  define("fitted_gaps", fitted_gaps);
  define("fit_around_gaps", fit_around_gaps);
  define("round_rows", round_rows);
  define("integer_products", integer_products);

  define("signs_and_peaks", signs_and_peaks);
  define("hash_keys", hash_keys);
  define("partners_in_order", partners_in_order);
  define("covariances_in_file", covariances_in_file);
  define("write_majorities", write_majorities);
  define("nearest", nearest);
  define("merge_pairs", merge_pairs);
  define("promises", promises);
  define("count_betters", count_betters);

  define("tighten_caps", tighten_caps);
  define("search_lists", search_lists);
  define("search_whole", search_whole);
}

}  // namespace am24
