#include "common/s3/base/profile.hpp"

#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "common/base/text_file.hpp"

namespace regrow::s3 {
namespace {

// By section. A setting that is indented below `s3 =` is named "s3.NAME".
using Sections = std::map<std::string, Variables>;

constexpr std::string_view kSpaces = " \t";

std::string home_folder(const Variables& variables) {
  if (std::string home = first_of(variables, {"HOME"}); !home.empty()) return home;
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> room{};
  ::getpwuid_r(::geteuid(), &entry, room.data(), room.size(), &found);
  return found == nullptr ? "" : found->pw_dir;
}

std::string file_named(const Variables& variables, const char* variable, const char* usual) {
  std::string path = first_of(variables, {variable});
  if (path.empty()) path = usual;
  return path.starts_with("~/") ? home_folder(variables) + path.substr(1) : path;
}

std::string trimmed(std::string_view text) {
  const std::size_t first = text.find_first_not_of(kSpaces);
  return first == text.npos ? ""
                            : std::string(text.substr(first, text.find_last_not_of(kSpaces) + 1 - first));
}

std::string_view without_comment(std::string_view line) {
  for (const char* start : {" #", "\t#", " ;", "\t;"}) line = line.substr(0, line.find(start));
  return line;
}

// With one space between its kind and its name.
std::string section_name(std::string_view inside) {
  const std::string name = trimmed(inside);
  const std::size_t space = name.find_first_of(kSpaces);
  return space == name.npos ? name : name.substr(0, space) + " " + trimmed(name.substr(space));
}

Result<Sections> parse(std::string_view text, const std::string& path) {
  Sections sections;
  Variables* section = nullptr;
  std::string parent;
  std::size_t parent_indent = 0;
  for (const TextLine& line : content_lines(text)) {
    if (line.text.starts_with(';')) continue;
    const std::string_view content = without_comment(line.text);
    if (const std::size_t end = content.find(']'); content.starts_with('[') && end != content.npos) {
      section = &sections[section_name(content.substr(1, end - 1))];
      parent.clear();
      continue;
    }
    const std::size_t sign = content.find_first_of("=:");
    if (section == nullptr || sign == content.npos) {
      return fail(Errc::invalid_argument, "{}:{}: expected [PROFILE], or NAME = VALUE below one", path,
                  line.number);
    }
    std::string name = trimmed(content.substr(0, sign));
    std::transform(name.begin(), name.end(), name.begin(), [](unsigned char c) { return std::tolower(c); });
    const std::string value = trimmed(content.substr(sign + 1));
    const std::size_t at = line.text.data() - text.data();
    const std::size_t indent = at - (text.rfind('\n', at) + 1);
    if (!parent.empty() && indent > parent_indent) {
      (*section)[parent + name] = value;
    } else {
      (*section)[name] = value;
      parent = value.empty() ? name + "." : "";
      parent_indent = indent;
    }
  }
  return sections;
}

Result<Sections> load(const std::string& path) {
  // A service is often barred from the home folder, and then has no such file.
  if (::access(path.c_str(), F_OK) != 0) return Sections{};
  REGROW_LET(text, load_text(path));
  return parse(text, path);
}

}  // namespace

ProfilePlace::ProfilePlace(const Variables& variables)
    : name(first_of(variables, {"AWS_PROFILE"})),
      is_named(!name.empty() && name != "default"),
      credentials_file(file_named(variables, "AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials")),
      config_file(file_named(variables, "AWS_CONFIG_FILE", "~/.aws/config")) {
  if (!is_named) name = "default";
}

std::string ProfilePlace::stamp() const {
  std::string stamp;
  for (const std::string* path : {&credentials_file, &config_file}) {
    struct stat facts {};
    ::stat(path->c_str(), &facts);
    stamp +=
        fmt::format("{} {} {} {};", facts.st_ino, facts.st_size, facts.st_mtim.tv_sec, facts.st_mtim.tv_nsec);
  }
  return stamp;
}

std::string Profile::setting(const char* name) const {
  return either(first_of(credentials, {name}), first_of(config, {name}));
}

Result<Profile> load_profile(const ProfilePlace& place) {
  REGROW_LET(credentials, load(place.credentials_file));
  REGROW_LET(config, load(place.config_file));
  const std::string section = "profile " + place.name;
  if (place.is_named && !credentials.contains(place.name) && !config.contains(section)) {
    return fail(Errc::invalid_argument,
                "AWS_PROFILE is {}, but there is no [NAME] of that name in {}, and no [profile NAME] in {}",
                quoted_text(place.name), place.credentials_file, place.config_file);
  }
  Profile profile{credentials[place.name],
                  config[place.is_named || config.contains(section) ? section : "default"]};
  if (const std::string services = first_of(profile.config, {"services"}); !services.empty()) {
    const auto found = config.find("services " + services);
    if (found == config.end()) {
      return fail(Errc::invalid_argument, "profile {} names a [services] section that {} does not have",
                  quoted_text(place.name), place.config_file);
    }
    profile.s3_endpoint_url = first_of(found->second, {"s3.endpoint_url"});
    profile.sts_endpoint_url = first_of(found->second, {"sts.endpoint_url"});
  }
  return profile;
}

}  // namespace regrow::s3
