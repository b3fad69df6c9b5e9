#pragma once

#include <optional>
#include <string>

#include "common/base/error.hpp"
#include "common/s3/credentials/credentials.hpp"
#include "common/s3/request.hpp"

namespace regrow::s3 {

// Why a try failed. Its message is about "it", the server, and has no secret.
struct Problem {
  Error error;
  bool is_transient = false;
  std::string code;  // S3's error code, if it gave one. Unchecked text, so not for messages.
  bool blames_credentials = false;
};

// What the connection, the status or an <Error> in a successful answer says is wrong. The body of an object
// is never taken for an error.
std::optional<Problem> find_problem(const Request& request, const Answer& answer,
                                    const Credentials& credentials, const std::string& region);

// The problem of an answer that has a successful status, but is not what an S3 server would send.
Problem strange_answer(std::string_view what);

}  // namespace regrow::s3
