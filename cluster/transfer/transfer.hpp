#pragma once

#include "cluster/admin/scratch/still_clone.hpp"
#include "cluster/terminal/progress.hpp"
#include "cluster/transfer/sorter.hpp"

// The steps of `regrow import` and `regrow export`.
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

// Reads the whole file into the sorter, and checks that no key is repeated. An import does this before it
// writes any row, so that a bad file changes nothing.
Result<ReadSummary> read_and_sort(const ImportArguments& arguments, Sorter& sorter,
                                  cli::ProgressBar& progress);
// With --number-rows, every file's rows are numbered from 1, and would replace the unrelated rows of an
// earlier file. So the table must be empty, or hold exactly the first rows of this file. An import that was
// stopped leaves such a table, and so does an import from before the file grew.
Status check_numbers_are_free(client::Client& node, const std::string& table, const Sorter& sorter);
// Creates the table if it is missing, and returns whether it did so.
Result<bool> ensure_table(client::Client& node, const std::string& table);

struct ExportResult {
  Status status;
  std::uint64_t rows = 0;
  bool is_pipe_closed = false;  // The export failed because the reader of standard output has gone.
};

// Writes a table to standard output. Reading from a clone gives the rows of one moment, and holds up no
// writer.
ExportResult export_rows(const cli::Cluster& clone, const ExportArguments& arguments,
                         const std::atomic<bool>& interrupted);

}  // namespace regrow::transfer
