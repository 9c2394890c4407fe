// How Python's values become the loops' arguments.
//
// An array that is only read may be of any type that NumPy casts safely, and in any order; it is
// then copied. One that is written must be exactly as the loop takes it. Anything else is a
// TypeError.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/variant.h>

#include "arrays.hpp"

namespace am24 {

// Any value that Python takes for true or false, as NumPy's own flags are.
struct Truth {
  bool holds;
  operator bool() const { return holds; }
};

template <class T>
using AsPassed = std::conditional_t<std::is_same_v<T, bool>, Truth, T>;

}  // namespace am24

namespace nanobind::detail {

template <>
struct type_caster<am24::Truth> {
  NB_TYPE_CASTER(am24::Truth, const_name("bool"))

  bool from_python(handle source, std::uint32_t /*flags*/, cleanup_list* /*cleanup*/) noexcept {
    const int truth = PyObject_IsTrue(source.ptr());
    if (truth < 0) PyErr_Clear();
    value = {truth > 0};
    return truth >= 0;
  }
};

template <class View, class T, int Dimensions>
struct view_caster {
  using Array = ndarray<T, ndim<Dimensions>, device::cpu>;
  NB_TYPE_CASTER(View, make_caster<Array>::Name)

  bool from_python(handle source, std::uint32_t flags, cleanup_list* cleanup) noexcept {
    if (view(source)) return true;
    if (!std::is_const_v<T> || (flags & cast_flags::convert) == 0) return false;
    try {
      const char* kind = std::is_same_v<T, const bool> ? "b"
                         : std::is_floating_point_v<T> ? "f"
                         : std::is_signed_v<T>         ? "i"
                                                       : "u";
      object copy = source.attr("astype")((kind + std::to_string(sizeof(T))).c_str(), "C", "safe");
      const bool is_viewed = view(copy);
      cleanup->append(copy.release().ptr());
      return is_viewed;
    } catch (const std::exception&) {
      return false;
    }
  }

 private:
  // The memory outlives the call, since the caller holds the array.
  bool view(handle source) noexcept {
    Array array;
    if (!try_cast(source, array, false)) return false;
    const auto length = [&](int axis) { return static_cast<am24::Index>(array.shape(axis)); };
    const auto has_stride = [&](int axis, am24::Index stride) {
      return array.size() == 0 || length(axis) == 1 || array.stride(axis) == stride;
    };
    if (reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) != 0) return false;
    if constexpr (Dimensions == 1) {
      value = {array.data(), length(0)};
    } else if constexpr (Dimensions == 2) {
      value = {array.data(), length(0), length(1), array.size() == 0 ? 0 : array.stride(0)};
    } else {
      value = {array.data(), length(0), length(1), length(2)};
      if (!has_stride(1, length(2)) || !has_stride(0, length(1) * length(2))) return false;
    }
    return has_stride(Dimensions - 1, 1);
  }
};

template <class T>
struct type_caster<am24::Span<T>> : view_caster<am24::Span<T>, T, 1> {};
template <class T>
struct type_caster<am24::Rows<T>> : view_caster<am24::Rows<T>, T, 2> {};
template <class T>
struct type_caster<am24::Stack<T>> : view_caster<am24::Stack<T>, T, 3> {};

// A struct comes as a tuple of its members.
template <class Struct, class... Members>
struct struct_caster {
  using Tuple = make_caster<std::tuple<am24::AsPassed<Members>...>>;
  NB_TYPE_CASTER(Struct, Tuple::Name)

  bool from_python(handle source, std::uint32_t flags, cleanup_list* cleanup) noexcept {
    Tuple members;
    if (!members.from_python(source, flags, cleanup)) return false;
    value = std::apply([](auto... each) { return Struct{each...}; },
                       members.operator std::tuple<am24::AsPassed<Members>...>());
    return true;
  }
};

// A vector that is returned becomes a NumPy array, without a copy.
template <class T>
struct type_caster<std::vector<T>> {
  using Array = ndarray<numpy, T, ndim<1>>;
  NB_TYPE_CASTER(std::vector<T>, make_caster<Array>::Name)

  static handle from_cpp(std::vector<T> entries, rv_policy policy, cleanup_list* cleanup) noexcept {
    try {
      entries.reserve(1);  // NumPy takes no null pointer
      auto* kept = new std::vector<T>(std::move(entries));
      const capsule owner(kept,
                          [](void* own) noexcept { delete static_cast<std::vector<T>*>(own); });
      return make_caster<Array>::from_cpp(Array(kept->data(), {kept->size()}, owner), policy,
                                          cleanup);
    } catch (const std::exception&) {
      return PyErr_NoMemory();
    }
  }
};

}  // namespace nanobind::detail
