//! The ring alone. With `RUSTFLAGS="--cfg loom"`, every interleaving of a small case is checked.

use super::*;

fn ring_near_wrap(capacity: u32, before_wrap: u32) -> (Producer, Consumer) {
    ring_counting_from(NonZeroU32::new(capacity).unwrap(), before_wrap.wrapping_neg())
}

/// An event in which every word depends on `index`, so that a stale or torn one shows.
fn numbered(index: u32) -> Event {
    let (pitch, velocity) = ((index % 128) as u8, (index % 127) as u8);
    let kind = EventKind::Note { pitch, velocity, duration: index };
    Event { tick: u64::from(index) * 0x1_0000_0001, channel: (index % 16) as u8 + 1, kind }
}

#[cfg(not(loom))]
mod threads {
    use std::thread;

    use super::*;

    #[test]
    fn ten_million_events_cross_eight_slots_and_a_counter_wrap() {
        const COUNT: u32 = 10_000_000;
        let (mut producer, mut consumer) = ring_near_wrap(8, COUNT / 2);
        let monitor = producer.monitor();
        let writer = thread::spawn(move || {
            for index in 0..COUNT {
                while !producer.push(numbered(index)) {
                    thread::yield_now();
                }
            }
        });
        let mut heard = 0;
        while heard < COUNT {
            match consumer.poll() {
                Some(event) => {
                    assert_eq!(event, numbered(heard));
                    heard += 1;
                }
                None => thread::yield_now(),
            }
        }
        writer.join().unwrap();
        assert_eq!(consumer.poll(), None);
        assert_eq!([monitor.word(12), monitor.word(13)], [Some(COUNT / 2); 2]);
    }

    #[test]
    fn any_capacity_is_a_queue_of_that_size_across_the_wrap() {
        let mut random = fastrand::Rng::with_seed(1);
        for capacity in 1..12 {
            let (mut producer, mut consumer) = ring_near_wrap(capacity, 50);
            let (mut written, mut read) = (0, 0);
            for _ in 0..2000 {
                let is_full = written - read == capacity;
                assert_eq!(consumer.available(), (written - read) as usize);
                assert_eq!(consumer.is_back_pressured(), is_full);
                if random.bool() {
                    assert_eq!(producer.push(numbered(written)), !is_full);
                    written += u32::from(!is_full);
                } else {
                    let expected = (read < written).then(|| numbered(read));
                    assert_eq!([consumer.peek(), consumer.poll()], [expected; 2]);
                    read += u32::from(expected.is_some());
                }
            }
            assert!(read > 50);
        }
    }

    #[test]
    fn every_kind_of_event_and_tick_comes_out_as_it_went_in() {
        let (mut producer, mut consumer) = ring_near_wrap(1, 0);
        for kind in [
            EventKind::Note { pitch: 127, velocity: 1, duration: i32::MAX as u32 },
            EventKind::Control { controller: 64, value: 127 },
            EventKind::Bend(16_383),
            EventKind::Program(33),
            EventKind::Tempo(Tempo::Bpm(96)),
            EventKind::Tempo(Tempo::Micros(500_001)),
            EventKind::Silence,
        ] {
            for tick in (0..64).map(|bit| 1 << bit).chain([u64::MAX]) {
                let event = Event { tick, channel: 16, kind };
                assert!(producer.push(event));
                assert_eq!(consumer.poll_until(tick - 1), None);
                assert_eq!(consumer.poll_until(tick), Some(event));
            }
        }
    }

    #[test]
    fn the_block_is_laid_out_as_sbc_specifies() {
        let (mut producer, mut consumer) = ring_near_wrap(3, 0);
        let tempo = EventKind::Tempo(Tempo::Micros(625_000));
        producer.describe(480, Tempo::Bpm(90), 1920);
        assert!(producer.push(Event::note(7, 3, 60, 100, 48).unwrap()));
        assert!(producer.push(Event { tick: 9, channel: 1, kind: tempo }));
        producer.publish(State::Paused, 10, 4);
        consumer.poll();
        let monitor = consumer.monitor();
        let words: Vec<u32> = (0..).map_while(|offset| monitor.word(offset)).collect();
        assert_eq!(words[..8], [0x5342_4331, 2, 480, 90, 1920, 260, 10, 2]);
        assert_eq!(words[12..21], [2, 1, 1, 256, 256, 256, 3, 274, 128]);
        assert_eq!(words[256..262], [1, 7, 60, 100, 48, 2]);
        assert_eq!(words[274..276], [9, 96]);
        assert_eq!(words.len(), 274 + 2 * 128);
        assert_eq!((monitor.state(), monitor.tick(), monitor.position()), (State::Paused, 10, 4));
    }
}

#[cfg(loom)]
mod model {
    use loom::thread;

    use super::*;

    /// Checks `test` with a stack that holds a block of loom's atomics.
    fn check(test: fn()) {
        loom::model(move || {
            thread::Builder::new().stack_size(1 << 17).spawn(test).unwrap().join().unwrap();
        });
    }

    #[test]
    fn slots_are_read_only_when_written_and_reused_only_when_read() {
        check(|| {
            let (mut producer, mut consumer) = ring_near_wrap(2, 1);
            let writer = thread::spawn(move || {
                (1..=3).take_while(|&index| producer.push(numbered(index))).count() as u32
            });
            let mut heard: Vec<Event> = (0..3).filter_map(|_| consumer.poll()).collect();
            let written = writer.join().unwrap();
            heard.extend(consumer.drain());
            assert!(written >= 2);
            assert_eq!(heard, (1..=written).map(numbered).collect::<Vec<_>>());
        });
    }

    /// Loom never lets a load see a later store, so a store stands in for the consumer's loads.
    #[test]
    fn all_that_the_consumer_did_comes_before_the_reuse_of_its_slot() {
        check(|| {
            let (mut producer, mut consumer) = ring_near_wrap(1, 1);
            assert!(producer.push(numbered(1)));
            let witness = Arc::new(AtomicU32::new(0));
            let shared = witness.clone();
            let reader = thread::spawn(move || {
                shared.store(1, Relaxed);
                assert_eq!(consumer.poll(), Some(numbered(1)));
            });
            if producer.push(numbered(2)) {
                assert_eq!(witness.load(Relaxed), 1);
            }
            reader.join().unwrap();
        });
    }

    #[test]
    fn whoever_sees_the_state_or_the_tick_sees_the_events_before_it() {
        check(|| {
            let (mut producer, mut consumer) = ring_near_wrap(1, 1);
            let monitor = consumer.monitor();
            let writer = thread::spawn(move || {
                assert!(producer.push(numbered(1)));
                producer.publish(State::Done, u64::MAX, 0);
            });
            if monitor.state() == State::Done || monitor.tick() == u64::MAX {
                assert_eq!(consumer.poll(), Some(numbered(1)));
            }
            writer.join().unwrap();
        });
    }
}
