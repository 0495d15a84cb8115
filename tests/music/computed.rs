//! Notes that IR computes, on both engines.

use levare::ir::{FileId, Module, Target, TrapKind};
use levare::music::{Computed, PlayError, Tempo, When};
use levare::{Argument, Engine, Evaluator, Options};

use super::*;

const PROGRAM: &str = "lir 1
    struct Voice { pitch: i64, period: u64, count: i64 }
    struct Link { pitch: i64, next: *Link }

    fn @rest(ticks: u64) {
        tick = now
        until = add tick, ticks
        suspend until
        return
    }

    // A rising scale.
    fn @sing(shared: *Voice) {
        slot own: Voice
        voice = slot_addr own
        copy voice, shared, 1usize
        jump again(0i64)
    again(done: i64):
        it = load voice
        root = extract 0 it
        pitch = add root, done
        note pitch, 100i64, 96i64, 1i64
        period = extract 1 it
        call @rest(period)
        next = add done, 1i64
        count = extract 2 it
        more = lt next, count
        branch more, again(next), over
    over:
        return
    }

    fn @enter(pitch: i64, period: u64, count: i64) {
        voice = alloc Voice 1usize
        it = aggregate Voice pitch, period, count
        store voice, it
        sing = func_addr @sing
        spawn sing, voice
        return
    }

    fn @canon(root: i64, count: i64) {
        signal bpm 1i64, 90i64, 0i64
        call @enter(root, 96u64, count)
        call @rest(50u64)
        fifth = add root, 7i64
        call @enter(fifth, 64u64, count)
        return
    }

    // Plays `depth` down to 1 on the way in, and from a list on the heap on the way out.
    fn @arch(depth: i64) {
        null = const *Link 0
        call @descend(depth, null)
        return
    }

    fn @descend(depth: i64, above: *Link) {
        is_bottom = eq depth, 0i64
        branch is_bottom, bottom, deeper
    bottom:
        call @climb(above)
        return
    deeper:
        link = alloc Link 1usize
        it = aggregate Link depth, above
        store link, it
        note depth, 100i64, 96i64, 1i64
        call @rest(1u64)
        below = sub depth, 1i64
        call @descend(below, link)
        note depth, 1i64, 96i64, 1i64
        return
    }

    fn @climb(link: *Link) {
        null = const *Link 0
        is_top = eq link, null
        branch is_top, top, step
    top:
        return
    step:
        it = load link
        pitch = extract 0 it
        note pitch, 50i64, 96i64, 1i64
        call @rest(1u64)
        next = extract 1 it
        call @climb(next)
        return
    }

    fn @pulse(period: u64) {
        jump again
    again:
        note 60i64, 100i64, 96i64, 1i64
        call @rest(period)
        jump again
    }

    struct Packed pack(1) { u8, *i64 }
    static @kept: i64 = zero

    // Has a pitch in each kind of memory, a task in a protected call, and a trap that is not taken.
    fn @hoard() {
        signal bpm 1i64, 90i64, 0i64
        large = alloc i64 1000usize
        last = offset large, 999usize
        store last, 61i64
        bytes = allocate 8usize, 8usize
        manual = bitcast *i64 bytes
        store manual, 62i64
        global = global_addr @kept
        store global, 63i64
        packed = alloc Packed 1usize
        pointer = field_addr 1 packed
        small = alloc i64 1usize
        store small, 64i64
        store pointer, small
        guard = func_addr @guard
        sleeper = spawn guard, large
        call @rest(60u64)
        fail = func_addr @fail
        try fail, large
        note 1i64, 100i64, 96i64, 1i64
        note 2i64, 100i64, 96i64, 1i64
        record = caught
        message = trap_message record
        letters = extract 1 message
        count = convert i64 letters
        note count, 100i64, 96i64, 1i64
        call @recite(last)
        call @recite(manual)
        free bytes
        call @recite(global)
        unaligned = load pointer
        call @recite(unaligned)
        wake sleeper
        return
    }

    fn @recite(at: *i64) {
        // This collects, and would take the place of anything that was lost.
        litter = alloc i64 1usize
        store litter, 0i64
        pitch = load at
        note pitch, 100i64, 96i64, 1i64
        return
    }

    fn @guard(any: *i64) {
        sleep = func_addr @sleep
        is_well = try sleep, any
        pitch = select is_well, 0i64, 71i64
        note pitch, 100i64, 96i64, 1i64
        return
    }

    fn @sleep(any: *i64) {
        slot own: i64
        at = slot_addr own
        store at, 70i64
        suspend 0xffffffffffffffffu64
        call @recite(at)
        call @fail(any)
        return
    }

    fn @fail(any: *i64) {
        panic \"out of tune\"
    }

    fn @grab(size: usize) {
        call @rest(1u64)
        allocate size, 1usize
        return
    }

    fn @spin() {
        jump again
    again:
        jump again
    }";

pub fn computed(triple: &str, options: Options, name: &str, args: &[Argument]) -> Computed {
    let target = Target::from_triple(triple).unwrap();
    let module = Module::parse(PROGRAM, FileId::default(), Some(target)).unwrap();
    let func = module.find_function(name).unwrap();
    Computed::new(Evaluator::with_options(module, options), func, args).unwrap()
}

/// The music on each engine, with a limit of 10 million steps.
fn on_both(name: &str, args: &[Argument]) -> [Computed; 2] {
    [Engine::Vm, Engine::Walker].map(|engine| {
        let mut options = Options::default();
        (options.engine, options.limits.steps) = (engine, Some(10_000_000));
        computed("x86_64-unknown-linux-gnu", options, name, args)
    })
}

fn perform(music: Computed, slots: usize) -> (Player, Consumer) {
    let (mut player, consumer) = small_player(slots);
    player.load(music).unwrap();
    (player, consumer)
}

fn failure(player: &mut Player, consumer: &mut Consumer) -> TrapKind {
    loop {
        match player.run() {
            Ok(progress) => assert_ne!(progress, Progress::Finished),
            Err(PlayError::Evaluation(error)) => return error.trap_kind().unwrap().clone(),
            Err(other) => panic!("{other}"),
        }
        consumer.drain().count();
    }
}

#[test]
fn tasks_play_in_time_order_as_far_as_they_are_asked() {
    for music in on_both("canon", &[60.into(), 3.into()]) {
        let (mut player, mut consumer) = perform(music, 1);
        let first = hear_until(&mut player, &mut consumer, 96);
        assert_eq!(first[0].kind, EventKind::Tempo(Tempo::Bpm(90)));
        assert_eq!(onsets(&first), [(0, 60), (50, 67), (96, 61)]);
        assert_eq!(onsets(&hear(&mut player, &mut consumer)), [(114, 68), (178, 69), (192, 62)]);
        assert_eq!(player.tick(), 288);
    }
}

#[test]
fn clips_and_computed_music_take_over_from_one_another() {
    for music in on_both("pulse", &[200.into()]) {
        let (mut player, mut consumer) = start(&compile(|c| c.note(1, 96).note(2, 999)), 2);
        let mut events = hear_until(&mut player, &mut consumer, 0);
        assert_eq!(player.swap(music, When::NextBar), Ok(384));
        events.extend(hear_until(&mut player, &mut consumer, 400));
        assert_eq!(player.swap(&compile(|c| c.note(3, 96)), When::NextBar), Ok(768));
        events.extend(hear(&mut player, &mut consumer));
        assert_eq!(onsets(&events), [(0, 1), (96, 2), (384, 60), (584, 60), (768, 3)]);
    }
}

#[test]
fn a_bad_note_ends_the_music_and_not_the_player() {
    for music in on_both("canon", &[119.into(), 3.into()]) {
        let (mut player, mut consumer) = perform(music, 8);
        let kind = failure(&mut player, &mut consumer);
        assert_eq!(kind.to_string(), "the pitch 128 is outside 0..=127");
        assert_eq!((consumer.drain().count(), player.run()), (5, Ok(Progress::Finished)));
        player.swap(&compile(|c| c.note(3, 96)), When::NextBeat).unwrap();
        assert_eq!(onsets(&hear(&mut player, &mut consumer)), [(192, 3)]);
    }
}

#[test]
fn a_loop_that_takes_no_time_gives_control_back_and_is_ended() {
    for music in on_both("spin", &[]) {
        let (mut player, mut consumer) = perform(music, 8);
        assert_eq!(player.advance(0), Ok(Progress::Busy));
        assert_eq!(failure(&mut player, &mut consumer), TrapKind::StepLimit(10_000_000));
    }
    let music = computed("wasm32-unknown-unknown", Options::default(), "pulse", &[0.into()]);
    let (mut player, mut consumer) = perform(music, 4096);
    let kind = failure(&mut player, &mut consumer);
    assert_eq!(kind.to_string(), "more than 1048576 events were played at tick 0");
}

#[test]
fn endless_music_outlasts_the_step_limit() {
    for engine in [Engine::Vm, Engine::Walker] {
        let mut options = Options::default();
        (options.engine, options.limits.steps) = (engine, Some(100));
        let music = computed("wasm32-unknown-unknown", options, "pulse", &[1.into()]);
        let (mut player, mut consumer) = perform(music, 4);
        assert_eq!(hear_until(&mut player, &mut consumer, 999).len(), 1000);
    }
}
