//! Every figure in the manual's tables of limits has a test.

use super::{ir, lev, music, running};
use std::fs;
use std::path::Path;

/// The limits that other suites reach, each with its figure, and the file and the name of the test.
#[rustfmt::skip]
const ELSEWHERE: &[[&str; 3]] = &[
    ["4,194,304", "tests/full_size/writers.rs", "events_that_leave_no_trace_are_counted_too"],
    ["16,777,216", "tests/full_size/writers.rs", "an_image_has_up_to_2_to_the_24_words"],
    ["65,536", "tests/full_size/writers.rs", "an_image_has_up_to_65536_chords_at_once"],
    ["4,194,304", "tests/full_size/writers.rs", "events_that_leave_no_trace_are_counted_too"],
    ["4", "tests/systems/threads.rs", "reading_one_buffer_at_ever_more_offsets_is_limited"],
    ["4", "tests/export/limits.rs", "a_map_is_read_once_however_many_handles_it_has_but_overlapping_maps_are_limited"],
    ["1,024", "tests/export/limits.rs", "a_name_is_kept_up_to_its_limit"],
    ["255", "tests/export/limits.rs", "the_deepest_type_is_written_on_a_small_stack_but_has_no_array"],
    ["64", "tests/api/hosting.rs", "calls_back_nest_to_their_limit_on_a_small_stack"],
    ["64", "ir/tests/decision/main.rs", "the_deepest_patterns_fit_a_small_stack"],
    ["64", "tests/systems/foreign.rs", "what_is_passed_by_value_is_limited_in_size"],
    ["250,000", "ir/tests/decision/main.rs", "a_tree_far_larger_than_its_patterns_is_refused"],
    ["6", "tests/music_files/sound.rs", "a_soundfont_halves_the_longest_sound"],
    ["64", "tests/systems/command.rs", "the_debugger_shows_the_start_of_a_deep_stack_and_of_a_long_value"],
    ["200", "tests/systems/command.rs", "the_debugger_shows_the_start_of_a_deep_stack_and_of_a_long_value"],
];

/// The largest ring takes several GiB, which is more than these tests may.
const TOO_LARGE: &[&str] = &["2^28"];

/// The first number in `text`.
fn figure(text: &str) -> Option<&str> {
    let is_figure = |word: &&str| word.starts_with(|it: char| it.is_ascii_digit());
    text.split_whitespace().find(is_figure).map(|word| word.trim_end_matches([',', '.']))
}

/// The figures in the tables under a heading "Limits": one for each clause of a row's second cell.
fn figures(page: &str) -> Vec<String> {
    let page = page.replace("<sup>", "^").replace("</sup>", "");
    let sections = page.split("\n#").filter(|it| it.trim_start_matches('#').starts_with(" Limits"));
    let cells =
        sections.flat_map(str::lines).filter_map(|it| it.strip_prefix('|')?.split('|').nth(1));
    cells.flat_map(|cell| cell.split(';')).filter_map(figure).map(str::to_owned).collect()
}

#[test]
fn every_limit_in_the_manual_is_tried() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut tried =
        [ir::FIGURES, lev::FIGURES, music::FIGURES, running::FIGURES, TOO_LARGE].concat();
    for &[figure, file, test] in ELSEWHERE {
        let text = fs::read_to_string(root.join(file)).unwrap();
        assert!(text.contains(&format!("fn {test}()")), "{file} has no test `{test}`");
        tried.push(figure);
    }
    let (mut found, mut untried) = (0, Vec::new());
    for entry in fs::read_dir(root.join("docs")).unwrap() {
        let path = entry.unwrap().path();
        let Some(page) = path.file_name().unwrap().to_str().unwrap().strip_suffix(".md") else {
            continue;
        };
        for figure in figures(&fs::read_to_string(&path).unwrap()) {
            found += 1;
            match tried.iter().position(|&it| it == figure) {
                Some(index) => _ = tried.swap_remove(index),
                None => untried.push(format!("{figure} in {page}.md")),
            }
        }
    }
    assert!(found > 50, "only {found} limits were found: have the tables moved?");
    assert!(untried.is_empty(), "no test tries {untried:#?}");
}
