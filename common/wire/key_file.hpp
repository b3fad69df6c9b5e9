#pragma once

// A key file is text: comments that begin with #, and one line of "secret-key:" and the key. Only its owner
// may have access to it.

#include "common/wire/public_key.hpp"

namespace regrow {

struct KeyPair {
  PublicKey public_key;
  KeyBytes secret{};
};

// Never replaces a file.
Result<KeyPair> create_key_file(const std::string& path);
Result<KeyPair> load_key_file(const std::string& path);
// None for the path "".
Result<std::optional<KeyPair>> load_optional_key_file(const std::string& path);

}  // namespace regrow
