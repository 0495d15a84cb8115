//! Random music as a tree, and a naive reference implementation that computes its events.

use fastrand::Rng;
use levare::music::{Block, Clip, Event, EventKind, Tempo};

#[derive(Clone, Debug)]
pub enum Node {
    Chord { pitches: Vec<i64>, ticks: i64, velocity: i64, is_legato: bool, own: Option<Transform> },
    Rest(i64),
    Control(u8),
    Tempo(u32),
    Channel(u8),
    Loop(i64, Vec<Node>),
    Stack(Vec<Vec<Node>>),
    Transpose(i64, Vec<Node>),
    Transform(Transform, Vec<Node>),
}

#[derive(Clone, Debug)]
pub enum Transform {
    Quantize(i64, i64),
    Groove(Vec<i32>, i64),
    /// In thousandths.
    Humanize(u32, u32),
}

pub fn generate(random: &mut Rng, depth: u32) -> Vec<Node> {
    (0..random.usize(0..6)).map(|_| node(random, depth)).collect()
}

fn node(random: &mut Rng, depth: u32) -> Node {
    let ticks = random.choice([0, 1, 10, 24, 37, 48, 96, 96, 192]).unwrap();
    match random.u8(0..if depth == 0 { 9 } else { 19 }) {
        0..5 => Node::Chord {
            pitches: (0..random.choice([1, 1, 2, 3, 6]).unwrap())
                .map(|_| random.i64(40..90))
                .collect(),
            ticks,
            velocity: random.choice([1, 100, 100, 127]).unwrap(),
            is_legato: random.bool(),
            own: (random.u8(0..5) == 0).then(|| transform(random)),
        },
        5 => Node::Rest(ticks),
        6 => Node::Control(random.u8(0..128)),
        7 => Node::Tempo(random.u32(30..300)),
        8 => Node::Channel(random.u8(1..=16)),
        9..13 => Node::Loop(random.i64(0..5), generate(random, depth - 1)),
        13..15 => Node::Stack((0..random.u8(0..4)).map(|_| generate(random, depth - 1)).collect()),
        15 => Node::Transpose(random.i64(-7..8), generate(random, depth - 1)),
        _ => Node::Transform(transform(random), generate(random, depth - 1)),
    }
}

fn transform(random: &mut Rng) -> Transform {
    let step = random.choice([1, 7, 24, 96, 384]).unwrap();
    match random.u8(0..3) {
        0 => Transform::Quantize(step, random.choice([0, 33, 50, 100]).unwrap()),
        1 => Transform::Groove((0..random.u8(1..4)).map(|_| random.i32(-150..150)).collect(), step),
        _ => Transform::Humanize(
            random.choice([0, 100, 333, 1000]).unwrap(),
            random.choice([0, 50, 1000]).unwrap(),
        ),
    }
}

/// Writes `nodes` through the builder.
pub fn write<'c>(clip: &'c mut Clip, nodes: &[Node]) -> &'c mut Clip {
    let share = |thousandths: &u32| f64::from(*thousandths) / 1000.0;
    nodes.iter().fold(clip, |clip, node| match node {
        Node::Chord { pitches, ticks, velocity, is_legato, own } => {
            clip.chord(pitches.iter().copied(), *ticks).velocity(*velocity);
            let clip = if *is_legato { clip.legato() } else { clip };
            match own {
                Some(Transform::Quantize(grid, strength)) => clip.quantized(*grid, *strength),
                Some(Transform::Groove(offsets, step)) => clip.grooved(offsets, *step),
                Some(Transform::Humanize(time, force)) => clip.humanized(share(time), share(force)),
                None => clip,
            }
        }
        Node::Rest(ticks) => clip.rest(*ticks),
        Node::Control(value) => clip.control(7, *value),
        Node::Tempo(bpm) => clip.tempo(*bpm),
        Node::Channel(channel) => clip.channel(*channel),
        Node::Loop(count, body) => clip.repeat(*count, |clip| write(clip, body)),
        Node::Stack(branches) => clip.stack(|stack| {
            branches.iter().fold(stack, |stack, body| stack.branch(|clip| write(clip, body)))
        }),
        Node::Transpose(by, body) => clip.transpose(*by, |clip| write(clip, body)),
        Node::Transform(transform, body) => {
            let block = match transform {
                Transform::Quantize(grid, strength) => Block::Quantize((*grid).into(), *strength),
                Transform::Groove(offsets, step) => Block::Groove(offsets, (*step).into()),
                Transform::Humanize(time, force) => Block::Humanize(share(time), share(force)),
            };
            write(clip.begin(block), body).end()
        }
    })
}

/// The events of `nodes`, in time order and within a tick as written, and their written length.
pub fn events(nodes: &[Node], seed: u32, unroll: bool) -> (Vec<Event>, u64) {
    let mut walk = Walk { events: Vec::new(), seed, unroll };
    let length = walk.nodes(nodes, 0, Context { channel: 1, ..Context::default() });
    walk.events.sort_by_key(|event| event.tick);
    (walk.events, length as u64)
}

struct Walk {
    events: Vec<Event>,
    seed: u32,
    unroll: bool,
}

#[derive(Clone, Copy, Default)]
struct Context<'a> {
    channel: u8,
    semitones: i64,
    quantize: Option<(i64, i64)>,
    groove: Option<(&'a [i32], i64)>,
    humanize: (u32, u32),
}

impl<'a> Context<'a> {
    fn with(self, transform: &'a Transform) -> Self {
        match *transform {
            Transform::Quantize(grid, strength) => {
                Self { quantize: Some((grid, strength)), ..self }
            }
            Transform::Groove(ref offsets, step) => Self { groove: Some((offsets, step)), ..self },
            Transform::Humanize(timing, velocity) => Self { humanize: (timing, velocity), ..self },
        }
    }
}

impl Walk {
    fn nodes<'a>(&mut self, nodes: &'a [Node], mut now: i64, mut context: Context<'a>) -> i64 {
        for node in nodes {
            let (tick, channel) = (now as u64, context.channel);
            match node {
                Node::Chord { pitches, ticks, velocity, is_legato, own } => {
                    let context = own.iter().fold(context, Context::with);
                    let sounding = *ticks as f64 * if *is_legato { 1.05 } else { 1.0 };
                    for &pitch in pitches {
                        self.note(now as f64, pitch, *velocity as f64, sounding, context);
                    }
                    now += ticks;
                }
                Node::Rest(ticks) => now += ticks,
                &Node::Control(value) => {
                    let kind = EventKind::Control { controller: 7, value };
                    self.events.push(Event { tick, channel, kind });
                }
                &Node::Tempo(bpm) => {
                    let kind = EventKind::Tempo(Tempo::Bpm(bpm));
                    self.events.push(Event { tick, channel: 1, kind });
                }
                Node::Channel(channel) => context.channel = *channel,
                Node::Loop(count, body) if self.unroll => {
                    now = (0..*count).fold(now, |now, _| self.nodes(body, now, context));
                }
                Node::Loop(count, body) => {
                    let before = self.events.len();
                    let period = self.nodes(body, now, context) - now;
                    let iteration = self.events.split_off(before);
                    for delay in (0..*count).map(|index| (index * period) as u64) {
                        let later = |event: &Event| Event { tick: event.tick + delay, ..*event };
                        self.events.extend(iteration.iter().map(later));
                    }
                    now += count * period;
                }
                Node::Stack(branches) => {
                    let ends = branches.iter().map(|body| self.nodes(body, now, context));
                    now = ends.max().unwrap_or(now);
                }
                Node::Transpose(by, body) => {
                    let semitones = context.semitones + by;
                    now = self.nodes(body, now, Context { semitones, ..context });
                }
                Node::Transform(transform, body) => {
                    now = self.nodes(body, now, context.with(transform));
                }
            }
        }
        now
    }

    fn note(&mut self, mut t: f64, pitch: i64, mut v: f64, sounding: f64, context: Context) {
        if let Some((grid, strength)) = context.quantize {
            let q = (t / grid as f64 + 0.5).floor() * grid as f64;
            t = (t + (q - t) * strength as f64 / 100.0).trunc();
        }
        if let Some((offsets, step)) = context.groove {
            t += f64::from(offsets[(t / step as f64).floor() as usize % offsets.len()]);
        }
        let mut draw = mulberry32(self.seed);
        self.seed = self.seed.wrapping_add(1);
        let (timing, velocity) = context.humanize;
        if timing > 0 {
            t += ((draw() - 0.5) * 2.0 * (f64::from(timing) / 1000.0 * 96.0)).trunc();
        }
        if velocity > 0 {
            let change = (draw() - 0.5) * 2.0 * (f64::from(velocity) / 1000.0 * 127.0);
            v = (v + change).trunc().clamp(1.0, 127.0);
        }
        let pitch = (pitch + context.semitones) as u8;
        let kind = EventKind::Note { pitch, velocity: v as u8, duration: sounding.round() as u32 };
        self.events.push(Event { tick: t.max(0.0) as u64, channel: context.channel, kind });
    }
}

fn mulberry32(mut state: u32) -> impl FnMut() -> f64 {
    move || {
        state = state.wrapping_add(0x6d2b_79f5);
        let mut z = (state ^ (state >> 15)).wrapping_mul(state | 1);
        z ^= z.wrapping_add((z ^ (z >> 7)).wrapping_mul(z | 61));
        f64::from(z ^ (z >> 14)) / 4_294_967_296.0
    }
}
