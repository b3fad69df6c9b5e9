// Queues each line of standard input as a job, while sixteen workers do each job exactly once.
//
//   seq 1000 | REGROW_CLUSTER=db ./job_queue

#include <atomic>
#include <chrono>
#include <future>
#include <iostream>
#include <regrow/regrow.hpp>
#include <string>
#include <thread>
#include <vector>

using regrow::tuple::pack;

constexpr int kWorkers = 16;

// A job leaves the queue in the same commit that stores its result. If that fails, it is there for the next
// worker.
bool do_a_job(regrow::Transaction& tx, int worker) {
  // The oldest job that no other worker has taken.
  const auto job = tx.table("jobs").scan({.limit = 1, .skip_locked = true}).next();
  if (!job) return false;
  tx.table("jobs").del(job->key);
  const auto number = tx.table("counters").add(pack("worker", worker), 1);
  tx.table("results").put(pack(worker, number), "did " + job->value);
  return true;
}

void work(const regrow::Database& db, int worker, const std::atomic<bool>& all_queued) {
  db.table("counters").insert(pack("worker", worker), regrow::encode_int(0));
  while (true) {
    const bool is_last_look = all_queued;
    if (db.transact([&](regrow::Transaction& tx) { return do_a_job(tx, worker); })) continue;
    // Unlike a scan that skips, this one waits to see whether the other workers finish their jobs.
    if (is_last_look && !db.table("jobs").scan({.limit = 1}).next()) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

void queue_lines(const regrow::Database& db) {
  for (std::string line; std::getline(std::cin, line);) {
    db.transact([&](regrow::Transaction& tx) {
      tx.table("jobs").put(pack(tx.table("counters").add("jobs", 1)), line);
    });
  }
}

int main() try {
  const regrow::Database db = regrow::connect();
  for (const char* name : {"jobs", "results", "counters"}) db.create_table(name, {.exist_ok = true});
  db.table("counters").insert("jobs", regrow::encode_int(0));

  std::atomic<bool> all_queued = false;
  std::vector<std::future<void>> workers(kWorkers);
  for (int i = 0; i < kWorkers; ++i)
    workers[i] = std::async(std::launch::async, work, db, i, std::cref(all_queued));
  auto producer = std::async(std::launch::async, queue_lines, db);
  producer.wait();
  all_queued = true;
  producer.get();
  for (auto& worker : workers) worker.get();
} catch (const regrow::Error& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
