#!/bin/sh
# Asks clang for the answers in clang.txt again, and compares Levare's with them. It also has clang
# compile Levare's own C for each target, which must give the same.
# Usage: tests/export/regenerate.sh [CLANG]
set -eu
cd "$(dirname "$0")/../.."
LEVARE_REGENERATE_WITH="${1:-clang-19}" exec cargo test --test suites export::clang
