#pragma once

#include "tests/unit/node/rig.hpp"

namespace regrow::node {

// The node's engine, step by step, with a real archiver and a real backupd beside it. Its table has been
// backed up and then updated. Four rows fill a page, and the pool has 64 pages.
class Cluster : public Rig {
 public:
  struct Shape {
    std::size_t rows = 1200;
    std::uint32_t segment_pages = 16;
    std::uint64_t run_size = 256 * kKiB;
  };

  explicit Cluster(const Shape& shape);
  Cluster() : Cluster(Shape{}) {}

  // Commits a new value for every `stride`th row of a stretch.
  void update(std::size_t first, std::size_t end, std::size_t stride = 1);
  // Throws unless the row has its last committed value.
  void read(std::size_t row);
  RequestId start_reading(std::size_t row);
  // Leaves in the pool only the path to this row.
  void restart_and_read(std::size_t row);
  // The node finds out by itself. The records of its work begin anew.
  void destroy_data_file();
  void finish_restore();
  SegmentState state_of(PageId page) {
    return SegmentState(status().segments.at(page.value / segment_pages));
  }
  PageRange segment_of(PageId page) const;
  Bytes call(const std::string& address, const Bytes& request) { return must(world.call(address, request)); }

  sim::Process& archiver = world.add_process("archiver");
  sim::Process& backupd = world.add_process("backupd");
  std::uint32_t segment_pages;
  Contents committed;
  std::size_t bytes_from_daemons = 0;  // For rebuilds.
  std::size_t calls_to_daemons = 0;

 private:
  void ship() override;
  Rebuilt rebuild(const Rebuild& request) override;
  std::optional<Bytes> ask_backupd(const Bytes& request) override {
    return call(settings.backup.address, request);
  }

  std::size_t version_ = 0;
};

}  // namespace regrow::node
