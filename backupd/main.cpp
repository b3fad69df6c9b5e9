#include "backupd/actors/backupd.hpp"
#include "common/s3/s3_bucket.hpp"

int main(int argc, char** argv) {
  using regrow::Settings;
  const auto service = [](const Settings& all) -> const Settings::Service& { return all.backup; };
  return regrow::run_daemon(
      argc, argv,
      {"regrow-backupd", "Keeps the backups of Regrow databases, and serves their pages to a restore.",
       "backup", service, regrow::backupd::start, regrow::s3::open_bucket});
}
