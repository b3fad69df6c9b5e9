#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "cluster/client/batch.hpp"
#include "cluster/client/options.hpp"
#include "cluster/client/results.hpp"
#include "cluster/client/scan.hpp"
#include "common/base/error.hpp"

namespace regrow::client {

// The blocking operations on rows, one round trip each. On a Client each is a transaction of its own, which
// is run again as by transact, and add and delete_range take a second trip to commit. On a Transaction they
// are part of it. Batch says what they do.
class Operations {
 public:
  // Many operations in one round trip. On a Client, see Results::are_lost.
  Result<Results> execute(const Batch& batch, const RequestOptions& options = {}) {
    return run(batch, options);
  }

  // Nothing, if there is no such row.
  Result<std::optional<Bytes>> get(std::string_view table, ByteView key, const GetOptions& options = {});
  Status put(std::string_view table, ByteView key, ByteView value);
  // False, if the key exists.
  Result<bool> insert(std::string_view table, ByteView key, ByteView value);
  // False, if there is no such row.
  Result<bool> del(std::string_view table, ByteView key);
  // The number of rows deleted.
  Result<std::uint64_t> delete_range(std::string_view table, const KeyRange& range);
  // False, if there is no such row.
  Result<bool> patch(std::string_view table, ByteView key, std::uint32_t offset, ByteView bytes);
  // The new integer; nothing, if there is no such row.
  Result<std::optional<std::int64_t>> add(std::string_view table, ByteView key, IntegerField field,
                                          std::int64_t delta);
  // On a Client each page of rows is a transaction of its own, so the scan as a whole is read-committed.
  Scan scan(std::string_view table, KeyRange range = {}, const ScanOptions& options = {});

 protected:
  ~Operations() = default;

 private:
  virtual Result<Results> run(const Batch& batch, const RequestOptions& options) = 0;
  // Its results are never lost.
  virtual Result<Results> run_for_results(const Batch& batch) { return run(batch, {}); }
};

}  // namespace regrow::client
