#pragma once

// An encrypted file is its contents in blocks of 16 KiB, each sealed (common/store/cipher.hpp). The last
// block may be shorter, and even an empty file has one block. A block's place is its u64 number, a byte that
// is 1 for the last, and the file's name. So a block that is moved, or a file that is renamed or cut, does
// not open.

#include "common/io/file_store.hpp"
#include "common/store/cipher.hpp"

namespace regrow {

inline constexpr std::size_t kEncryptedBlockBytes = 16 * kKiB;

// The files of `inner`, with the offsets and sizes of their contents. A block that does not open gives
// corrupt.
std::shared_ptr<FileStore> make_encrypted_store(std::shared_ptr<FileStore> inner,
                                                std::shared_ptr<const Cipher> cipher);

// The contents of a whole file that was fetched by other means.
Result<Bytes> decrypt_file(const Cipher& cipher, const std::string& name, ByteView stored);

}  // namespace regrow
