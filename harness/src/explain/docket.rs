//! The causes of a run so far, and which is a part of which.

use super::cause::Block;
use super::diagnose::Diagnosis;

pub struct Docket {
    /// The known causes, and then the new ones.
    pub blocks: Vec<Block>,
    /// One for each new block.
    found: Vec<Diagnosis>,
    /// For each block, the one that it is part of, or itself.
    parents: Vec<usize>,
}

impl Docket {
    pub fn new(known: &[Block]) -> Self {
        Self { blocks: known.to_vec(), found: Vec::new(), parents: (0..known.len()).collect() }
    }

    /// The index of the first new block.
    pub fn first_new(&self) -> usize {
        self.blocks.len() - self.found.len()
    }

    pub fn known(&self) -> &[Block] {
        &self.blocks[..self.first_new()]
    }

    pub fn new_blocks(&self) -> &[Block] {
        &self.blocks[self.first_new()..]
    }

    pub fn diagnosis(&self, new_block: usize) -> &Diagnosis {
        &self.found[new_block - self.first_new()]
    }

    /// Gives the new block's index. `parent` learns of it in [`Docket::absorb_parts`].
    pub fn add(&mut self, found: Diagnosis, parent: Option<usize>) -> usize {
        self.parents.push(parent.unwrap_or(self.blocks.len()));
        self.blocks.push(found.block.clone());
        self.found.push(found);
        self.blocks.len() - 1
    }

    pub fn root(&self, block: usize) -> usize {
        if self.parents[block] == block { block } else { self.root(self.parents[block]) }
    }

    /// The new blocks that are part of no other.
    pub fn roots(&self) -> impl Iterator<Item = usize> {
        (self.first_new()..self.blocks.len()).filter(|&block| self.parents[block] == block)
    }

    /// Joins each block to the parent that it was added with.
    pub fn absorb_parts(&mut self) {
        for block in self.first_new()..self.blocks.len() {
            if self.parents[block] != block {
                self.join(block, self.parents[block]);
            }
        }
    }

    /// Makes a new block a part of `parent`. A known cause stays as its baseline has it.
    pub fn join(&mut self, block: usize, parent: usize) {
        let (root, start) = (self.root(parent), self.first_new());
        self.parents[block] = root;
        if root < start {
            return;
        }
        // What needs nothing stands for what needs something, whichever was joined to the other.
        if self.blocks[block].is_unconditional() && !self.blocks[root].needs().is_empty() {
            self.blocks.swap(root, block);
            self.found.swap(root - start, block - start);
        }
        let part = self.blocks[block].clone();
        self.blocks[root].absorb(&part);
        // Of two like witnesses that need the same, the one in the family's first function stays.
        let (own, other) = (self.diagnosis(root), self.diagnosis(block));
        let ids =
            |it: &Diagnosis| it.block.needs().iter().map(|need| need.id()).collect::<Vec<_>>();
        if own.witness.symptom().class() == other.witness.symptom().class()
            && ids(own) == ids(other)
            && other.witness.function() < own.witness.function()
        {
            let Block { broken, particulars, witness, expected, observed, .. } =
                other.block.clone();
            self.found[root - start].witness = other.witness.clone();
            self.blocks[root] = Block {
                broken,
                particulars,
                witness,
                expected,
                observed,
                ..self.blocks[root].clone()
            };
        }
    }

    /// Gives each root its id, and the roots in the order of a report.
    pub fn name_roots(&mut self) -> Vec<usize> {
        let mut roots: Vec<_> = self.roots().collect();
        roots.sort_by_key(|&root| {
            let block = &self.blocks[root];
            (block.broken.rule, &block.functions, &block.when)
        });
        for &root in &roots {
            let (block, natural) = (&self.blocks[root], self.blocks[root].natural_id());
            // Where two causes would have one id, the later also names a function.
            let named = format!("{natural}/{}", block.functions.first().map_or("", |it| it.name()));
            let numbered = (2..).map(|number| format!("{named}-{number}"));
            let mut ids = [natural, named.clone()].into_iter().chain(numbered);
            self.blocks[root].id =
                ids.find(|id| self.blocks.iter().all(|it| it.id != *id)).unwrap_or_default();
        }
        roots
    }
}
