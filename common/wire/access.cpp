#include "common/wire/access.hpp"

#include <algorithm>
#include <array>
#include <charconv>

namespace regrow {
namespace {

constexpr std::array<std::string_view, 4> kRoleNames{"read", "write", "admin", "node"};

bool has_right(KeyRole role, Right right) {
  switch (right) {
    case Right::observe:
      return true;
    case Right::read:
      return role != KeyRole::node;
    case Right::write:
      return role == KeyRole::write || role == KeyRole::admin;
    case Right::administer:
      return role == KeyRole::admin;
    case Right::recover:
      return role == KeyRole::admin || role == KeyRole::node;
    case Right::store:
      return role == KeyRole::node;
  }
  return false;
}

bool covers(const Grant& grant, DatabaseId database) {
  return grant.databases.empty() ||
         std::find(grant.databases.begin(), grant.databases.end(), database) != grant.databases.end();
}

}  // namespace

struct Caller::Facts {
  std::shared_ptr<const Grant> grant;
  std::string host;
};

Caller::Caller(std::shared_ptr<const Grant> grant, std::string host)
    : facts_(std::make_shared<const Facts>(Facts{std::move(grant), std::move(host)})) {}

bool Caller::may(Right right, DatabaseId database) const {
  if (!facts_ || !facts_->grant) return true;
  const Grant& grant = *facts_->grant;
  return !grant.is_revoked && has_right(grant.role, right) &&
         (covers(grant, database) || (right == Right::observe && database == DatabaseId{}));
}

Status Caller::require(Right right, DatabaseId database) const {
  if (may(right, database)) return {};
  const Grant& grant = *facts_->grant;
  if (grant.is_revoked) {
    return fail(Errc::denied, "the key {} has been revoked; ask the operator for another",
                quoted_text(grant.name));
  }
  if (has_right(grant.role, right)) {
    return fail(Errc::denied, "the key {} is not allowed on database {}; use another, or `regrow key allow`",
                quoted_text(grant.name), format_database_id(database));
  }
  std::string enough;
  for (const KeyRole role : {KeyRole::read, KeyRole::write, KeyRole::admin, KeyRole::node}) {
    if (has_right(role, right)) enough += fmt::format("{}{}", enough.empty() ? "" : " or ", role_name(role));
  }
  return fail(Errc::denied, "the key {} has the role {}, and this needs {}; use another key",
              quoted_text(grant.name), role_name(grant.role), enough);
}

std::string Caller::text() const {
  if (!facts_) return "a client";
  return facts_->grant ? facts_->grant->name + " at " + facts_->host : facts_->host;
}

std::string_view role_name(KeyRole role) { return kRoleNames.at(static_cast<std::size_t>(role)); }

Result<KeyRole> parse_role(std::string_view name) {
  const auto* found = std::find(kRoleNames.begin(), kRoleNames.end(), name);
  if (found != kRoleNames.end()) return static_cast<KeyRole>(found - kRoleNames.begin());
  return fail(Errc::invalid_argument, "{} is not a role; choose read, write, admin or node",
              quoted_text(name));
}

Result<DatabaseId> parse_database_id(std::string_view text) {
  DatabaseId id;
  std::from_chars(text.begin(), text.end(), id.value, 16);
  if (id != DatabaseId{} && format_database_id(id) == text) return id;
  return fail(Errc::invalid_argument, "{} is not a database's id, which has 16 digits from 0 to f",
              quoted_text(text));
}

std::string format_database_id(DatabaseId database) { return fmt::format("{:016x}", database.value); }

}  // namespace regrow
