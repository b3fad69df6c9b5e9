#include "archiver/bucket/tail_rebuild.hpp"

#include <algorithm>

#include "archiver/bucket/tail_piece.hpp"
#include "archiver/folder/control.hpp"
#include "archiver/folder/garbage.hpp"
#include "archiver/runs/run_reader.hpp"
#include "archiver/runs/run_registry.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kPiecesAhead = 64;
constexpr std::uint64_t kBytesAhead = 128 * kMiB;
// Tail files are kept small, because recovery reads a whole file into memory, and writes the last file again.
constexpr std::size_t kTailFileBytes = 8 * kMiB;
constexpr std::size_t kTailWriteBytes = 256 * kKiB;
// A refill joins small batches up to this size, because each append costs a sync.
constexpr std::size_t kRefillBytes = kMiB;

// What the bucket has of one database.
struct DatabaseFiles {
  std::optional<Control> control;
  std::optional<FileStore::Entry> last_run;
  Lsn runs_end;
  std::vector<StoredPiece> pieces;  // By first LSN.

  Lsn sorted_end() const { return std::max(runs_end, control ? control->begin : Lsn{}); }
  Lsn end() const {
    Lsn end = sorted_end();
    for (const StoredPiece& piece : pieces) end = std::max(end, piece.name.lsns.end);
    return end;
  }
};

// Writes one database's tail files. It does not sync each frame as Tail does, because a takeover that is cut
// short begins again from nothing.
class TailFileWriter {
 public:
  TailFileWriter(const ArchiveFolder& folder, DatabaseId database) : folder_(folder), name_{database, {}} {}

  bool has_begun() const { return file_ != nullptr; }
  Lsn end() const { return end_; }
  Lsn last_file() const { return name_.begin; }

  Status add(const TailContents& log) {
    Lsn lsn{log.header.position};
    // A new epoch gets a new file, so that the tail still tells the epoch if the control file is lost.
    const bool wants_file = written_ >= kTailFileBytes || log.header.identity.epoch > epoch_;
    if (!has_begun() || (wants_file && lsn == end_)) REGROW_TRY(begin_file(log));
    for (const ByteView batch : log.batches) {
      if (lsn + batch.size() > end_) {
        buffer_ += encode_tail_frame(name_.database, written_ + buffer_.size(), end_,
                                     batch.substr(end_ - lsn), Codec::none, folder_.cipher.get());
        end_ = lsn + batch.size();
      }
      lsn = lsn + batch.size();
      if (buffer_.size() >= kTailWriteBytes) REGROW_TRY(flush());
    }
    return flush();
  }

 private:
  std::string path() const { return folder_.tail_path + "/" + name_.text(); }

  // Syncs the previous file, because recovery syncs only the last one.
  Status begin_file(const TailContents& log) {
    // A previous file with no log is removed instead, because the new file will have the same name.
    if (has_begun()) REGROW_TRY(end_ == name_.begin ? folder_.disk.remove(path()) : file_->sync());
    epoch_ = log.header.identity.epoch;
    name_.begin = end_ = Lsn{log.header.position};
    REGROW_LET(file, folder_.disk.open(path(), {.create = true}));
    file_ = file;
    written_ = 0;
    buffer_ = encode_tail_start(log.header, log.state, log.inherits, folder_.cipher != nullptr);
    return {};
  }

  Status flush() {
    REGROW_TRY(file_->write(written_, buffer_));
    written_ += buffer_.size();
    buffer_.clear();
    return {};
  }

  const ArchiveFolder& folder_;
  TailName name_;
  Epoch epoch_;
  std::shared_ptr<File> file_;
  std::uint64_t written_ = 0;
  Bytes buffer_;
  Lsn end_;
};

// Does the work of rebuild_tails, on the thread that starts the daemon.
class TailRebuilder {
 public:
  explicit TailRebuilder(const ArchiveFolder& folder) : folder_(folder), store_(*folder.store) {}

  Status run() {
    REGROW_TRY(clear_earlier_try());
    REGROW_TRY(list_bucket());
    REGROW_TRY(drop_stranded_clones());
    for (auto& [database, stored] : databases_) REGROW_TRY(rebuild_tail(database, stored));
    return folder_.disk.sync_folder(folder_.tail_path);
  }

 private:
  Status clear_earlier_try() {
    REGROW_LET(names, folder_.disk.list(folder_.tail_path));
    for (const std::string& name : names) REGROW_TRY(folder_.disk.remove(folder_.tail_path + "/" + name));
    return erase_records(*folder_.metadata, {});
  }

  Status list_bucket() {
    REGROW_LET(files, store_.list(""));
    for (const FileStore::Entry& file : files) {
      if (const std::optional<PieceName> piece = PieceName::parse(file.name)) {
        databases_[piece->database].pieces.push_back({*piece, file.size});
      } else if (const std::optional<DatabaseId> database = parse_control_name(file.name)) {
        const Result<Control> control = read_control(store_, *database, file.size);
        if (!control) return refuse(control.error(), "put back a copy of it, or delete it");
        databases_[*database].control = *control;
      } else if (const std::optional<RunInfo> run = parse_run_name(file.name)) {
        DatabaseFiles& stored = databases_[run->database];
        if (run->lsns.end <= stored.runs_end) continue;
        stored.runs_end = run->lsns.end;
        stored.last_run = file;
      }
    }
    return {};
  }

  // A clone is stranded if the bucket lacks its parent's log up to the fork. Such a clone was never reported
  // as uploaded, and it would keep its parent from being taken over.
  Status drop_stranded_clones() {
    std::set<DatabaseId> dropped;
    const auto is_stranded = [&](const auto& entry) {
      const std::optional<Control>& control = entry.second.control;
      if (!control || !control->inherits) return false;
      const auto parent = databases_.find(control->origin.parent);
      return parent == databases_.end() ? dropped.contains(control->origin.parent)
                                        : parent->second.end() < control->origin.fork_lsn;
    };
    for (auto clone = databases_.end();
         (clone = std::ranges::find_if(databases_, is_stranded)) != databases_.end();) {
      log::warning("dropping the clone {}, since the bucket lacks the log that it is built on",
                   database_name(clone->first));
      REGROW_TRY(purge(folder_, clone->first));
      dropped.insert(clone->first);
      databases_.erase(clone);
    }
    return {};
  }

  Status rebuild_tail(DatabaseId database, DatabaseFiles& stored) {
    std::erase_if(stored.pieces,
                  [&](const StoredPiece& piece) { return piece.name.lsns.end < stored.sorted_end(); });
    TailFileWriter tail(folder_, database);
    for (std::span<const StoredPiece> rest = stored.pieces; !rest.empty(); rest = rest.subspan(1)) {
      read_ahead(rest);
      REGROW_TRY(add_piece(tail, rest.front()));
    }
    if (!tail.has_begun()) {
      REGROW_LET(start, start_after_runs(stored));
      REGROW_TRY(tail.add(start));
    }
    if (!stored.control) return {};
    stored.control->newest_tail = tail.last_file();
    return write_control(store_, *stored.control);
  }

  void read_ahead(std::span<const StoredPiece> pieces) {
    std::uint64_t bytes = 0;
    for (const StoredPiece& piece : pieces.first(std::min(pieces.size(), kPiecesAhead))) {
      if (bytes >= kBytesAhead) return;
      store_.read_ahead(piece.name.text(), 0, piece.size);
      bytes += piece.size;
    }
  }

  Status add_piece(TailFileWriter& tail, const StoredPiece& piece) {
    const std::string name = piece.name.text();
    const Lsn begin = piece.name.lsns.begin;
    const auto unusable = [&](const Error& error) {
      return refuse(
          with_context(error, "cannot use " + name).value(),
          fmt::format("put it right, or give up the log from LSN {} on: delete it and the later *{} of "
                      "its database",
                      (tail.has_begun() ? tail.end() : begin).value, kPieceSuffix));
    };
    if (tail.has_begun() && begin > tail.end()) return unusable({Errc::gap, "the one before it is missing"});
    const Result<TailContents> log = read_piece(store_, piece);
    return log ? tail.add(*log) : unusable(log.error());
  }

  Result<TailContents> start_after_runs(const DatabaseFiles& stored) {
    const std::optional<Control>& control = stored.control;
    if (control && (!stored.last_run || stored.runs_end < control->begin)) {
      return TailContents{{FileKind::tail, control->identity, control->origin, control->begin.value},
                          control->state,
                          control->inherits};
    }
    REGROW_ASSERT(stored.last_run);
    REGROW_LET(run, RunReader::describe(store_, *stored.last_run));
    REGROW_LET(header, RunReader(store_, run).header());
    REGROW_LET(state, RunReader(store_, run).state_at_end());
    return TailContents{{FileKind::tail, header.identity, header.origin, run.lsns.end.value},
                        std::move(state),
                        control && control->inherits};
  }

  Failure refuse(const Error& error, std::string_view advice) const {
    if (error.code == Errc::unavailable) return Failure(error);
    return fail(error.code, "in {}, {}; {}, and take over again", folder_.bucket->prefix().url(),
                error.message, advice);
  }

  const ArchiveFolder& folder_;
  FileStore& store_;
  std::map<DatabaseId, DatabaseFiles> databases_;
};

}  // namespace

Status rebuild_tails(const ArchiveFolder& folder) { return TailRebuilder(folder).run(); }

Status refill_tail(const ArchiveFolder& folder, DatabaseId database, Lsn end, Lsn node_start,
                   const std::function<Status(Lsn, ByteView)>& append) {
  REGROW_LET(pieces, list_pieces(folder, database));
  if (std::ranges::all_of(pieces, [&](const StoredPiece& piece) { return piece.name.lsns.end < node_start; }))
    return {};
  for (const StoredPiece& piece : pieces) {
    if (!piece.name.lsns.contains(end)) continue;
    const Result<TailContents> contents = read_piece(folder.store->uncached(), piece);
    if (!contents && contents.error().code == Errc::unavailable)
      return with_context(contents.error(),
                          "the archive has lost log, and waits for the bucket to give it back");
    if (!contents) {
      log::error("cannot use {}: {}", piece.name.text(), contents.error().message);
      continue;
    }
    Lsn lsn = piece.name.lsns.begin;
    Bytes joined;
    for (const ByteView batch : contents->batches) {
      if (!joined.empty() && joined.size() + batch.size() > kRefillBytes) {
        REGROW_TRY(append(lsn, joined));
        lsn = lsn + std::exchange(joined, {}).size();
      }
      joined += batch;
    }
    REGROW_TRY(append(lsn, joined));
    end = piece.name.lsns.end;
    log::info("the bucket gave back the log of database {} up to LSN {}", database_name(database), end.value);
  }
  return {};
}

}  // namespace regrow::archiver
