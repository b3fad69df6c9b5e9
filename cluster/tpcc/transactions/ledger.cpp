#include "cluster/tpcc/transactions/ledger.hpp"

#include <cerrno>
#include <charconv>
#include <cstring>

namespace regrow::tpcc {
namespace {

constexpr std::size_t kMaxLineBytes = 255;
constexpr std::string_view kTornMark = " torn";

// In the order of LedgerEntry's alternatives.
constexpr std::array<std::string_view, 3> kKinds{"new_order", "payment", "delivery"};
const std::array<LedgerEntry, 3> kBlankEntries{NewOrderEntry{}, PaymentEntry{}, DeliveryEntry{}};

// The one place that gives the order of a line's numbers.
template <class Use>
void for_each_field(LedgerEntry& entry, const Use& use) {
  const auto each = [&](auto&... fields) { (use(fields), ...); };
  if (auto* placed = std::get_if<NewOrderEntry>(&entry)) {
    OrderKey& key = placed->order;
    each(key.district.warehouse, key.district.number, key.id, placed->customer, placed->line_count,
         placed->date);
  } else if (auto* paid = std::get_if<PaymentEntry>(&entry)) {
    History::Key& key = paid->history;
    each(key.customer_district.warehouse, key.customer_district.number, key.run, key.sequence, paid->customer,
         paid->amount, paid->date);
  } else {
    auto& delivered = std::get<DeliveryEntry>(entry);
    each(delivered.warehouse, delivered.carrier, delivered.date);
    for (auto& order : delivered.orders) use(order);
  }
}

void append_line(std::string& out, LedgerEntry entry) {
  out += kKinds[entry.index()];
  for_each_field(entry, [&](const auto& field) {
    std::array<char, 24> text{' '};
    out.append(text.data(), std::to_chars(text.data() + 1, text.data() + text.size(), number_in(field)).ptr);
  });
}

std::optional<LedgerEntry> parse_line(std::string_view line) {
  const auto* kind = std::find(kKinds.begin(), kKinds.end(), line.substr(0, line.find(' ')));
  if (kind == kKinds.end()) return std::nullopt;
  line.remove_prefix(kind->size());

  LedgerEntry entry = kBlankEntries[kind - kKinds.begin()];
  bool valid = true;
  for_each_field(entry, [&](auto& field) {
    valid = valid && line.starts_with(' ');
    if (!valid) return;
    auto number = number_in(field);
    const auto parsed = std::from_chars(line.data() + 1, line.data() + line.size(), number);
    valid = parsed.ec == std::errc();
    field = number;
    line.remove_prefix(parsed.ptr - line.data());
  });
  if (!valid || !line.empty()) return std::nullopt;
  return entry;
}

bool is_start_of_line(std::string_view text) {
  return std::any_of(kKinds.begin(), kKinds.end(), [&](std::string_view kind) {
    return kind.starts_with(text) ||
           (text.starts_with(kind) && text.find_first_not_of(" 0123456789", kind.size()) == text.npos);
  });
}

Failure file_failure(std::string_view action, const std::filesystem::path& path) {
  const int cause = errno;
  return fail(cause == ENOENT ? Errc::not_found : Errc::io, "cannot {} the ledger {}: {}", action,
              path.string(), std::strerror(cause));
}

bool ends_inside_line(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  return file.seekg(-1, std::ios::end) && file.get() != '\n';
}

}  // namespace

std::string ledger_line(const LedgerEntry& entry) {
  std::string line;
  append_line(line, entry);
  return line;
}

Result<LedgerReader> LedgerReader::open(const std::filesystem::path& path) {
  LedgerReader reader;
  reader.path_ = path;
  reader.file_.open(path, std::ios::binary);
  if (!reader.file_) return file_failure("open", path);
  return reader;
}

Result<std::optional<LedgerEntry>> LedgerReader::next() {
  std::array<char, kMaxLineBytes + 1> buffer{};
  while (!file_.eof()) {
    file_.getline(buffer.data(), buffer.size());
    if (file_.bad()) return file_failure("read", path_);
    const auto consumed = static_cast<std::size_t>(file_.gcount());
    bytes_read_ += consumed;
    ++line_number_;

    const bool whole = file_.good();
    const std::string_view line(buffer.data(), whole ? consumed - 1 : consumed);
    if (whole) {
      if (auto entry = parse_line(line)) return entry;
      if (line.ends_with(kTornMark) && is_start_of_line(line.substr(0, line.size() - kTornMark.size())))
        continue;
    } else if (file_.eof() && is_start_of_line(line)) {
      torn_ = !line.empty();
      break;
    }
    return fail(Errc::invalid_argument,
                "line {} of {} is not a ledger entry: {}; name a file that `regrow tpcc run --ledger` wrote",
                line_number_, path_.string(), quoted_text(line));
  }
  return std::nullopt;
}

Result<LedgerWriter> LedgerWriter::open(const std::filesystem::path& path) {
  LedgerWriter writer;
  writer.path_ = path;
  std::error_code ignored;
  if (std::filesystem::is_regular_file(path, ignored)) {
    REGROW_LET(reader, LedgerReader::open(path));
    REGROW_TRY(reader.next());
    if (ends_inside_line(path)) writer.pending_ = std::string(kTornMark) + '\n';
  }
  writer.file_.rdbuf()->pubsetbuf(nullptr, 0);
  writer.file_.open(path, std::ios::binary | std::ios::app);
  if (!writer.file_) return file_failure("open", path);
  REGROW_TRY(writer.flush());
  return writer;
}

void LedgerWriter::append(const LedgerEntry& entry) {
  append_line(pending_, entry);
  pending_ += '\n';
}

Status LedgerWriter::flush() {
  file_.write(pending_.data(), static_cast<std::streamsize>(pending_.size())).flush();
  pending_.clear();
  if (!file_) return file_failure("write", path_);
  return {};
}

}  // namespace regrow::tpcc
