// Views of NumPy's arrays. A loop checks their shapes and indices before it relies on them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <tuple>
#include <variant>
#include <vector>

namespace am24 {

using Index = std::int64_t;

inline void require(bool holds, const char* otherwise) {
  if (!holds) throw std::invalid_argument(otherwise);
}

// The entries of a vector, one after another.
template <class T>
struct Span {
  T* data = nullptr;
  Index size = 0;

  T& operator[](Index i) const { return data[i]; }
  T* begin() const { return data; }
  T* end() const { return data + size; }
  Span part(Index first, Index count) const { return {data + first, count}; }
  operator Span<const T>() const { return {data, size}; }
};

// A matrix whose rows are each contiguous. It may be a panel of a wider one.
template <class T>
struct Rows {
  T* data = nullptr;
  Index height = 0, width = 0, stride = 0;

  T* operator[](Index i) const { return data + i * stride; }
  Span<T> row(Index i) const { return {(*this)[i], width}; }
  bool has_shape(Index n_rows, Index n_columns) const {
    return height == n_rows && width == n_columns;
  }
  operator Rows<const T>() const { return {data, height, width, stride}; }
};

// Matrices of one shape, one after another.
template <class T>
struct Stack {
  T* data = nullptr;
  Index depth = 0, height = 0, width = 0;

  Rows<T> operator[](Index k) const { return {data + k * height * width, height, width, width}; }
};

using Doubles = Span<const double>;
using Indices = Span<const Index>;

// The narrow types come first, so that an array of another type is converted to the least that
// holds it.
template <template <class> class View>
using OfAnyNumbers =
    std::variant<View<const std::int8_t>, View<const std::uint8_t>, View<const std::int16_t>,
                 View<const std::uint16_t>, View<const std::int32_t>, View<const std::int64_t>,
                 View<const float>, View<const double>>;
template <template <class> class View>
using OfFloats = std::variant<View<const float>, View<const double>>;
using RowsToFill = std::variant<Rows<float>, Rows<double>>;

// A loop's own memory, of zeros at first. It begins at a line of the CPU's cache.
template <class T>
class Buffer : public Span<T> {
 public:
  explicit Buffer(Index count) : memory_(count + kLine) {
    const auto past_line = reinterpret_cast<std::uintptr_t>(memory_.data()) % kLine;
    this->data = &memory_[(kLine - past_line) % kLine / sizeof(T)];
    this->size = count;
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

 private:
  static constexpr Index kLine = 64;
  std::vector<T> memory_;
};

constexpr Index divided_up(Index count, Index unit) { return (count + unit - 1) / unit; }
constexpr Index rounded_up(Index count, Index unit) { return divided_up(count, unit) * unit; }

inline bool is_within(Index first, Index count, Index size) {
  return 0 <= first && first <= size && 0 <= count && count <= size - first;
}

template <class T>
void require_below(Span<T> indices, Index limit) {
  std::make_unsigned_t<std::remove_const_t<T>> largest = 0;  // a negative index becomes huge
  for (const auto index : indices) largest = std::max<decltype(largest)>(largest, index);
  const bool is_negative = std::is_signed_v<T> && static_cast<T>(largest) < 0;
  require(indices.size == 0 || (!is_negative && static_cast<Index>(largest) < limit),
          "an index lies outside its matrix, so the data is damaged");
}

template <class T>
void require_below(Rows<T> indices, Index limit) {
  for (Index i = 0; i < indices.height; ++i) require_below(indices.row(i), limit);
}

constexpr const char* kMismatch = "the arrays' shapes do not match";

}  // namespace am24
