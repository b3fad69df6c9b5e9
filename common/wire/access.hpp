#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"
#include "common/base/ids.hpp"

// Who may do what. docs/security.md has the table of roles and requests.
namespace regrow {

enum class KeyRole : std::uint8_t { read, write, admin, node };

// What a request needs.
enum class Right : std::uint8_t {
  observe,     // Status and listings.
  read,        // Rows.
  write,       // Rows and tables.
  administer,  // Devices, backups, settings and other clients' transactions.
  recover,     // Read or verify the archive and the backups.
  store,       // Change the archive and the backups.
};

// What one key is allowed.
struct Grant {
  std::string name;
  KeyRole role = KeyRole::read;
  std::vector<DatabaseId> databases;  // Empty means all.
  bool is_revoked = false;            // The key has left the allow list since its connection was made.
};

// The sender of a packet, and its rights. A listening socket attaches a caller to each packet, and each
// daemon checks it before it acts. It is immutable, cheap to copy, and safe from any thread.
class Caller {
 public:
  // A caller that may do anything, as every caller may on a socket without keys.
  Caller() = default;
  // `grant` is null on a socket without keys.
  Caller(std::shared_ptr<const Grant> grant, std::string host);

  bool may(Right right, DatabaseId database) const;
  // Fails with Errc::denied, and the reason, unless `may`. For Right::observe, the id 0 asks about whichever
  // databases the caller may see.
  Status require(Right right, DatabaseId database) const;
  // "NAME at HOST", or as much of it as is known.
  std::string text() const;

 private:
  struct Facts;
  std::shared_ptr<const Facts> facts_;
};

std::string_view role_name(KeyRole role);
Result<KeyRole> parse_role(std::string_view name);
// 16 hexadecimal digits.
Result<DatabaseId> parse_database_id(std::string_view text);
std::string format_database_id(DatabaseId database);

}  // namespace regrow
