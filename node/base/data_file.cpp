#include "node/base/data_file.hpp"

#include <charconv>

namespace regrow::node {
namespace {

// A larger write would keep the log's next sync waiting, where they share a disk.
constexpr std::uint32_t kMostPagesPerWrite = 128;

std::string name_prefix(DatabaseId database) { return fmt::format("regrow-{:016x}-", database.value); }

}  // namespace

Status DataFile::remove_older(Disk& disk, const std::string& folder, const FileHeader& current) {
  const std::string prefix = name_prefix(current.identity.database);
  Status outcome;
  for (const std::string& name : disk.list(folder).value_or(std::vector<std::string>())) {
    if (!name.starts_with(prefix) || !name.ends_with(".db")) continue;
    std::pair<std::uint32_t, std::uint64_t> age;
    const char* const end = name.data() + name.size();
    const auto epoch = std::from_chars(name.data() + prefix.size(), end, age.first);
    if (epoch.ec != std::errc() || std::from_chars(epoch.ptr + 1, end, age.second).ec != std::errc() ||
        age >= std::pair(current.identity.epoch.value, current.position)) {
      continue;
    }
    if (Status removed = remove_if_present(disk, fmt::format("{}/{}", folder, name)); !removed)
      outcome = std::move(removed);
  }
  return outcome;
}

Result<DataFile> DataFile::create(Disk& disk, const std::string& folder, const FileHeader& header,
                                  std::uint32_t page_count) {
  const std::string path = fmt::format("{}/{}{}-{}.db", folder, name_prefix(header.identity.database),
                                       header.identity.epoch.value, header.position);
  REGROW_TRY(disk.make_folder(folder));
  // A file of this name was never put to use, since the control state would then have this generation
  // already.
  REGROW_TRY(remove_if_present(disk, path));
  REGROW_LET(file, disk.open(path, {.create = true, .direct = true}));
  const AlignedBuffer first(kPageBytes);
  std::memset(first.data(), 0, first.size());
  encode_file_header(header).copy(first.data(), kFileHeaderBytes);
  REGROW_TRY(file->write(0, first.view()));
  REGROW_TRY(file->truncate(offset_of(PageId{page_count})));
  REGROW_TRY(file->sync());
  REGROW_TRY(disk.sync_folder(folder));
  return DataFile(file, path, header);
}

Result<DataFile> DataFile::open(Disk& disk, const std::string& path, const FileHeader& header) {
  REGROW_LET(file, disk.open(path, {.direct = true}));
  DataFile opened(file, path, header);
  REGROW_TRY(opened.probe(0));
  return opened;
}

Result<std::uint64_t> DataFile::probe(std::uint64_t least_bytes) const {
  REGROW_TRY(file_->check_path());
  REGROW_LET(size, file_->size());
  if (size < least_bytes)
    return fail(Errc::io, "{} has shrunk from {} bytes to {}", path_, least_bytes, size);
  const AlignedBuffer first(kIoAlignment);
  REGROW_LET(read, file_->read(0, first.span()));
  const Result<FileHeader> found = decode_file_header(first.view().substr(0, read), FileKind::data);
  if (!found) return with_context(found.error(), path_);
  if (*found != header_)
    return fail(Errc::wrong_identity, "{} is another data file than the one expected", path_);
  return size;
}

Result<PagesRead> DataFile::read(ReadPages request) const {
  const std::vector<PageVersion>& wanted = request.wanted;
  const PageBuffer buffer(wanted.size());
  std::vector<PageHealth> health(wanted.size(), PageHealth::past_end);
  for (std::size_t first = 0, end = 0; first < wanted.size(); first = end) {
    for (++end; end < wanted.size() && wanted[end].page == wanted[end - 1].page + 1;) ++end;
    REGROW_LET(
        size, file_->read(offset_of(wanted[first].page), {buffer[first].data(), (end - first) * kPageBytes}));
    for (std::size_t i = first; i < first + size / kPageBytes; ++i) {
      health[i] = buffer[i].is_sealed(header_.identity.database, wanted[i].page) ? PageHealth::sealed
                                                                                 : PageHealth::bad;
    }
  }
  return PagesRead{std::move(request), buffer, std::move(health)};
}

Result<PagesWritten> DataFile::write(WritePages request) const {
  for (const WritePages::Extent& extent : request.extents) {
    for (std::uint32_t done = 0; done < extent.pages.size(); done += kMostPagesPerWrite) {
      const std::size_t first = extent.first_in_buffer + done;
      const std::size_t count = std::min(kMostPagesPerWrite, extent.pages.size() - done);
      for (std::size_t i = first; i < first + count; ++i) request.buffer[i].seal(header_.identity.database);
      const Status written = file_->write(offset_of(extent.pages.begin + done),
                                          {request.buffer[first].data(), count * kPageBytes});
      if (!written && written.error().code == Errc::no_space) return PagesWritten{std::move(request), true};
      REGROW_TRY(written);
    }
  }
  return PagesWritten{std::move(request), false};
}

}  // namespace regrow::node
