#include "archiver/actors/archiver.hpp"

int main(int argc, char** argv) {
  return regrow::run_daemon(argc, argv, "regrow-archiver",
                            "Keeps Regrow's log, sorted and indexed by page, for restores.",
                            regrow::archiver::start);
}
