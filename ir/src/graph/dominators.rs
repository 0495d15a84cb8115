//! Immediate dominators, by the simple form of Lengauer and Tarjan's algorithm.
//!
//! Iterating to a fixed point is shorter to write, but takes quadratic time on some graphs.

use super::NONE;
use cranelift_entity::EntityRef;

/// The state of the algorithm. Vertices are numbered in the preorder of a depth-first search.
pub(super) struct Dominators<B> {
    numbers: Vec<u32>,
    vertices: Vec<Vertex<B>>,
    path: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Vertex<B> {
    block: B,
    /// Its parent in the search tree, until path compression moves it further up.
    ancestor: u32,
    /// The semidominator.
    semi: u32,
    /// The vertex with the least semidominator on the path from here up to, but excluding,
    /// `ancestor`.
    least: u32,
    /// The immediate dominator if it equals `semi`. Otherwise, a vertex with the same immediate
    /// dominator, which the last step of `solve` resolves.
    idom: u32,
    /// The head of the linked list of vertices that have this one as their semidominator.
    bucket: u32,
    next_in_bucket: u32,
}

impl<B: EntityRef> Dominators<B> {
    /// Starts a search at block 0.
    pub(super) fn new(block_count: usize) -> Self {
        let (numbers, vertices) = (vec![NONE; block_count], Vec::with_capacity(block_count));
        let mut dominators = Self { numbers, vertices, path: Vec::new() };
        dominators.add(B::new(0), 0);
        dominators
    }

    /// Records an edge of the search, and returns whether `to` is new.
    pub(super) fn visit(&mut self, from: B, to: B) -> bool {
        let is_new = self.numbers[to.index()] == NONE;
        if is_new {
            self.add(to, self.numbers[from.index()]);
        }
        is_new
    }

    /// Finds the dominators, once the search is over.
    pub(super) fn solve<'a>(&mut self, predecessors: impl Fn(B) -> &'a [B])
    where
        B: 'a,
    {
        for current in (0..self.vertices.len() as u32).rev() {
            self.process_bucket(current);
            let Vertex { block, ancestor: parent, .. } = *self.at(current);
            let mut semi = parent;
            for predecessor in predecessors(block) {
                let number = self.numbers[predecessor.index()];
                let least = (number > current).then(|| self.eval(number, current));
                semi = semi.min(least.map_or(number, |least| self.at(least).semi));
            }
            if semi != parent {
                let next = std::mem::replace(&mut self.at(semi).bucket, current);
                (self.at(current).semi, self.at(current).next_in_bucket) = (semi, next);
            }
        }
        for number in 1..self.vertices.len() as u32 {
            let Vertex { semi, idom, .. } = *self.at(number);
            if idom != semi {
                self.at(number).idom = self.at(idom).idom;
            }
        }
    }

    /// Each visited block except the entry, with its immediate dominator.
    pub(super) fn solution(&self) -> impl Iterator<Item = (B, B)> {
        let pair = |vertex: &Vertex<B>| (vertex.block, self.vertices[vertex.idom as usize].block);
        self.vertices[1..].iter().map(pair)
    }

    fn add(&mut self, block: B, parent: u32) {
        let number = self.vertices.len() as u32;
        self.numbers[block.index()] = number;
        self.vertices.push(Vertex {
            block,
            ancestor: parent,
            semi: parent,
            least: number,
            idom: parent,
            bucket: NONE,
            next_in_bucket: NONE,
        });
    }

    /// Sets the `idom` of each vertex whose semidominator is `current`.
    fn process_bucket(&mut self, current: u32) {
        let mut member = self.at(current).bucket;
        while member != NONE {
            let least = self.eval(member, current);
            self.at(member).idom = if self.at(least).semi < current { least } else { current };
            member = self.at(member).next_in_bucket;
        }
    }

    /// The paper's EVAL, with path compression: of `start` and its ancestors numbered above
    /// `current`, the one with the least semidominator.
    fn eval(&mut self, start: u32, current: u32) -> u32 {
        let mut top = start;
        while self.at(top).ancestor > current {
            self.path.push(top);
            top = self.at(top).ancestor;
        }
        let Vertex { ancestor, mut least, .. } = *self.at(top);
        while let Some(below) = self.path.pop() {
            let own = self.at(below).least;
            if self.at(own).semi <= self.at(least).semi {
                least = own;
            }
            (self.at(below).ancestor, self.at(below).least) = (ancestor, least);
        }
        least
    }

    fn at(&mut self, number: u32) -> &mut Vertex<B> {
        &mut self.vertices[number as usize]
    }
}
