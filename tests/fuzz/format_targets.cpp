#include <cstdio>

#include "common/config/settings.hpp"
#include "common/format/file_header.hpp"
#include "common/format/redo.hpp"
#include "common/format/replay.hpp"
#include "common/format/run_block.hpp"
#include "common/format/undo.hpp"
#include "common/wire/allow_list.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/support/results.hpp"

namespace regrow::fuzz {
namespace {

constexpr PageRange kPages{PageId{}, PageId{kSamplePages}};

bool file_header(ByteView input) {
  const Result<FileHeader> header = decode_file_header(input, FileKind::run);
  if (header)
    REGROW_ASSERT(decode_file_header(encode_file_header(*header), FileKind::run).value() == *header);
  return header.has_value();
}

bool block(ByteView input) {
  Bytes scratch;
  const Result<ByteView> contents = open_block(input, kIdentity.database, scratch);
  return contents && for_each_run_record(*contents, {PageId{1}, PageId{2}}, [](const LogRecord&) {}) &&
         for_each_run_record(*contents, [](const LogRecord&) {});
}

bool log_records(ByteView input) {
  return for_each_record({}, input,
                         [](const LogRecord& record) {
                           static_cast<void>(decode_commit_info(record.body));
                           if (const std::optional<Undo> undo = decode_undo(record.body)) {
                             Bytes encoded;
                             encode_undo(encoded, *undo);
                             const Undo again = decode_undo(encoded).value();
                             REGROW_ASSERT(again.table == undo->table && again.tree == undo->tree &&
                                           again.key == undo->key);
                           }
                           Bytes encoded;
                           append_record(encoded, record);
                           const LogRecord again = decode_record(record.lsn, encoded).value();
                           REGROW_ASSERT(again.previous == record.previous && again.txn == record.txn &&
                                         again.redo == record.redo && again.body == record.body);
                         })
      .has_value();
}

// Reads every cell, as a tree would.
void use_page(Page page) {
  if (page.kind() != PageKind::tree) return;
  const TreePage tree(page);
  for (std::size_t slot = 0; slot < tree.count(); ++slot) {
    const Cell cell = tree.cell(slot);
    REGROW_ASSERT(cell.value.data() + cell.value.size() <= page.data() + kPageBytes);
    REGROW_ASSERT(tree.lower_bound(cell.key) <= tree.count());
  }
}

// An image, and then changes. They always follow the page, which mutated records rarely would.
bool redo(ByteView input) {
  std::vector<char> memory(kPageBytes);
  const Page page(memory.data());
  for (const Bytes& part : split(input)) {
    const LogRecord record{.type = page.lsn() == Lsn{} ? RecordType::page_image : RecordType::page_change,
                           .lsn = page.lsn() + 1,
                           .previous = page.lsn(),
                           .redo = part};
    if (apply_redo(page, record) != RedoOutcome::applied) return false;
    use_page(page);
  }
  return true;
}

// An image block, a run block and a stretch of log.
bool replay(ByteView input) {
  const std::vector<Bytes> parts = split(input);
  if (parts.size() != 3) return false;
  const ByteView images = parts[0];
  const ByteView run = parts[1];
  std::vector<char> memory(kSamplePages * kPageBytes);
  Replay replay(kIdentity.database, kPages, Lsn{parts[2].size()}, memory.data());
  if (!replay.load_images({}, kSamplePages, {&images, 1}) || !replay.apply_slice({}, {&run, 1}) ||
      !replay.apply_log({}, parts[2]) || !replay.finish()) {
    return false;
  }
  for (std::size_t at = 0; at < memory.size(); at += kPageBytes) use_page(Page(memory.data() + at));
  return true;
}

bool settings(ByteView input) {
  static_cast<void>(parse_size(input));
  static_cast<void>(parse_duration(input));
  parse_allow_list(input, "allowed");
  const std::unique_ptr<std::FILE, decltype(&std::fclose)> file(std::tmpfile(), std::fclose);
  REGROW_ASSERT(file && std::fwrite(input.data(), 1, input.size(), file.get()) == input.size());
  std::fflush(file.get());
  return load_settings(fmt::format("/proc/self/fd/{}", fileno(file.get()))).has_value();
}

std::vector<Bytes> tree_redo() {
  std::vector<char> memory(kPageBytes);
  const TreePage page{Page(memory.data())};
  page.format(0);
  page.insert(0, {"apple", "red"});
  page.insert(1, {"pear", "green"});
  std::vector<Bytes> steps(5);
  encode_image(steps[0], page);
  encode_insert(steps[1], 1, {"fig", "purple"});
  encode_splice(steps[2], 1, 1, 2, "longer", 0);
  encode_splice(steps[3], 0, 0, 3, "tan", 0);
  encode_erase(steps[4], 2, 1);
  return steps;
}

std::vector<Bytes> space_map_redo() {
  std::vector<char> memory(kPageBytes);
  const Page page(memory.data());
  page.set_kind(PageKind::space_map);
  std::vector<Bytes> steps(2);
  encode_image(steps[0], page);
  encode_write(steps[1], 40, "bits");
  return steps;
}

}  // namespace

Bytes block_of(ByteView contents, Codec codec) {
  Bytes out;
  append_block(out, kIdentity.database, codec, contents);
  return out;
}

Bytes sample_log() {
  Bytes log;
  append_record(log, {.type = RecordType::mark, .body = "start"});
  Bytes body;
  for (const PageId page : {PageId{0}, PageId{1}}) {
    LogRecord record{.type = RecordType::page_image, .page = page, .txn = Lsn{log.size()}};
    std::uint8_t action = 0;
    for (const Bytes& step : page == PageId{} ? space_map_redo() : tree_redo()) {
      encode_undo(body, {Undo::Action{static_cast<std::uint8_t>(action++ % 3 + 1)}, page, page, "key"});
      record.previous = std::exchange(record.lsn, Lsn{log.size()});
      record.undo_next = {record.previous, page};
      record.redo = step;
      record.body = body;
      append_record(log, record);
      record.type = RecordType::page_change;
    }
    if (page != PageId{}) break;
    body.clear();
    append_commit_info(body, {1000, "token", 20, {"table"}, {CommitEffect::Kind::rows, 1, 2}});
    append_record(log, {.type = RecordType::commit, .lsn = Lsn{log.size()}, .txn = record.txn, .body = body});
  }
  return log;
}

Bytes sample_run_block(Codec codec) {
  RunBlockBuilder builder;
  test::must(for_each_record({}, sample_log(), [&](const LogRecord& record) {
    if (record.is_page_record()) builder.add(record.lsn, record.encoded);
  }));
  return block_of(builder.contents(), codec);
}

Bytes sample_pages() {
  Bytes pages(kSamplePages * kPageBytes, '\0');
  for (PageId id; id < kPages.end; ++id) {
    const TreePage page{Page(pages.data() + id.value * kPageBytes)};
    page.set_id(id);
    page.format(0);
    page.insert(0, {"old", "row"});
  }
  return pages;
}

Targets format_targets() {
  const Bytes images = block_of(sample_pages(), Codec::lz4);
  return {
      {"file_header", {encode_file_header({FileKind::run, kIdentity, {}, 7})}, file_header},
      {"block",
       {sample_run_block(Codec::none), sample_run_block(Codec::lz4), sample_run_block(Codec::zstd)},
       block},
      {"log_records", {sample_log()}, log_records},
      {"redo", {join(tree_redo()), join(space_map_redo())}, redo},
      {"replay",
       {join({images, sample_run_block(Codec::none), sample_log()}),
        join({images, block_of({}, Codec::none), ""})},
       replay},
      {"settings",
       {"[node]\naddress = \"tcp://127.0.0.1:7000\"\nspare_dirs = [\"a\", \"b\"]\nbuffer_pool = \"2GiB\"\n"
        "durability = \"remote\"\n[archiver]\ndir = \"runs\"\nrun_size = 65536\n"},
       settings}};
}

}  // namespace regrow::fuzz
