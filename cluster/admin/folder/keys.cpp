#include "cluster/admin/folder/keys.hpp"

#include <algorithm>
#include "common/base/text_file.hpp"
#include "common/wire/allow_list.hpp"

namespace regrow::cli {
namespace {

// The allow list of a cluster's folder, as text to edit and as parsed when it was loaded.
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

  // Drops each line, valid or not, that begins with this name or holds this key. Returns their number.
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

}  // namespace

Status allow_key(const Cluster& cluster, const PublicKey& key, const Grant& grant) {
  const auto lock = lock_cluster(cluster.paths);
  REGROW_TRY(lock);
  return add_to_allow_list(cluster, key, grant);
}

Status add_to_allow_list(const Cluster& cluster, const PublicKey& key, const Grant& grant) {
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
  return remove_from_allow_list(cluster, name_or_key);
}

Status remove_from_allow_list(const Cluster& cluster, const std::string& name_or_key) {
  REGROW_LET(file, AllowListFile::load(cluster));
  if (file.remove(name_or_key) == 0)
    return fail(Errc::not_found, "{} has no key {}; see `regrow key list`", file.path,
                quoted_text(name_or_key));
  return file.save();
}

Result<KeyListing> list_keys(const Cluster& cluster) {
  REGROW_LET(file, AllowListFile::load(cluster));
  std::vector<std::string> lines;
  for (const auto& [key, grant] : file.list.grants) {
    const auto condition = file.list.conditions.find(key);
    const Status holds = condition == file.list.conditions.end() ? Status() : condition->second.check(key);
    if (holds) lines.push_back(allow_list_line(key, *grant));
    if (!holds) file.list.mistakes.push_back(with_context(holds.error(), "the key " + grant->name).value());
  }
  std::ranges::sort(lines);
  return KeyListing{lines, file.list.mistakes};
}

}  // namespace regrow::cli
