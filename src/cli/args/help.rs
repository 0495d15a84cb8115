//! The examples that `--help` ends with.

pub(super) const LEVARE: &str = "\
Examples:
  levare eval -e '(1..=20).product::<u64>()'
  levare eval tables.lev --target thumbv7em-none-eabi --format obj -o tables.o
  levare run tables.lev
  levare help eval";

pub(super) const RUN: &str = "\
Examples:
  levare run tables.lev
  levare run tables.lev --entry square -- 12
  levare run tables.lev --profile --max-steps 1_000_000";

pub(super) const EVAL: &str = "\
Examples:
  levare eval tables.lev
  levare eval tables.lev SQUARES --format json
  levare eval tables.lev --target avr-none --format c -o tables.c
  levare eval tables.lev --target avr --cpu atmega2560 --format obj -o tables.o --header tables.h
  levare eval tables.lev -e 'square(12) + 1'";

pub(super) const CHECK: &str = "\
Examples:
  levare check tables.lev --target wasm32-unknown-unknown
  levare check - < tables.lev
  levare check song.clip";

pub(super) const TEST: &str = "\
Examples:
  levare test tables.lev
  levare test tables.lev square --target powerpc-unknown-linux-gnu";

pub(super) const BUILD: &str = "\
Examples:
  levare build tables.lev -o tables.lbc
  levare run tables.lbc";

pub(super) const DUMP: &str = "\
Examples:
  levare dump ir tables.lev | levare run -
  levare dump bytecode tables.lev
  levare dump layout tables.lev --target i686-unknown-linux-gnu";

pub(super) const RENDER: &str = "\
Examples:
  levare render song.clip
  levare render song.clip -o song.mid
  levare render song.mid --quantize 16n -o tidy.mid
  levare render song.mid --quantize 16n --until 768 -o song.svg";

pub(super) const PLAY: &str = "\
Examples:
  levare play song.clip
  levare play song.clip --watch";

pub(super) const DEBUG: &str = "\
Examples:
  levare debug tables.lev
  printf 'break square\\nrun\\nlocals\\n' | levare debug tables.lev";

pub(super) const COMPLETIONS: &str = "\
Examples:
  levare completions bash > levare.bash
  levare completions zsh > _levare
  levare completions fish > levare.fish";
