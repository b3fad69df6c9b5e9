// usage: regrow-fuzz --seeds=FOLDER                    writes FOLDER/TARGET/* for each target
//        regrow-fuzz --target=TARGET [libFuzzer's flags] [CORPUS | INPUT...]

#include <filesystem>
#include <fstream>

#include "common/format/checksum.hpp"
#include "common/telemetry/log.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/support/results.hpp"

namespace regrow {

// In the place of common/format/checksum.cpp. The copy lets the sanitizer see the range.
std::uint64_t checksum(ByteView bytes, std::uint64_t /*seed*/) {
  static Bytes copy;
  copy = bytes;
  return 0;
}

namespace fuzz {
namespace {

std::function<bool(ByteView)> chosen;

Targets all_targets() {
  Targets all;
  for (const Targets& some : {format_targets(), node_targets(), daemon_targets(), import_targets()}) {
    all.insert(all.end(), some.begin(), some.end());
  }
  return all;
}

int write_seeds(const std::filesystem::path& folder) {
  for (const Target& target : all_targets()) {
    std::filesystem::create_directories(folder / target.name);
    for (std::size_t number = 0; number < target.seeds.size(); ++number) {
      if (!target.run(target.seeds[number])) {
        fmt::print(stderr, "{} refuses its seed {}; bring the target up to date\n", target.name, number);
        return 1;
      }
      std::ofstream(folder / target.name / fmt::format("seed-{}", number), std::ios::binary)
          << target.seeds[number];
    }
  }
  return 0;
}

}  // namespace

Bytes join(const std::vector<Bytes>& parts) {
  Bytes input;
  for (const Bytes& part : parts) append_sized(input, part);
  return input;
}

std::vector<Bytes> split(ByteView input) {
  constexpr std::size_t kMaxParts = 16;
  std::vector<Bytes> parts;
  for (ByteReader in(input); !in.at_end() && parts.size() < kMaxParts;) {
    const std::size_t size = in.varint();
    parts.emplace_back(in.bytes(std::min(size, in.rest().size())));
  }
  return parts;
}

Bytes read_file(Disk& disk, const std::string& path) {
  const auto file = test::must(disk.open(path, {}));
  Bytes contents(test::must(file->size()), '\0');
  test::must(file->read(0, contents));
  return contents;
}

void replace_file(Disk& disk, const std::string& path, ByteView contents) {
  static_cast<void>(disk.remove(path));
  test::must(test::must(disk.open(path, {.create = true}))->write(0, contents));
}

}  // namespace fuzz
}  // namespace regrow

// libFuzzer ignores flags that begin with two dashes.
extern "C" int LLVMFuzzerInitialize(const int* argc, char*** argv) {
  using namespace regrow;
  log::set_level(log::Level::off);
  const std::string flag = *argc > 1 ? (*argv)[1] : "";
  if (flag.starts_with("--seeds=")) std::exit(fuzz::write_seeds(flag.substr(flag.find('=') + 1)));
  std::string names;
  for (const fuzz::Target& target : fuzz::all_targets()) {
    if (flag == "--target=" + target.name) fuzz::chosen = target.run;
    names += " " + target.name;
  }
  if (fuzz::chosen) return 0;
  fmt::print(stderr, "begin with --seeds=FOLDER, or with --target= and one of:{}\n", names);
  std::exit(2);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  regrow::fuzz::chosen({reinterpret_cast<const char*>(data), size});
  return 0;
}
