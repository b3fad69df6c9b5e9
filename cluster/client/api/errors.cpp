#include "cluster/client/api/bridge.hpp"

namespace regrow {
inline namespace v1 {

void internal::raise(const Fault& fault) {
  const std::string& message = fault.message;
  switch (fault.code) {
    case Errc::invalid_argument:
      throw InvalidArgument(message);
    case Errc::too_large:
      throw TooLarge(message);
    case Errc::not_found:
      throw NotFound(message);
    case Errc::already_exists:
      throw AlreadyExists(message);
    case Errc::unknown_table:
      throw UnknownTable(message);
    case Errc::condition_failed:
      throw ConditionFailed(message);
    case Errc::deadlock:
      throw Deadlock(message);
    case Errc::timeout:
      throw Timeout(message);
    case Errc::transaction_lost:
      throw TransactionLost(message);
    case Errc::commit_unknown:
      throw CommitUnknown(message, client::receipt_in(fault).value_or(""));
    case Errc::unavailable:
      throw Unavailable(message);
    case Errc::busy:
      throw Busy(message);
    case Errc::log_full:
    case Errc::no_space:
      throw NoSpace(message);
    case Errc::io:
    case Errc::corrupt:
    case Errc::gap:
      throw StorageError(message);
    case Errc::wrong_identity:
      throw WrongIdentity(message);
    case Errc::denied:
      throw Denied(message);
    case Errc::internal:
    case Errc::malformed:
      break;
  }
  throw Error(message);
}

}  // namespace v1
}  // namespace regrow
