#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

using Listing = std::vector<std::pair<Bytes, Bytes>>;

// One tree, and a map that holds what it should.
struct Tree : TreeRig {
  Tree() {
    run([&] {
      if (!space.try_prepare(1)) return false;
      root = tree.create({});
      return true;
    });
  }

  void put(const Bytes& key, const Bytes& value) {
    run([&] {
      Position at;
      if (!tree.try_seek(root, key, at) || !tree.try_make_room(root, key, value.size(), at)) {
        return false;
      }
      if (at.found) {
        editor.splice(at.leaf(), at.slot(), 0, at.cell().value.size(), value, 0, {});
      } else {
        editor.insert(at.leaf(), at.slot(), {key, value}, {});
      }
      depth = at.depth;
      return true;
    });
    model[key] = value;
  }

  void erase(const Bytes& key) {
    run([&] {
      Position at;
      if (!tree.try_seek(root, key, at)) return false;
      if (at.found) editor.erase(at.leaf(), at.slot(), 1, {});
      return true;
    });
    run([&] { return tree.try_merge(root, key); });
    model.erase(key);
  }

  bool agrees_on(const Bytes& key) {
    std::optional<Bytes> value;
    run([&] {
      Position at;
      if (!tree.try_seek(root, key, at)) return false;
      if (at.found) value = at.cell().value;
      return true;
    });
    return model.contains(key) ? value == model[key] : !value;
  }

  // Follows the fences from leaf to leaf, and notes the pages on the way.
  Listing walk(bool backwards) {
    Listing rows;
    reached.clear();
    std::optional<Bytes> fence;
    do {
      run([&] {
        Position at;
        if (!(backwards ? tree.try_seek_below(root, fence, at)
                        : tree.try_seek(root, fence.value_or(""), at))) {
          return false;
        }
        for (std::size_t step = 0; step < at.depth; ++step) reached.insert(at.path[step].page.id());
        for (std::size_t i = 0; i < (backwards ? at.slot() : at.leaf().count() - at.slot()); ++i) {
          const Cell cell = at.leaf().cell(backwards ? at.slot() - 1 - i : at.slot() + i);
          rows.emplace_back(cell.key, cell.value);
        }
        fence = backwards ? at.lower_fence() : at.upper_fence();
        return true;
      });
    } while (fence);
    return rows;
  }

  std::set<PageId> used_pages(PageId from = PageId{1}) {
    std::set<PageId> used;
    for (PageId page = from; page.value < index.page_count(); ++page) {
      run([&] {
        const Page map = loader.try_fetch(SpaceMap::map_of(page));
        if (map && SpaceMap::is_used(map, page)) used.insert(page);
        return static_cast<bool>(map);
      });
    }
    return used;
  }

  void require_rows() {
    BOOST_REQUIRE(walk(false) == Listing(model.begin(), model.end()));
    BOOST_REQUIRE(walk(true) == Listing(model.rbegin(), model.rend()));
  }

  void require_sound() {
    require_rows();
    BOOST_REQUIRE(reached == used_pages());
  }

  void erase_all(sim::Random& random) {
    while (!model.empty()) erase(Bytes(std::next(model.begin(), random.below(model.size()))->first));
  }

  PageId root;
  Contents model;
  std::size_t depth = 0;
  std::set<PageId> reached;
};

// They differ only at the end, so separators are as long, and inner pages hold few.
Bytes long_key(std::size_t number) { return Bytes(kMaxKeyBytes - 6, 'k') + key_of(number); }

Bytes random_key(sim::Random& random) {
  if (random.one_in(2)) return long_key(random.below(2000));
  Bytes key(random.one_in(2) ? 0 : random.below(20), '\x80');
  for (std::uint64_t left = random.below(6); left > 0; --left)
    key += ByteView("\0a\x7f\xff", 4)[random.below(4)];
  return key;
}

BOOST_FIXTURE_TEST_SUITE(trees, Tree)

BOOST_AUTO_TEST_CASE(random_operations_agree_with_a_map) {
  sim::Random random(1);
  std::size_t deepest = 0;
  for (int phase = 0; phase < 6; ++phase) {
    for (int count = 0; count < 4000; ++count) {
      Bytes key = random_key(random);
      if (random.below(10) < (phase % 2 == 0 ? 8U : 2U)) {
        const std::size_t most = TreePage::kMaxCellPayload - key.size();
        put(key, Bytes(random.one_in(10) ? most : random.below(most), static_cast<char>(count)));
      } else {
        if (const auto near = model.lower_bound(key); near != model.end() && !random.one_in(3))
          key = near->first;
        erase(key);
      }
      deepest = std::max(deepest, depth);
      if (!agrees_on(key) || !agrees_on(random_key(random)))
        BOOST_FAIL("phase " << phase << ", step " << count);
    }
    require_sound();
  }
  BOOST_TEST(deepest >= 4U);
  BOOST_TEST(index.page_count() > 5 * pool.size());
}

BOOST_AUTO_TEST_CASE(a_guess_is_right_while_it_is_fresh_and_harmless_once_it_is_stale) {
  sim::Random random(3);
  std::array<Bytes, kMostPathGuesses> keys;
  std::array<PathGuess, kMostPathGuesses> guesses;
  const auto seek_all = [&](bool are_fresh) {
    for (PathGuess& guess : guesses) {
      run([&] {
        const auto guessed = guess.slots;
        Position plain;
        Position at;
        if (!tree.try_seek(root, guess.key.bytes, plain) || !tree.try_seek(guess, at)) return false;
        if (at.found != plain.found || at.slot() != plain.slot() || at.leaf().id() != plain.leaf().id())
          BOOST_FAIL("a guess misleads");
        if (are_fresh && !guess.follows_previous && guess.slots != guessed)
          BOOST_FAIL("a fresh guess is wrong");
        return true;
      });
    }
  };
  int fresh_rounds = 0;
  for (int round = 0; round < 600; ++round) {
    for (std::size_t i = 0; i < keys.size(); ++i) {
      keys[i] = random_key(random);
      guesses[i] = {root, ByteView(keys[i])};
    }
    tree.guess_paths(guesses);
    const bool is_all_in_memory = index.page_count() < pool.size() / 2;
    seek_all(is_all_in_memory && !model.empty());
    for (int count = 0; count < 4; ++count)
      put(random_key(random), Bytes(random.below(is_all_in_memory ? 40 : 1500), 'v'));
    if (!is_all_in_memory) erase(keys[0]);
    seek_all(false);
    fresh_rounds += is_all_in_memory && depth >= 2 ? 1 : 0;
  }
  BOOST_TEST(fresh_rounds > 20);
  BOOST_TEST(depth >= 3U);
}

BOOST_AUTO_TEST_CASE(an_emptied_deep_tree_shrinks_to_its_root_and_its_pages_are_reused) {
  sim::Random random(2);
  std::uint32_t first_size = 0;
  for (int round = 0; round < 2; ++round) {
    for (std::size_t number = 1500; number > 0; --number) put(long_key(number), Bytes(1500, 'v'));
    BOOST_TEST(depth >= 5U);
    require_sound();
    if (round == 0) first_size = index.page_count();
    BOOST_TEST(index.page_count() == first_size);
    erase_all(random);
    require_sound();
    BOOST_TEST(reached.size() == 1U);
  }
}

BOOST_AUTO_TEST_CASE(rising_keys_fill_their_pages_also_in_the_middle_of_a_tree) {
  const Bytes value(200, 'v');
  for (std::size_t number = 0; number < 2000; ++number) {
    for (const char* run : {"a", "b"}) put(run + key_of(number), value);
  }
  require_sound();
  const std::size_t full_pages = model.size() * TreePage::footprint({"a000000", value}) / kPageBytes;
  BOOST_TEST(reached.size() <= full_pages + full_pages / 10);
}

BOOST_AUTO_TEST_CASE(dismantling_frees_all_but_the_root) {
  for (std::size_t number = 0; number < 600; ++number) put(long_key(number * 7 % 600), Bytes(900, 'v'));
  for (bool done = false; !done;) run([&] { return tree.try_dismantle(root, done); });
  BOOST_CHECK(used_pages() == std::set{root});
}

BOOST_AUTO_TEST_CASE(a_tree_grows_into_a_second_space_map_and_back) {
  // All but the last eight pages of the first map are taken.
  const PageId second_map{SpaceMap::kPagesPerMap};
  const PageId first_free{second_map.value - 8};
  run([&] {
    const Page map = loader.try_fetch(PageId{});
    if (map) editor.write(map, SpaceMap::kBitsAt, Bytes(first_free.value / 8, '\xff'), {});
    return static_cast<bool>(map);
  });
  // So few stay in the pool, and the data file need not be so long.
  for (std::size_t number = 0; number < 60; ++number) put(key_of(number), Bytes(2500, 'v'));
  require_rows();
  BOOST_TEST(!reached.contains(second_map));
  BOOST_CHECK(*reached.rbegin() > second_map + 8);
  reached.erase(root);
  reached.insert(second_map);
  BOOST_CHECK(reached == used_pages(first_free));

  sim::Random random(3);
  erase_all(random);
  BOOST_CHECK(used_pages(first_free) == std::set{second_map});
  for (std::size_t number = 0; number < 4; ++number) put(key_of(number), Bytes(2500, 'v'));
  BOOST_CHECK(used_pages(first_free) == (std::set{first_free, first_free + 1, second_map}));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
