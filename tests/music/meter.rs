//! Metres, and the swaps that follow them.

use levare::music::{ClipErrorKind, Meter, When};

use super::*;

fn long(clip: &mut Clip) -> &mut Clip {
    clip.repeat(100, |c| c.note(60, QUARTER))
}

#[test]
fn a_metre_is_an_event_of_no_channel() {
    let kind = EventKind::Meter(Meter::new(255, 128).unwrap());
    assert_eq!(
        play(|c| c.channel(5).rest(7).meter(255, 128)),
        [Event { tick: 7, channel: 1, kind }]
    );
    let refusal =
        |beats: i32, value: i32| clip(|c| c.meter(beats, value)).check().unwrap_err().kind;
    assert_eq!(refusal(0, 4).to_string(), "the number of beats 0 is outside 1..=255");
    for value in [0, 3, 256] {
        assert_eq!(refusal(4, value), ClipErrorKind::NoteValue { value: value.into() });
    }
}

#[test]
fn a_swap_follows_the_metre_even_after_a_snapshot() {
    let waltz = compile(|c| long(c.meter(3, 4)));
    let pickup = compile(|c| long(c.meter(1, 4).note(60, 96).meter(7, 8)));
    // A beat lasts a tick and a half.
    let coarse = compile(|c| long(c.set_ticks_per_quarter(3).meter(5, 8)));
    for (music, played, when, seam) in [
        (&waltz, 10, When::NextBar, 288),
        (&waltz, 288, When::NextBar, 576),
        (&waltz, 10, When::Every(4.try_into().unwrap()), 384),
        (&pickup, 10, When::NextBar, 96),
        (&pickup, 100, When::NextBar, 96 + 336),
        (&pickup, 100, When::NextBeat, 96 + 48),
        (&coarse, 1, When::NextBar, 8),
        (&coarse, 149, When::NextBar, 150),
    ] {
        let (mut player, mut consumer) = start(music, 8);
        hear_until(&mut player, &mut consumer, played);
        let mut restored = small_player(8).0;
        restored.restore(&player.snapshot().unwrap()).unwrap();
        assert_eq!([player, restored].map(|mut it| it.swap(music, when)), [Ok(seam), Ok(seam)]);
    }
}

#[test]
fn a_metre_does_not_outlast_its_music() {
    let (mut player, mut consumer) = start(&compile(|c| long(c.meter(3, 4))), 8);
    hear_until(&mut player, &mut consumer, 10);
    player.swap(&compile(long), When::NextBar).unwrap();
    hear_until(&mut player, &mut consumer, 300);
    assert_eq!(player.swap(&compile(long), When::NextBar), Ok(288 + 384));
}
