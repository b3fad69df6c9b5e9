#include "tests/bucket/rig/bucket_cluster.hpp"

#include <sys/socket.h>

#include <csignal>
#include <sstream>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::test {
namespace fs = std::filesystem;

Words up_command(const Words& settings) {
  Words command{"up", "--set", "node.buffer_pool=16MiB", "--set", "archiver.run_size=8MiB"};
  for (const std::string& setting : settings) command.insert(command.end(), {"--set", setting});
  return command;
}

BucketCluster::BucketCluster() { must(create_key_file(key_file())); }

Words BucketCluster::encrypted(Words settings) const {
  settings.insert(settings.begin(),
                  {"store.url=" + url(), "store.key_file=" + key_file(), "store.upload_interval=100ms"});
  return settings;
}

Words BucketCluster::from(const Words& settings, const std::string& place) {
  Words others = settings;
  std::erase(others, "store.url=" + url());
  Words command = up_command(others);
  command.insert(command.end(), {"--from", place});
  return command;
}

std::string BucketCluster::http(cli::Role role, const std::string& path) const {
  const posix::Descriptor connection =
      dial(must(parse_http_address(cli::service_of(settings(), role).http_address)));
  const std::string request = "GET " + path + " HTTP/1.1\r\n\r\n";
  send(connection.get(), request.data(), request.size(), MSG_NOSIGNAL);
  return read_to_end(connection);
}

double BucketCluster::metric(cli::Role role, const std::string& start) const {
  std::optional<double> sum;
  std::istringstream lines(http(role, "/metrics"));
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(start)) sum = sum.value_or(0) + std::stod(line.substr(line.rfind(' ')));
  }
  if (!sum) throw std::runtime_error("there is no metric " + start);
  return *sum;
}

double BucketCluster::of_both(const std::string& start) const {
  return metric(cli::Role::archiver, start) + metric(cli::Role::backupd, start);
}

void BucketCluster::await_upload() {
  wait_until("all is uploaded", [&] {
    const Finished now = status();
    return now.number("/store/uploaded_lsn") > 0 && now.number("/store/lag_bytes") == 0 &&
           now.number("/store/pending_bytes") == 0 && now.number("/store/backups_pending") == 0;
  });
}

void BucketCluster::lose_machine() {
  must(cli::stop_cluster(paths(), SIGKILL));
  fs::remove_all(folder());
}

std::vector<std::string> BucketCluster::object_keys(std::string_view ending) const {
  std::vector<std::string> keys;
  for (const Bucket::Object& object : must(minio.bucket("db")->list(""))) {
    if (object.key.ends_with(ending)) keys.push_back(object.key);
  }
  return keys;
}

BucketCluster::Objects BucketCluster::objects() const {
  const std::shared_ptr<Bucket> bucket = minio.bucket("db");
  Objects all;
  for (const Bucket::Object& object : must(bucket->list(""))) {
    Result<Bytes> bytes = object.size == 0 ? Bytes() : bucket->read(object.key, 0, object.size);
    if (!fails_with(bytes, Errc::not_found)) all[object.key] = must(std::move(bytes));
  }
  return all;
}

void BucketCluster::put_object(const std::string& key, const Bytes& bytes) const {
  must(minio.bucket("db")->put(
      key, bytes.size(),
      [&](std::uint64_t offset, std::size_t size) -> Result<Bytes> { return bytes.substr(offset, size); }));
}

void LedgerWatch::sample() {
  std::error_code missing;
  const std::uintmax_t bytes = fs::file_size(ledger_, missing);
  const Finished status = cluster_.status();
  if (!missing && status.json("/node/up") == "true")
    bytes_at_lsn_[std::stoull(status.json("/node/durable_lsn"))] = bytes;
  const auto unpromised = bytes_at_lsn_.upper_bound(std::stoull(status.json("/store/uploaded_lsn")));
  if (unpromised != bytes_at_lsn_.begin())
    promised_bytes_ = std::max(promised_bytes_, std::prev(unpromised)->second);
}

void LedgerWatch::await_promise() {
  const std::uintmax_t bytes = fs::file_size(ledger_);
  wait_until("status shows those commits as uploaded", [&] {
    sample();
    return promised_bytes_ >= bytes;
  });
}

}  // namespace regrow::test
