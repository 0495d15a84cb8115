//! The piano roll.

use super::Performance;
use levare::music::formats::SvgWriter;

fn drawn_notes(text: &str) -> Vec<[f64; 3]> {
    drawn(text, "note")
}

/// The x, y and width of each rectangle of this class in the picture.
fn drawn(text: &str, class: &str) -> Vec<[f64; 3]> {
    let (performance, mut svg) = (Performance::of_text(text), Vec::new());
    performance.export(SvgWriter::new(&mut svg, performance.timing));
    let svg = String::from_utf8(svg).unwrap();
    assert!(svg.starts_with("<svg ") && svg.ends_with("</svg>\n") && !svg.contains("NaN"));
    let attribute = |line: &str, name| {
        let rest = line.split_once(&format!(" {name}=\"")).unwrap().1;
        rest.split('"').next().unwrap().parse().unwrap()
    };
    let notes = svg.lines().filter(|line| line.contains(&format!("<rect class=\"{class}\"")));
    notes.map(|line| ["x", "y", "width"].map(|name| attribute(line, name))).collect()
}

#[test]
fn time_runs_right_and_pitch_up() {
    let [first, second, third] = drawn_notes("C4 D4 F#4 2n")[..] else { panic!() };
    assert!(first[0] < second[0] && third[0] - second[0] == second[0] - first[0]);
    assert!(first[1] > second[1] && second[1] - third[1] == 2.0 * (first[1] - second[1]));
    assert!((third[2] / first[2] - 2.0).abs() < 0.05);
}

#[test]
fn every_note_is_drawn_however_long_the_piece() {
    for (text, count) in [
        ("", 0),
        ("C-1 0 G9 0", 2),
        ("loop 3000 { C4 }", 3000),
        ("C4 loop 1000 { rest 2000000000 } C4", 2),
        // One note, across the end of the first row.
        ("loop 15 { rest 1n } C4 768", 2),
    ] {
        assert_eq!(drawn_notes(text).len(), count, "{text}");
    }
}

#[test]
fn bar_lines_follow_the_metre() {
    // Each note starts a bar, and the second bar is cut short.
    let text = "meter 3/4 C4 2n. C4 meter 7/8 loop 2 { C4 336 } meter 2/2 C4 1n";
    let bars = drawn(text, "bar").into_iter().filter(|it| it[2] == 1.0);
    assert!(bars.map(|it| it[0]).eq(drawn_notes(text).iter().map(|it| it[0])));
    assert_eq!(drawn(text, "beat").iter().filter(|it| it[2] == 1.0).count(), 2 + 6 + 6 + 1);
}
