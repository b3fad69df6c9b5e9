#include "backupd/actors/backupd.hpp"

#include "backupd/actors/gateway.hpp"
#include "backupd/actors/reader.hpp"
#include "backupd/actors/writer.hpp"
#include "common/address.hpp"

namespace regrow::backupd {
namespace {

class Backupd final : public Daemon {
 public:
  Backupd(std::shared_ptr<Socket> socket, WriterRef writer)
      : socket_(std::move(socket)), writer_(std::move(writer)) {}
  ~Backupd() override { socket_->close(); }

  void stop(std::function<void()> stopped) override {
    socket_->close();
    post(writer_, Stop{std::move(stopped)});
  }

  void report(const Reported& reported) override { post(writer_, reported); }

 private:
  std::shared_ptr<Socket> socket_;
  WriterRef writer_;
};

}  // namespace

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  REGROW_LET(folder, open_folder(ports, settings.backup.dir));
  const auto resources = std::make_shared<Resources>(Resources{std::move(folder)});
  Result<Catalog> catalog = Catalog::open(*resources->folder.files, *resources->folder.records);
  if (!catalog) return with_context(catalog.error(), fmt::format("cannot open {}", settings.backup.dir));

  std::vector<ReaderRef> readers;
  std::vector<std::shared_ptr<Reader>> handlers;
  const auto reader_lane = [&](const char* name, std::size_t limit, std::size_t max_cached_ranges) {
    handlers.push_back(std::make_shared<Reader>(resources, catalog->view(), max_cached_ranges));
    readers.push_back(spawn<ReaderRef>(runtime, handlers.back()));
    return Lane(name, limit, readers.back());
  };
  std::vector<Lane> urgent_pages;
  while (urgent_pages.size() < kPageReaders) {
    urgent_pages.push_back(reader_lane("urgent pages", kMaxQueuedPageFetches, kPageReaderCachedRanges));
  }
  Lane urgent_ranges = reader_lane("urgent ranges", kMaxQueuedRangePages, kRangeReaderCachedRanges);
  Lane background = reader_lane("background fetches", kMaxQueuedRangePages, kRangeReaderCachedRanges);
  Lane lists = reader_lane("listings", kMaxQueuedLists, kRangeReaderCachedRanges);

  const std::size_t databases = catalog->view()->databases.size();
  WriterRef writer = Writer::start(runtime, ports, resources, std::move(*catalog), std::move(readers));
  for (const auto& reader : handlers) reader->connect(writer);
  Gateway gateway{std::move(urgent_pages), std::move(urgent_ranges), std::move(background), std::move(lists),
                  Lane("writes", kMaxQueuedWriteBytes, writer)};
  REGROW_LET(socket, ports.network().listen(settings.backup.listen_address(), std::move(gateway)));
  resources->socket = socket;
  log::info("serving at {} from {}; databases: {}", short_address(settings.backup.address),
            settings.backup.dir, databases);
  return std::make_unique<Backupd>(std::move(socket), std::move(writer));
}

}  // namespace regrow::backupd
