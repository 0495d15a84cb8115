//! A profile, as tables.

use super::progress::with_commas;
use levare::debug::Profile;
use levare::{Call, Sources};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// How many rows each table has at most.
const ROWS: usize = 15;
/// How many characters of a line are quoted.
const QUOTED: usize = 70;

/// The steps of a function or a line: its own, and the total including its calls.
#[derive(Clone, Copy, Default)]
struct Share {
    own: u64,
    total: u64,
}

/// `steps` is the exact count, of which the profile estimates the parts.
pub(super) fn report(profile: &Profile, steps: u64, sources: &Sources) -> String {
    let functions = shares(profile, |call| Some(call.name.clone()));
    // A step in the prelude belongs to the line that called it.
    let lines = shares(profile, |call| {
        let at = sources.location(call.span).filter(|_| !sources.is_library(call.span))?;
        let text = sources.get(call.span.file)?.line(at.line)?.trim();
        Some(format!("{}:{}  {}", at.file, at.line, String::from_iter(text.chars().take(QUOTED))))
    });
    let tables = [("function", functions), ("line", lines)]
        .map(|(title, shares)| table(title, shares, profile.steps()));
    format!("profile of {} steps\n{}", with_commas(steps), tables.concat())
}

fn shares(profile: &Profile, place: impl Fn(&Call) -> Option<String>) -> Vec<(String, Share)> {
    let mut shares = BTreeMap::<_, Share>::new();
    for (stack, steps) in profile.stacks() {
        let places: Vec<_> = stack.iter().filter_map(&place).collect();
        if let Some(innermost) = places.first() {
            shares.entry(innermost.clone()).or_default().own += steps;
        }
        // A recursive function counts once.
        BTreeSet::from_iter(places)
            .into_iter()
            .for_each(|it| shares.entry(it).or_default().total += steps);
    }
    let mut shares = Vec::from_iter(shares);
    shares.sort_by_key(|(_, share)| Reverse((share.own, share.total)));
    shares
}

fn table(title: &str, shares: Vec<(String, Share)>, all: u64) -> String {
    let percent = |steps: u64| 100.0 * steps as f64 / all as f64;
    let rows = shares.iter().filter(|(_, share)| percent(share.total) >= 0.05).take(ROWS);
    let rows = rows.map(|(place, Share { own, total })| {
        format!("{:>5.1}% {:>5.1}%  {place}\n", percent(*own), percent(*total))
    });
    format!("\n  self  total  {title}\n{}", String::from_iter(rows))
}
