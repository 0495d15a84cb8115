//! Music: write a [`Clip`], compile it with a [`Compiler`], load the result into a [`Player`], and
//! read the events from its [`Consumer`]. None of them allocates or blocks after it has been
//! created.
//!
//! ```
//! use levare::music::{Capacity, Clip, CompileOptions, Compiler, Length, Player, Progress};
//!
//! let capacity = Capacity::default().events(1000);
//! let mut compiler = Compiler::with_capacity(capacity);
//! let (mut player, mut consumer) = Player::with_capacity(64, capacity);
//!
//! let mut clip = Clip::new();
//! clip.repeat(2, |bar| bar.note("C4", Length::QUARTER).note("G4", Length::EIGHTH));
//! let music = compiler.compile(&clip, CompileOptions::default().seed(7))?;
//! assert_eq!((music.length(), music.event_count()), (288, 4));
//!
//! player.load(music)?;
//! assert_eq!(player.advance(144)?, Progress::Reached);
//! assert!(consumer.drain().map(|event| event.tick).eq([0, 96, 144]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use levare_eval::music::*;
#[cfg(feature = "music-files")]
pub use levare_music as formats;
