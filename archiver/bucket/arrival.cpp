#include "archiver/bucket/arrival.hpp"

#include <algorithm>

#include "archiver/archive/drops.hpp"
#include "archiver/runs/run_reader.hpp"
#include "archiver/tail/control.hpp"
#include "archiver/tail/tail_piece.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kPiecesAhead = 64;
constexpr std::uint64_t kBytesAhead = 128 * kMiB;
// Start-up has a whole tail file in memory, and writes the last one again.
constexpr std::size_t kTailFileBytes = 8 * kMiB;
constexpr std::size_t kTailWriteBytes = 256 * kKiB;

// What the bucket has of one database.
struct Holding {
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

// Writes one database's tail files, which need not be whole until the takeover is finished.
class TailBuilder {
 public:
  TailBuilder(const ArchiveFolder& folder, DatabaseId database) : folder_(folder), name_{database, {}} {}

  bool has_begun() const { return file_ != nullptr; }
  Lsn end() const { return end_; }
  Lsn last_file() const { return name_.begin; }

  Status add(const TailContents& log) {
    Lsn lsn{log.header.position};
    // The tail must tell the last epoch, should the control file go.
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

  // Start-up syncs only the last file.
  Status begin_file(const TailContents& log) {
    // A file with no log has the name of the next.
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

class Arrival {
 public:
  explicit Arrival(const ArchiveFolder& folder) : folder_(folder), store_(*folder.store) {}

  Status run() {
    REGROW_TRY(clear_earlier_try());
    REGROW_TRY(survey());
    REGROW_TRY(drop_stranded_clones());
    for (auto& [database, holding] : holdings_) REGROW_TRY(rebuild_tail(database, holding));
    return folder_.disk.sync_folder(folder_.tail_path);
  }

 private:
  Status clear_earlier_try() {
    REGROW_LET(names, folder_.disk.list(folder_.tail_path));
    for (const std::string& name : names) REGROW_TRY(folder_.disk.remove(folder_.tail_path + "/" + name));
    REGROW_LET(records, folder_.metadata->scan({}));
    std::vector<Metadata::Change> changes;
    changes.reserve(records.size());
    for (const auto& [key, value] : records) changes.push_back({key, std::nullopt});
    return changes.empty() ? Status() : folder_.metadata->commit(changes);
  }

  Status survey() {
    REGROW_LET(files, store_.list(""));
    for (const FileStore::Entry& file : files) {
      if (const std::optional<PieceName> piece = PieceName::parse(file.name)) {
        holdings_[piece->database].pieces.push_back({*piece, file.size});
      } else if (const std::optional<DatabaseId> database = parse_control_name(file.name)) {
        const Result<Control> control = read_control(store_, *database, file.size);
        if (!control) return refuse(control.error(), "put back a copy of it, or delete it");
        holdings_[*database].control = *control;
      } else if (const std::optional<RunInfo> run = parse_run_name(file.name)) {
        Holding& holding = holdings_[run->database];
        if (run->lsns.end <= holding.runs_end) continue;
        holding.runs_end = run->lsns.end;
        holding.last_run = file;
      }
    }
    return {};
  }

  // Such a clone was never reported as uploaded, and would keep its parent from being taken over.
  Status drop_stranded_clones() {
    std::set<DatabaseId> dropped;
    const auto is_stranded = [&](const auto& entry) {
      const std::optional<Control>& control = entry.second.control;
      if (!control || !control->inherits) return false;
      const auto parent = holdings_.find(control->origin.parent);
      return parent == holdings_.end() ? dropped.contains(control->origin.parent)
                                       : parent->second.end() < control->origin.fork_lsn;
    };
    for (auto clone = holdings_.end();
         (clone = std::ranges::find_if(holdings_, is_stranded)) != holdings_.end();) {
      log::warning("dropping the clone {}, since the bucket lacks the log that it is built on",
                   database_name(clone->first));
      REGROW_TRY(purge(folder_, clone->first));
      dropped.insert(clone->first);
      holdings_.erase(clone);
    }
    return {};
  }

  Status rebuild_tail(DatabaseId database, Holding& holding) {
    std::erase_if(holding.pieces,
                  [&](const StoredPiece& piece) { return piece.name.lsns.end < holding.sorted_end(); });
    TailBuilder tail(folder_, database);
    for (std::span<const StoredPiece> rest = holding.pieces; !rest.empty(); rest = rest.subspan(1)) {
      read_ahead(rest);
      REGROW_TRY(add_piece(tail, rest.front()));
    }
    if (!tail.has_begun()) {
      REGROW_LET(start, start_after_runs(holding));
      REGROW_TRY(tail.add(start));
    }
    if (!holding.control) return {};
    holding.control->newest_tail = tail.last_file();
    return write_control(store_, *holding.control);
  }

  void read_ahead(std::span<const StoredPiece> pieces) {
    std::uint64_t bytes = 0;
    for (const StoredPiece& piece : pieces.first(std::min(pieces.size(), kPiecesAhead))) {
      if (bytes >= kBytesAhead) return;
      store_.read_ahead(piece.name.text(), 0, piece.size);
      bytes += piece.size;
    }
  }

  Status add_piece(TailBuilder& tail, const StoredPiece& piece) {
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

  Result<TailContents> start_after_runs(const Holding& holding) {
    const std::optional<Control>& control = holding.control;
    if (control && (!holding.last_run || holding.runs_end < control->begin)) {
      return TailContents{{FileKind::tail, control->identity, control->origin, control->begin.value},
                          control->state,
                          control->inherits};
    }
    REGROW_ASSERT(holding.last_run);
    REGROW_LET(run, RunReader::describe(store_, *holding.last_run));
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
  std::map<DatabaseId, Holding> holdings_;
};

}  // namespace

Status arrive(const ArchiveFolder& folder) { return Arrival(folder).run(); }

}  // namespace regrow::archiver
