#pragma once

#include <filesystem>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

namespace regrow::bench {

using Path = std::filesystem::path;

Status make_folder(const Path& folder);
Status remove_folder(const Path& folder);
Status write_file(const Path& file, std::string_view text);

// The regular files in a folder and below it. A folder that is missing has none.
std::vector<Path> files_in(const Path& folder);

// Copies every byte, also where the file system could share blocks, and syncs the copy.
Status copy_durably(const Path& from, const Path& to);

// Makes a folder with the same files. Those that no daemon ever changes are hard links.
Status duplicate_folder(const Path& from, const Path& to);

// Waits for what the folder's file system has put off, such as freeing the blocks of removed files.
Status settle_file_system(const Path& folder);

// Has the kernel forget its clean pages of the files in a folder, and of no others.
void drop_page_cache(const Path& folder);

}  // namespace regrow::bench
