#include "archiver/actors/archiver.hpp"
#include "common/s3/s3_bucket.hpp"

int main(int argc, char** argv) {
  return regrow::run_daemon(
      argc, argv,
      {"regrow-archiver", "Keeps Regrow's log, sorted and indexed by page, for restores.", "archiver",
       regrow::archiver::start, regrow::s3::open_bucket});
}
