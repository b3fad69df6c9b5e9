#!/bin/bash
# Sourced by the tests in this folder.

failed() {
  echo "FAILED: $*" >&2
  exit 1
}

# expect STATUS PATTERN COMMAND...: the command exits with the status, and its output matches.
expect() {
  local wanted=$1 pattern=$2 output status=0
  shift 2
  output=$("$@" 2>&1) || status=$?
  [[ $status == "$wanted" && $output =~ $pattern ]] ||
    failed "'$*' should exit with $wanted and print /$pattern/, but exited with $status and printed: $output"
}
