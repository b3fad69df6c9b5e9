#include "cluster/transfer/sorter.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <queue>

namespace regrow::transfer {
namespace {

constexpr std::size_t kWriteBytes = 256 * kKiB;

KeyStart key_start_of(ByteView key) {
  std::array<char, sizeof(KeyStart)> start{};
  key.copy(start.data(), start.size());
  const auto word = [&](std::size_t at) { return __builtin_bswap64(load<std::uint64_t>(&start[at])); };
  return KeyStart{word(0)} << 64U | word(8);
}

Failure with_advice(const Failure& failure) {
  return fail(Errc::io, "{}; set TMPDIR to a folder with room for all the rows", failure.value().message);
}

}  // namespace

struct Sorter::Head {
  std::size_t row_bytes() const { return sizeof(Head) + key_bytes + value_bytes; }

  // The value is cut where `bytes` end.
  static NumberedRow row_at(ByteView bytes) {
    const auto head = load<Head>(bytes.data());
    return {bytes.substr(sizeof head, head.key_bytes),
            bytes.substr(sizeof head + head.key_bytes, head.value_bytes), head.line};
  }

  std::uint32_t key_bytes;
  std::uint32_t value_bytes;
  std::uint64_t line;
};

// Reads one run in order. A value that does not fit the buffer stays in the file until its row is visited, so
// that a merge holds only one large value in memory.
class Sorter::Cursor {
 public:
  Cursor(const Sorter& sorter, Run run) : sorter_(&sorter), next_(run.begin), end_(run.end) {}

  // False at the run's end.
  Result<bool> advance() {
    if (next_ == end_) return false;
    if (unread_.size() < sizeof(Head) || unread_.size() < load<Head>(unread_.data()).row_bytes()) {
      REGROW_TRY(sorter_->read(next_, std::min<std::uint64_t>(sorter_->limits_.cursor_bytes, end_ - next_),
                               buffer_));
      unread_ = buffer_;
    }
    head_ = load<Head>(unread_.data());
    row_ = Head::row_at(unread_);
    key_start_ = key_start_of(row_.key);
    unread_.remove_prefix(std::min(unread_.size(), head_.row_bytes()));
    next_ += head_.row_bytes();
    return true;
  }

  Result<NumberedRow> row(Bytes& large_value) const {
    if (row_.value.size() == head_.value_bytes) return row_;
    REGROW_TRY(sorter_->read(next_ - head_.value_bytes, head_.value_bytes, large_value));
    return NumberedRow{row_.key, large_value, row_.line};
  }

  bool is_after(const Cursor& other) const {
    if (key_start_ != other.key_start_) return key_start_ > other.key_start_;
    const int order = row_.key.compare(other.row_.key);
    return order != 0 ? order > 0 : row_.line > other.row_.line;
  }

 private:
  const Sorter* sorter_;
  std::uint64_t next_;
  std::uint64_t end_;
  Bytes buffer_;
  ByteView unread_;
  Head head_{};
  NumberedRow row_;
  KeyStart key_start_ = 0;
};

Result<Sorter> Sorter::create(const std::string& folder, const SortLimits& limits) {
  REGROW_ASSERT(limits.most_merged > 1 && limits.cursor_bytes >= sizeof(Head) + kMaxKeyBytes);
  const std::string name = "a temporary file in " + folder;
  std::string path = folder + "/regrow-import-XXXXXX";
  posix::Descriptor file(mkostemp(path.data(), O_CLOEXEC));
  if (file.get() < 0 || ::unlink(path.c_str()) != 0) return with_advice(posix::failure("create", name));
  return Sorter(std::move(file), name, limits);
}

void Sorter::append_row(Bytes& bytes, const NumberedRow& row) {
  append_fixed(bytes, Head{static_cast<std::uint32_t>(row.key.size()),
                           static_cast<std::uint32_t>(row.value.size()), row.line});
  bytes.append(row.key).append(row.value);
}

Status Sorter::add(const NumberedRow& row) {
  if (unsorted_.size() + sizeof(Head) + row.key.size() + row.value.size() > limits_.run_bytes)
    REGROW_TRY(write_run());
  if (unsorted_.empty()) unsorted_.reserve(limits_.run_bytes);
  entries_.push_back({key_start_of(row.key), unsorted_.size()});
  append_row(unsorted_, row);
  ++rows_;
  bytes_ += row.key.size() + row.value.size();
  return {};
}

Status Sorter::write_run() {
  if (entries_.empty()) return {};
  const auto row_of = [this](const Entry& entry) {
    return Head::row_at(ByteView(unsorted_).substr(entry.offset));
  };
  std::sort(entries_.begin(), entries_.end(), [&](const Entry& a, const Entry& b) {
    if (a.key_start != b.key_start) return a.key_start < b.key_start;
    const int order = row_of(a).key.compare(row_of(b).key);
    return order != 0 ? order < 0 : a.offset < b.offset;
  });
  const std::uint64_t begin = file_bytes_;
  for (const Entry& entry : entries_) REGROW_TRY(write(row_of(entry)));
  REGROW_TRY(flush());
  runs_.push_back({begin, file_bytes_});
  entries_.clear();
  unsorted_.clear();
  return {};
}

Status Sorter::finish(const std::function<void()>& on_row) {
  REGROW_TRY(write_run());
  Bytes().swap(unsorted_);
  entries_.shrink_to_fit();
  while (runs_.size() > limits_.most_merged) {
    // Merge the oldest runs, which are the shortest and lie side by side, and no more runs than necessary.
    const std::size_t count = std::min(limits_.most_merged, runs_.size() - limits_.most_merged + 1);
    const std::uint64_t begin = file_bytes_;
    REGROW_TRY(merge(std::span(runs_).first(count), [&](const NumberedRow& row) {
      on_row();
      return write(row);
    }));
    REGROW_TRY(flush());
    // Free the space of the merged runs. If the file system cannot punch holes, the space is freed when the
    // file closes.
    static_cast<void>(::fallocate(file_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                                  static_cast<off_t>(runs_[count - 1].end)));
    runs_.erase(runs_.begin(), runs_.begin() + static_cast<std::ptrdiff_t>(count));
    runs_.push_back({begin, file_bytes_});
  }
  return {};
}

Status Sorter::write(const NumberedRow& row) {
  append_row(unwritten_, row);
  return unwritten_.size() < kWriteBytes ? Status() : flush();
}

Status Sorter::flush() {
  if (const Status written = posix::write_all(file_, name_, file_bytes_, unwritten_); !written)
    return with_advice(Failure(written.error()));
  file_bytes_ += unwritten_.size();
  unwritten_.clear();
  return {};
}

Status Sorter::read(std::uint64_t offset, std::size_t size, Bytes& bytes) const {
  bytes.resize(size);
  for (std::size_t filled = 0; filled < size;) {
    const ssize_t count = posix::uninterrupted([&] {
      return ::pread(file_.get(), &bytes[filled], size - filled, static_cast<off_t>(offset + filled));
    });
    if (count <= 0) return posix::failure("read", name_, count == 0 ? EIO : errno);
    filled += count;
  }
  return {};
}

Status Sorter::merge(std::span<const Run> runs, const RowVisitor& visit) const {
  REGROW_ASSERT(entries_.empty() && runs.size() <= limits_.most_merged);
  std::vector<Cursor> cursors;
  cursors.reserve(runs.size());
  const auto is_after = [](const Cursor* a, const Cursor* b) { return a->is_after(*b); };
  std::priority_queue<Cursor*, std::vector<Cursor*>, decltype(is_after)> queue(is_after);
  const auto advance = [&queue](Cursor& cursor) -> Status {
    REGROW_LET(has_row, cursor.advance());
    if (has_row) queue.push(&cursor);
    return {};
  };
  for (const Run& run : runs) REGROW_TRY(advance(cursors.emplace_back(*this, run)));

  Bytes large_value;
  while (!queue.empty()) {
    Cursor& first = *queue.top();
    queue.pop();
    REGROW_LET(row, first.row(large_value));
    REGROW_TRY(visit(row));
    REGROW_TRY(advance(first));
  }
  return {};
}

}  // namespace regrow::transfer
