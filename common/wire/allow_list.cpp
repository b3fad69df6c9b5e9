#include "common/wire/allow_list.hpp"

#include <algorithm>
#include <cctype>
#include <iomanip>
#include <set>
#include <sstream>

#include "common/base/text_file.hpp"

namespace regrow {
namespace {

constexpr std::string_view kConditionWord = " while-admin-of ";

// Takes the condition off the line's end.
Result<std::optional<KeyCondition>> take_condition(std::string_view& line) {
  const std::size_t at = line.substr(0, line.find('#')).find(kConditionWord);
  if (at == std::string_view::npos) return std::nullopt;
  std::istringstream words{std::string(line.substr(at + kConditionWord.size()))};
  line = line.substr(0, at);
  std::string id;
  std::string file;
  if (std::string more; !(words >> id >> std::quoted(file)) || (words >> more && !more.starts_with('#')))
    return fail(Errc::invalid_argument, "write the condition as: while-admin-of DATABASE \"FILE\"");
  REGROW_LET(database, parse_database_id(id));
  return KeyCondition{database, file};
}

Result<std::pair<PublicKey, Grant>> parse_line(std::string_view line) {
  std::istringstream words{std::string(line.substr(0, line.find('#')))};
  std::string name;
  std::string role_text;
  std::string databases;
  std::string key_text;
  if (std::string more; !(words >> name >> role_text >> databases >> key_text) || words >> more)
    return fail(Errc::invalid_argument, "write four words: NAME ROLE DATABASES PUBLIC-KEY");
  REGROW_TRY(check_key_name(name));
  REGROW_LET(role, parse_role(role_text));
  REGROW_LET(key, parse_public_key(key_text));
  Grant grant{name, role};
  if (databases != "*") {
    std::istringstream ids(databases);
    for (std::string text; std::getline(ids, text, ',');) {
      REGROW_LET(id, parse_database_id(text));
      grant.databases.push_back(id);
    }
  }
  return std::pair(key, std::move(grant));
}

}  // namespace

AllowList parse_allow_list(std::string_view text, const std::string& file) {
  AllowList list;
  std::set<PublicKey> seen;
  for (const TextLine& line : content_lines(text)) {
    std::string_view words = line.text;
    const Result<std::optional<KeyCondition>> condition = take_condition(words);
    auto entry = condition.and_then([&](const auto& /*parsed*/) { return parse_line(words); });
    if (entry && !seen.insert(entry->first).second) {
      list.grants.erase(entry->first);
      entry = fail(Errc::invalid_argument, "this key stands on an earlier line too; remove one of them");
    }
    if (entry) {
      if (*condition) list.conditions.emplace(entry->first, **condition);
      list.grants.emplace(entry->first, std::make_shared<const Grant>(std::move(entry->second)));
    } else {
      list.mistakes.push_back(with_context(entry.error(), fmt::format("{}:{}", file, line.number)).value());
    }
  }
  return list;
}

Status KeyCondition::check(const PublicKey& key) const {
  REGROW_LET(text, load_text(file));
  const AllowList list = parse_allow_list(text, file);
  const auto found = list.grants.find(key);
  if (found != list.grants.end() && Caller(found->second, "").may(Right::administer, database)) return {};
  return fail(Errc::denied, "{} does not make it an admin of database {}", file,
              format_database_id(database));
}

Status check_key_name(std::string_view name) {
  constexpr std::size_t kMaxNameBytes = 64;
  const auto is_allowed = [](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 ||
           std::string_view("._-@").find(c) != std::string_view::npos;
  };
  if (!name.empty() && name.size() <= kMaxNameBytes && std::all_of(name.begin(), name.end(), is_allowed))
    return {};
  return fail(Errc::invalid_argument, "{} cannot name a key; use up to {} letters, digits and . _ - @",
              quoted_text(name), kMaxNameBytes);
}

std::string allow_list_line(const PublicKey& key, const Grant& grant,
                            const std::optional<KeyCondition>& condition) {
  std::ostringstream ending;
  if (condition)
    ending << kConditionWord << format_database_id(condition->database) << ' '
           << std::quoted(condition->file);
  std::string databases;
  for (const DatabaseId id : grant.databases)
    databases += (databases.empty() ? "" : ",") + format_database_id(id);
  return fmt::format("{:<15} {:<5} {:<16} {}{}", grant.name, role_name(grant.role),
                     databases.empty() ? "*" : databases, key.text(), ending.str());
}

}  // namespace regrow
