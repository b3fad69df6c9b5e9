#include "common/net/allow_list_watcher.hpp"

#include "common/base/text_file.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

constexpr std::chrono::milliseconds kReadInterval{250};

AllowListWatcher::Lapses find_lapses(const AllowList& list) {
  AllowListWatcher::Lapses lapses;
  for (const auto& [key, condition] : list.conditions) {
    if (const Status holds = condition.check(key); !holds) lapses[key] = holds.error().message;
  }
  return lapses;
}

std::shared_ptr<const AllowList> without(AllowList list, const AllowListWatcher::Lapses& lapses) {
  for (const auto& [key, reason] : lapses) {
    log::warning("the key {} is not allowed: {}", key.text(), reason);
    list.grants.erase(key);
  }
  return std::make_shared<const AllowList>(std::move(list));
}

}  // namespace

Result<std::unique_ptr<AllowListWatcher>> AllowListWatcher::start(const std::string& file) {
  Result<std::string> text = load_text(file);
  if (!text) return with_context(text.error(), "security.allow_list");
  AllowList list = parse_allow_list(*text, file);
  if (!list.mistakes.empty()) return Failure(list.mistakes.front());
  return std::unique_ptr<AllowListWatcher>(new AllowListWatcher(file, std::move(*text), std::move(list)));
}

AllowListWatcher::AllowListWatcher(std::string file, std::string text, AllowList list)
    : file_(std::move(file)) {
  Lapses lapses = find_lapses(list);
  current_ = without(list, lapses);
  thread_ = std::jthread([this, text = std::move(text), list = std::move(list), lapses = std::move(lapses)](
                             const std::stop_token& stop) { watch(stop, text, list, lapses); });
}

std::shared_ptr<const AllowList> AllowListWatcher::current() const {
  const std::lock_guard lock(mutex_);
  return current_;
}

void AllowListWatcher::watch(const std::stop_token& stop, std::string applied, AllowList list,
                             Lapses applied_lapses) {
  std::mutex unshared;
  std::unique_lock sleeping(unshared);
  std::condition_variable_any stopped;
  Result<std::string> before = applied;
  Lapses lapses_before = applied_lapses;
  while (!stopped.wait_for(sleeping, stop, kReadInterval, [&] { return stop.stop_requested(); })) {
    // Not load_text, which would refuse the whole file for invalid bytes in a name or a comment. A key that
    // the same edit removed would then stay allowed.
    const Result<TextFile> file = TextFile::read(file_);
    Result<std::string> text = file.map(&TextFile::lines);
    if (!text && before) log::error("the allow list stays as it was: {}", text.error().message);
    // Two reads must agree, or an editor that saves in place would lock everyone out for a moment.
    const bool is_new = text && before && *text == *before && *text != applied;
    if (is_new) {
      applied = *text;
      if (!file->verdict) log::error("the next start will refuse this: {}", file->verdict.error().message);
      list = parse_allow_list(applied, file_);
      for (const Error& mistake : list.mistakes) log::error("this line allows nothing: {}", mistake.message);
    }
    Lapses lapses = find_lapses(list);
    if (is_new || (lapses == lapses_before && lapses != applied_lapses)) {
      applied_lapses = lapses;
      std::shared_ptr<const AllowList> allowed = without(list, lapses);
      const std::size_t keys = allowed->grants.size();
      {
        const std::lock_guard lock(mutex_);
        current_ = std::move(allowed);
      }
      log::info("the allow list now has {} keys", keys);
    }
    lapses_before = std::move(lapses);
    before = std::move(text);
  }
}

}  // namespace regrow
