//! Resolves the net: its localities, and what each starts with.

use rustc_hash::FxHashMap;

use super::resolver::{Context, Resolver, case_clash};
use super::scope::Meaning;
use super::tree::{InitialTable, Locality, LocalityId, Process, TableId};
use crate::diagnostic::{Code, Diagnostic};
use crate::span::Span;
use crate::syntax::tree::{Component, Node, Word};

/// What the walk that numbers the localities has seen.
#[derive(Default)]
struct SeenLocalities<'s> {
    /// The first spelling of each name, by its lower-case form.
    spellings: FxHashMap<String, Word<'s>>,
    /// How many times each name has been made private, in all and around the current node.
    restrictions: FxHashMap<&'s str, (usize, usize)>,
}

#[derive(Default)]
struct Contents {
    tables: Vec<InitialTable>,
    processes: Vec<(LocalityId, Process)>,
    placed: FxHashMap<(TableId, LocalityId), Span>,
    /// Each `table *`.
    have_all: Vec<(LocalityId, Span)>,
    /// The private localities, by the span of their `new` binder.
    private: FxHashMap<Span, LocalityId>,
}

impl<'s> Resolver<'s, '_> {
    /// Numbers every locality, and brings the public ones into scope for good.
    pub(super) fn collect_localities(&mut self, nodes: &[Node<'s>]) {
        self.count_localities(nodes, &mut SeenLocalities::default());
    }

    fn count_localities(&mut self, nodes: &[Node<'s>], seen: &mut SeenLocalities<'s>) {
        for node in nodes {
            match node {
                Node::Located(name, _) => {
                    let is_private = seen.restrictions.get(name.text).is_some_and(|(_, open)| *open > 0);
                    if !is_private && self.scope.get(name.text).is_none() {
                        let locality = self.add_locality(*name, name.text.to_owned(), seen);
                        self.scope.add(name.text, Meaning::Locality(locality));
                    }
                }
                Node::Restricted(names, inner) => {
                    for name in names {
                        let (total, open) = seen.restrictions.entry(name.text).or_default();
                        (*total, *open) = (*total + 1, *open + 1);
                        let numbered = format!("{}~{total}", name.text);
                        self.add_locality(*name, numbered, seen);
                    }
                    self.count_localities(inner, seen);
                    for name in names {
                        seen.restrictions.entry(name.text).and_modify(|(_, open)| *open -= 1);
                    }
                }
            }
        }
    }

    fn add_locality(&mut self, word: Word<'s>, name: String, seen: &mut SeenLocalities<'s>) -> LocalityId {
        let first = *seen.spellings.entry(word.text.to_ascii_lowercase()).or_insert(word);
        if first.text != word.text {
            self.report(case_clash("localities", word, first.text, first.span));
        }
        self.names.localities.push(Locality { private: name != word.text, name, span: word.span });
        LocalityId::new(self.names.localities.len() - 1)
    }

    pub(super) fn net(&mut self, nodes: &[Node<'s>]) -> (Vec<InitialTable>, Vec<(LocalityId, Process)>) {
        let private = self.names.locality_ids().filter(|&locality| self.names[locality].private);
        let private = private.map(|locality| (self.names[locality].span, locality)).collect();
        let mut contents = Contents { private, ..Contents::default() };
        self.nodes(nodes, &mut contents);
        for (locality, span) in contents.have_all {
            for &table in &self.declared {
                if contents.placed.insert((table, locality), span).is_none() {
                    contents.tables.push(InitialTable { table, locality, rows: Vec::new(), span });
                }
            }
        }
        (contents.tables, contents.processes)
    }

    fn nodes(&mut self, nodes: &[Node<'s>], contents: &mut Contents) {
        for node in nodes {
            match node {
                Node::Located(name, components) => {
                    let Some(Meaning::Locality(locality)) = self.scope.get(name.text) else {
                        unreachable!("`collect_localities` saw every node");
                    };
                    components.iter().for_each(|component| self.component(locality, component, contents));
                }
                Node::Restricted(names, inner) => self.scoped(|this| {
                    // Unlike a variable, a private locality may hide another of its name.
                    for name in names {
                        this.scope.add(name.text, Meaning::Locality(contents.private[&name.span]));
                    }
                    this.nodes(inner, contents);
                }),
            }
        }
    }

    fn component(&mut self, locality: LocalityId, component: &Component<'s>, contents: &mut Contents) {
        match component {
            Component::Process(process) => {
                let process = self.within(Context::default(), |this| this.process(process));
                contents.processes.push((locality, process));
            }
            Component::AllTables(span) => contents.have_all.push((locality, *span)),
            Component::Table { name, rows, .. } => {
                let rows = self.constant_rows(rows);
                let Some(table) = self.table(*name) else { return };
                if let Some(first) = contents.placed.insert((table, locality), name.span) {
                    let message =
                        format!("the table `{}` is at `{}` twice", name.text, self.names[locality].name);
                    let problem = Diagnostic::error(Code::Duplicate, message)
                        .primary(name.span, "again here")
                        .secondary(first, "first here");
                    self.report(problem.help("put all its rows in one place"));
                }
                contents.tables.push(InitialTable { table, locality, rows, span: name.span });
            }
        }
    }
}
