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

// Copies every byte, even where the file system could share blocks, and syncs the copy.
Status copy_durably(const Path& from, const Path& to);

// Copies a folder. Files that no daemon ever changes, such as runs and backup images, become hard links.
Status duplicate_folder(const Path& from, const Path& to);

// Waits for work that the folder's file system has put off, such as freeing the blocks of removed files.
Status sync_file_system(const Path& folder);

// Evicts the files in this folder from the kernel's page cache. Dirty pages and other files stay cached.
void drop_page_cache(const Path& folder);

}  // namespace regrow::bench
