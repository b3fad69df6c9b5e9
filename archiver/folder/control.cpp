#include "archiver/folder/control.hpp"

#include <charconv>

#include "archiver/runs/run_format.hpp"
#include "common/format/block.hpp"
#include "common/format/file_header.hpp"

namespace regrow::archiver {

std::string control_name(DatabaseId database) { return database_name(database).append(kControlSuffix); }

std::optional<DatabaseId> parse_control_name(std::string_view name) {
  DatabaseId database;
  std::from_chars(name.data(), name.data() + name.size(), database.value, 16);
  if (control_name(database) != name) return std::nullopt;
  return database;
}

Bytes encode_control(const Control& control) {
  Bytes contents;
  append_log_state(contents, control.state);
  append_varint(contents, control.takeover_id);
  append_varint(contents, control.newest_tail.value);
  append_varint(contents, control.owed_end.value);
  append_varint(contents, control.awaits_node ? 1 : 0);
  append_varint(contents, control.trimmed.value);
  append_varint(contents, control.inherits ? 1 : 0);
  for (const Lsn run : control.damaged_runs) append_varint(contents, run.value);
  Bytes out = encode_file_header({FileKind::control, control.identity, control.origin, control.begin.value});
  append_block(out, control.identity.database, Codec::none, contents);
  return out;
}

Result<Control> decode_control(ByteView file, DatabaseId database) {
  REGROW_LET(header, decode_file_header(file, FileKind::control));
  if (header.identity.database != database) return fail(Errc::corrupt, "it belongs to another database");
  Bytes scratch;
  REGROW_LET(contents, open_block(file.substr(kFileHeaderBytes), database, scratch));
  ByteReader in(contents);
  Control control{header.identity,  header.origin,    Lsn{header.position}, read_log_state(in),
                  in.varint(),      Lsn{in.varint()}, Lsn{in.varint()},     in.varint() != 0,
                  Lsn{in.varint()}, in.varint() != 0};
  while (in.ok() && !in.at_end()) control.damaged_runs.insert(Lsn{in.varint()});
  if (!in.ok()) return fail(Errc::corrupt, "it is malformed");
  control.format = format_version_of(file);
  return control;
}

Status write_control(FileStore& store, const Control& control) {
  REGROW_LET(draft, store.create(control_name(control.identity.database)));
  REGROW_TRY(draft->append(encode_control(control)));
  return draft->publish();
}

Result<Control> read_control(FileStore& store, DatabaseId database, std::uint64_t file_bytes) {
  REGROW_LET(file, store.read(control_name(database), 0, file_bytes));
  Result<Control> control = decode_control(file, database);
  if (!control) return with_context(control.error(), "cannot use " + control_name(database));
  return control;
}

}  // namespace regrow::archiver
