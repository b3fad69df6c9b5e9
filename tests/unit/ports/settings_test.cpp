#include "common/config/settings.hpp"

#include <boost/test/unit_test.hpp>
#include <filesystem>
#include <fstream>

#include "common/base/text_file.hpp"
#include "common/net/allow_list_watcher.hpp"
#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

struct SettingsFile {
  Result<Settings> load(std::string_view text) const {
    std::ofstream(file) << text;
    return load_settings(file);
  }
  Bytes text() { return read_file(side.ports().disk(), file); }

  RealSide side;
  std::string file = side.folder() + "/cluster.toml";
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(settings, SettingsFile)

BOOST_AUTO_TEST_CASE(every_kind_of_value_is_saved_and_loaded) {
  must(save_settings(file,
                     {"node.buffer_pool=256MiB", "node.durability=local", "node.spare_dirs=s1,/mnt/s2/"}));
  must(save_settings(
      file, {"node.address=tcp://127.0.0.1:7400", "archiver.dir=a \"b\" \\ = é", "node.log_limit=1500001"}));
  const Settings loaded = must(load_settings(file));
  BOOST_TEST(loaded.node.buffer_pool == 256 * kMiB);
  BOOST_TEST(loaded.node.log_limit == 1500001U);
  BOOST_CHECK(loaded.node.durability == Durability::local);
  BOOST_TEST(loaded.node.spare_dirs == (std::vector<std::string>{side.folder() + "/s1", "/mnt/s2"}));
  BOOST_TEST(loaded.node.address == "tcp://127.0.0.1:7400");
  BOOST_TEST(loaded.archiver.dir == side.folder() + "/a \"b\" \\ = é");
  BOOST_TEST(loaded.archiver.run_size == Settings().archiver.run_size);
}

BOOST_AUTO_TEST_CASE(folders_follow_a_file_that_is_moved) {
  must(save_settings(file, {}));
  must(save_settings(file, {"backup.dir=../elsewhere"}));
  const std::string moved = side.folder() + "/moved";
  std::filesystem::create_directory(moved);
  std::filesystem::rename(file, moved + "/cluster.toml");
  const Settings loaded = must(load_settings(moved + "/cluster.toml"));
  BOOST_TEST(loaded.node.data_dir == moved + "/data");
  BOOST_TEST(loaded.backup.dir == side.folder() + "/elsewhere");
}

BOOST_AUTO_TEST_CASE(errors_name_the_place_and_the_remedy) {
  BOOST_TEST(fails_with(load_settings(file), Errc::not_found));
  BOOST_TEST(mentions(load("[node]\n\nbufer_pool = 1\n"),
                      file + ":3: unknown setting 'node.bufer_pool'; the nearest is node.buffer_pool"));
  BOOST_TEST(mentions(load("run_size = 1\n"), "the nearest is archiver.run_size"));
  BOOST_TEST(mentions(load("[node]\nbuffer_pool = '1KiB'\n"), ":2: node.buffer_pool: 1KiB is out of range"));
  BOOST_TEST(mentions(load("[node]\nlog_dir = 7\n"), ":2: node.log_dir: its value has the wrong type"));
  BOOST_TEST(mentions(load("[restore]\nsegment_size = 10000\n"), "not a multiple of 8KiB"));
  BOOST_TEST(mentions(load("\n[node\n"), ":2: not valid TOML"));
  BOOST_TEST(mentions(load("[backup]\ndir = './archive/'\n"), "archiver.dir and backup.dir are both"));
}

BOOST_AUTO_TEST_CASE(a_refused_assignment_changes_nothing) {
  must(save_settings(file, {}));
  const Bytes before = text();
  for (const char* bad : {"node.durability=maybe", "node.pool=1GiB", "node.buffer_pool", "node.address=7400",
                          "node.log_dir=", "node.log_dir=data", "node.spare_dirs=a,,b", "node.log_dir=a\nb",
                          "node.name=", "node.name=../b", "node.name=-b", "node.lease=1ms"}) {
    BOOST_TEST(fails_with(save_settings(file, {"node.log_limit=2GiB", bad}), Errc::invalid_argument), bad);
    BOOST_TEST(text() == before);
  }
  BOOST_TEST(must(side.ports().disk().list(side.folder())).size() == 1U);
}

BOOST_AUTO_TEST_CASE(an_assignment_mends_a_bad_value) {
  BOOST_TEST(!load("[node]\nbuffer_pool = 'lots'\nlog_limit = 2097152\n").has_value());
  must(save_settings(file, {"node.buffer_pool=1MiB"}));
  BOOST_TEST(must(load_settings(file)).node.log_limit == 2 * kMiB);
}

BOOST_AUTO_TEST_CASE(sizes_are_parsed_strictly_and_shown_exactly) {
  BOOST_TEST(must(parse_size("1 GiB")) == kGiB);
  BOOST_TEST(must(parse_size("500mb")) == 500'000'000U);
  BOOST_TEST(must(parse_size("4096")) == 4096U);
  for (const char* bad : {"", "MiB", "-1", "1.5GiB", "1 lot", "99999999999TiB", "99999999999999999999"}) {
    BOOST_TEST(fails_with(parse_size(bad), Errc::invalid_argument), bad);
  }
  BOOST_TEST(format_size(1536 * kMiB) == "1536MiB");
  for (const std::uint64_t size : {0UL, 1UL, 1025UL, 3 * kGiB, UINT64_MAX}) {
    BOOST_TEST(must(parse_size(format_size(size))) == size);
  }
}

BOOST_AUTO_TEST_CASE(durations_need_a_unit) {
  using namespace std::chrono_literals;
  BOOST_CHECK(must(parse_duration("250ms")) == 250ms);
  BOOST_CHECK(must(parse_duration("5 min")) == 5min);
  BOOST_CHECK(must(parse_duration("7 Days")) == 168h);
  for (const char* bad : {"", "30", "s", "-1s", "1.5h", "1M", "1 fortnight", "999999999999999d"})
    BOOST_TEST(fails_with(parse_duration(bad), Errc::invalid_argument), bad);
  BOOST_TEST(format_duration(90min) == "90min");
  BOOST_TEST(mentions(load("[limits]\nidle_transaction = 30\n"),
                      ":2: limits.idle_transaction: '30' is not a duration"));
}

BOOST_AUTO_TEST_CASE(a_flag_overrides_a_variable_and_that_the_file) {
  must(load("[node]\nbuffer_pool = '1MiB'\nlog_limit = '1MiB'\nscrub_rate = '1MiB'\n"));
  setenv("REGROW_NODE_LOG_LIMIT", "2MiB", 1);
  setenv("REGROW_NODE_SCRUB_RATE", "2MiB", 1);
  const Settings::Node node = must(load_settings(file, {"node.scrub_rate=3MiB"})).node;
  BOOST_TEST((node.buffer_pool == kMiB && node.log_limit == 2 * kMiB && node.scrub_rate == 3 * kMiB));
  must(save_settings(file, {}));

  setenv("REGROW_NODE_LOG_LIMIT", "lots", 1);
  BOOST_TEST(mentions(load_settings(file), "the variable REGROW_NODE_LOG_LIMIT: 'lots' is not a size"));
  unset_setting_variables();
  for (const char* slip : {"REGROW_SECURITY_ALLOWED", "REGROW_SECURTY_ALLOW_LIST", "REGROW_ALLOW_LIST"}) {
    setenv(slip, "x", 1);
    BOOST_TEST(mentions(load_settings(file), "the nearest is REGROW_SECURITY_ALLOW_LIST"), slip);
    unset_setting_variables();
  }
  for (const char* unrelated :
       {"REGROW_CLUSTER", "REGROW_NODES", "REGROW_DIR", "REGROW_NODE_PORT_7400_TCP"}) {
    setenv(unrelated, "x", 1);
    BOOST_TEST(load_settings(file).has_value(), unrelated);
    unsetenv(unrelated);
  }
  BOOST_TEST(must(load_settings(file)).node.log_limit == kMiB);
}

BOOST_AUTO_TEST_CASE(durability_is_remote_by_default_wherever_the_archiver_is) {
  const auto durability_after = [this](const std::string& assignment) {
    must(save_settings(file, {assignment}));
    return must(load_settings(file)).node.durability;
  };
  BOOST_CHECK(durability_after("archiver.address=tcp://127.0.0.1:7401") == Durability::remote);
  BOOST_CHECK(durability_after("archiver.address=tcp://db2.example:7401") == Durability::remote);
  BOOST_CHECK(durability_after("node.durability=local") == Durability::local);
}

BOOST_AUTO_TEST_CASE(a_file_saved_on_windows_reads_the_same) {
  const std::string ansi = "# \xe9\r\n[node]\r\nlog_dir = \"caf\xe9\"\r\nbuffer_pool = \"3MiB\"";
  std::string utf8 = "\xef\xbb\xbf";
  std::string little = "\xff\xfe";
  std::string big = "\xfe\xff";
  for (const char c : ansi) {
    utf8 += c == '\xe9' ? "é" : std::string(1, c);
    little += {c, '\0'};
    big += {'\0', c};
  }
  for (const std::string& saved : {utf8, utf8.substr(3), little, big}) {
    const Settings loaded = must(load(saved));
    BOOST_TEST((loaded.node.log_dir == side.folder() + "/café" && loaded.node.buffer_pool == 3 * kMiB));
    must(save_settings(file, {"node.buffer_pool=4MiB"}));
    std::string expected = saved;
    expected[expected.find('3')] = '4';
    BOOST_TEST(text() == expected);
  }
  BOOST_TEST(mentions(load("\r\n[node]\r\nlog_dri = 'x'\r\n"), ":3: unknown setting"));
}

BOOST_AUTO_TEST_CASE(an_encoding_is_not_guessed) {
  // ł in Windows-1250, and ³ in Windows-1252.
  const std::string polish = "[node]\nlog_dir = 'é'\r\ndata_dir = '\xb3'";
  BOOST_TEST(mentions(load(polish), ":3: the byte '\\xb3' is not UTF-8 text; save all of the file as UTF-8"));
  BOOST_TEST(fails_with(save_settings(file, {"node.buffer_pool=4MiB"}), Errc::invalid_argument));
  BOOST_TEST(text() == polish);
  BOOST_TEST(must(TextFile::read(file)).lines() == "[node]\nlog_dir = 'é'\ndata_dir = '?'");
  BOOST_TEST(mentions(load(std::string("[node]\n[\0b\0", 11)), ":2: there is a zero byte"));
}

BOOST_AUTO_TEST_CASE(an_allow_list_that_is_saved_in_another_encoding_still_revokes) {
  const PublicKey ann{{1}};
  const PublicKey bob{{2}};
  const std::string anns_line = "ann admin * " + ann.text() + "\n";
  must(save_text(file, anns_line + "bob admin * " + bob.text() + "\n"));
  const auto watcher = must(AllowListWatcher::start(file));
  BOOST_TEST(watcher->current()->grants.contains(bob));
  must(save_text(file, "# Zo\xeb has removed bob\n" + anns_line));
  BOOST_TEST(RealSide::wait_until([&] { return !watcher->current()->grants.contains(bob); }));
  BOOST_TEST(watcher->current()->grants.contains(ann));
  BOOST_TEST(mentions(AllowListWatcher::start(file), ":1: the byte '\\xeb' is not UTF-8"));
}

BOOST_AUTO_TEST_CASE(an_assignment_changes_only_its_setting) {
  // Each text has the place of the change in <>, as the old and the new text with | between them.
  for (const std::string_view change : {
           "# Ask ops first\n[node] # ours\n\"log_dir\"='żółw'\nlog_limit\t=  <'1GiB'|\"2GiB\">  # é\n",
           "[node]\nlog_limit = <1_073_741_824|\"2GiB\">",
           "[node]\nlog_limit = <'''\n1GiB'''|\"2GiB\"> # why\n",
           "[node]\nlog_limit = <true|\"2GiB\">\n",
           "[node]\nlog_limit = '2048 MiB'<|>\n",
           "node = { log_dir = 'żółw', log_limit = <'1GiB'|\"2GiB\"> }\n",
           "node.log_limit = <'1GiB'|\"2GiB\">\r\n",
           "'node.log_limit' = <'1GiB'|\"2GiB\">\r",
           "[node]\n# Space\n#log_limit = '4GiB'\n<|log_limit = \"2GiB\"\n>log_dir = 'l'\n",
           ("[node]\r\n  spare_dirs = [\r\n'a',\r\n  ] # x\r\n<|  log_limit = "
            "\"2GiB\"\r\n>\r\n[backup]\r\n#log_limit = 1"),
           "[node]\r<|log_limit = \"2GiB\"\r>[backup]\r\x1a",
           "[node]<|\nlog_limit = \"2GiB\">",
           "node.log_dir = 'l'\n<|node.log_limit = \"2GiB\"\n>[backup]\n",
           "node = { log_dir = 'é'<|, log_limit = \"2GiB\"> }",
           "node = {<|log_limit = \"2GiB\">}",
           "[backup]\r\ndir = 'b' # last<|\r\n\r\n[node]\r\nlog_limit = \"2GiB\"\r\n>",
           "<|[node]\nlog_limit = \"2GiB\"\n>",
       }) {
    const std::size_t begin = change.find('<');
    const std::size_t middle = change.find('|');
    const std::size_t end = change.find('>');
    const auto with = [&](std::size_t from, std::size_t to) {
      return fmt::format("{}{}{}", change.substr(0, begin), change.substr(from + 1, to - from - 1),
                         change.substr(end + 1));
    };
    std::ofstream(file) << with(begin, middle);
    const auto mode = std::filesystem::perms(0640);
    std::filesystem::permissions(file, mode);
    must(save_settings(file, {"node.log_limit=2GiB"}));
    BOOST_TEST(text() == with(middle, end));
    BOOST_CHECK(std::filesystem::status(file).permissions() == mode);
  }

  must(load("[node]\nspare_dirs = [ # two\n  'a', 'b',\n] # disks\n"));
  must(save_settings(file, {"node.spare_dirs=c", "backup.dir=d", "backup.retention=1d"}));
  BOOST_TEST(text() == "[node]\nspare_dirs = [\"c\"] # disks\n\n[backup]\ndir = \"d\"\nretention = \"1d\"\n");
}

BOOST_AUTO_TEST_CASE(a_path_that_is_not_what_it_looks_like_is_refused) {
  BOOST_TEST(mentions(load("[node]\nlog_dir = \"disks\\new\"\n"), "write / between folders"));
  BOOST_TEST(mentions(load("[node]\nlog_dir = '/mnt/log '\n"), "remove the spaces"));
  BOOST_TEST(mentions(load("[node]\nspare_dirs = ['my\u00a0disk']\n"), "no-break space"));
  BOOST_TEST(mentions(load("[client]\nkey_file = '~/my.key'\n"), "home folder"));
  BOOST_TEST(mentions(load("[node]\nlog_dir\u00a0= 'x'\n"), "no-break or invisible space"));
  BOOST_TEST(must(load("[node]\nspare_dirs = '/a, /b'\n")).node.spare_dirs ==
             (std::vector<std::string>{"/a", "/b"}));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
