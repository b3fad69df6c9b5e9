#include <boost/test/unit_test.hpp>

#include "common/store/encrypted_store.hpp"
#include "common/store/hint.hpp"
#include "tests/unit/store/rig.hpp"

namespace regrow::test {
namespace {

constexpr std::size_t kCipherBlock = kEncryptedBlockBytes;
constexpr std::size_t kSealedBlock = kCipherBlock + Cipher::kOverheadBytes;

struct EncryptedFolder : Rig {
  EncryptedFolder() {
    host.settings = {.key_file = make_key("first")};
    must(host.open());
  }

  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) const {
    return host.store.files->read(name, offset, size);
  }

  Host& host = add_host();
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(encryption, EncryptedFolder)

BOOST_AUTO_TEST_CASE(any_range_of_a_file_of_any_size_reads_back) {
  sim::Random& random = world.random();
  for (const std::size_t size : {0UL, 1UL, kCipherBlock - 1, kCipherBlock, kCipherBlock + 1, 3 * kCipherBlock,
                                 5 * kCipherBlock + 77}) {
    const Bytes contents = random_bytes(size, size);
    const auto draft = must(host.store.files->create("a.run"));
    for (ByteView rest = contents; !rest.empty();) {
      const ByteView part = rest.substr(0, random.below(2 * kCipherBlock + 2));
      must(draft->append(part));
      rest.remove_prefix(part.size());
    }
    must(draft->publish());

    BOOST_TEST((host.read_all() == Files{{"a.run", contents}}));
    for (int count = 0; count < 30; ++count) {
      const std::uint64_t offset = random.below(size + 1);
      const std::size_t length = random.below(size - offset + 1);
      BOOST_REQUIRE(must(read("a.run", offset, length)) == contents.substr(offset, length));
    }
    BOOST_TEST(fails_with(read("a.run", size, 1), Errc::corrupt));
  }
  BOOST_TEST(fails_with(read("b.run", 0, 1), Errc::not_found));
}

BOOST_AUTO_TEST_CASE(equal_blocks_are_stored_differently_and_show_nothing) {
  must(host.write("a.run", Bytes(2 * kCipherBlock + 9, 'x')));
  const Bytes stored = host.disk.contents("/dir/a.run");
  BOOST_TEST(stored.find("xxxxxxxx") == Bytes::npos);
  BOOST_TEST(stored.find(stored.substr(100, 16), 101) == Bytes::npos);
}

BOOST_AUTO_TEST_CASE(a_changed_byte_spoils_its_block_and_no_other) {
  must(host.write("a.run", random_bytes(1, 3 * kCipherBlock)));
  const Bytes stored = host.disk.contents("/dir/a.run");
  for (const std::size_t at : {0UL, 1UL, 24UL, 25UL, kSealedBlock / 2, kSealedBlock - 1}) {
    host.disk.overwrite("/dir/a.run", kSealedBlock + at,
                        Bytes(1, static_cast<char>(stored[kSealedBlock + at] ^ 1)));
    BOOST_TEST(says(read("a.run", kCipherBlock + 5, 1), "block 1 of a.run"));
    BOOST_CHECK(read("a.run", 0, kCipherBlock) && read("a.run", 2 * kCipherBlock, kCipherBlock));
    host.disk.overwrite("/dir/a.run", 0, stored);
    BOOST_CHECK(read("a.run", 0, 3 * kCipherBlock));
  }
}

BOOST_AUTO_TEST_CASE(a_block_opens_only_in_its_place) {
  for (const char* name : {"moved.run", "other.run", "cut.run"})
    must(host.write(name, random_bytes(1, 3 * kCipherBlock)));
  const Bytes first = host.disk.contents("/dir/moved.run").substr(0, kSealedBlock);
  host.disk.overwrite("/dir/moved.run", kSealedBlock, first);
  host.disk.overwrite("/dir/other.run", 0, first);
  host.disk.truncate("/dir/cut.run", 2 * kSealedBlock);
  BOOST_TEST(fails_with(read("moved.run", kCipherBlock, 1), Errc::corrupt));
  BOOST_TEST(fails_with(read("other.run", 0, 1), Errc::corrupt));
  BOOST_TEST(fails_with(read("cut.run", kCipherBlock, 1), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(nothing_falls_back_to_plain_text) {
  must(host.write("a.run", "secret"));
  const std::string right = std::exchange(host.settings.key_file, "");
  BOOST_TEST(says(host.open(), "store.key_file is not set"));
  host.settings.key_file = make_key("other");
  BOOST_TEST(says(host.open(), "is the wrong key"));
  BOOST_TEST(says(host.open(), must(load_key_file(right)).public_key.text()));
  host.settings.key_file = right + ".gone";
  BOOST_TEST(says(host.open(), "store.key_file: no key"));

  host.settings.key_file = right;
  const Bytes wrapped = host.disk.contents("/dir/store.key");
  for (std::size_t at = 0; at < wrapped.size(); ++at) {
    host.disk.overwrite("/dir/store.key", at, Bytes(1, static_cast<char>(~wrapped[at])));
    BOOST_REQUIRE(says(host.open(), "store.key in /dir is damaged"));
    host.disk.overwrite("/dir/store.key", 0, wrapped);
  }
  must(host.open());
  host.disk.destroy("/dir/store.key");
  BOOST_TEST(says(host.open(), "has files and no store.key"));
}

BOOST_AUTO_TEST_CASE(a_change_of_key_rewrites_only_the_data_key_and_survives_any_crash) {
  must(host.write("a.run", "secret"));
  const Bytes stored = host.disk.contents("/dir/a.run");
  for (std::uint64_t nth = 1;; ++nth) {
    host.settings.previous_key_file = std::exchange(host.settings.key_file, make_key(std::to_string(nth)));
    host.disk.cut_power_at(nth);
    const bool is_done = host.open() && !host.disk.power_is_cut();
    host.store = {};
    host.disk.cut_power_at(0);
    host.machine.lose_power();
    must(host.open());

    const std::string old = std::exchange(host.settings.previous_key_file, "");
    must(host.open());
    BOOST_REQUIRE((host.read_all() == Files{{"a.run", "secret"}}));
    if (!is_done) continue;
    BOOST_TEST(nth > 3U);
    host.settings.key_file = old;
    BOOST_TEST(says(host.open(), "is the wrong key"));
    break;
  }
  BOOST_TEST((host.disk.contents("/dir/a.run") == stored));
}

BOOST_AUTO_TEST_CASE(a_new_key_is_in_the_bucket_before_the_store_opens) {
  Host& remote = add_host();
  remote.settings.key_file = host.settings.key_file;
  must(remote.open());
  must(remote.write("a.run", "secret"));
  must(remote.upload());
  must(remote.write("b.run", "waits"));
  remote.settings.previous_key_file = std::exchange(remote.settings.key_file, make_key("new"));
  answer_all(Fate::refused);
  BOOST_TEST(says(remote.open(), "cannot store the data key"));
  answer_all(Fate::served);
  must(remote.open());

  Host& heir = add_host();
  heir.settings.key_file = remote.settings.key_file;
  must(heir.take_over());
  BOOST_TEST((heir.read_all() == Files{{"a.run", "secret"}}));
}

BOOST_AUTO_TEST_CASE(a_key_does_not_change_while_the_first_waits_in_the_outbox) {
  Host& remote = add_host();
  remote.settings.key_file = host.settings.key_file;
  must(remote.open());
  must(remote.write("a.run", "secret"));
  remote.settings.previous_key_file = std::exchange(remote.settings.key_file, make_key("new"));
  BOOST_TEST(says(remote.open(), "cannot change before its first upload"));
  for (int swaps = 0; swaps < 2; ++swaps) {
    std::swap(remote.settings.key_file, remote.settings.previous_key_file);
    must(remote.open());
    must(remote.upload());
  }

  Host& heir = add_host();
  heir.settings.key_file = remote.settings.key_file;
  must(heir.take_over());
  BOOST_TEST((heir.read_all() == Files{{"a.run", "secret"}}));
}

BOOST_AUTO_TEST_CASE(a_bad_local_copy_gives_way_to_the_bucket) {
  Host& remote = add_host();
  remote.settings.key_file = host.settings.key_file;
  must(remote.open());
  must(remote.write("a.run", "secret"));
  must(remote.upload());
  remote.disk.overwrite(remote.disk.files_under("/dir/cache").at(0), 30, "rot");
  BOOST_TEST((remote.read_all() == Files{{"a.run", "secret"}}));
}

BOOST_FIXTURE_TEST_CASE(a_hint_is_sealed_reaches_a_successor_and_is_merely_lost_if_damaged, Rig) {
  const std::string key = make_key("key");
  const auto keyed_host = [&]() -> Host& {
    Host& host = add_host();
    host.settings.key_file = key;
    return host;
  };
  const auto folder_of = [](const Host& host) { return StoreFolder{host.store, nullptr, "/dir", nullptr}; };
  const auto inherited_hint = [&] {
    Host& heir = keyed_host();
    must(heir.take_over());
    return load_hint(heir.disk, folder_of(heir), "hint");
  };
  Host& first = keyed_host();
  must(first.open());
  must(first.write("a.run", "rows"));
  must(first.upload());
  must(save_hint(first.disk, folder_of(first), "hint", "a secret", true));
  Bytes& object = bucket->objects().at("part/hint");
  BOOST_TEST((object.find("secret") == Bytes::npos && first.disk.contents("/dir/hint") == object));
  BOOST_TEST(inherited_hint() == "a secret");

  BOOST_TEST(
      fails_with(save_hint(first.disk, folder_of(first), "hint", "fenced", true), Errc::wrong_identity));
  BOOST_TEST(inherited_hint() == "a secret");
  object.back() ^= 1;
  BOOST_TEST(inherited_hint().empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
