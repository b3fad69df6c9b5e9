#pragma once

#include <map>
#include <random>

#include "cluster/transfer/formats/reader.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {

using Table = std::map<Bytes, Bytes>;

struct ReadFile {
  Table rows;
  std::vector<std::uint64_t> lines;
  transfer::ReadSummary reading;
};

// The bytes arrive in small pieces, as from a pipe.
Result<ReadFile> read_file(ByteView bytes, const transfer::ReadOptions& options = {},
                           const std::string& encoding = "");

std::string write_file(const Table& table, transfer::Format format,
                       transfer::Formulas formulas = transfer::Formulas::escaped_and_marked);

// From UTF-8.
Bytes encoded(std::string text, const char* encoding);

// Up to `most` of the pieces, joined.
Bytes random_text(std::mt19937& random, std::span<const std::string_view> pieces, std::size_t most);

}  // namespace regrow::test
