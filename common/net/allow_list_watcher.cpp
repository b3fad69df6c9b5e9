#include "common/net/allow_list_watcher.hpp"

#include "common/telemetry/log.hpp"
#include "common/text_file.hpp"

namespace regrow {
namespace {

constexpr std::chrono::milliseconds kReadInterval{250};

}  // namespace

Result<std::unique_ptr<AllowListWatcher>> AllowListWatcher::start(const std::string& file) {
  Result<std::string> text = load_text(file);
  if (!text) return with_context(text.error(), "security.allow_list");
  AllowList list = parse_allow_list(*text, file);
  if (!list.mistakes.empty()) return Failure(list.mistakes.front());
  return std::unique_ptr<AllowListWatcher>(new AllowListWatcher(file, std::move(*text), std::move(list)));
}

AllowListWatcher::AllowListWatcher(std::string file, std::string text, AllowList list)
    : file_(std::move(file)),
      current_(std::make_shared<const AllowList>(std::move(list))),
      thread_([this, text = std::move(text)](const std::stop_token& stop) { watch(stop, text); }) {}

std::shared_ptr<const AllowList> AllowListWatcher::current() const {
  const std::lock_guard lock(mutex_);
  return current_;
}

void AllowListWatcher::watch(const std::stop_token& stop, std::string applied) {
  std::mutex unshared;
  std::unique_lock sleeping(unshared);
  std::condition_variable_any stopped;
  Result<std::string> before = applied;
  while (!stopped.wait_for(sleeping, stop, kReadInterval, [&] { return stop.stop_requested(); })) {
    // Bytes that are no text, as in a name or a comment, must not keep a key alive that the same edit
    // removed.
    const Result<TextFile> file = TextFile::read(file_);
    Result<std::string> text = file.map(&TextFile::lines);
    if (!text && before) log::error("the allow list stays as it was: {}", text.error().message);
    // Two reads must agree, or an editor that saves in place would lock everyone out for a moment.
    if (text && before && *text == *before && *text != applied) {
      applied = *text;
      if (!file->verdict) log::error("the next start will refuse this: {}", file->verdict.error().message);
      auto list = std::make_shared<const AllowList>(parse_allow_list(applied, file_));
      for (const Error& mistake : list->mistakes) log::error("this line allows nothing: {}", mistake.message);
      const std::size_t keys = list->grants.size();
      {
        const std::lock_guard lock(mutex_);
        current_ = std::move(list);
      }
      log::info("the allow list now has {} keys", keys);
    }
    before = std::move(text);
  }
}

}  // namespace regrow
