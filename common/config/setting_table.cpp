#include "common/config/setting_table.hpp"

#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <cctype>
#include <charconv>
#include <numeric>
#include <sstream>

#include "common/base/limits.hpp"
#include "common/config/bucket_url.hpp"
#include "common/wire/access.hpp"
#include "common/wire/address.hpp"

namespace regrow {
namespace {

using Value = Setting::Value;
using Time = Settings::Time;

constexpr std::uint64_t kTiB = 1024 * kGiB;

std::string toml_string(std::string_view text) {
  std::ostringstream out;
  out << toml::toml_formatter(toml::value<std::string>(text), toml::format_flags::allow_unicode_strings);
  return out.str();
}

// Text that is empty, or that `parse` accepts.
template <class Parse>
Value optional_text(std::string& member, Parse parse) {
  return {[&member, parse](std::string_view text) -> Status {
            if (!text.empty()) REGROW_TRY(parse(text));
            member = text;
            return {};
          },
          [&member] { return toml_string(member); }};
}

Value daemon_address(std::string& member) {
  Value value = optional_text(member, parse_address);
  value.exclusive = &member;
  return value;
}

Value optional_file(std::string& member) {
  Value value = optional_text(member, check_path);
  value.path = &member;
  return value;
}

Value node_name(std::string& member) {
  return {[&member](std::string_view text) { return check_node_name(text).map([&] { member = text; }); },
          [&member] { return toml_string(member); }};
}

Value folder(std::string& member) {
  Value value = optional_file(member);
  value.set = [&member](std::string_view text) { return check_path(text).map([&] { member = text; }); };
  value.exclusive = &member;
  return value;
}

// As text, the names have commas between them.
Value folders(std::vector<std::string>& member) {
  const auto set = [&member](std::string_view text) -> Status {
    if (text.starts_with('['))
      return fail(Errc::invalid_argument, "write the folders with commas between them, and no brackets");
    member.clear();
    std::istringstream names{std::string(text)};
    for (std::string name; std::getline(names >> std::ws, name, ',');)
      REGROW_TRY(check_path(member.emplace_back(name)));
    return {};
  };
  const auto show = [&member] {
    std::string list;
    for (const std::string& name : member) list += (list.empty() ? "" : ", ") + toml_string(name);
    return "[" + list + "]";
  };
  return {.set = set, .show = show, .paths = &member};
}

template <class Number, class Parse, class Format>
Value ranged(Number& member, Number least, Number most, Parse parse, Format format) {
  const auto set = [=, &member](std::string_view text) -> Status {
    REGROW_LET(number, parse(text));
    if (number < least || number > most) {
      return fail(Errc::invalid_argument, "{} is out of range; choose from {} to {}", text, format(least),
                  format(most));
    }
    member = number;
    return {};
  };
  return {
      .set = set, .show = [&member, format] { return toml_string(format(member)); }, .takes_number = true};
}

Value size(std::uint64_t& member, std::uint64_t least, std::uint64_t most, std::uint64_t step = 1) {
  const auto parse = [step](std::string_view text) -> Result<std::uint64_t> {
    REGROW_LET(bytes, parse_size(text));
    if (bytes % step == 0) return bytes;
    return fail(Errc::invalid_argument, "{} is not a multiple of {}", text, format_size(step));
  };
  return ranged(member, least, most, parse, format_size);
}

Value duration(Time& member, Time least, Time most) {
  return ranged(member, least, most, parse_duration, format_duration);
}

Value count(std::uint64_t& member, std::uint64_t least, std::uint64_t most) {
  const auto parse = [](std::string_view text) -> Result<std::uint64_t> {
    std::uint64_t number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    if (error == std::errc() && end == text.end()) return number;
    return fail(Errc::invalid_argument, "{} is not a whole number", quoted_text(text));
  };
  Value value =
      ranged(member, least, most, parse, [](std::uint64_t number) { return std::to_string(number); });
  value.show = [&member] { return std::to_string(member); };
  return value;
}

template <class T>
Value choice(T& member, const std::vector<std::pair<std::string_view, T>>& choices) {
  const auto set = [&member, choices](std::string_view text) -> Status {
    std::vector<std::string_view> names;
    for (const auto& [name, value] : choices) {
      if (names.emplace_back(name) != text) continue;
      member = value;
      return {};
    }
    return fail(Errc::invalid_argument, "{} is not a choice; write {}", quoted_text(text),
                fmt::join(names, " or "));
  };
  const auto show = [&member, choices] {
    const auto is_chosen = [&](const auto& each) { return each.second == member; };
    return toml_string(std::find_if(choices.begin(), choices.end(), is_chosen)->first);
  };
  return {set, show};
}

Value word(std::string& member, std::initializer_list<const char*> words) {
  std::vector<std::pair<std::string_view, std::string>> choices;
  for (const char* each : words) choices.emplace_back(each, each);
  return choice(member, choices);
}

Value flag(bool& member) {
  Value value = choice<bool>(member, {{"true", true}, {"false", false}});
  value.show = [&member] { return std::string(member ? "true" : "false"); };
  value.takes_boolean = true;
  return value;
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

}  // namespace

SettingTable table_of(Settings& s) {
  using namespace std::chrono_literals;
  constexpr Time kLongest = std::chrono::days(36500);
  constexpr std::string_view kListen = "Where it listens, if not at its address, such as tcp://0.0.0.0:PORT.";
  constexpr std::string_view kHttp = "Where it serves /metrics, /healthz and /readyz: http://HOST:PORT.";
  constexpr std::string_view kKey = "Its secret key. With one, it speaks only to the keys in the allow list.";
  constexpr std::string_view kScrub = "How much of its files it verifies each second. 0 turns that off.";
  return {
      {"node.address", daemon_address(s.node.address),
       "Where clients find the node: ipc:///PATH, for its owner alone, or tcp://[KEY@]HOST:PORT."},
      {"node.listen", optional_text(s.node.listen, parse_address), kListen},
      {"node.http_address", optional_text(s.node.http_address, parse_http_address),
       "Where it serves its status page, /metrics, /healthz and /readyz: http://HOST:PORT."},
      {"node.key_file", optional_file(s.node.key_file), kKey},
      {"node.name", node_name(s.node.name), "What status and `regrow switchover` call this node."},
      {"node.data_dir", folder(s.node.data_dir), "Where the first data file goes."},
      {"node.spare_dirs", folders(s.node.spare_dirs), "Where a lost data file is rebuilt."},
      {"node.log_dir", folder(s.node.log_dir), "The node's log and control state."},
      {"node.buffer_pool", size(s.node.buffer_pool, 512 * kKiB, 16 * kTiB),
       "Memory for pages. With under 4GiB of memory, the default is a quarter of it."},
      {"node.log_limit", size(s.node.log_limit, kMiB, 1024 * kTiB), "Disk space for the node's log."},
      {"node.durability",
       choice<Durability>(s.node.durability, {{"local", Durability::local}, {"remote", Durability::remote}}),
       "A commit waits for the node's log and a daemon's disk (remote), or only for the log (local).\n"
       "# Under local there is no lease, and no standby takes over."},
      {"node.lease", duration(s.node.lease, 100ms, 10min),
       "How long the node may answer without word from a daemon, and so how long a takeover waits."},
      {"node.standby", flag(s.node.standby),
       "With an empty log folder, the node waits to take over, and never creates a database."},
      {"node.scrub_rate", size(s.node.scrub_rate, 0, kGiB),
       "How much of the data file is verified each second. 0 turns that off."},
      {"node.database", optional_text(s.node.database, parse_database_id),
       "The id of the database to create or take over. By default a new one, or the archiver's only one."},

      {"restore.mode",
       choice<RestoreMode>(s.restore.mode, {{"instant", RestoreMode::instant},
                                            {"single-pass", RestoreMode::single_pass},
                                            {"aries", RestoreMode::aries}}),
       "Transactions go on during a restore (instant), or wait, as in the baselines single-pass and aries."},
      {"restore.segment_size", size(s.restore.segment_size, kPageBytes, 64 * kMiB, kPageBytes),
       "The unit in which a data file is restored."},

      {"archiver.address", daemon_address(s.archiver.address), "Where the others find the archiver."},
      {"archiver.listen", optional_text(s.archiver.listen, parse_address), kListen},
      {"archiver.http_address", optional_text(s.archiver.http_address, parse_http_address), kHttp},
      {"archiver.key_file", optional_file(s.archiver.key_file), kKey},
      {"archiver.dir", folder(s.archiver.dir), "All of the archiver's files."},
      {"archiver.mode",
       choice<ArchiverMode>(s.archiver.mode,
                            {{"sorted", ArchiverMode::sorted}, {"copy", ArchiverMode::copy}}),
       "Log is sorted as it arrives (sorted), or only compressed, as in the baseline copy."},
      {"archiver.run_size", size(s.archiver.run_size, 16 * kKiB, kGiB), "Bytes of log in a new run."},
      {"archiver.merge", flag(s.archiver.merge), "Whether runs are merged, so that lookups stay quick."},
      {"archiver.merge_rate", size(s.archiver.merge_rate, 64 * kKiB, kTiB),
       "How much it merges each second."},
      {"archiver.scrub_rate", size(s.archiver.scrub_rate, 0, kGiB), kScrub},

      {"backup.address", daemon_address(s.backup.address), "Where the others find backupd."},
      {"backup.listen", optional_text(s.backup.listen, parse_address), kListen},
      {"backup.http_address", optional_text(s.backup.http_address, parse_http_address), kHttp},
      {"backup.key_file", optional_file(s.backup.key_file), kKey},
      {"backup.dir", folder(s.backup.dir), "All of backupd's files."},
      {"backup.roll_forward", flag(s.backup.roll_forward),
       "Whether it makes new backups by itself, from the last one and the archive."},
      {"backup.roll_forward_log", size(s.backup.roll_forward_log, 16 * kKiB, 1024 * kTiB),
       "It does so once this much log follows the newest backup."},
      {"backup.roll_forward_interval", duration(s.backup.roll_forward_interval, 100ms, kLongest),
       "And once the newest is this old, if any log follows it."},
      {"backup.roll_forward_rate", size(s.backup.roll_forward_rate, 64 * kKiB, kTiB),
       "How many bytes of pages it rolls forward each second."},
      {"backup.retention", duration(s.backup.retention, 1s, kLongest),
       "Every point this far back stays restorable."},
      {"backup.retention_size", size(s.backup.retention_size, 0, 1024 * kTiB),
       "The window shrinks to keep a database's archive and backups under this. 0 means no bound."},
      {"backup.scrub_rate", size(s.backup.scrub_rate, 0, kGiB), kScrub},

      {"store.url", optional_text(s.store.url, parse_bucket_url),
       "Where runs and backups are kept, if not in the two folders: s3://BUCKET/PREFIX."},
      {"store.addressing",
       choice<Addressing>(s.store.addressing, {{"auto", Addressing::automatic},
                                               {"path", Addressing::path},
                                               {"virtual", Addressing::virtual_host}}),
       "A request names the bucket in its path, or in its host (virtual). Only Amazon gets that by auto."},
      {"store.instance_role", flag(s.store.instance_role),
       "Whether EC2's instance metadata service is asked for credentials, if nothing else gives any."},
      {"store.key_file", optional_file(s.store.key_file),
       "With a key, the archive and the backups are encrypted. Keep a copy of it somewhere else."},
      {"store.previous_key_file", optional_file(s.store.previous_key_file),
       "While the key is being changed: the one before."},
      {"store.upload_interval", duration(s.store.upload_interval, 10ms, 1h),
       "How often new log is uploaded to the bucket."},
      {"store.cache_size", size(s.store.cache_size, 0, 1024 * kTiB),
       "Disk space for local copies of what is in the bucket, for the archiver and again for backupd."},
      {"store.scrub_interval", duration(s.store.scrub_interval, 100ms, kLongest),
       "The pause between two scrubs of the bucket, each of which downloads all of it."},

      {"client.key_file", optional_file(s.client.key_file), "The secret key that `regrow` commands use."},

      {"security.allow_list", optional_file(s.security.allow_list),
       "The file of the keys that may connect. Daemons notice a change within a second."},
      {"security.private_http_ports", optional_text(s.security.private_http_ports, parse_ports),
       "HTTP on these ports of loopback answers only the daemon's own user, and root."},

      {"limits.connections", count(s.limits.connections, 16, 100'000), "Connections to one daemon."},
      {"limits.transactions", count(s.limits.transactions, 2, kMaxOpenTransactions),
       "Open transactions. One connection may have half of them."},
      {"limits.idle_transaction", duration(s.limits.idle_transaction, 100ms, kLongest),
       "A transaction that is sent nothing for this long is rolled back."},

      {"logging.format", word(s.logging.format, {"text", "json"}), "Of a daemon's log lines: text or json."},
      {"logging.level", word(s.logging.level, {"info", "warning", "error"}),
       "The least that is logged: info, warning or error."},
  };
}

Status check_node_name(std::string_view name) {
  constexpr std::size_t kLongest = 32;
  const auto is_allowed = [](unsigned char c) { return std::isalnum(c) != 0 || c == '-' || c == '_'; };
  if (!name.empty() && name.size() <= kLongest && name.front() != '-' &&
      std::ranges::all_of(name, is_allowed))
    return {};
  return fail(Errc::invalid_argument,
              "{} cannot name a node; use 1 to {} letters, digits, - and _, and do not begin with -",
              quoted_text(name), kLongest);
}

Status check_path(std::string_view text) {
  const auto refuse = [text](std::string_view advice) {
    return fail(Errc::invalid_argument, "{} is not the name of a folder or a file{}", quoted_text(text),
                advice);
  };
  if (text.empty() || text.find('\0') != text.npos) return refuse("");
  if (text.starts_with(' ') || text.ends_with(' ')) return refuse("; remove the spaces around it");
  if (text.find("\xc2\xa0") != text.npos) return refuse("; type its no-break space as an ordinary one");
  if (text == "~" || text.starts_with("~/")) return refuse("; write the home folder's path for ~");
  return {};
}

Result<Setting*> find_setting(SettingTable& table, std::string_view name) {
  constexpr std::size_t kLongestCompared = 200;
  // A name without its section is near to the same name with one.
  const auto distance = [start = name.substr(0, kLongestCompared)](const Setting& setting) {
    return std::min(edit_distance(start, setting.name), edit_distance(start, setting.key()) + 1);
  };
  for (Setting& setting : table) {
    if (setting.name == name) return &setting;
  }
  const auto nearest = std::min_element(table.begin(), table.end(), [&](const Setting& a, const Setting& b) {
    return distance(a) < distance(b);
  });
  return fail(Errc::invalid_argument, "unknown setting {}; the nearest is {}", quoted_text(name),
              nearest->name);
}

Result<Setting*> find_variable(SettingTable& table, std::string_view variable) {
  constexpr std::size_t kMostSlips = 2;
  // Kubernetes sets such variables for a service named regrow-node.
  if (!variable.starts_with("REGROW_") || variable.find("_PORT") != variable.npos ||
      variable.ends_with("_SERVICE_HOST"))
    return nullptr;
  Setting* nearest = nullptr;
  std::size_t least = SIZE_MAX;
  bool has_section = false;
  for (Setting& setting : table) {
    const std::string name = variable_name(setting.name);
    if (name == variable) return &setting;
    has_section = has_section || variable.starts_with(variable_name(setting.section()) + '_');
    const auto has_same_key = [&](const Setting& other) { return other.key() == setting.key(); };
    const bool lacks_section = variable == variable_name(setting.key()) &&
                               std::count_if(table.begin(), table.end(), has_same_key) == 1;
    if (const std::size_t distance = lacks_section ? 1 : edit_distance(variable, name); distance < least) {
      least = distance;
      nearest = &setting;
    }
  }
  if (nearest == nullptr || (!has_section && least > kMostSlips)) return nullptr;
  return fail(Errc::invalid_argument, "the variable {} is no setting; the nearest is {}, for {}",
              quoted_text(variable), variable_name(nearest->name), nearest->name);
}

std::string variable_name(std::string_view setting) {
  std::string name = "REGROW_";
  for (const char c : setting) name += c == '.' ? '_' : static_cast<char>(std::toupper(c));
  return name;
}

}  // namespace regrow
