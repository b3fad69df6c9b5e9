#include "common/io/lmdb_pages.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "common/io/metadata.hpp"

namespace regrow {
namespace {

// One walk over a file's pages. It visits no page twice, so it ends on any input.
class LmdbWalk {
 public:
  explicit LmdbWalk(const posix::Descriptor& file) : file_(file) {}

  Result<LmdbShape> run(const VisitEntry& visit, const std::set<ByteView>* changing) {
    REGROW_LET(meta, newest_meta());
    const auto visit_entry = [&](ByteView key, ByteView value) {
      visit(key, value);
      return Status();
    };
    REGROW_TRY(walk({.changing = changing, .visit = visit_entry}, meta.data() + kEntryTreeAt));

    std::uint64_t last_commit = 0;
    const auto visit_free = [&](ByteView key, ByteView value) -> Status {
      last_commit = __builtin_bswap64(load<std::uint64_t>(key.data()));
      ByteReader in(value);
      const auto count = in.fixed<std::uint64_t>();
      if (!in.ok() || count > in.rest().size() / 8 || last_commit > commit_of(meta))
        return fail(Errc::corrupt, "its list of free pages is damaged");
      for (std::uint64_t i = 0; i < count; ++i) REGROW_TRY(mark_used(in.fixed<std::uint64_t>(), 1));
      return {};
    };
    Status free_list = walk({.lists_free_pages = true, .visit = visit_free}, meta.data() + kFreeTreeAt);
    return LmdbShape{free_list, free_list ? last_commit : 0};
  }

 private:
  static constexpr std::size_t kPageHeaderBytes = 16;
  static constexpr std::size_t kNodeHeaderBytes = 8;
  static constexpr std::size_t kFreeTreeAt = 40;
  static constexpr std::size_t kEntryTreeAt = 88;
  static constexpr std::size_t kLastPageAt = 136;
  static constexpr std::size_t kCommitAt = 144;
  static constexpr std::size_t kMetaBytes = 152;
  static constexpr std::uint16_t kMostDepth = 32;
  static constexpr std::uint16_t kLargeValueFlag = 1;
  enum class PageKind : std::uint16_t { branch = 1, leaf = 2, large_value = 4, meta = 8 };

  struct Tree {
    bool lists_free_pages = false;
    const std::set<ByteView>* changing = nullptr;
    std::function<Status(ByteView key, ByteView value)> visit;
    std::uint64_t entries = 0;
    Bytes least_key;  // No later key may be below it.
  };

  struct Node {
    std::uint32_t number = 0;
    std::uint16_t flags = 0;
    ByteView key;
    ByteView stored;  // The value, or where it is.
  };

  static Failure damaged(std::uint64_t page) { return fail(Errc::corrupt, "its page {} is damaged", page); }
  static std::uint64_t commit_of(const Bytes& meta) { return load<std::uint64_t>(meta.data() + kCommitAt); }

  // A sector that cannot be read is damage like any other.
  Result<Bytes> read(std::uint64_t page, std::size_t size) const {
    Bytes bytes(size, '\0');
    const ssize_t count = posix::uninterrupted(
        [&] { return ::pread(file_.get(), bytes.data(), size, static_cast<off_t>(page * page_bytes_)); });
    if (count != static_cast<ssize_t>(size)) return fail(Errc::corrupt, "its page {} cannot be read", page);
    return bytes;
  }

  Result<Bytes> read_page(std::uint64_t page, PageKind kind, std::size_t size) const {
    REGROW_LET(bytes, read(page, size));
    if (load<std::uint64_t>(bytes.data()) != page || load<PageKind>(bytes.data() + 10) != kind)
      return damaged(page);
    return std::move(bytes);
  }

  Result<Bytes> read_meta(std::uint64_t page) const {
    constexpr std::uint64_t kMagicAndVersion = 0x1'BEEFC0DE;
    constexpr std::uint16_t kKeyOrderFlags = 0x7e;
    constexpr std::uint16_t kIntegerKeys = 0x08;
    REGROW_LET(meta, read_page(page, PageKind::meta, kMetaBytes));
    if (load<std::uint64_t>(meta.data() + kPageHeaderBytes) != kMagicAndVersion ||
        (load<std::uint16_t>(meta.data() + kFreeTreeAt + 4) & kKeyOrderFlags) != kIntegerKeys ||
        load<std::uint16_t>(meta.data() + kEntryTreeAt + 4) != 0 ||
        (commit_of(meta) != 0 && commit_of(meta) % 2 != page)) {
      return damaged(page);
    }
    return std::move(meta);
  }

  Result<Bytes> newest_meta() {
    const auto page_size_in = [](const Bytes& meta) {
      return load<std::uint32_t>(meta.data() + kFreeTreeAt);
    };
    REGROW_LET(first, read_meta(0));
    page_bytes_ = page_size_in(first);
    if (!std::has_single_bit(page_bytes_) || page_bytes_ < 4 * kKiB || page_bytes_ > 32 * kKiB)
      return damaged(0);
    REGROW_LET(second, read_meta(1));
    const bool is_first = commit_of(first) >= commit_of(second);
    Bytes& newest = is_first ? first : second;
    if (page_size_in(second) != page_bytes_ || commit_of(newest) - commit_of(is_first ? second : first) > 1)
      return damaged(1);

    struct stat status {};
    const auto last_page = load<std::uint64_t>(newest.data() + kLastPageAt);
    if (::fstat(file_.get(), &status) != 0 || last_page == 0 ||
        last_page >= static_cast<std::uint64_t>(status.st_size) / page_bytes_) {
      return fail(Errc::corrupt, "it has been cut short");
    }
    is_used_.resize(last_page + 1);
    is_used_[0] = is_used_[1] = true;
    return std::move(newest);
  }

  // A page may be used only once. That check also stops a walk that would go round a cycle.
  Status mark_used(std::uint64_t first, std::uint64_t count) {
    if (first >= is_used_.size() || count > is_used_.size() - first) return damaged(first);
    for (std::uint64_t page = first; page < first + count; ++page) {
      if (is_used_[page]) return damaged(page);
      is_used_[page] = true;
    }
    return {};
  }

  Status walk(Tree tree, const char* description) {
    const auto depth = load<std::uint16_t>(description + 6);
    const auto root = load<std::uint64_t>(description + 40);
    if (depth > 0 && depth <= kMostDepth) REGROW_TRY(walk_page(tree, root, depth));
    if (depth > kMostDepth || (depth == 0 && root != UINT64_MAX) ||
        tree.entries != load<std::uint64_t>(description + 32)) {
      return fail(Errc::corrupt, "a tree of it is not as its first pages say");
    }
    return {};
  }

  // The nodes of a page. None unless they fill the end of the page exactly, which LMDB relies on when it
  // moves them.
  static std::optional<std::vector<Node>> nodes_of(ByteView page, bool is_leaf) {
    const std::size_t lower = load<std::uint16_t>(page.data() + 12);
    std::size_t upper = load<std::uint16_t>(page.data() + 14);
    if (lower <= kPageHeaderBytes || lower % 2 != 0 || lower > upper || upper > page.size())
      return std::nullopt;
    std::vector<Node> nodes;
    std::vector<std::pair<std::size_t, std::size_t>> extents;
    for (std::size_t slot = kPageHeaderBytes; slot < lower; slot += 2) {
      const std::size_t at = load<std::uint16_t>(page.data() + slot);
      ByteReader in(page.substr(std::min(at, page.size())));
      Node node{in.fixed<std::uint32_t>(), in.fixed<std::uint16_t>(), in.bytes(in.fixed<std::uint16_t>())};
      if (is_leaf) node.stored = in.bytes(node.flags == kLargeValueFlag ? 8 : node.number);
      if (!in.ok() || node.key.size() > kMaxMetadataKeyBytes || (is_leaf && node.flags > kLargeValueFlag))
        return std::nullopt;
      extents.emplace_back(at, (kNodeHeaderBytes + node.key.size() + node.stored.size() + 1) / 2 * 2);
      nodes.push_back(node);
    }
    std::ranges::sort(extents);
    for (const auto& [at, size] : extents) {
      if (at != std::exchange(upper, at + size)) return std::nullopt;
    }
    return upper == page.size() ? std::optional(std::move(nodes)) : std::nullopt;
  }

  Status walk_page(Tree& tree, std::uint64_t number, std::uint16_t depth) {
    const bool is_leaf = depth == 1;
    REGROW_TRY(mark_used(number, 1));
    REGROW_LET(page, read_page(number, is_leaf ? PageKind::leaf : PageKind::branch, page_bytes_));
    const std::optional<std::vector<Node>> nodes = nodes_of(page, is_leaf);
    if (!nodes || (!is_leaf && !tree.lists_free_pages && nodes->size() < 2)) return damaged(number);
    for (const Node& node : *nodes) {
      // A branch's first key is never compared.
      if (is_leaf || &node != &nodes->front()) {
        Bytes key(node.key);
        // So that the numbers compare as bytes do.
        if (tree.lists_free_pages) std::ranges::reverse(key);
        if (key.empty() || key < tree.least_key || (tree.lists_free_pages && key.size() != 8))
          return damaged(number);
        tree.least_key = std::move(key);
      }
      if (is_leaf) {
        REGROW_TRY(visit_leaf_node(tree, node));
      } else {
        REGROW_TRY(walk_page(tree, node.number | std::uint64_t{node.flags} << 32, depth - 1));
      }
    }
    return {};
  }

  Status visit_leaf_node(Tree& tree, const Node& node) {
    const Bytes key = tree.least_key;
    tree.least_key += '\0';
    ++tree.entries;
    if (node.flags != kLargeValueFlag) return tree.visit(key, node.stored);
    const auto first = load<std::uint64_t>(node.stored.data());
    if (tree.changing != nullptr && !tree.changing->contains(key))
      return mark_used(first, (kPageHeaderBytes + node.number + page_bytes_ - 1) / page_bytes_);
    REGROW_LET(header, read_page(first, PageKind::large_value, kPageHeaderBytes));
    const std::uint64_t pages = load<std::uint32_t>(header.data() + 12);
    if (kPageHeaderBytes + node.number > pages * page_bytes_) return damaged(first);
    REGROW_TRY(mark_used(first, pages));
    if (tree.changing != nullptr) return {};
    REGROW_LET(whole, read(first, kPageHeaderBytes + node.number));
    return tree.visit(key, ByteView(whole).substr(kPageHeaderBytes));
  }

  const posix::Descriptor& file_;
  std::size_t page_bytes_ = 0;
  std::vector<bool> is_used_;
};

}  // namespace

Result<LmdbShape> read_lmdb_pages(const posix::Descriptor& file, const VisitEntry& visit,
                                  const std::set<ByteView>* changing) {
  return LmdbWalk(file).run(visit, changing);
}

}  // namespace regrow
