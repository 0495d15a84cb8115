#!/bin/sh
# Asks clang for the answers in clang.txt and clang128.txt again, and compares Levare's with them.
# Usage: tests/layout/regenerate.sh [CLANG]
set -eu
cd "$(dirname "$0")/../.."
LEVARE_REGENERATE_WITH="${1:-clang-19}" exec cargo test --test suites layout::
