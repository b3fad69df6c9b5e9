#pragma once

#include "cluster/admin/scratch/still_clone.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/transfer/reader.hpp"

namespace regrow::transfer {

struct ImportArguments {
  std::string table;
  std::string file;  // "-" means standard input.
  std::string encoding;
  ReadOptions reading;
};

struct ExportArguments {
  std::string table;
  std::optional<Format> format;
  Formulas formulas = Formulas::escaped_and_marked;
  cli::CloneChoice source;
};

cli::Outcome import_table(const cli::Cluster& cluster, const ImportArguments& arguments);
cli::Outcome export_table(const cli::Cluster& cluster, const ExportArguments& arguments);

inline std::string count_of_rows(std::uint64_t count) {
  return cli::format_count(count) + (count == 1 ? " row" : " rows");
}

}  // namespace regrow::transfer
