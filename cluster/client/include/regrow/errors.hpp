#pragma once

#include <stdexcept>
#include <string>
#include <utility>

#define REGROW_API __attribute__((visibility("default")))

// The exceptions, by cause. From a commit, each but CommitUnknown means that it did not happen.
namespace regrow {
inline namespace v1 {

class REGROW_API Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// An argument or a setting is wrong, or the transaction is no longer open.
class REGROW_API InvalidArgument : public Error {
 public:
  using Error::Error;
};

// A key, a value, a batch or its answer is past its limit.
class REGROW_API TooLarge : public InvalidArgument {
 public:
  using InvalidArgument::InvalidArgument;
};

// There is no row to patch or add to.
class REGROW_API NotFound : public Error {
 public:
  using Error::Error;
};

class REGROW_API UnknownTable : public Error {
 public:
  using Error::Error;
};

// There is a table of that name.
class REGROW_API AlreadyExists : public Error {
 public:
  using Error::Error;
};

// An operation with Required::yes did not find what it required. The transaction is rolled back.
class REGROW_API ConditionFailed : public Error {
 public:
  using Error::Error;
};

// The transaction was rolled back to break a deadlock. It may be run again.
class REGROW_API Deadlock : public Error {
 public:
  using Error::Error;
};

// The transaction was rolled back, as when its connection broke. It may be run again.
class REGROW_API TransactionLost : public Error {
 public:
  using Error::Error;
};

// The deadline passed. The transaction is rolled back.
class REGROW_API Timeout : public Error {
 public:
  using Error::Error;
};

// The node cannot be reached, or cannot serve this yet.
class REGROW_API Unavailable : public Error {
 public:
  using Error::Error;
};

// The node has its limit of connections, transactions or queued requests. Try again later.
class REGROW_API Busy : public Error {
 public:
  using Error::Error;
};

// The log or a disk is full. Reads go on.
class REGROW_API NoSpace : public Error {
 public:
  using Error::Error;
};

// Data or log that is needed is damaged, missing or unreadable.
class REGROW_API StorageError : public Error {
 public:
  using Error::Error;
};

// The caller's key is missing, or is not allowed to do this.
class REGROW_API Denied : public Error {
 public:
  using Error::Error;
};

// The node serves another database than the one meant.
class REGROW_API WrongIdentity : public Error {
 public:
  using Error::Error;
};

// The commit may or may not have happened. Database::settle tells which, in any process.
class REGROW_API CommitUnknown : public Error {
 public:
  CommitUnknown(const std::string& message, std::string receipt)
      : Error(message), receipt_(std::move(receipt)) {}

  // Hex text, to be stored as it is. A mark has none, and is simply made again.
  const std::string& receipt() const noexcept { return receipt_; }

 private:
  std::string receipt_;
};

}  // namespace v1
}  // namespace regrow
