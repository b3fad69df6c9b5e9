#include "common/config/home.hpp"

#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <fstream>

#include "common/base/posix.hpp"
#include "common/base/text_file.hpp"
#include "common/wire/address.hpp"

namespace regrow {
namespace {

std::string user_name(uid_t user) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> text{};
  getpwuid_r(user, &entry, text.data(), text.size(), &found);
  return found != nullptr ? found->pw_name : fmt::format("#{}", user);
}

// Some file systems give all files one owner, whoever makes them.
bool new_files_belong_to(const std::filesystem::path& folder, uid_t user) {
  std::string name = folder / "owner.XXXXXX";
  const posix::Descriptor probe(::mkstemp(name.data()));
  if (probe.get() < 0) return false;
  ::unlink(name.c_str());
  struct stat facts {};
  return ::fstat(probe.get(), &facts) == 0 && facts.st_uid == user;
}

Status check_file_owner(const std::filesystem::path& file) {
  struct stat facts {};
  if (::stat(file.c_str(), &facts) != 0 || facts.st_uid == ::geteuid() ||
      new_files_belong_to(file.parent_path(), facts.st_uid))
    return {};
  return fail(
      Errc::denied,
      "{0} belongs to the user {1}, who could not read the files that {2} would add. Run this as that "
      "user, as with `sudo -u '{1}'`, or first hand all the cluster's folders over with `chown -R '{2}'`",
      file.string(), user_name(facts.st_uid), user_name(::geteuid()));
}

}  // namespace

Result<std::optional<HomeRecord>> read_home(const std::filesystem::path& config) {
  // Not load_text: a path is bytes, in no particular encoding.
  std::ifstream file(home_file(config), std::ios::binary);
  if (!file && (errno == ENOENT || errno == ENOTDIR)) return std::nullopt;
  if (!file) return posix::failure("read", home_file(config));
  HomeRecord record;
  for (std::string word, comment; file >> word && word != "folder";) {
    if (word == "database") file >> record.database;
    if (word == "machine") file >> record.machine;
    if (word == "inode") file >> record.inode;
    std::getline(file, comment);
  }
  std::getline(file.ignore(), record.folder, '\0');
  if (!record.folder.starts_with('/') || !record.folder.ends_with('\n')) {
    return fail(Errc::corrupt,
                "{} is damaged; if this folder is no copy of another cluster's, delete that file",
                home_file(config).string());
  }
  record.folder.pop_back();
  return record;
}

Status save_home(const std::filesystem::path& config, const HomeRecord& record) {
  if (read_home(config).value_or(std::nullopt) == record) return {};
  const auto line = [](std::string_view word, const std::string& value) {
    return value.empty() ? "" : fmt::format("{} {}\n", word, value);
  };
  return save_text(home_file(config),
                   "# `regrow up` keeps this file, to tell this folder from a copy of it.\n" +
                       line("database", record.database) + line("machine", record.machine) +
                       line("inode", record.inode) + line("folder", record.folder));
}

std::string served_database(const std::filesystem::path& config) {
  return read_home(config).value_or(std::nullopt).value_or(HomeRecord()).database;
}

bool is_same_file(const std::filesystem::path& one, const std::filesystem::path& other) {
  std::error_code missing;
  return std::filesystem::equivalent(one, other, missing);
}

Status check_at_home(const std::filesystem::path& config) {
  const std::filesystem::path folder = config.parent_path();
  REGROW_LET(own, read_home(config));
  // Another settings file beside cluster.toml, such as a client's, has no record of its own. It was copied or
  // moved whenever cluster.toml was.
  const std::optional<HomeRecord> record =
      own ? own : read_home(folder / "cluster.toml").value_or(std::nullopt);
  if (!record || is_same_file(record->folder, folder)) return {};
  return fail(
      Errc::wrong_identity,
      "{0} was copied or moved from {1}, and its settings may still lead there; `regrow up {2}` makes "
      "it a cluster of its own",
      folder.string(), record->folder, (own && config.stem() != "cluster" ? config : folder).string());
}

std::string home_to_demand(const std::filesystem::path& config, const std::string& node_address) {
  const Result<Address> address = parse_address(node_address);
  if (!address || !address->is_loopback()) return "";
  const std::filesystem::path folder = config.parent_path();
  const std::optional<HomeRecord> record = read_home(config).value_or(std::nullopt);
  std::error_code ignored;
  const bool has_had_node =
      (record && !record->database.empty()) || std::filesystem::exists(folder / "log/control.lmdb", ignored);
  return has_had_node ? std::filesystem::absolute(folder, ignored).string() : "";
}

Status check_owner(const std::filesystem::path& path) {
  std::error_code error;
  if (!std::filesystem::is_directory(path, error)) return check_file_owner(path);
  // The folder's own owner says nothing, since a mount point or a volume may belong to anybody.
  for (std::filesystem::directory_iterator entry(path, error), end; !error && entry != end;
       entry.increment(error)) {
    if (entry->path().extension() == ".lmdb") return check_file_owner(entry->path());
  }
  return {};
}

}  // namespace regrow
