#pragma once

// Each target feeds untrusted bytes to one decoder, and uses what comes out as the product would. It may be
// refused; a crash, a failed assertion, a sanitizer's report or a runaway is a finding.
//
// Every checksum is 0 in this program (tests/fuzz/main.cpp), so mutations reach the code behind it.

#include <functional>
#include <vector>

#include "common/format/block.hpp"
#include "common/format/page.hpp"
#include "common/io/disk.hpp"

namespace regrow::fuzz {

struct Target {
  std::string name;
  std::vector<Bytes> seeds;  // Made by the encoders.
  // Whether the decoder accepted the input. It must accept every seed.
  std::function<bool(ByteView)> run;
};

using Targets = std::vector<Target>;

Targets format_targets();
Targets node_targets();
Targets daemon_targets();
Targets import_targets();

inline constexpr Identity kIdentity{DatabaseId{0xabc}, Epoch{1}};

// An input of several byte strings, each with its size in front.
Bytes join(const std::vector<Bytes>& parts);
std::vector<Bytes> split(ByteView input);

// A log from LSN 0 with every kind of record, redo and undo, on pages below kSamplePages.
inline constexpr std::uint32_t kSamplePages = 2;
Bytes sample_log();
// Its page records.
Bytes sample_run_block(Codec codec);
// Those pages, raw, before the log.
Bytes sample_pages();
Bytes block_of(ByteView contents, Codec codec);

Bytes read_file(Disk& disk, const std::string& path);
void replace_file(Disk& disk, const std::string& path, ByteView contents);

}  // namespace regrow::fuzz
