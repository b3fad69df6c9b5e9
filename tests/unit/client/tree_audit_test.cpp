#include "cluster/admin/history/tree_audit.hpp"

#include <boost/test/unit_test.hpp>

#include "common/format/space_map_page.hpp"

namespace regrow::cli {
namespace {

template <class... Values>
Bytes packed(Values... values) {
  Bytes out;
  (append_fixed(out, values), ...);
  return out;
}

// The table "t" has its root at page 2, leaves at 4 and 5, and one large value in its overflow tree at 3.
struct SmallDatabase {
  SmallDatabase() {
    page(0).set_kind(PageKind::space_map);
    pages[SpaceMapPage::kBitsAt] = 0x3f;
    set(1, 0, {{"nt", packed(PageId{2}, PageId{3})}});
    set(2, 1, {{"", packed(PageId{4})}, {"m", packed(PageId{5})}});
    set(3, 0, {{large.chunk_key(0), Bytes(LargeValue::kChunkBytes, 'x')}, {large.chunk_key(1), "end"}});
    set(4, 0, {{"a", "1"}, {"b", packed(large.number, large.size), LargeValue::kFlag}});
    set(5, 0, {{"m", "2"}});
  }

  TreePage page(std::size_t id) { return TreePage(Page(pages.data() + id * kPageBytes)); }

  void set(std::size_t id, std::uint8_t level, const std::vector<Cell>& cells) {
    page(id).format(level);
    for (const Cell& cell : cells) page(id).insert(page(id).count(), cell);
  }

  client::CheckReport audit(const std::set<PageId>& tables_in_flux = {}) {
    TreeAudit trees;
    for (std::size_t id = 0; id < pages.size() / kPageBytes; ++id) trees.add(page(id));
    return trees.finish(tables_in_flux);
  }

  const LargeValue large{7, LargeValue::kChunkBytes + 3};
  Bytes pages = Bytes(7 * kPageBytes, '\0');
};

BOOST_FIXTURE_TEST_SUITE(auditing_trees, SmallDatabase)

BOOST_AUTO_TEST_CASE(a_sound_database_is_counted) {
  const client::CheckReport report = audit();
  BOOST_TEST(report.problems.empty());
  BOOST_TEST((report.tables == 1 && report.pages == 7 && report.rows == 3));
}

BOOST_AUTO_TEST_CASE(each_broken_invariant_is_reported) {
  using Break = std::function<void(SmallDatabase&)>;
  const auto link_to = [](std::uint32_t id) {
    return [id](SmallDatabase& db) { db.set(2, 1, {{"", packed(PageId{4})}, {"m", packed(PageId{id})}}); };
  };
  const std::vector<std::pair<std::string, Break>> breaks = {
      {"page 5 has keys out of order",
       [](auto& db) {
         db.set(5, 0, {{"z", ""}, {"y", ""}});
       }},
      {"page 5 has keys that belong in another",
       [](auto& db) {
         db.set(5, 0, {{"l", ""}});
       }},
      {"page 5 is at the wrong level",
       [](auto& db) {
         db.set(5, 1, {{"", packed(PageId{6})}});
       }},
      {"page 4 is in two places", link_to(4)},
      {"page 6 is malformed", link_to(6)},
      {"page 9, which does not exist", link_to(9)},
      {"page 5 is in use, but is marked as free", [](auto& db) { db.pages[SpaceMapPage::kBitsAt] = 0x1f; }},
      {"page 6 is marked as used", [](auto& db) { db.pages[SpaceMapPage::kBitsAt] = 0x7f; }},
      {"its chunks are not those", [](auto& db) { db.page(3).erase(1, 1); }},
      {"page 1 has a malformed row", [](auto& db) {
         db.set(1, 0, {{"nt", "short"}});
       }}};
  for (const auto& [expected, apply] : breaks) {
    SmallDatabase db;
    apply(db);
    const std::string first = db.audit().problems.at(0);
    BOOST_TEST(first.find(expected) != std::string::npos, first);
  }
}

BOOST_AUTO_TEST_CASE(an_open_transaction_excuses_a_half_written_large_value) {
  page(3).erase(1, 1);
  BOOST_TEST(audit({PageId{2}}).problems.empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::cli
