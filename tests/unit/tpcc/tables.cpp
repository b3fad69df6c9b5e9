#include "tests/unit/tpcc/tables.hpp"

#include <cstdlib>
#include <fstream>

#include "cluster/tpcc/tables/population.hpp"
#include "cluster/tpcc/tables/random.hpp"

namespace regrow::tpcc {

Setup small_setup() {
  Setup setup{2, 200, 30, 21};
  Random(1).choose_constants(setup);
  return setup;
}

Tables small_tables() {
  Tables tables;
  REGROW_ASSERT(populate(small_setup(), 1, [&](Table table, ByteView key, ByteView value) {
    tables[table].emplace(key, value);
    return Status{};
  }));
  tables.put({}, small_setup());
  return tables;
}

std::string violated(const CheckResult& result) {
  std::string names;
  for (const ConditionResult& condition : result.conditions) {
    if (condition.violations == 0) continue;
    names += (names.empty() ? "" : " ") + condition.name.substr(0, condition.name.find(':'));
  }
  return names;
}

ScratchFile::ScratchFile() {
  std::string folder = std::filesystem::temp_directory_path() / "regrow-tpcc-XXXXXX";
  REGROW_ASSERT(mkdtemp(folder.data()) != nullptr);
  path_ = std::filesystem::path(folder) / "ledger";
}

ScratchFile::~ScratchFile() {
  std::error_code ignored;
  std::filesystem::remove_all(path_.parent_path(), ignored);
}

void ScratchFile::write(std::string_view contents) const { std::ofstream(path_) << contents; }

std::string ScratchFile::read() const {
  std::ifstream file(path_);
  return {std::istreambuf_iterator<char>(file), {}};
}

}  // namespace regrow::tpcc
