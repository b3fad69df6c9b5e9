#include "cluster/client/api/location.hpp"

#include <toml++/toml.h>

#include <cstdlib>
#include <filesystem>

#include "cluster/client/standby_list.hpp"
#include "common/base/text_file.hpp"
#include "common/config/home.hpp"

namespace regrow::client {
namespace {

namespace fs = std::filesystem;

constexpr const char* kKeyVariable = "REGROW_CLIENT_KEY_FILE";

std::string variable(const char* name) {
  const char* const value = std::getenv(name);
  return value != nullptr ? value : "";
}

Result<toml::table> load_toml(const std::string& file) {
  REGROW_LET(text, load_text(file));
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    return fail(Errc::invalid_argument,
                "{}:{}: not valid TOML: {}; write KEY = 'VALUE', in straight single quotes", file,
                error.source().begin.line, error.description());
  }
}

Result<Location> read_settings(const fs::path& file) {
  REGROW_LET(entries, load_toml(file));
  // `variable_name` may be null.
  const auto setting = [&](std::string_view name, const char* variable_name) -> Result<std::string> {
    if (variable_name != nullptr && std::getenv(variable_name) != nullptr) return variable(variable_name);
    const auto entry = entries.contains(name) ? entries[name] : entries.at_path(name);
    if (!entry || entry.is_string()) return entry.value_or(std::string());
    return fail(Errc::invalid_argument, "{}: {} has the wrong type; write it in quotes", file.string(), name);
  };

  // A clone ignores the variables that name a node: they were set for the clone's source, and would lead
  // there.
  std::error_code ignored;
  const bool is_clone = fs::exists(file.parent_path() / "clone.origin", ignored);
  REGROW_LET(addresses, setting("node.address", is_clone ? nullptr : "REGROW_NODE_ADDRESS"));
  REGROW_LET(database, setting("node.database", is_clone ? nullptr : "REGROW_NODE_DATABASE"));
  REGROW_LET(key_file, setting("client.key_file", kKeyVariable));
  const bool is_redirected = !is_clone && std::getenv("REGROW_NODE_ADDRESS") != nullptr;
  const std::string home = is_redirected ? "" : home_to_demand(fs::absolute(file, ignored), addresses);
  if (const std::string others = variable("REGROW_NODES"); !is_clone && !others.empty())
    addresses += (addresses.empty() ? "" : ",") + others;
  if (addresses.empty())
    return fail(Errc::invalid_argument, "{} has no node.address; write it as tcp://HOST:PORT", file.string());
  return Location{addresses, database, key_file.empty() ? "" : (file.parent_path() / key_file).string(), home,
                  is_redirected ? "" : standbys_file(fs::absolute(file, ignored)).string()};
}

}  // namespace

Result<Location> locate(std::string cluster) {
  if (cluster.empty()) cluster = variable("REGROW_CLUSTER");
  if (cluster.empty()) {
    return fail(Errc::invalid_argument,
                "no cluster is named; pass its folder or set REGROW_CLUSTER. `regrow up DIR` creates one");
  }
  if (cluster.find("://") != std::string::npos) return Location{cluster, "", variable(kKeyVariable)};

  std::error_code error;
  const fs::path file =
      fs::is_regular_file(cluster, error) ? fs::path(cluster) : fs::path(cluster) / "cluster.toml";
  if (!fs::exists(file, error) && !error) {
    return fail(
        Errc::invalid_argument,
        "there is no cluster at {}; `regrow up DIR` creates one, and an address begins with tcp:// or ipc://",
        quoted_text(cluster));
  }
  return read_settings(file);
}

}  // namespace regrow::client
