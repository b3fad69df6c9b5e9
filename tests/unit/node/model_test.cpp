#include <boost/test/unit_test.hpp>
#include <cstring>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

// Strict two-phase locking makes the order of commits a serial order. So each committed transaction, run
// again in that order on plain maps, must give the answers that the node gave.
using Database = std::map<std::string, Contents>;

Bytes slice(const Bytes& value, const Op& op) {
  return value.substr(std::min<std::size_t>(op.offset, value.size()), op.length);
}

Outcome apply_to_range(Contents& table, const Op& op) {
  Outcome outcome;
  if (op.end && *op.end <= op.key) return outcome;
  const auto first = table.lower_bound(op.key);
  const auto end = op.end ? table.lower_bound(*op.end) : table.end();
  if (op.kind == Kind::erase_range) {
    outcome.number = std::distance(first, end);
    table.erase(first, end);
    return outcome;
  }
  for (auto low = first, high = end; low != high && (op.limit == 0 || outcome.rows.size() < op.limit);) {
    const auto row = op.reverse ? --high : low++;
    outcome.rows.emplace_back(row->first, slice(row->second, op));
    outcome.more = low != high;
  }
  return outcome;
}

Result<std::int64_t> add_in_place(char* at, const Op& op) {
  const __int128 span = __int128{1} << (8 * op.length);
  std::uint64_t raw = 0;
  std::memcpy(&raw, at, op.length);
  const __int128 sum = (raw >= span / 2 ? raw - span : raw) + op.delta;
  if (sum < -span / 2 || sum >= span / 2) return fail(Errc::invalid_argument, "overflow");
  std::memcpy(at, &sum, op.length);
  return static_cast<std::int64_t>(sum);
}

Result<Outcome> apply_op(Database& database, const Op& op) {
  Contents& table = database[op.table];
  if (op.kind == Kind::scan || op.kind == Kind::erase_range) return apply_to_range(table, op);
  Outcome outcome{.found = table.contains(op.key)};
  if (op.required && op.kind != Kind::put && outcome.found == (op.kind == Kind::insert)) {
    return fail(Errc::condition_failed, "required");
  }
  if (op.kind == Kind::put || (op.kind == Kind::insert && !outcome.found)) table[op.key] = op.value;
  if (!outcome.found) return outcome;
  Bytes& value = table[op.key];
  if (op.kind == Kind::get) {
    outcome.value = slice(value, op);
    outcome.number = static_cast<std::int64_t>(value.size());
  } else if (op.kind == Kind::erase) {
    table.erase(op.key);
  } else if (op.kind == Kind::patch) {
    if (op.offset + op.value.size() > value.size()) return fail(Errc::invalid_argument, "outside");
    value.replace(op.offset, op.value.size(), op.value);
  } else if (op.kind == Kind::add) {
    if (op.whole_value && op.length != value.size()) return fail(Errc::invalid_argument, "another size");
    if (op.offset + op.length > value.size()) return fail(Errc::invalid_argument, "outside");
    REGROW_LET(sum, add_in_place(value.data() + op.offset, op));
    outcome.number = sum;
  }
  return outcome;
}

class Workload {
 public:
  Workload(std::uint64_t seed, std::size_t clients, const Settings& settings = small_settings())
      : rig(seed, settings), random(seed), clients_(clients) {
    while (noise_.size() < 64 * kKiB) append_fixed(noise_, random.next());
    for (const char* table : {"t", "u"}) {
      rig.create_table(table);
      model_[table];
    }
  }

  // Leaves transactions open, and requests unanswered.
  void run(std::size_t batches) {
    while (batches > 0) {
      for (Client& client : clients_) {
        if (client.request != 0 || batches == 0) continue;
        send_next(client);
        --batches;
      }
      // Those who wait may be waiting for a client that has nothing more to send.
      if (batches == 0) return;
      if (random.one_in(40)) rig.tick();
      rig.run_until([&] { return !rig.replies.empty(); });
      take_replies();
    }
  }

  void crash() {
    for (Client& client : clients_) {
      if (client.request == 0) send_next(client);
    }
    take_steps(12);
    take_replies();
    random.one_in(3) ? rig.kill() : rig.lose_power();
    // A commit that was not answered has happened if, and only if, its record is durable.
    must(for_each_record(checked_to_, ByteView(rig.history).substr(checked_to_.value),
                         [&](const LogRecord& record) {
                           if (record.type != RecordType::commit) return;
                           for (const Client& client : clients_) {
                             if (client.request == 0 ||
                                 must(decode_commit_info(record.body)).token != std::to_string(client.txn.id))
                               continue;
                             for (const Op& op : client.ops) must(apply_op(model_, op));
                           }
                         }));
    checked_to_ = rig.log_end();
    for (Client& client : clients_) {
      losers += !client.ops.empty();
      client = {};
    }
    rig.start();
  }

  void take_steps(std::uint64_t most) {
    for (std::uint64_t left = random.below(most); left > 0; --left) rig.step();
  }

  void finish_and_compare() {
    for (bool busy = true; busy;) {
      busy = false;
      for (Client& client : clients_) {
        if (client.request == 0 && client.txn.id != 0) send(client, {}, Ending::commit);
        busy = busy || client.request != 0;
      }
      if (busy) rig.run_until([&] { return !rig.replies.empty(); });
      take_replies();
    }
    for (const auto& [name, rows] : model_) BOOST_REQUIRE(rig.contents(name) == rows);
    BOOST_REQUIRE_EQUAL(fmt::format("{}", fmt::join(rig.check(), "; ")), "");
  }

  Rig rig;
  sim::Random random;
  std::size_t commits = 0;
  std::size_t losers = 0;
  std::map<Errc, std::size_t> errors;

 private:
  static constexpr std::size_t kKeys = 500;

  struct Client {
    Txn txn;
    Rig::RequestId request = 0;
    Ending ending = Ending::keep_open;
    Ops ops;
    std::vector<Outcome> outcomes;
  };

  static Bytes key(std::size_t number) { return Bytes(number < kKeys / 2 ? 0 : 900, 'k') + key_of(number); }
  Bytes noise(std::size_t size) { return noise_.substr(random.below(3) * 999, size); }

  std::size_t random_size() {
    if (random.one_in(8)) return random.below(20000);
    if (random.one_in(8)) return LargeValue::kChunkBytes * (1 + random.below(3)) + random.below(3) - 1;
    if (random.one_in(8)) return TreePage::kMaxCellPayload - 7 + random.below(3);
    return random.below(1500);
  }

  Op random_op() {
    const std::size_t number = random.below(random.one_in(4) ? 6 : kKeys);
    Op op{.kind = random.one_in(3) ? Kind::put : static_cast<Kind>(random.below(8)),
          .key = key(number),
          .required = random.one_in(30),
          .table = random.one_in(3) ? "u" : "t"};
    const std::size_t offset =
        random.one_in(8) ? LargeValue::kChunkBytes - random.below(8) : random.below(40);
    if (op.kind == Kind::put || op.kind == Kind::insert) op.value = noise(random_size());
    if (op.kind == Kind::erase_range) op.end = key(number + random.below(random.one_in(20) ? 60 : 4));
    if (op.kind == Kind::patch) op.value = noise(random.below(random.one_in(8) ? 6000 : 30));
    if (op.kind == Kind::patch || op.kind == Kind::add) op.offset = offset;
    if (op.kind == Kind::add) {
      op.length = 1U << random.below(4);
      op.delta = static_cast<std::int64_t>(random.below(100)) - 50;
      op.whole_value = op.offset == 0 && op.delta % 2 == 0;
    }
    if (op.kind == Kind::get || op.kind == Kind::scan) {
      op.for_update = random.one_in(4);
      if (random.one_in(2)) op.offset = offset;
      if (random.one_in(2)) op.length = random.below(4000);
    }
    if (op.kind == Kind::scan) {
      op.reverse = random.one_in(2);
      op.limit = random.below(12);
      if (op.limit == 0 || !random.one_in(4))
        op.end = key(std::max<std::size_t>(number + random.below(30), 2) - 2);
    }
    return op;
  }

  void send(Client& client, const Ops& ops, Ending ending) {
    client.ops.insert(client.ops.end(), ops.begin(), ops.end());
    client.ending = ending;
    client.request = rig.send(client.txn, ops, ending);
  }

  void send_next(Client& client) {
    if (client.txn.id == 0) client.txn = rig.begin();
    Ops ops(random.below(7));
    for (Op& op : ops) op = random_op();
    send(client, ops,
         random.one_in(2)   ? Ending::keep_open
         : random.one_in(5) ? Ending::rollback
                            : Ending::commit);
  }

  void take_replies() {
    for (; !rig.replies.empty(); rig.replies.pop_front()) {
      for (Client& client : clients_) {
        if (client.request == rig.replies.front().id) on_reply(client, rig.replies.front());
      }
    }
  }

  void on_reply(Client& client, const Reply& reply) {
    client.request = 0;
    client.outcomes.insert(client.outcomes.end(), reply.outcomes.begin(), reply.outcomes.end());
    BOOST_REQUIRE(reply.transaction_open == (!reply.error && client.ending == Ending::keep_open));
    if (reply.transaction_open) return;
    if (reply.error) {
      on_error(client, *reply.error);
    } else if (client.ending == Ending::commit) {
      on_commit(client);
    }
    client = {};
  }

  void on_error(const Client& client, const Error& error) {
    ++errors[error.code];
    if (clients_.size() > 1) {
      // What it saw may include commits that are not answered yet, so the model cannot foretell the error.
      const std::set<Errc> possible{Errc::deadlock, Errc::condition_failed, Errc::invalid_argument};
      BOOST_REQUIRE_MESSAGE(possible.contains(error.code), error.message);
      return;
    }
    Database scratch = model_;
    Result<Outcome> last;
    for (auto op = client.ops.begin(); last && op != client.ops.end(); ++op) last = apply_op(scratch, *op);
    BOOST_REQUIRE_MESSAGE(fails_with(last, error.code), error.message);
  }

  void on_commit(const Client& client) {
    ++commits;
    for (std::size_t i = 0; i < client.ops.size(); ++i) {
      const Op& op = client.ops[i];
      Outcome expected = must(apply_op(model_, op));
      // A scan that stops at its limit does not look further.
      if (op.limit != 0 && expected.rows.size() == op.limit) expected.more |= client.outcomes.at(i).more;
      if (expected != client.outcomes.at(i)) {
        BOOST_FAIL("transaction " << client.txn.id << ", operation " << i << " of kind " << int(op.kind));
      }
    }
  }

  std::vector<Client> clients_;
  Database model_;
  Bytes noise_;
  Lsn checked_to_;
};

BOOST_AUTO_TEST_SUITE(random_transactions)

BOOST_AUTO_TEST_CASE(one_client_gets_the_answers_and_errors_of_the_model) {
  Workload work(1, 1);
  work.run(3000);
  work.finish_and_compare();
  BOOST_TEST(work.commits > 500U);
  BOOST_TEST(work.errors[Errc::condition_failed] > 0U);
  BOOST_TEST(work.errors[Errc::invalid_argument] > 0U);
  BOOST_TEST(!work.rig.pages_read.empty());
}

BOOST_AUTO_TEST_CASE(interleaved_clients_are_serializable_in_commit_order) {
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    BOOST_TEST_CONTEXT("seed " << seed) {
      Workload work(seed, 4 * seed);
      work.run(3000);
      work.finish_and_compare();
      BOOST_TEST(work.commits > 300U);
      BOOST_TEST(work.errors[Errc::deadlock] > 0U);
    }
  }
}

BOOST_AUTO_TEST_CASE(crashes_keep_exactly_the_commits_even_when_restart_crashes_too) {
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    BOOST_TEST_CONTEXT("seed " << seed) {
      Workload work(seed, 6);
      for (int round = 0; round < 15; ++round) {
        work.run(20 + work.random.below(300));
        work.crash();
        if (round % 2 == 0) {
          work.take_steps(40);
          work.crash();
        }
        if (round % 3 == 2) work.finish_and_compare();
      }
      BOOST_TEST(work.losers > 50U);
      BOOST_TEST(work.rig.segment_rebuilds.empty(), "a crash was taken for a media failure");
    }
  }
}

BOOST_AUTO_TEST_CASE(lost_data_files_and_crashes_in_any_mix_lose_nothing) {
  Settings settings = small_settings();
  settings.restore.segment_size = 4 * kPageBytes;
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    BOOST_TEST_CONTEXT("seed " << seed) {
      Workload work(seed, 6, settings);
      work.run(600);
      for (int round = 0; round < 16; ++round) {
        if (round % 2 == 0 && work.rig.disk.exists(work.rig.data_path())) {
          work.rig.disk.truncate(work.rig.data_path(), 0);
        }
        work.run(1 + work.random.below(40));
        if (work.random.one_in(2)) work.crash();
      }
      work.finish_and_compare();
      BOOST_TEST(!work.rig.page_rebuilds.empty());
      work.rig.run_until([&] { return !work.rig.engine().is_restoring(); });
      work.crash();
      work.finish_and_compare();
    }
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
