#include "common/settings.hpp"

#include <fcntl.h>
#include <toml++/toml.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <map>
#include <numeric>
#include <sstream>
#include <variant>

#include "common/address.hpp"
#include "common/limits.hpp"
#include "common/posix.hpp"

namespace regrow {
namespace {

constexpr std::size_t kMaxFileBytes = 1 * kMiB;
constexpr std::uint64_t kTiB = 1024 * kGiB;

std::string toml_string(std::string_view text) {
  std::ostringstream out;
  out << toml::toml_formatter(toml::value<std::string>(text), toml::format_flags::allow_unicode_strings);
  return out.str();
}

// The kinds of setting. Each points to its member of a Settings, sets it from text, and shows it as TOML.

struct AddressValue {
  std::string* address;

  Status set(std::string_view text) const {
    if (!text.empty()) REGROW_TRY(parse_address(text));
    *address = text;
    return {};
  }
  std::string show() const { return toml_string(*address); }
};

struct FolderValue {
  std::string* folder;

  Status set(std::string_view text) const {
    if (text.empty() || text.find('\0') != std::string_view::npos) {
      return fail(Errc::invalid_argument, "{} is not the name of a folder", quoted_text(text));
    }
    *folder = text;
    return {};
  }
  std::string show() const { return toml_string(*folder); }
};

struct FolderListValue {
  std::vector<std::string>* folders;

  Status add(std::string_view text) const { return FolderValue{&folders->emplace_back()}.set(text); }
  // Names with commas between them.
  Status set(std::string_view text) const {
    folders->clear();
    if (text.starts_with('[')) {
      return fail(Errc::invalid_argument, "write the folders with commas between them, and no brackets");
    }
    std::istringstream names{std::string(text)};
    for (std::string name; std::getline(names, name, ',');) REGROW_TRY(add(name));
    return {};
  }
  std::string show() const {
    std::string list;
    for (const std::string& folder : *folders) list += (list.empty() ? "" : ", ") + toml_string(folder);
    return "[" + list + "]";
  }
};

struct SizeValue {
  std::uint64_t* bytes;
  std::uint64_t least;
  std::uint64_t most;
  std::uint64_t step = 1;

  Status set(std::string_view text) const {
    REGROW_LET(size, parse_size(text));
    if (size < least || size > most) {
      return fail(Errc::invalid_argument, "{} is out of range; choose from {} to {}", text,
                  format_size(least), format_size(most));
    }
    if (size % step != 0)
      return fail(Errc::invalid_argument, "{} is not a multiple of {}", text, format_size(step));
    *bytes = size;
    return {};
  }
  std::string show() const { return toml_string(format_size(*bytes)); }
};

struct DurabilityValue {
  Durability* durability;

  Status set(std::string_view text) const {
    if (text != "local" && text != "remote") {
      return fail(Errc::invalid_argument, "{} is not a durability; choose local or remote",
                  quoted_text(text));
    }
    *durability = text == "local" ? Durability::local : Durability::remote;
    return {};
  }
  std::string show() const { return toml_string(*durability == Durability::local ? "local" : "remote"); }
};

struct DatabaseValue {
  std::string* id;

  Status set(std::string_view text) const {
    if (!text.empty() && (text.size() != 16 || text.find_first_not_of("0123456789abcdef") != text.npos)) {
      return fail(Errc::invalid_argument, "{} is not a database's id, which has 16 digits from 0 to f",
                  quoted_text(text));
    }
    *id = text;
    return {};
  }
  std::string show() const { return toml_string(*id); }
};

struct Setting {
  std::string_view name;
  std::variant<AddressValue, FolderValue, FolderListValue, SizeValue, DurabilityValue, DatabaseValue> value;
  std::string_view meaning;

  std::string_view section() const { return name.substr(0, name.find('.')); }
  std::string_view key() const { return name.substr(name.find('.') + 1); }
  Status set(std::string_view text) const {
    return std::visit([text](const auto& kind) { return kind.set(text); }, value);
  }
  std::string show() const {
    return std::visit([](const auto& kind) { return kind.show(); }, value);
  }
};

using Table = std::vector<Setting>;

// Every setting, in the file's order. The result points into `s`.
Table table_of(Settings& s) {
  return {
      {"node.address", AddressValue{&s.node.address}, "Where the node listens for clients."},
      {"node.data_dir", FolderValue{&s.node.data_dir}, "Where the first data file goes."},
      {"node.spare_dirs", FolderListValue{&s.node.spare_dirs}, "Where a lost data file is rebuilt."},
      {"node.log_dir", FolderValue{&s.node.log_dir}, "The node's log and control state."},
      {"node.buffer_pool", SizeValue{&s.node.buffer_pool, 512 * kKiB, 16 * kTiB}, "Memory for pages."},
      {"node.log_limit", SizeValue{&s.node.log_limit, kMiB, 1024 * kTiB}, "Disk space for the node's log."},
      {"node.durability", DurabilityValue{&s.node.durability},
       "A commit waits for the node's log (local), or for the archiver's disk too (remote)."},
      {"node.scrub_rate", SizeValue{&s.node.scrub_rate, 0, kGiB},
       "How much of the data file is verified each second. 0 turns that off."},
      {"node.database", DatabaseValue{&s.node.database},
       "The database to take over, if the archiver holds several."},
      {"restore.segment_size", SizeValue{&s.restore.segment_size, kPageBytes, 64 * kMiB, kPageBytes},
       "The unit in which a data file is restored."},
      {"archiver.address", AddressValue{&s.archiver.address}, "Where the archiver listens."},
      {"archiver.dir", FolderValue{&s.archiver.dir}, "All of the archiver's files."},
      {"archiver.run_size", SizeValue{&s.archiver.run_size, 16 * kKiB, kGiB}, "Bytes of log in a new run."},
      {"backup.address", AddressValue{&s.backup.address}, "Where backupd listens."},
      {"backup.dir", FolderValue{&s.backup.dir}, "All of backupd's files."},
  };
}

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t best =
          std::min({row[i] + 1, row[i - 1] + 1, diagonal + (letter == to[i - 1] ? 0 : 1)});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

Result<const Setting*> find_setting(const Table& table, std::string_view name) {
  // A name without its section is near to the same name with one.
  const auto distance = [name](const Setting& setting) {
    return std::min(edit_distance(name, setting.name), edit_distance(name, setting.key()) + 1);
  };
  const auto nearest = std::min_element(table.begin(), table.end(), [&](const Setting& a, const Setting& b) {
    return distance(a) < distance(b);
  });
  if (nearest->name == name) return &*nearest;
  return fail(Errc::invalid_argument, "unknown setting {}; the nearest is {}", quoted_text(name),
              nearest->name);
}

Status set_from_toml(const Setting& setting, const toml::node& node) {
  if (const auto* text = node.as_string()) return setting.set(text->get());
  if (const auto* number = node.as_integer(); number && std::holds_alternative<SizeValue>(setting.value)) {
    return setting.set(std::to_string(number->get()));
  }
  const auto* list = std::get_if<FolderListValue>(&setting.value);
  if (list != nullptr && node.is_array()) {
    list->folders->clear();
    for (const toml::node& item : *node.as_array()) {
      if (!item.is_string()) return fail(Errc::invalid_argument, "write each folder in quotes");
      REGROW_TRY(list->add(item.as_string()->get()));
    }
    return {};
  }
  return fail(Errc::invalid_argument, "its value has the wrong type; write it like {}", setting.show());
}

// The values of the settings in `skipped` are not even checked, so that a bad one can be replaced.
Status apply_toml(const Table& table, const toml::table& entries, const std::string& file,
                  const std::string& prefix, const std::vector<const Setting*>& skipped) {
  for (const auto& [key, node] : entries) {
    const std::string name = prefix + std::string(key.str());
    if (prefix.empty() && node.is_table()) {
      REGROW_TRY(apply_toml(table, *node.as_table(), file, name + ".", skipped));
      continue;
    }
    const std::string place = fmt::format("{}:{}", file, key.source().begin.line);
    const Result<const Setting*> setting = find_setting(table, name);
    if (!setting) return with_context(setting.error(), place);
    if (std::find(skipped.begin(), skipped.end(), *setting) != skipped.end()) continue;
    if (const Status set = set_from_toml(**setting, node); !set) {
      return with_context(set.error(), fmt::format("{}: {}", place, name));
    }
  }
  return {};
}

Result<toml::table> parse_toml(std::string_view text, const std::string& file) {
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    return fail(Errc::invalid_argument, "{}:{}: not valid TOML: {}", file, error.source().begin.line,
                error.description());
  }
}

Result<toml::table> read_toml(const std::string& file) {
  REGROW_LET(descriptor, posix::open(file, O_RDONLY));
  Bytes text;
  std::array<char, 4 * kKiB> chunk{};
  while (text.size() <= kMaxFileBytes) {
    const ssize_t count =
        posix::uninterrupted([&] { return ::read(descriptor.get(), chunk.data(), chunk.size()); });
    if (count < 0) return posix::failure("read", file);
    if (count == 0) return parse_toml(text, file);
    text.append(chunk.data(), count);
  }
  return fail(Errc::too_large, "{} is over {}, so it is not a settings file", file,
              format_size(kMaxFileBytes));
}

// Makes the folders absolute, and refuses two settings that name the same folder or address.
Status resolve(const Table& table, const std::string& file) {
  std::error_code error;
  const std::filesystem::path base = std::filesystem::absolute(file, error).parent_path();
  if (error) return posix::failure("find", file, error.value());
  const auto make_absolute = [&base](std::string& folder) {
    folder = (base / folder / "").lexically_normal().parent_path();
  };

  std::map<std::string, std::string_view> owners;
  for (const Setting& setting : table) {
    std::string claim;
    if (const auto* list = std::get_if<FolderListValue>(&setting.value)) {
      std::for_each(list->folders->begin(), list->folders->end(), make_absolute);
    } else if (const auto* folder = std::get_if<FolderValue>(&setting.value)) {
      make_absolute(*folder->folder);
      claim = *folder->folder;
    } else if (const auto* address = std::get_if<AddressValue>(&setting.value)) {
      claim = *address->address;
    }
    if (claim.empty()) continue;
    if (const auto [owner, is_new] = owners.emplace(claim, setting.name); !is_new) {
      return fail(Errc::invalid_argument, "{}: {} and {} are both {}; give each its own", file, owner->second,
                  setting.name, claim);
    }
  }
  return {};
}

std::string render(const Table& table) {
  std::string text =
      "# A Regrow cluster. Folders are relative to this file. Daemons read it when they start.\n"
      "# `regrow up --set KEY=VALUE` rewrites it, and keeps values but not comments.\n";
  std::string_view section;
  for (const Setting& setting : table) {
    if (setting.section() != section) text += fmt::format("\n[{}]\n", section = setting.section());
    text += fmt::format("# {}\n{} = {}\n", setting.meaning, setting.key(), setting.show());
  }
  return text;
}

Status write_and_rename(const std::string& draft, const std::string& file, ByteView text) {
  REGROW_LET(descriptor, posix::open(draft, O_WRONLY | O_CREAT | O_TRUNC));
  REGROW_TRY(posix::write_all(descriptor, draft, 0, text));
  if (::fsync(descriptor.get()) != 0) return posix::failure("sync", draft);
  if (::rename(draft.c_str(), file.c_str()) != 0) return posix::failure("replace", file);
  return posix::sync_folder(posix::parent_folder(file));
}

}  // namespace

Result<Settings> load_settings(const std::string& file) {
  Settings settings;
  const Table table = table_of(settings);
  REGROW_LET(entries, read_toml(file));
  REGROW_TRY(apply_toml(table, entries, file, "", {}));
  REGROW_TRY(resolve(table, file));
  return settings;
}

Status save_settings(const std::string& file, const std::vector<std::string>& assignments) {
  Settings settings;
  const Table table = table_of(settings);
  std::vector<const Setting*> assigned;
  for (const std::string_view assignment : assignments) {
    const std::size_t equals = assignment.find('=');
    if (equals == std::string_view::npos) {
      return fail(Errc::invalid_argument, "{} is not KEY=VALUE, such as node.buffer_pool=256MiB",
                  quoted_text(assignment));
    }
    REGROW_LET(setting, find_setting(table, assignment.substr(0, equals)));
    if (const Status set = setting->set(assignment.substr(equals + 1)); !set) {
      return with_context(set.error(), setting->name);
    }
    assigned.push_back(setting);
  }

  const Result<toml::table> entries = read_toml(file);
  if (!entries && entries.error().code != Errc::not_found) return Failure(entries.error());
  if (entries) REGROW_TRY(apply_toml(table, *entries, file, "", assigned));

  // Rendered before the folders become absolute, so that the cluster's folder can be moved.
  const std::string text = render(table);
  REGROW_TRY(parse_toml(text, file));
  REGROW_TRY(resolve(table, file));

  const std::string draft = fmt::format("{}.{}.draft", file, getpid());
  Status saved = write_and_rename(draft, file, text);
  if (!saved) ::unlink(draft.c_str());
  return saved;
}

}  // namespace regrow
