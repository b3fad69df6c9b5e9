#include <boost/test/unit_test.hpp>
#include <csignal>
#include <fstream>
#include <random>
#include <regrow/tuple.hpp>

#include "common/base/limits.hpp"
#include "tests/cluster/cloning.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;

// Keys in no order, with about 100 bytes in each row.
std::string many_rows(int count, std::string_view text = "text") {
  std::string csv = "id,text\n";
  for (int i = 0; i < count; ++i) csv += fmt::format("{:07},{:.<90}\n", i * 7919L % count, text);
  return csv;
}

struct Transferring : Cloning {
  explicit Transferring(const Words& settings = {}) : db(serve(settings)) {
    fs::create_directory(scratch("tmp"));
  }

  void save(const std::string& name, ByteView bytes) const {
    std::ofstream(scratch(name), std::ios::binary) << bytes;
  }

  // In the test's folder, which takes the temporary files too.
  Running start_shell(const std::string& line) {
    return start_program({"/usr/bin/env", "--chdir=" + scratch(""),
                          "PATH=" + program_path("") + ":/usr/bin:/bin", "REGROW_CLUSTER=" + folder(),
                          "TMPDIR=" + scratch("tmp"), "/bin/bash", "-o", "pipefail", "-c", line});
  }

  Finished shell(const std::string& line, int status = 0) {
    Finished finished = start_shell(line).wait();
    BOOST_REQUIRE_MESSAGE(finished.status == status,
                          line << " ended with " << finished.status << ": " << finished.errors);
    expect_nothing_left();
    return finished;
  }

  void expect_nothing_left() {
    BOOST_TEST(fs::is_empty(scratch("tmp")));
    BOOST_TEST(clone_count() == 0);
  }

  void await_blocked() {
    wait_until("it is blocked", [&] { return contains(must_run({"txn", "list"}), "blocked"); });
  }

  client::Client db;
};

struct WithSmallLog : Transferring {
  WithSmallLog() : Transferring({"node.log_limit=4MiB"}) {}
};

BOOST_FIXTURE_TEST_SUITE(import_export, Transferring)

BOOST_AUTO_TEST_CASE(a_spreadsheets_file_goes_in_and_comes_out) {
  save("people.csv", "People;\r\n\r\nID;Name\r\n007;Zoë\r\n;\r\n8;\"=1+1\r\nx\"\r\n");
  const Finished first = shell("regrow import people people.csv --key id");
  BOOST_TEST(first.output == "imported 2 rows into the new table people, keyed by 'ID': 2 new, 0 replaced\n");
  BOOST_TEST(contains(first.errors, "the header is on line 3"), first.errors);
  BOOST_TEST(must_run({"get", "people", "007"}) == "{\"ID\":\"007\",\"Name\":\"Zoë\"}\n");

  BOOST_TEST(must_run({"import", "people", "-"}, "ID\tName\n9\tAnn\n007\tZoë\n") ==
             "imported 2 rows into people, keyed by 'ID': 1 new, 1 replaced\n");
  const Finished csv = shell("regrow export people --format csv --raw-cells");
  BOOST_TEST(csv.output == "ID,Name\n007,Zoë\n8,\"=1+1\r\nx\"\n9,Ann\n");
  BOOST_TEST(contains(csv.errors, "exported 3 rows"), csv.errors);
  BOOST_TEST(shell("regrow export people --format csv").output ==
             "ID,Name,regrow_escaped\n007,Zoë,\n8,\"'=1+1\r\nx\",\n9,Ann,\n");
  BOOST_TEST(contains(shell("regrow export people --format csv --escape-formulas").output, "8,\"'=1+1"));
  BOOST_TEST(shell("regrow export people").output.starts_with("{\"ID\":\"007\",\"Name\":\"Zoë\"}\n{"));
}

BOOST_AUTO_TEST_CASE(an_ordinary_file_loads_by_itself_or_with_the_flags_that_end_its_refusal) {
  struct File {
    std::string text;
    std::string flags;  // The flags that the refusal suggests.
    std::size_t rows = 0;
    std::string first_row;
  };
  const std::vector<File> files{
      {",code\n0,x1\n1,x2\n", "", 2, R"({"column_1":"0","code":"x1"})"},
      {"\"\",\"code\"\n\"1\",\"x1\"\n", "", 1, R"({"column_1":"1","code":"x1"})"},
      {"\"kg\",\"cm\"\n\"oak\",1,2\n\"yew\",3,4\n", "--header-line 1 --columns column_1,kg,cm", 2,
       R"({"column_1":"oak","kg":"1","cm":"2"})"},
      {",kind\n0,oak\n1,oak\n", "--key column_1", 2, R"({"column_1":"0","kind":"oak"})"},
      {",kg\noak,1\nyew,1\n", "", 2, R"({"column_1":"oak","kg":"1"})"},
      {"#plot,kind\nn,oak\ns,elm\n", "--header-line 1", 2, R"({"#plot":"n","kind":"oak"})"},
      {"Survey,May 2026\nplot,kind\nn,oak\n", "--header-line 2", 1, R"({"plot":"n","kind":"oak"})"},
      {"shop,day\nn,mon\nn,tue\n", "--number-rows", 2, R"({"shop":"n","day":"mon"})"},
      {"shop,day\n,mon\nn,tue\n", "--number-rows", 2, R"({"shop":"","day":"mon"})"},
      {"1,oak\n2,elm\n", "--columns column_1,column_2", 2, R"({"column_1":"1","column_2":"oak"})"},
      {"Our trees\n\n1;oak\n2;elm\n", "--header-line 1 --columns column_1,column_2", 2,
       R"({"column_1":"1","column_2":"oak"})"},
      {"# By: us, in May\n1,2\n3,4\n", "--skip-comments --columns column_1,column_2", 2,
       R"({"column_1":"1","column_2":"2"})"},
      {"# By: us, in May\nplot,kind\nn,oak\n", "", 1, R"({"plot":"n","kind":"oak"})"},
      {"# x,y\n1,2\n3,4\n", "--header-line 1", 2, R"({"# x":"1","y":"2"})"},
      {"# plot,kind\nn,oak\ns,elm\n", "--header-line 1", 2, R"({"# plot":"n","kind":"oak"})"},
      {"#By us,in May\nplot,kind\nn,oak\n", "--header-line 2", 1, R"({"plot":"n","kind":"oak"})"},
      {"Survey,May\nplot,n\na,1\nb,2\n", "--header-line 2", 2, R"({"plot":"a","n":"1"})"},
      {"Survey, May, by us\nplot;n\na;1\nb;2\n", "--header-line 2", 2, R"({"plot":"a","n":"1"})"},
      {"plot,n\na,1\n# The wet ones\nb,2\n", "--skip-comments", 2, R"({"plot":"a","n":"1"})"},
      {"plot,n\na,1\n# Wet, or flooded\nb,2\n", "--skip-comments", 2, R"({"plot":"a","n":"1"})"},
      {"colours\nplain\nred;green\nsky;pink\n", "--delimiter tab", 3, R"({"colours":"plain"})"},
      {"name\nDoe, Jo\nRoe, Al\n", "--delimiter tab", 2, R"({"name":"Doe, Jo"})"},
      {"name;price, net\ntea;1,5\n", "--delimiter ';'", 1, R"({"name":"tea","price, net":"1,5"})"},
      {"id,n,n\n1,2,3\n", "--name-columns", 1, R"({"id":"1","n":"2","n_3":"3"})"},
      {"id,,n\n1,2,3\n", "--name-columns", 1, R"({"id":"1","column_2":"2","n":"3"})"},
      {"id,n\n2,2\n3,3\n1,4,late\n", "--name-columns --ragged", 3, R"({"id":"1","n":"4","column_3":"late"})"},
      {"id,n\n1\n2,3\n", "--ragged", 2, R"({"id":"1","n":""})"},
      {"id\tn\n1\t\"a\" b\n", "--no-quotes", 1, R"({"id":"1","n":"\"a\" b"})"},
      {"id,n\n1,Zo\xeb\n", "--encoding windows-1252", 1, R"({"id":"1","n":"Zoë"})"},
      {"a\0\n\0b\0"s, "--encoding utf-16le", 1, R"({"a":"b"})"},
      {"[\n {\"id\": 1},\n {\"id\": 2}\n]\n", "", 2, R"({"id":1})"},
      {"{\n \"id\": 1\n}\n{\n \"id\": 2\n}\n", "--format json", 2, R"({"id":1})"},
      {R"([{"tags": []}, {}])", "--number-rows", 2, R"({"tags":[]})"},
  };
  for (std::size_t i = 0; i < files.size(); ++i) {
    const File& file = files[i];
    BOOST_TEST_INFO_SCOPE(quoted_text(file.text));
    save("file", file.text);
    const std::string table = fmt::format("t{}", i);
    const std::string line = fmt::format("regrow import {} file ", table);
    if (!file.flags.empty()) {
      const std::string refusal = shell(line, 2).errors;
      BOOST_TEST(refusal.ends_with("give " + file.flags + '\n'), refusal);
    }
    shell(line + file.flags);
    const Rows rows = rows_of(db, table);
    BOOST_REQUIRE(rows.size() == file.rows);
    BOOST_TEST(rows.begin()->second == file.first_row);
  }
}

BOOST_AUTO_TEST_CASE(numbered_rows_replace_no_other_files_rows) {
  const Words command{"import", "log", "-", "--number-rows"};
  must_run(command, "tree\noak\nelm\n");
  BOOST_TEST(contains(must_run(command, "tree\noak\nelm\nash\n"), "1 new, 2 replaced"));
  const Rows rows = rows_of(db, "log");
  BOOST_TEST(rows.at(tuple::pack(3)) == R"({"tree":"ash"})");
  for (const char* other : {"tree\noak\nyew\nash\nfir\n", "tree\noak\n"}) {
    save("other.csv", other);
    BOOST_TEST(contains(shell("regrow import log other.csv --number-rows", 2).errors, "such as (2)"));
  }
  BOOST_CHECK(rows_of(db, "log") == rows);
}

BOOST_AUTO_TEST_CASE(any_table_comes_back_through_a_pipe) {
  std::mt19937 random(1);
  const auto random_bytes = [&](std::size_t size) {
    Bytes bytes(size, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random());
    return bytes;
  };
  Rows rows{{"", ""},
            {tuple::pack(-1, "ann"), R"({"n": 1.10})"},
            {"=formula", "[1]"},
            {"k", R"({"id":"k"})"},
            {Bytes(kMaxKeyBytes, '\0'), random_bytes(2 * kMiB)}};
  for (int i = 0; i < 300; ++i) rows[random_bytes(1 + i % 9)] = random_bytes(i);
  for (const auto& [key, value] : rows) must(db.put("t", key, value));

  for (const std::string format : {"jsonl", "csv", "tsv"}) {
    shell(fmt::format("regrow export t --format {0} | regrow import {0} -", format));
    BOOST_CHECK_MESSAGE(rows_of(db, format) == rows, format);
  }
  shell("regrow export t --format csv --escape-formulas | regrow import escaped - --escape-formulas");
  BOOST_CHECK(rows_of(db, "escaped") == rows);
  BOOST_TEST(contains(shell("regrow export t").output, R"x({"regrow_key":"(-1, \"ann\")","n": 1.10})x"));

  must(db.create_table("empty"));
  BOOST_TEST(
      shell("regrow export empty --format csv | regrow import copy -").output.starts_with("imported 0 rows"));
  BOOST_TEST(rows_of(db, "copy").empty());
}

BOOST_AUTO_TEST_CASE(a_fault_at_the_end_of_a_long_file_imports_nothing) {
  must(db.put("t", "0000000", "old"));
  // More than is sorted in memory.
  const std::string good = many_rows(80'000);
  for (const auto& [last, message] :
       Rows{{"0007919,again\n0000000,again\n",
             "line 80002: the key '0007919', in column 'id', is on line 3 too (2 rows"},
            {",no key\n", "line 80002: the key, in column 'id', is empty"},
            {"x,\"open\ny,z\n", "line 80002: the quote"}}) {
    save("bad.csv", good + last);
    for (const char* line : {"regrow import t bad.csv", "cat bad.csv | regrow import new -"}) {
      const Finished refused = shell(line, 2);
      BOOST_TEST((contains(refused.errors, message) && contains(refused.errors, "nothing was imported")),
                 refused.errors);
    }
  }
  BOOST_CHECK((rows_of(db) == Rows{{"0000000", "old"}}));
  BOOST_TEST(must_run({"table", "list"}) == "t\n");

  BOOST_TEST(contains(must_run({"import", "t", "-"}, good), "79,999 new, 1 replaced"));
  BOOST_TEST(rows_of(db).size() == 80'000);
}

BOOST_AUTO_TEST_CASE(wrong_use_has_its_exit_status) {
  save("a.csv", "id\n1\n");
  BOOST_TEST(contains(shell("regrow import t missing.csv", 1).errors, "missing.csv"));
  BOOST_TEST(contains(shell("regrow export missing", 1).errors, "no table 'missing'"));
  for (const char* line : {"import t .", "import t a.csv --key ''", "import t a.csv --format xml",
                           "import t a.csv --delimiter ab", "import t a.csv --header-line 0",
                           "import '' a.csv", "export t --escape-formulas", "export t --format json",
                           "import t a.csv --key id --number-rows", "import t a.csv --columns ,"})
    shell("regrow "s + line, 2);
  shell("regrow import t a.csv");
  BOOST_TEST(contains(shell("regrow export t > /dev/full", 3).errors, "not complete"));
  kill(cli::Role::node);
  for (const char* line : {"regrow import t a.csv", "regrow export t"})
    BOOST_TEST(contains(shell(line, 3).errors, "regrow up"));
}

BOOST_AUTO_TEST_CASE(an_import_that_is_stopped_leaves_no_row) {
  save("rows.csv", many_rows(10'000));
  client::Transaction rival = db.begin();
  BOOST_TEST(!must(rival.get("t", "0009000")).has_value());

  Running interrupted = start_shell("exec regrow import t rows.csv");
  await_blocked();
  const Finished stopped = interrupted.interrupt();
  BOOST_TEST(stopped.status == 130);
  BOOST_TEST(contains(stopped.errors, "No row was imported"), stopped.errors);
  BOOST_TEST(contains(shell("regrow import t rows.csv --timeout 0.5", 3).errors, "No row was imported"));
  BOOST_TEST(rows_of(db).empty());

  // The import is the younger in a deadlock, so it is rolled back. It starts again, and counts each row once.
  Running patient = start_shell("exec regrow import t rows.csv");
  await_blocked();
  must(rival.put("t", "0000001", "the rival's"));
  must(rival.commit());
  BOOST_TEST(contains(patient.wait().output, "9,999 new, 1 replaced"));
  BOOST_TEST(rows_of(db).size() == 10'000);
}

BOOST_FIXTURE_TEST_CASE(a_file_that_is_larger_than_the_log_goes_in_parts, WithSmallLog) {
  save("old.csv", many_rows(30'000, "old"));
  client::Transaction rival = db.begin();
  BOOST_TEST(!must(rival.get("t", "0009000")).has_value());
  Running interrupted = start_shell("exec regrow import t old.csv");
  await_blocked();
  const Finished stopped = interrupted.interrupt();
  rival.rollback();
  const std::size_t stored = rows_of(db).size();
  BOOST_TEST((stopped.status == 130 && stored > 1000 && stored <= 9000));
  BOOST_TEST(contains(stopped.errors,
                      fmt::format("only the {},{:03} with the lowest keys", stored / 1000, stored % 1000)),
             stopped.errors);

  // These settings promise more than the node has, so it has to learn from the refusal.
  save("new.csv", many_rows(30'000, "new"));
  const Finished finished = shell("REGROW_NODE_LOG_LIMIT=4GiB regrow import t new.csv");
  BOOST_TEST(contains(finished.errors, "in parts"), finished.errors);
  BOOST_TEST(contains(finished.output, fmt::format("{},{:03} replaced", stored / 1000, stored % 1000)),
             finished.output);
  const Rows rows = rows_of(db);
  BOOST_TEST(std::count_if(rows.begin(), rows.end(),
                           [](const auto& row) { return contains(row.second, "new"); }) == 30'000);
}

BOOST_AUTO_TEST_CASE(an_export_is_of_one_moment_and_stops_no_writer) {
  must_run({"import", "t", "-"}, many_rows(20'000));
  const auto set_both_ends = [&](const std::string& value) {
    client::Batch batch;
    for (const char* key : {"!first", "~last"}) batch.put("t", key, value);
    must(db.execute(batch));
  };
  Rows expected = rows_of(db);
  client::Transaction unfinished = db.begin();
  must(unfinished.put("t", "0000005", "committed later"));
  set_both_ends(expected["!first"] = expected["~last"] = "before");

  // Its reader takes one byte, and then waits for the test.
  Running exporting = start_shell("mkfifo go; regrow export t | { head -c 1; read -r < go; cat; }");
  wait_until("it writes", [&] { return !exporting.output_so_far().empty(); });
  must(db.mark("m"));
  set_both_ends("after");
  must(unfinished.commit());
  must(db.delete_range("t", {"0001", "1"}));
  save("go", "\n");
  const Finished exported = exporting.wait();
  BOOST_TEST(exported.status == 0);
  must_run({"import", "copy", "-"}, exported.output);
  BOOST_CHECK(rows_of(db, "copy") == expected);

  BOOST_CHECK(shell("regrow export t --at m").output == exported.output);
  clone("past", {"--at", "m"});
  BOOST_CHECK(must_run({"export", "t", "--from", scratch("past")}) == exported.output);
}

BOOST_AUTO_TEST_CASE(an_export_cleans_up_after_a_closed_pipe_and_an_interruption) {
  must_run({"import", "t", "-"}, many_rows(20'000));
  const Finished cut = shell("regrow export t --format csv | head -n 1", 128 + SIGPIPE);
  BOOST_TEST(cut.output == "id,text\n");
  BOOST_TEST(!contains(cut.errors, "regrow:"), cut.errors);

  // It holds the pipe's other end itself, so the pipe fills and stays open.
  Running stuck = start_shell("mkfifo pipe; head -c 1 < pipe & exec regrow export t 1<> pipe");
  wait_until("it writes", [&] { return !stuck.output_so_far().empty(); });
  BOOST_TEST(clone_count() == 1);
  const Finished stopped = stuck.interrupt();
  BOOST_TEST(stopped.status == 130);
  BOOST_TEST(contains(stopped.errors, "not complete"), stopped.errors);
  expect_nothing_left();
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
