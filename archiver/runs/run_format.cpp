#include "archiver/runs/run_format.hpp"

#include <charconv>

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kDigits = 16;  // Of each number in a name.

}  // namespace

std::string database_name(DatabaseId database) { return fmt::format("{:016x}", database.value); }

// A page miss names each run that it reads, and fmt would take longer than the read.
std::string RunInfo::file_name(std::string_view suffix) const {
  std::string name(3 * (kDigits + 1) - 1 + suffix.size(), '-');
  std::size_t at = 0;
  for (std::uint64_t number : {database.value, lsns.begin.value, lsns.end.value}) {
    for (std::size_t digit = kDigits; digit-- > 0; number >>= 4U)
      name[at + digit] = "0123456789abcdef"[number & 0xfU];
    at += kDigits + 1;
  }
  suffix.copy(name.data() + at - 1, suffix.size());
  return name;
}

std::optional<RunInfo> parse_run_name(std::string_view name, std::string_view suffix) {
  RunInfo run;
  std::string_view rest = name;
  for (std::uint64_t* number : {&run.database.value, &run.lsns.begin.value, &run.lsns.end.value}) {
    if (rest.size() <= kDigits) return std::nullopt;
    std::from_chars(rest.data(), rest.data() + kDigits, *number, 16);
    rest.remove_prefix(kDigits + 1);
  }
  if (run.file_name(suffix) != name) return std::nullopt;
  return run;
}

Bytes encode_run_footer(const RunInfo& run) {
  Bytes out;
  for (const std::uint64_t field : {run.lsns.begin.value, run.lsns.end.value, run.chapters, run.chapters_at,
                                    run.directory_at, run.file_bytes}) {
    append_fixed(out, field);
  }
  append_fixed(out, checksum(out, run.database.value));
  return out;
}

Result<RunInfo> decode_run_footer(ByteView footer, DatabaseId database) {
  ByteReader in(footer);
  const RunInfo run{database,
                    {in.fixed<Lsn>(), in.fixed<Lsn>()},
                    in.fixed<std::uint64_t>(),
                    in.fixed<std::uint64_t>(),
                    in.fixed<std::uint64_t>(),
                    in.fixed<std::uint64_t>()};
  const bool in_order = kFileHeaderBytes <= run.chapters_at && run.chapters_at < run.directory_at &&
                        run.directory_at < run.file_bytes &&
                        run.file_bytes - run.directory_at > kRunFooterBytes;
  if (footer != encode_run_footer(run) || run.lsns.empty() || !in_order) {
    return fail(Errc::corrupt, "its footer is missing or damaged");
  }
  return run;
}

}  // namespace regrow::archiver
