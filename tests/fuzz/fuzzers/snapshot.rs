//! A snapshot is refused, or plays without harm to the host. Saving it again must not change what it plays.

use super::{Depth, music, run};
use levare::music::Progress;

pub fn check(input: &[u8]) -> Depth {
    let (mut player, mut consumer) = music::player();
    if player.restore_within(input, run::small_budgets().limits).is_err() {
        return Depth::Refused;
    }
    let saved = player.snapshot().expect("what was restored can be saved");
    let heard = music::hear(&mut player, &mut consumer);
    if heard.1 == Ok(Progress::Busy) {
        return Depth::Accepted;
    }
    let (mut copy, mut consumer) = music::player();
    copy.restore(&saved).expect("what was saved can be restored");
    assert_eq!(music::hear(&mut copy, &mut consumer), heard, "a copy plays otherwise");
    Depth::Ran
}
