#include "cluster/client/receipt.hpp"

namespace regrow::client {
namespace {

// The receipt is part of the message, so it gets wherever the error does, logs included.
constexpr std::string_view kCommand = "`regrow txn settle ";

}  // namespace

std::optional<std::string> receipt_in(const Error& error) {
  const std::size_t command = error.message.rfind(kCommand);
  if (error.code != Errc::commit_unknown || command == std::string::npos) return std::nullopt;
  const std::size_t begin = command + kCommand.size();
  return error.message.substr(begin, error.message.find('`', begin) - begin);
}

Failure unknown_commit(std::string_view cause, std::string_view receipt) {
  return fail(Errc::commit_unknown,
              "{}; before repeating the transaction, ask whether it committed with {}{}`", cause, kCommand,
              receipt);
}

}  // namespace regrow::client
