#include "backupd/actors/backupd.hpp"

int main(int argc, char** argv) {
  return regrow::run_daemon(argc, argv, "regrow-backupd",
                            "Keeps the backups of Regrow databases, and serves their pages to a restore.",
                            regrow::backupd::start);
}
