#include "cluster/cli/key_commands.hpp"

#include <algorithm>

#include "cluster/admin/configuration.hpp"
#include "cluster/terminal/console.hpp"
#include "common/base/text_file.hpp"
#include "common/wire/allow_list.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::cli {
namespace {

struct AllowListFile {
  static Result<AllowListFile> load(const Cluster& cluster) {
    const std::string& path = cluster.settings.security.allow_list;
    if (path.empty()) {
      return fail(Errc::invalid_argument,
                  "{} sets no security.allow_list; `regrow init` makes a cluster with keys",
                  cluster.paths.config().string());
    }
    REGROW_LET(text, load_text(path));
    AllowList list = parse_allow_list(text, path);
    return AllowListFile{path, std::move(text), std::move(list)};
  }

  // Drops the lines, right or wrong, whose first word this is or that hold this key. Returns how many.
  std::size_t remove(std::string_view name_or_key) {
    const std::string old = text;
    const std::vector<TextLine> lines = content_lines(old);
    std::size_t removed = 0;
    for (auto line = lines.rbegin(); line != lines.rend(); ++line) {
      const bool holds_key = parse_key(name_or_key) && line->text.find(name_or_key) != std::string_view::npos;
      if (!holds_key && line->text.substr(0, line->text.find_first_of(" \t")) != name_or_key) continue;
      const std::size_t at = line->text.data() - old.data();
      const std::size_t begin = old.rfind('\n', at) + 1;
      text.erase(begin, std::min(old.find('\n', at), old.size() - 1) + 1 - begin);
      ++removed;
    }
    return removed;
  }

  Status save() const { return save_text(path, text); }

  std::string path;
  std::string text;
  AllowList list;
};

void note_change(const Cluster& cluster) {
  note("Daemons that read {} follow within a second. Do the same on any other host.",
       cluster.settings.security.allow_list);
}

}  // namespace

Outcome keygen(const KeyArguments& arguments) {
  const Result<KeyPair> key = create_key_file(arguments.file);
  if (!key)
    return fail(Errc::invalid_argument, "{}; name a new file in a folder that exists", key.error().message);
  print_line("{}", key->public_key.text());
  return Exit::done;
}

Outcome key_public(const KeyArguments& arguments) {
  REGROW_LET(key, load_key_file(arguments.file));
  print_line("{}", key.public_key.text());
  return Exit::done;
}

Outcome key_allow(const Cluster& cluster, const KeyArguments& arguments) {
  REGROW_TRY(check_key_name(arguments.name));
  REGROW_LET(key, parse_public_key(arguments.public_key));
  REGROW_LET(role, parse_role(arguments.role));
  Grant grant{arguments.name, role};
  std::vector<std::string> databases = arguments.databases;
  if (databases.empty()) databases.push_back(cluster.settings.node.database);
  if (databases.front().empty())
    return fail(Errc::invalid_argument, "node.database is not set, so give --database ID, or '*' for all");
  if (databases != std::vector<std::string>{"*"}) {
    for (const std::string& text : databases) {
      REGROW_LET(id, parse_database_id(text));
      grant.databases.push_back(id);
    }
  }
  REGROW_TRY(allow_key(cluster, key, grant));
  note_change(cluster);
  print_line("allowed {}", grant.name);
  return Exit::done;
}

Status allow_key(const Cluster& cluster, const PublicKey& key, const Grant& grant) {
  const auto lock = lock_cluster(cluster.paths);
  REGROW_TRY(lock);
  REGROW_LET(file, AllowListFile::load(cluster));
  for (const auto& [other_key, other] : file.list.grants) {
    if ((other_key == key) == (other->name == grant.name)) continue;
    return fail(Errc::invalid_argument, "{0} {1}; run `regrow key revoke {0}` first", other->name,
                other_key == key ? "has this key already" : "names another key");
  }
  file.remove(grant.name);
  file.remove(key.text());
  if (!file.text.empty() && !file.text.ends_with('\n')) file.text += '\n';
  file.text += allow_list_line(key, grant) + '\n';
  return file.save();
}

Status revoke_key(const Cluster& cluster, const std::string& name_or_key) {
  const auto lock = lock_cluster(cluster.paths);
  REGROW_TRY(lock);
  REGROW_LET(file, AllowListFile::load(cluster));
  if (file.remove(name_or_key) == 0)
    return fail(Errc::not_found, "{} has no key {}; see `regrow key list`", file.path,
                quoted_text(name_or_key));
  return file.save();
}

Outcome key_revoke(const Cluster& cluster, const KeyArguments& arguments) {
  REGROW_TRY(revoke_key(cluster, arguments.name));
  note_change(cluster);
  print_line("revoked {}", arguments.name);
  return Exit::done;
}

Outcome key_list(const Cluster& cluster) {
  REGROW_LET(file, AllowListFile::load(cluster));
  std::vector<std::string> lines;
  lines.reserve(file.list.grants.size());
  for (const auto& [key, grant] : file.list.grants) {
    const auto condition = file.list.conditions.find(key);
    const Status holds = condition == file.list.conditions.end() ? Status() : condition->second.check(key);
    if (holds) lines.push_back(allow_list_line(key, *grant));
    if (!holds) file.list.mistakes.push_back(with_context(holds.error(), "the key " + grant->name).value());
  }
  std::sort(lines.begin(), lines.end());
  for (const std::string& line : lines) print_line("{}", line);
  for (const Error& mistake : file.list.mistakes) note("this line allows nothing: {}", mistake.message);
  return file.list.mistakes.empty() ? Exit::done : Exit::negative;
}

}  // namespace regrow::cli
