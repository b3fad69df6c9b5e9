#pragma once

#include <string>

namespace regrow::test {

// Writes a new key, and a certificate for 127.0.0.1 that is signed with it, as PEM.
void write_certificate(const std::string& certificate_file, const std::string& key_file);

}  // namespace regrow::test
