//! Checks the calls that an `atomic` block with no place can reach.
//!
//! They run on the machine stack, so none may recurse and their depth is bounded.
//! What an `eval` spawns runs after the block, and does not count. Nor does a stored
//! call, which is a block of its own.

use std::ops::Range;

use crate::diagnostic::{Code, Diagnostic};
use crate::limits::BLOCK_DEPTH;
use crate::resolve::tree::{ActionKind, Names, ProcedureId, Process, ProcessKind, Schedule, Spec};
use crate::span::Span;

pub fn check(spec: &Spec, diagnostics: &mut Vec<Diagnostic>) {
    let mut graph = CallGraph::default();
    let bodies = spec.bodies.iter().map(|body| graph.add(body)).collect();
    spec.processes.iter().for_each(|(_, process)| _ = graph.add(process));
    while let Some(spawned) = graph.spawned.pop() {
        graph.add(spawned);
    }
    for schedule in std::mem::take(&mut graph.stored) {
        graph.add_stored(schedule);
    }
    let mut search = Search {
        names: &spec.names,
        entries: &graph.entries,
        bodies,
        visits: vec![Visit::New; spec.bodies.len()],
        chain: Vec::new(),
        diagnostics,
    };
    graph.blocks.sort_by_key(|(block, _)| block.span);
    for (block, entries) in graph.blocks {
        search.height(entries, 0, block);
    }
}

/// An outermost block with no place.
#[derive(Clone, Copy)]
struct Block {
    span: Span,
    /// Whether it is the one in which a stored call runs.
    is_stored: bool,
}

impl Block {
    fn noun(self) -> &'static str {
        if self.is_stored { "a stored call" } else { "an `atomic` block" }
    }
}

/// A call, or the start of a block.
struct Entry {
    callee: Option<ProcedureId>,
    /// One for itself, and one for each block around it in its own text.
    depth: usize,
    span: Span,
}

#[derive(Default)]
struct CallGraph<'t> {
    entries: Vec<Entry>,
    /// Each with its entries.
    blocks: Vec<(Block, Range<usize>)>,
    /// The processes of `eval`s that are still to be added.
    spawned: Vec<&'t Process>,
    /// They are added last, so that their entries lie in no procedure's range.
    stored: Vec<&'t Schedule>,
}

impl<'t> CallGraph<'t> {
    fn add(&mut self, process: &'t Process) -> Range<usize> {
        let first = self.entries.len();
        self.process(process, 0);
        first..self.entries.len()
    }

    /// It nests as deep as `atomic(p(args))`.
    fn add_stored(&mut self, schedule: &Schedule) {
        let (first, span) = (self.entries.len(), schedule.call);
        self.entries.push(Entry { callee: Some(schedule.callee), depth: 2, span });
        self.blocks.push((Block { span, is_stored: true }, first..self.entries.len()));
    }

    fn process(&mut self, process: &'t Process, blocks: usize) {
        match &process.kind {
            ProcessKind::Nil | ProcessKind::Abort | ProcessKind::Fail(..) | ProcessKind::Invalid => {}
            ProcessKind::Prefix(actions, then) => {
                for action in actions {
                    if let ActionKind::Eval(spawned, _) = &action.kind {
                        self.spawned.push(spawned);
                    } else if let ActionKind::Schedule(schedule) = &action.kind {
                        self.stored.push(schedule);
                    }
                }
                self.process(then, blocks);
            }
            ProcessKind::Sequence(steps) => steps.iter().for_each(|step| self.process(step, blocks)),
            ProcessKind::Call(callee, _) => {
                self.entries.push(Entry { callee: Some(*callee), depth: blocks + 1, span: process.span });
            }
            ProcessKind::Foreach(each) => self.process(&each.body, blocks),
            ProcessKind::If(branches, otherwise) => {
                branches.iter().for_each(|(_, branch)| self.process(branch, blocks));
                self.process(otherwise, blocks);
            }
            ProcessKind::IfFound(test) => {
                self.process(&test.found, blocks);
                self.process(&test.missing, blocks);
            }
            ProcessKind::Atomic(block) => {
                let start = block.head.start();
                let (first, keyword) = (self.entries.len(), Span::new(start, start + "atomic".len()));
                self.entries.push(Entry { callee: None, depth: blocks + 1, span: keyword });
                self.process(&block.body, blocks + 1);
                if block.place.is_some() {
                    // Any call or block in it has been refused already.
                    self.entries.truncate(first + 1);
                } else if blocks == 0 {
                    self.blocks.push((Block { span: keyword, is_stored: false }, first..self.entries.len()));
                }
                self.process(&block.on_abort, blocks);
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Visit {
    New,
    /// It is in the chain.
    Open,
    /// With how deep its body goes.
    Fit(usize),
    /// It leads to a mistake that has been reported.
    Refused,
}

/// Depth first. It stops at the limit, which so bounds its own recursion too.
struct Search<'s> {
    names: &'s Names,
    entries: &'s [Entry],
    bodies: Vec<Range<usize>>,
    visits: Vec<Visit>,
    /// The calls from the block to here.
    chain: Vec<ProcedureId>,
    diagnostics: &'s mut Vec<Diagnostic>,
}

impl Search<'_> {
    /// How deep `entries` go, when `above` levels of `block` are around them. `None` after an error.
    fn height(&mut self, entries: Range<usize>, above: usize, block: Block) -> Option<usize> {
        self.entries[entries].iter().try_fold(0, |height, entry| {
            let depth = above + entry.depth;
            if depth > BLOCK_DEPTH {
                self.diagnostics.push(self.too_deep(entry, block));
                return None;
            }
            let below = entry.callee.map_or(Some(0), |callee| self.call(callee, entry, depth, block))?;
            Some(height.max(entry.depth + below))
        })
    }

    fn call(&mut self, callee: ProcedureId, entry: &Entry, depth: usize, block: Block) -> Option<usize> {
        match self.visits[callee.index()] {
            Visit::Fit(height) if depth + height <= BLOCK_DEPTH => return Some(height),
            Visit::Refused => return None,
            Visit::Open => {
                self.diagnostics.push(self.recursion(callee, entry, block));
                return None;
            }
            Visit::New | Visit::Fit(_) => {}
        }
        self.visits[callee.index()] = Visit::Open;
        self.chain.push(callee);
        let height = self.height(self.bodies[callee.index()].clone(), depth, block);
        self.chain.pop();
        self.visits[callee.index()] = height.map_or(Visit::Refused, Visit::Fit);
        height
    }

    fn recursion(&self, callee: ProcedureId, entry: &Entry, block: Block) -> Diagnostic {
        let message = format!("{} cannot reach the recursive `{}`", block.noun(), self.names[callee].name);
        Diagnostic::error(Code::Atomic, message)
            .primary(entry.span, "this call recurses")
            .secondary(block.span, self.chain_to(entry, block))
            .help(if block.is_stored {
                "loop with `foreach`, or `schedule` the next round in place of calling it"
            } else {
                "loop with `foreach`, or recurse outside the block"
            })
    }

    fn too_deep(&self, entry: &Entry, block: Block) -> Diagnostic {
        let message = format!("calls and blocks nest more than {BLOCK_DEPTH} deep in {}", block.noun());
        Diagnostic::error(Code::Limit, message)
            .primary(entry.span, "one too many")
            .secondary(block.span, self.chain_to(entry, block))
            .help("write the actions of some of these procedures in their callers")
    }

    /// The middle of a long chain is left out.
    fn chain_to(&self, entry: &Entry, block: Block) -> String {
        const SHOWN_AT_EACH_END: usize = 5;
        let calls = self.chain.iter().chain(&entry.callee);
        let mut calls: Vec<_> = calls.map(|callee| format!("`{}`", self.names[*callee].name)).collect();
        if calls.len() > 2 * SHOWN_AT_EACH_END + 1 {
            let middle = SHOWN_AT_EACH_END..calls.len() - SHOWN_AT_EACH_END;
            calls.splice(middle.clone(), [format!("({} more)", middle.len())]);
        }
        if calls.is_empty() {
            return "inside this block".to_owned();
        }
        let subject = if block.is_stored { "this runs as an `atomic` block that" } else { "this block" };
        format!("{subject} calls {}", calls.join(" -> "))
    }
}
