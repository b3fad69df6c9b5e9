#pragma once

// An allow list is text, with comments that begin with #, and a line for each key:
//
//   NAME  ROLE  DATABASES  PUBLIC-KEY
//
// DATABASES is * for all, or ids with commas between them. A name has letters, digits and any of ". _ - @".
//
// A line may go on with a condition, as the line of a clone's maker does:
//
//   while-admin-of  DATABASE  "FILE"
//
// The line then counts only while the allow list in FILE can be read, and makes the key an admin of DATABASE.

#include <map>
#include <optional>

#include "common/wire/access.hpp"
#include "common/wire/public_key.hpp"

namespace regrow {

// The condition at the end of a line.
struct KeyCondition {
  DatabaseId database;
  std::string file;

  // Reads the file. The error says why the condition does not hold.
  Status check(const PublicKey& key) const;
};

// A parsed allow list.
struct AllowList {
  std::map<PublicKey, std::shared_ptr<const Grant>> grants;
  std::map<PublicKey, KeyCondition> conditions;  // For the grants that have one. Not yet checked.
  // An error for each line that cannot be read. Such a line allows nothing, and a key that is listed twice is
  // not allowed at all.
  std::vector<Error> mistakes;
};

// `file` is for the messages.
AllowList parse_allow_list(std::string_view text, const std::string& file);

Status check_key_name(std::string_view name);
// The line that allows a key, without its newline.
std::string allow_list_line(const PublicKey& key, const Grant& grant,
                            const std::optional<KeyCondition>& condition = std::nullopt);

}  // namespace regrow
