#pragma once

#include <unistd.h>

#include <filesystem>

#include "common/sim/memory_bucket.hpp"
#include "common/sim/world.hpp"
#include "common/store/store.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/key_file.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {

using Fate = sim::MemoryBucket::Fate;
using Files = std::map<std::string, Bytes>;

inline Bytes random_bytes(std::uint64_t seed, std::size_t size) {
  sim::Random random(seed);
  Bytes bytes;
  while (bytes.size() < size) append_fixed(bytes, random.next());
  bytes.resize(size);
  return bytes;
}

template <class T>
bool says(const Result<T>& result, std::string_view part) {
  return !result && result.error().message.find(part) != std::string::npos;
}

// One daemon's store, in /dir of its own machine. Its bulk files are *.run, and its others *.control.
struct Host {
  Host(sim::World& in, const std::shared_ptr<sim::MemoryBucket>& bucket) : machine(in.add_process("host")) {
    machine.set_bucket(bucket);
    must(disk.make_folder("/dir"));
    settings.url = "s3://bucket/prefix";
  }

  Status open() {
    store = {};
    REGROW_LET(opened, open_store(machine.ports(), "/dir", settings, layout));
    store = opened;
    return store.bucket ? store.bucket->finish_takeover() : Status();
  }

  Status take_over() {
    settings.takeover = true;
    Status opened = open();
    settings.takeover = false;
    return opened;
  }

  static Status write(FileStore& files, const std::string& name, ByteView bytes) {
    REGROW_LET(draft, files.create(name));
    REGROW_TRY(draft->append(bytes));
    return draft->publish();
  }
  Status write(const std::string& name, ByteView bytes) const { return write(*store.files, name, bytes); }

  // Until there is nothing to do, or something fails.
  Status upload() const {
    while (store.bucket->work() == Duration()) continue;
    return store.bucket->health();
  }

  Files read_all() const {
    Files all;
    for (const std::string_view suffix : layout.suffixes) {
      for (const FileStore::Entry& file : must(store.files->list(suffix)))
        all[file.name] = must(store.files->read(file.name, 0, file.size));
    }
    return all;
  }

  sim::Process& machine;
  sim::MemoryDisk& disk = machine.disk();
  Settings::Store settings;
  StoreLayout layout{"part", {".run", ".control"}, {".run"}};
  Store store;
};

struct Rig {
  explicit Rig(std::uint64_t seed = 1) : world(seed) { log::set_level(log::Level::off); }
  ~Rig() {
    std::error_code ignored;
    std::filesystem::remove_all(keys_, ignored);
  }

  Host& add_host() { return hosts_.emplace_back(world, bucket); }
  Host& opened_host() {
    Host& host = add_host();
    must(host.open());
    return host;
  }
  Host& successor() {
    Host& host = add_host();
    must(host.take_over());
    return host;
  }

  std::string make_key(const std::string& name) {
    std::filesystem::create_directories(keys_);
    must(create_key_file(keys_ / name));
    return keys_ / name;
  }

  // Of the only object whose key ends so.
  std::string key_of(std::string_view ending) const {
    std::vector<std::string> keys;
    for (const auto& [key, bytes] : bucket->objects()) {
      if (key.ends_with(ending)) keys.push_back(key);
    }
    if (keys.size() != 1) throw std::runtime_error(fmt::format("{} objects end in {}", keys.size(), ending));
    return keys.front();
  }

  void answer_all(Fate fate) const {
    bucket->set_judge([fate](std::string_view, const std::string&) { return fate; });
  }
  std::uint64_t gets() const { return bucket->counts().requests["get"]; }

  sim::World world;
  std::shared_ptr<sim::MemoryBucket> bucket = std::make_shared<sim::MemoryBucket>();

 private:
  std::deque<Host> hosts_;
  std::filesystem::path keys_ =
      std::filesystem::temp_directory_path() / fmt::format("regrow-keys-{}", getpid());
};

}  // namespace regrow::test
