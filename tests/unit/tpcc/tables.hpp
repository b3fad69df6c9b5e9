#pragma once

#include <filesystem>
#include <map>

#include "cluster/tpcc/tables/schema.hpp"
#include "cluster/tpcc/tpcc.hpp"

namespace regrow::tpcc {

using Rows = std::map<Bytes, Bytes>;

// A database in memory.
struct Tables {
  Rows& operator[](Table table) { return by_name[std::string(name_of(table))]; }

  template <class Row>
  Row get(const typename Row::Key& key) {
    Row row;
    REGROW_ASSERT(decode((*this)[Row::kTable].at(pack_key(key)), row));
    return row;
  }

  template <class Row>
  void put(const typename Row::Key& key, const Row& row) {
    (*this)[Row::kTable][pack_key(key)] = bytes_of(row);
  }

  template <class Row>
  void erase(const typename Row::Key& key) {
    REGROW_ASSERT((*this)[Row::kTable].erase(pack_key(key)) == 1);
  }

  template <class Row, class Change>
  void change(const typename Row::Key& key, const Change& apply) {
    Row row = get<Row>(key);
    apply(row);
    put(key, row);
  }

  friend bool operator==(const Tables&, const Tables&) = default;

  std::map<std::string, Rows> by_name;
};

// Two warehouses with 200 items, and 30 customers to a district, of whose orders 21 are delivered.
Setup small_setup();

// As a finished load leaves them.
Tables small_tables();

// The part before the colon of each violated condition's name, in order: "1 8 rows".
std::string violated(const CheckResult& result);

// A path in a new folder, which is removed at the end of the scope.
class ScratchFile {
 public:
  ScratchFile();
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;
  ~ScratchFile();

  const std::filesystem::path& path() const { return path_; }
  void write(std::string_view contents) const;
  std::string read() const;

 private:
  std::filesystem::path path_;
};

}  // namespace regrow::tpcc
