#pragma once

// An allow list is text, with comments that begin with #, and a line for each key:
//
//   NAME  ROLE  DATABASES  PUBLIC-KEY
//
// DATABASES is * for all, or ids with commas between them. A name has letters, digits and any of ". _ - @".

#include <map>

#include "common/access.hpp"
#include "common/public_key.hpp"

namespace regrow {

struct AllowList {
  std::map<PublicKey, std::shared_ptr<const Grant>> grants;
  // Of the lines that cannot be read, which allow nothing. A key that stands twice is not allowed either.
  std::vector<Error> mistakes;
};

// `file` is for the messages.
AllowList parse_allow_list(std::string_view text, const std::string& file);

Status check_key_name(std::string_view name);
// Without its newline.
std::string allow_list_line(const PublicKey& key, const Grant& grant);

}  // namespace regrow
