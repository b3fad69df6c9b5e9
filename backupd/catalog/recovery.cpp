#include "backupd/catalog/recovery.hpp"

#include <algorithm>

#include "common/format/file_header.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {
namespace {

// What the file and the record say about one backup.
struct ManifestEvidence {
  std::optional<Backup> summary;  // From the file, or else from its record.
  std::string problem;            // Empty if the file was read.
  bool unreadable = false;        // The file exists, but its summary cannot be read.
  bool may_read_later = false;    // The disk gave an error: see Recovered::unread.
};

// What the files and the records say about one database.
struct Evidence {
  std::optional<FileHeader> registration;  // From the file, or else from its record.
  bool has_registration_file = false;
  std::map<BackupId, ManifestEvidence> manifests;
  std::map<ImageId, std::uint64_t> image_bytes;
};

Result<FileHeader> decode_registration(ByteView bytes, DatabaseId database) {
  REGROW_LET(header, decode_file_header(bytes, FileKind::control));
  if (header.identity.database != database) return fail(Errc::corrupt, "it belongs to another database");
  return header;
}

// Whether the file may be sound although it cannot be read: it is from a later release, or its bucket is
// away. Start-up then fails, so as not to treat the file as lost.
bool may_be_sound(const Error& error) {
  return error.code == Errc::invalid_argument || error.code == Errc::unavailable;
}

// One run of `recover`. It first gathers the evidence of all records and files, and only then changes
// anything.
class Recovery {
 public:
  explicit Recovery(FileStore& files) : files_(files) {}

  Result<Recovered> run(Metadata& metadata) {
    REGROW_LET(records, metadata.scan(""));
    for (auto& [key, value] : records) note_record(key, std::move(value));
    for (const std::string_view suffix : {kRegistrationSuffix, kManifestSuffix, kImageSuffix}) {
      REGROW_LET(listing, files_.list(suffix));
      for (const FileStore::Entry& file : listing) {
        if (Status noted = note_file(file); !noted) return with_context(noted.error(), file.name);
      }
    }
    for (const auto& [database, evidence] : evidence_) note_ids(database, evidence);
    for (const auto& [database, evidence] : evidence_) admit(database, evidence);
    for (const auto& [database, evidence] : evidence_) sweep(database, evidence);
    return std::move(result_);
  }

 private:
  void note_record(const Bytes& key, Bytes value) {
    const std::optional<FileName> name = parse_file_name(key);
    if (!name) return;
    Evidence& evidence = evidence_[name->database];
    if (name->kind == FileName::Kind::registration) {
      if (auto header = decode_registration(value, name->database)) evidence.registration = *header;
    } else if (name->kind == FileName::Kind::manifest) {
      ManifestEvidence& manifest = evidence.manifests[BackupId{name->number}];
      manifest.problem = fmt::format("{} is missing", key);
      if (auto summary = decode_summary(value); summary && summary->file_name() == key)
        manifest.summary = std::move(*summary);
    }
    records_[key] = std::move(value);
  }

  Status note_file(const FileStore::Entry& file) {
    const std::optional<FileName> name = parse_file_name(file.name);
    if (!name) return {};
    Evidence& evidence = evidence_[name->database];
    if (name->kind == FileName::Kind::registration) return note_registration(file, name->database, evidence);
    if (name->kind == FileName::Kind::manifest) {
      return note_manifest(file, evidence.manifests[BackupId{name->number}]);
    }
    evidence.image_bytes[ImageId{name->number}] = file.size;
    return {};
  }

  Status note_registration(const FileStore::Entry& file, DatabaseId database, Evidence& evidence) {
    const Result<Bytes> bytes = files_.read(file.name, 0, kFileHeaderBytes);
    const Result<FileHeader> header = bytes ? decode_registration(*bytes, database) : Failure(bytes.error());
    if (header) {
      evidence.registration = *header;
      evidence.has_registration_file = true;
      return {};
    }
    if (may_be_sound(header.error())) return Failure(header.error());
    log::warning("cannot read {}: {}", file.name, header.error().message);
    return {};
  }

  Status note_manifest(const FileStore::Entry& file, ManifestEvidence& manifest) {
    Result<Backup> summary = read_summary(files_, file);
    if (summary) {
      manifest = {std::move(*summary)};
      return {};
    }
    // The bucket is away, and a large manifest may be only there. The record has a copy of its summary.
    if (summary.error().code == Errc::unavailable && manifest.summary) {
      manifest.problem.clear();
      return {};
    }
    if (may_be_sound(summary.error())) return Failure(summary.error());
    manifest.problem = fmt::format("cannot read {}: {}", file.name, summary.error().message);
    manifest.unreadable = true;
    manifest.may_read_later = !shows_damage(summary.error());
    if (manifest.may_read_later && !manifest.summary) result_.unread.push_back(file);
    return {};
  }

  void note_ids(DatabaseId database, const Evidence& evidence) {
    const auto note_image = [&](DatabaseId owner, ImageId image) {
      ImageId& last = result_.last_ids[owner].image;
      last = std::max(last, image);
    };
    if (!evidence.image_bytes.empty()) note_image(database, evidence.image_bytes.rbegin()->first);
    for (const auto& [id, manifest] : evidence.manifests) {
      result_.last_ids[database].backup = id;
      if (!manifest.summary) continue;
      for (const ImageFile& image : manifest.summary->images) note_image(manifest.summary->owner(), image.id);
    }
  }

  // Removes the images that no manifest names (R6). The images of an unusable backup stay, so that putting
  // its missing file back makes the backup usable again.
  void sweep(DatabaseId database, const Evidence& evidence) {
    const auto is_unknown = [](const auto& manifest) {
      return !manifest.second.summary || manifest.second.unreadable;
    };
    if (std::any_of(evidence.manifests.begin(), evidence.manifests.end(), is_unknown) ||
        result_.view.hides_pins_on(database)) {
      return;
    }
    const std::set<ImageId> used = result_.view.used_images(database);
    for (const auto& [image, bytes] : evidence.image_bytes) {
      if (used.contains(image)) continue;
      const std::string name = image_name(database, image);
      if (Status removed = files_.remove(name); removed) {
        log::info("removed {}, which no backup uses", name);
      } else {
        log::warning("cannot remove {}, which no backup uses: {}", name, removed.error().message);
      }
    }
  }

  static std::optional<Database> registered_database(const Evidence& evidence) {
    if (evidence.registration)
      return Database{evidence.registration->identity, evidence.registration->origin,
                      Lsn{evidence.registration->position}, evidence.registration->is_temporary};
    for (auto newest = evidence.manifests.rbegin(); newest != evidence.manifests.rend(); ++newest) {
      if (const auto& summary = newest->second.summary) return Database{summary->identity, summary->origin};
    }
    return std::nullopt;
  }

  // Whether the backup belongs to the database's current history. A backup that ends beyond the takeover
  // which ended its epoch does not (R11).
  static bool is_of_history(const Backup& backup, const Database& database) {
    const bool is_ended = backup.identity.epoch < database.identity.epoch && database.epoch_start != Lsn{} &&
                          backup.end_lsn > database.epoch_start;
    return backup.origin == database.origin && backup.identity.epoch <= database.identity.epoch && !is_ended;
  }

  // Why a backup cannot be used. Empty if it can.
  std::string problem_of(const ManifestEvidence& manifest, const Database& database) const {
    if (!manifest.problem.empty()) return manifest.problem;
    const Backup& backup = *manifest.summary;
    if (!is_of_history(backup, database)) {
      return fmt::format("{} belongs to another history of the database", backup.file_name());
    }
    const auto owner = evidence_.find(backup.owner());
    for (const ImageFile& image : backup.images) {
      if (owner == evidence_.end() || !owner->second.image_bytes.contains(image.id)) {
        return backup.image_name(image.id) + " is missing";
      }
      if (owner->second.image_bytes.at(image.id) < image.bytes)
        return backup.image_name(image.id) + " is cut short";
    }
    return {};
  }

  void admit(DatabaseId id, const Evidence& evidence) {
    std::optional<Database> database = registered_database(evidence);
    if (!database) {
      log::warning("no file of database {:016x} can be read; it is unknown until its node attaches",
                   id.value);
      if (!evidence.manifests.empty()) result_.view.unreadable.insert(id);
      return;
    }
    if (!evidence.has_registration_file) {
      if (auto written = write_registration(files_, *database); !written) {
        log::warning("cannot write {} again: {}", registration_name(id), written.error().message);
        result_.unregistered.insert(id);
      }
    }
    require_record(registration_record(*database));

    for (const auto& [backup, manifest] : evidence.manifests) {
      if (manifest.summary) require_record({manifest_name(id, backup), encode_summary(*manifest.summary)});
      std::string problem = problem_of(manifest, *database);
      if (problem.empty()) {
        database->usable.push_back(std::make_shared<const Backup>(*manifest.summary));
      } else {
        log::error(
            "backup {} is not usable: {}; put the file back and restart, or run `regrow backup create`",
            backup.value, problem);
        database->unusable[backup] = std::move(problem);
        if (!manifest.summary) continue;
        const bool has_pages = (manifest.problem.empty() || manifest.may_read_later) &&
                               is_of_history(*manifest.summary, *database);
        (has_pages ? database->partial : database->lost)
            .push_back(std::make_shared<const Backup>(*manifest.summary));
      }
    }
    result_.view.databases[id] = std::move(*database);
  }

  void require_record(Metadata::Change record) {
    if (records_[record.key] != record.value) result_.missing_records.push_back(std::move(record));
  }

  FileStore& files_;
  std::map<Bytes, Bytes> records_;
  std::map<DatabaseId, Evidence> evidence_;
  Recovered result_;
};

}  // namespace

Result<Recovered> recover(FileStore& files, Metadata& records) { return Recovery(files).run(records); }

Metadata::Change registration_record(const Database& database) {
  return {registration_name(database.identity.database),
          encode_file_header({FileKind::control, database.identity, database.origin,
                              database.epoch_start.value, database.is_temporary})};
}

Result<Metadata::Change> write_registration(FileStore& files, const Database& database) {
  Metadata::Change record = registration_record(database);
  REGROW_LET(draft, files.create(record.key));
  REGROW_TRY(draft->append(*record.value));
  REGROW_TRY(draft->publish());
  return record;
}

}  // namespace regrow::backupd
