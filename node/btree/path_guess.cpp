#include "node/btree/btree.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kCacheLineBytes = 64;

// A binary search in one page. The slot that it looks for is from `first` to `first + count`.
struct Search {
  PathGuess* guess;
  PageId id;
  TreePage page;
  std::size_t first;
  std::size_t count;
  bool is_inner;

  bool fetch(BufferPool& pool, PageLoader& loader) {
    const Frame* frame = pool.find(id);
    if (frame == nullptr) {
      loader.prefetch(id);
      return false;
    }
    page = TreePage(pool.page_in(*frame));
    __builtin_prefetch(&frame->referenced);
    __builtin_prefetch(page.data());
    __builtin_prefetch(page.data() + kCacheLineBytes);
    return true;
  }

  bool begin() {
    if (page.kind() != PageKind::tree || page.count() == 0) return false;
    is_inner = !page.is_leaf();
    first = is_inner ? 1 : 0;
    count = page.count() - first;
    for (std::size_t at = 2 * kCacheLineBytes; at < page.slots_end(); at += kCacheLineBytes)
      __builtin_prefetch(page.data() + at);
    return true;
  }

  // One halving. It does not branch on the comparison, which no processor could predict.
  void step() {
    const std::size_t half = count / 2;
    const std::size_t goes_right = page.is_below(first + half, guess->key, is_inner) ? SIZE_MAX : 0;
    first += (half + 1) & goes_right;
    count = half - (~count & 1 & goes_right);
    page.prefetch(first + count / 2);
  }

  // Notes the slot that was found. Gives whether there is a level below.
  bool finish(const BufferPool& pool, std::size_t level) {
    const std::size_t slot = is_inner ? first - 1 : first;
    guess->slots[level] = static_cast<std::uint16_t>(slot);
    if (is_inner) {
      id = page.child(slot);
      pool.expect(id);
    } else if (slot < page.count()) {
      const ByteView value = page.cell(slot).value;
      const char* used = value.data() + std::min<std::size_t>(guess->value_offset, value.size());
      __builtin_prefetch(used);
      __builtin_prefetch(std::min(used + kCacheLineBytes, value.end()));
    }
    return is_inner;
  }
};

// Calls `goes_on` with each search, and keeps the searches for which it gives true.
template <class GoesOn>
void advance(std::span<Search*>& searches, GoesOn goes_on) {
  std::size_t kept = 0;
  for (Search* search : searches) {
    searches[kept] = search;
    kept += goes_on(*search) ? 1 : 0;
  }
  searches = searches.first(kept);
}

// Keys that differ only in their last byte are mostly in one leaf.
bool are_neighbours(const PathGuess& a, const PathGuess& b) {
  const ByteView key = a.key.bytes;
  return a.root == b.root && key.size() == b.key.bytes.size() &&
         b.key.bytes.starts_with(key.substr(0, key.size() - 1));
}

}  // namespace

void BTree::guess_paths(std::span<PathGuess> guesses) {
  REGROW_ASSERT(guesses.size() <= kMostPathGuesses);
  std::array<Search, kMostPathGuesses> room;
  std::array<Search*, kMostPathGuesses> going;
  std::size_t count = 0;
  for (std::size_t i = 0; i < guesses.size(); ++i) {
    guesses[i].follows_previous = i > 0 && are_neighbours(guesses[i - 1], guesses[i]);
    if (guesses[i].follows_previous) continue;
    room[count] = {&guesses[i], guesses[i].root};
    going[count] = &room[count];
    ++count;
  }

  std::span<Search*> searches(going.data(), count);
  for (std::size_t level = 0; level < PathGuess::kLevels && !searches.empty(); ++level) {
    advance(searches, [&](Search& search) { return search.fetch(pool_, loader_); });
    advance(searches, [](Search& search) { return search.begin(); });
    std::size_t widest = 0;
    for (const Search* search : searches) {
      widest = std::max(widest, search->count);
      search->page.prefetch(search->first + search->count / 2);
    }
    for (; widest > 0; widest /= 2) {
      for (Search* search : searches) {
        if (search->count > 0) search->step();
      }
    }
    advance(searches, [&](Search& search) { return search.finish(pool_, level); });
  }
}

}  // namespace regrow::node
