#include "cluster/admin/folder/clone_folder.hpp"

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <map>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "common/base/text_file.hpp"
#include "common/config/home.hpp"
#include "common/config/memory_limits.hpp"
#include "common/config/setting_table.hpp"
#include "common/wire/allow_list.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

using Assignments = std::vector<std::string>;

fs::path begun_file(const ClusterPaths& paths) { return paths.folder() / "log/clone.begun"; }

// The sizes and limits that suit the source suit its clone.
bool is_inherited(std::string_view name) {
  return name == "node.buffer_pool" || name == "node.log_limit" || name == "node.durability" ||
         name == "node.lease" || name == "node.scrub_rate" || name.starts_with("restore.") ||
         name.starts_with("limits.") || name.starts_with("logging.");
}

Status check_assignments(const Assignments& assignments) {
  REGROW_TRY(load_settings("", assignments));
  for (const std::string& assignment : assignments) {
    const std::string name = assignment.substr(0, assignment.find('='));
    if (is_inherited(name) || name == "node.address" || name == "node.listen" || name == "node.http_address")
      continue;
    return fail(
        Errc::invalid_argument,
        "{} cannot be set here: a clone has an id and keys of its own, keeps its files in its folder, and "
        "uses its source's archiver and backupd",
        name);
  }
  return {};
}

Assignments inherited_settings(const Cluster& source) {
  Settings saved = load_settings(source.paths.config()).value_or(Settings());
  Settings usual;
  usual.node.buffer_pool = default_buffer_pool(find_memory_limits());
  const SettingTable defaults = table_of(usual);
  auto next_default = defaults.begin();
  Assignments assignments;
  for (const Setting& setting : table_of(saved)) {
    std::string value = setting.value.show();
    const bool is_default = value == (next_default++)->value.show();
    // The default durability depends on the archiver's address.
    if (!is_inherited(setting.name) || (is_default && setting.name != "node.durability")) continue;
    std::erase(value, '"');
    assignments.push_back(fmt::format("{}={}", setting.name, value));
  }
  return assignments;
}

Status make_folder(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) return posix::failure("create", folder, error.value());
  return posix::sync_folder(folder.parent_path());
}

// A key that is revoked on the source must lose access to its clones too. So the clone's entry for the key
// holds only while the source's allow list has that key. There is no condition if this host lacks that list.
std::optional<KeyCondition> condition_for(const PublicKey& user, const CloneRecord& record) {
  const Result<Settings> keyholder = load_settings(record.keyholder);
  if (!keyholder) return std::nullopt;
  const KeyCondition condition{record.origin.parent, keyholder->security.allow_list};
  return condition.check(user) ? std::optional(condition) : std::nullopt;
}

// The node gets a key, and an allow list with the user's.
Result<PublicKey> write_keys(const Cluster& source, const ClusterPaths& paths, const CloneRecord& record) {
  REGROW_LET(user, load_key_file(source.settings.client.key_file));
  REGROW_TRY(make_folder(paths.folder() / "keys"));
  REGROW_LET(node, create_key_file(paths.folder() / "keys/node.key"));
  REGROW_TRY(save_text(paths.folder() / "keys/allowed",
                       "# The keys that may connect to this clone's node. `regrow key` edits this file.\n" +
                           allow_list_line(user.public_key, {"admin", KeyRole::admin, {record.database}},
                                           condition_for(user.public_key, record)) +
                           '\n'));
  return node.public_key;
}

Status write_settings(const Cluster& source, const ClusterPaths& paths, const CloneRecord& record,
                      const Assignments& given) {
  // While the source's node is down, its port is free. If the clone took that port, the source's clients
  // would write to the clone.
  const auto is_sources = [&](const Result<Address>& address) {
    const Result<Address> theirs = parse_address(source.settings.node.address);
    return address && theirs && address->port == theirs->port && address->path == theirs->path;
  };
  REGROW_LET(free, pick_free_addresses(3));
  std::erase_if(free, is_sources);
  REGROW_LET(wanted, load_settings("", given));
  if (is_sources(parse_address(wanted.node.address)) || is_sources(parse_address(wanted.node.listen))) {
    return fail(Errc::invalid_argument, "the source's node has the address {}; give the clone another port",
                short_address(source.settings.node.address));
  }
  REGROW_LET(address, parse_address(wanted.node.address).or_else([&](const Error&) {
    return record.keyholder.empty() ? choose_socket(paths, Role::node) : free[0];
  }));
  Assignments all = inherited_settings(source);
  all.insert(all.end(), {"node.database=" + format_database_id(record.database),
                         "archiver.address=" + source.settings.archiver.address,
                         "backup.address=" + source.settings.backup.address});
  if (!assigned_value(given, "node.http_address"))
    std::ranges::copy(assign_http({}, {Role::node}, true, {free[1]}), std::back_inserter(all));
  if (!record.keyholder.empty()) {
    REGROW_LET(key, write_keys(source, paths, record));
    address.key = key;
    all.insert(all.end(), {"node.key_file=keys/node.key", "security.allow_list=keys/allowed",
                           "client.key_file=" + source.settings.client.key_file});
  }
  all.insert(all.end(), given.begin(), given.end());
  all.push_back("node.address=" + address.text());
  return save_settings(paths.config(), all);
}

// A clone inside a folder of the source's daemons could be swept away as an orphan, or be lost with that
// disk.
Status check_place(const Settings& source, const ClusterPaths& paths) {
  std::vector<std::string> folders = source.node.spare_dirs;
  folders.insert(folders.end(),
                 {source.node.data_dir, source.node.log_dir, source.archiver.dir, source.backup.dir});
  for (const std::string& folder : folders) {
    if (!lies_in(paths.folder(), real_path(folder))) continue;
    return fail(Errc::invalid_argument, "{} is inside the source's folder {}; put the clone elsewhere",
                paths.location(), folder);
  }
  return {};
}

bool has_keys(const Cluster& source) {
  const auto has_key = [](const std::string& address) {
    return parse_address(address).value_or(Address()).key.has_value();
  };
  return has_key(source.settings.archiver.address) || has_key(source.settings.backup.address);
}

template <class Matches>
Status remove_files(const fs::path& folder, const Matches& matches) {
  for (const fs::path& file : entries_of(folder)) {
    std::error_code error;
    if (matches(file.filename().string())) fs::remove(file, error);
    if (error) return posix::failure("remove", file, error.value());
  }
  return {};
}

// Matches the file, and any draft of it that a crash has left.
auto named(std::string file) {
  return [file = std::move(file)](const std::string& name) {
    return name == file || (name.starts_with(file + '.') && name.ends_with(".draft"));
  };
}

bool is_log_file(const std::string& name) {
  const fs::path kind = fs::path(name).extension();
  return kind == ".wal" || kind == ".free" || kind == ".draft" || kind == ".begun" ||
         name.starts_with("control.lmdb");
}

}  // namespace

Status write_clone_folder(const Cluster& source, const ClusterPaths& paths, DatabaseId database,
                          const Origin& origin, const Assignments& assignments) {
  REGROW_TRY(check_assignments(assignments));
  REGROW_TRY(check_place(source.settings, paths));
  CloneRecord record{.database = database,
                     .origin = origin,
                     .made_folder = !is_present(paths.folder()),
                     .folder = paths.folder()};
  REGROW_TRY(name_source(source, record));
  const Failure in_use = fail(Errc::invalid_argument,
                              "{} is not a new or empty folder; name one for the clone", paths.location());
  if (paths.config().filename() != "cluster.toml" || !is_empty_folder(paths.folder())) return in_use;
  const PrivateFiles private_files;
  REGROW_TRY(make_folder(paths.folder()));
  const auto lock = lock_cluster(paths);
  REGROW_TRY(lock);
  if (!is_empty_folder(paths.folder())) return in_use;

  Status written = save_clone_record(paths, record)
                       .and_then([&] { return make_folder(begun_file(paths).parent_path()); })
                       .and_then([&] { return save_text(begun_file(paths), ""); })
                       .and_then([&] { return write_settings(source, paths, record, assignments); });
  if (!written) static_cast<void>(remove_clone_folder(paths, record));
  return written;
}

Result<CloneRecord> read_clone_record(const ClusterPaths& paths) {
  if (!paths.is_clone()) {
    return fail(Errc::invalid_argument, "{} is not a clone's folder; see `regrow clone list`",
                paths.location());
  }
  REGROW_LET(text, load_text(paths.clone_file()));
  std::map<std::string_view, std::string_view> values;
  for (const TextLine& line : content_lines(text)) {
    const std::size_t space = line.text.find(' ');
    if (space != std::string_view::npos) values[line.text.substr(0, space)] = line.text.substr(space + 1);
  }
  CloneRecord record{.database = parse_database_id(values["database"]).value_or(DatabaseId{}),
                     .origin = {parse_database_id(values["parent"]).value_or(DatabaseId{})},
                     .made_folder = values["made-folder"] == "yes",
                     .keyholder = std::string(values["keyholder"]),
                     .folder = std::string(values["folder"]),
                     .source = std::string(values["source"]),
                     .source_database = std::string(values["source-database"])};
  std::from_chars(values["lsn"].begin(), values["lsn"].end(), record.origin.fork_lsn.value);
  std::from_chars(values["pages"].begin(), values["pages"].end(), record.origin.page_count);
  if (record.database != DatabaseId{} && record.origin.parent != DatabaseId{} && record.origin.page_count > 0)
    return record;
  return fail(Errc::corrupt, "{} is damaged; drop the clone by its id, which `regrow clone list` shows",
              paths.clone_file().string());
}

Status save_clone_record(const ClusterPaths& paths, const CloneRecord& record) {
  return save_text(
      paths.clone_file(),
      fmt::format("# What this clone is. `regrow up` and `regrow clone drop` need this file.\n"
                  "database {}\nparent {}\nlsn {}\npages {}\nmade-folder {}\nkeyholder {}\nfolder {}\n"
                  "source {}\nsource-database {}\n",
                  format_database_id(record.database), format_database_id(record.origin.parent),
                  record.origin.fork_lsn.value, record.origin.page_count, record.made_folder ? "yes" : "no",
                  record.keyholder, record.folder, record.source, record.source_database));
}

Status name_source(const Cluster& source, CloneRecord& record) {
  if (source.paths.is_clone()) {
    REGROW_LET(theirs, read_clone_record(source.paths));
    record.keyholder = has_keys(source) ? theirs.keyholder : "";
    record.source = theirs.source;
    record.source_database = theirs.source_database;
    return {};
  }
  const std::string config = source.paths.config();
  const bool has_sockets = is_socket_of(source.paths, Role::archiver, source.settings.archiver.address);
  record.keyholder = has_keys(source) ? config : "";
  record.source = has_sockets ? config : "";
  record.source_database = has_sockets ? served_database(config) : "";
  return {};
}

bool is_unfinished_clone(const ClusterPaths& paths) {
  return paths.is_clone() && is_present(begun_file(paths));
}

void note_clone_finished(const ClusterPaths& paths) {
  if (paths.is_clone()) try_remove(begun_file(paths));
}

Status remove_clone_folder(const ClusterPaths& paths, const CloneRecord& record,
                           const std::vector<std::string>& data_folders) {
  const fs::path folder = paths.folder();
  const auto is_data_file = [prefix = fmt::format("regrow-{}-", format_database_id(record.database))](
                                const std::string& name) { return name.starts_with(prefix); };
  // The settings go first, so that nothing can start a node on what is left.
  REGROW_TRY(remove_files(folder, named("cluster.toml")));
  for (const std::string& other : data_folders) REGROW_TRY(remove_files(other, is_data_file));
  for (const char* own : {"data", "spare"}) REGROW_TRY(remove_files(folder / own, is_data_file));
  REGROW_TRY(remove_files(folder / "log", is_log_file));
  for (const char* file : {"node.key", "allowed"}) REGROW_TRY(remove_files(folder / "keys", named(file)));
  for (const char* file : {"node.pid", "node.log", "archiver.external", "backupd.external"})
    REGROW_TRY(remove_files(paths.run_folder(), named(file)));
  REGROW_TRY(remove_files(folder, named(home_file(paths.config()).filename())));
  remove_socket(paths, Role::node);
  // A folder that still holds something stays, and so does a link.
  for (const char* own : {"data", "spare", "log", "keys", "run"}) ::rmdir((folder / own).c_str());
  REGROW_TRY(remove_files(folder, named(paths.clone_file().filename())));
  if (record.made_folder) ::rmdir(folder.c_str());
  return {};
}

}  // namespace regrow::cli
