#include "backupd/actors/backupd.hpp"
#include "common/s3/s3_bucket.hpp"

int main(int argc, char** argv) {
  return regrow::run_daemon(
      argc, argv,
      {"regrow-backupd", "Keeps the backups of Regrow databases, and serves their pages to a restore.",
       "backup", regrow::backupd::start, regrow::s3::open_bucket});
}
