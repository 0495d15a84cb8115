//! The code blocks, links and headings of a page.

use crate::{Verdict, require};
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};
use std::fs;
use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Page {
    pub path: PathBuf,
    pub blocks: Vec<Block>,
    /// Each link's line and destination.
    pub links: Vec<(usize, String)>,
    anchors: Vec<String>,
}

pub struct Block {
    pub line: usize,
    /// What follows the opening fence.
    pub language: String,
    /// The HTML comment directly above it.
    pub comment: Option<String>,
    pub text: String,
}

impl Page {
    pub fn read(path: &Path) -> Self {
        Self::parse(path, &fs::read_to_string(path).unwrap().replace('\r', ""))
    }

    pub fn parse(path: &Path, text: &str) -> Self {
        let mut page = Self { path: path.to_owned(), ..Self::default() };
        let mut events = Parser::new_ext(text, Options::ENABLE_TABLES).into_offset_iter();
        while let Some((event, range)) = events.next() {
            let before = &text[..range.start];
            let line = before.matches('\n').count() + 1;
            match event {
                Event::Start(Tag::CodeBlock(kind)) => {
                    let above = before.trim_end().lines().last().unwrap_or_default().trim();
                    let comment =
                        above.strip_prefix("<!-- ").and_then(|it| it.strip_suffix(" -->"));
                    let language = match kind {
                        CodeBlockKind::Fenced(language) => language.to_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                    let text = text_until(&mut events, TagEnd::CodeBlock);
                    page.blocks.push(Block {
                        line,
                        language,
                        comment: comment.map(Into::into),
                        text,
                    });
                }
                Event::Start(Tag::Heading { level, .. }) => {
                    page.anchors.push(anchor(&text_until(&mut events, TagEnd::Heading(level))));
                }
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push((line, dest_url.to_string()));
                }
                _ => {}
            }
        }
        page
    }

    /// Checks that a link within the repository leads somewhere.
    pub fn follow(&self, link: &str) -> Verdict {
        if link.contains("://") {
            return Ok(());
        }
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let path = if file.is_empty() { self.path.clone() } else { self.path.with_file_name(file) };
        let has_anchor = || Self::read(&path).anchors.iter().any(|it| it == anchor);
        require(path.exists() && (anchor.is_empty() || has_anchor()), || {
            format!("`{link}` leads nowhere")
        })
    }
}

fn text_until<'a, R>(events: impl Iterator<Item = (Event<'a>, R)>, end: TagEnd) -> String {
    let inner = events.map(|(event, _)| event).take_while(|event| *event != Event::End(end));
    let texts = inner.filter_map(|event| match event {
        Event::Text(text) | Event::Code(text) => Some(text.into_string()),
        _ => None,
    });
    texts.collect()
}

/// The name that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let is_kept = |it: &char| it.is_alphanumeric() || "-_".contains(*it);
    heading.to_lowercase().replace(' ', "-").chars().filter(is_kept).collect()
}
