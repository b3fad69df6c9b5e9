#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "common/base/error.hpp"

// A receipt names one commit, for Client::settle. It is hex text of at most 160 characters, to be stored as
// it is. schemas/client.capnp has the rules.
namespace regrow::client {

// The receipt that an Errc::commit_unknown of a transaction, create_table or drop_table carries. None for any
// other error.
std::optional<std::string> receipt_in(const Error& error);

// Internal.
Failure unknown_commit(std::string_view cause, std::string_view receipt);

}  // namespace regrow::client
