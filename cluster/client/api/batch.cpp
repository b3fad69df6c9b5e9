#include "cluster/client/api/bridge.hpp"

namespace regrow {
inline namespace v1 {
using namespace internal;

client::KeyRange internal::range_of(const KeyRange& range) {
  client::KeyRange keys = client::KeyRange::with_prefix(range.prefix).intersection({range.start, range.stop});
  if (keys.empty()) keys.end = keys.begin;
  return keys;
}

client::GetOptions internal::options_of(const GetOptions& options, Required required) {
  return {.slice = {options.offset, options.length},
          .for_update = options.for_update,
          .required = client::Required{required == Required::yes}};
}

const client::Batch& BatchContent::of(const Batch& batch) {
  // Never destroyed, since the destructor of a user's static object may still commit.
  static const client::Batch& empty = *new client::Batch;
  return batch.content_ ? batch.content_->operations : empty;
}

client::Batch& BatchContent::of(Batch& batch) {
  if (!batch.content_) batch.content_ = std::make_unique<BatchContent>();
  return batch.content_->operations;
}

Batch::Batch() noexcept = default;
Batch::Batch(Batch&&) noexcept = default;
Batch& Batch::operator=(Batch&&) noexcept = default;
Batch::~Batch() = default;

Batch& Batch::get(std::string_view table, std::string_view key, const GetOptions& options,
                  Required required) {
  BatchContent::of(*this).get(table, key, options_of(options, required));
  return *this;
}

Batch& Batch::put(std::string_view table, std::string_view key, std::string_view value) {
  BatchContent::of(*this).put(table, key, value);
  return *this;
}

Batch& Batch::insert(std::string_view table, std::string_view key, std::string_view value,
                     Required required) {
  BatchContent::of(*this).insert(table, key, value, client::Required{required == Required::yes});
  return *this;
}

Batch& Batch::del(std::string_view table, std::string_view key, Required required) {
  BatchContent::of(*this).del(table, key, client::Required{required == Required::yes});
  return *this;
}

Batch& Batch::delete_range(std::string_view table, const KeyRange& range) {
  BatchContent::of(*this).delete_range(table, range_of(range));
  return *this;
}

Batch& Batch::patch(std::string_view table, std::string_view key, std::uint32_t offset,
                    std::string_view bytes, Required required) {
  BatchContent::of(*this).patch(table, key, offset, bytes, client::Required{required == Required::yes});
  return *this;
}

Batch& Batch::add(std::string_view table, std::string_view key, std::int64_t delta, const AddOptions& options,
                  Required required) {
  BatchContent::of(*this).add(table, key, {options.offset, options.size}, delta,
                              client::Required{required == Required::yes});
  return *this;
}

std::size_t Batch::size() const { return BatchContent::of(*this).size(); }

void Batch::clear() { BatchContent::of(*this).clear(); }

}  // namespace v1
}  // namespace regrow
