//! Binds names, and looks them up in the scope.

use super::resolver::Resolver;
use super::scope::Meaning;
use super::tree::{ExprKind, Variable, VariableId};
use crate::diagnostic::{Code, Diagnostic, did_you_mean};
use crate::span::Span;
use crate::syntax::tree::Word;

impl<'s> Resolver<'s, '_> {
    /// Whatever `inside` binds goes out of scope when it returns.
    pub(super) fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, was_incomplete) = (self.scope.bound.len(), self.scope.is_incomplete);
        let result = inside(self);
        let scope = &mut self.scope;
        for (name, hidden) in scope.bound.drain(outer..).rev() {
            let ended = match hidden {
                Some(hidden) => scope.visible.insert(name, hidden),
                None => scope.visible.remove(name),
            };
            scope.ended.extend(ended.map(|meaning| (name, meaning)));
        }
        scope.is_incomplete = was_incomplete;
        result
    }

    pub(super) fn new_variable(&mut self, name: Word<'_>) -> VariableId {
        self.names.variables.push(Variable { name: name.text.to_owned(), span: name.span });
        VariableId::new(self.names.variables.len() - 1)
    }

    pub(super) fn bind(&mut self, name: Word<'s>) -> VariableId {
        let variable = self.new_variable(name);
        self.bring_into_scope(name, variable);
        variable
    }

    pub(super) fn bring_into_scope(&mut self, name: Word<'s>, variable: VariableId) {
        let mut meaning = Meaning::Variable(variable);
        if self.refuse_reuse(name) {
            // Later uses could mean either binder. A variable that nothing binds
            // has no type, so they raise no further errors.
            meaning = Meaning::Variable(self.new_variable(name));
        }
        self.scope.add(name.text, meaning);
    }

    /// Reports a binder that reuses a name in scope, and says whether it does.
    fn refuse_reuse(&mut self, name: Word<'_>) -> bool {
        let Some(earlier) = self.scope.get(name.text) else { return false };
        let (label, hint) = match earlier {
            Meaning::Variable(_) => (
                "first bound here",
                "rename one of them; to match a value in a template, write it without the `!`",
            ),
            Meaning::Locality(_) => ("a locality has this name", "choose another name"),
        };
        let problem = Diagnostic::error(Code::NameInUse, format!("`{}` is already in scope", name.text))
            .primary(name.span, "bound again here")
            .secondary(self.span_of(earlier), label);
        self.report(problem.help(hint));
        true
    }

    /// `what` is what the context needs, such as "locality".
    pub(super) fn look_up(&mut self, name: Word<'_>, what: &str) -> ExprKind {
        match self.scope.get(name.text) {
            Some(Meaning::Variable(variable)) => ExprKind::Variable(variable),
            Some(Meaning::Locality(locality)) => ExprKind::Locality(locality),
            None if name.text == "none" => ExprKind::None,
            None if self.scope.is_incomplete => ExprKind::Invalid,
            None => {
                self.report(self.unknown_name(name, what));
                ExprKind::Invalid
            }
        }
    }

    pub(super) fn unknown_name(&self, name: Word<'_>, what: &str) -> Diagnostic {
        let problem =
            Diagnostic::error(Code::UnknownName, format!("there is no {what} `{}` here", name.text))
                .primary(name.span, "not in scope");
        if let Some(binder) = self.scope.pending.iter().find(|binder| binder.text == name.text) {
            return problem.secondary(binder.span, "bound by the same source's template").help(
                "a field sees only the binders of earlier sources; compare two columns of one row in the predicate",
            );
        }
        if name.text == "null" {
            return problem.help("a missing value is written `none`");
        }
        if let Some(&ended @ Meaning::Variable(_)) = self.scope.ended.get(name.text) {
            return problem.secondary(self.span_of(ended), "this binder's scope has ended").help(
                "a template's names belong to their action, or to the branch that has the row; a result's \
                 scope ends at `;`, and to extend it, write `a.(P; Q)`",
            );
        }
        let is_private_twin =
            |locality: &str| locality.split_once('~').is_some_and(|(stem, _)| stem == name.text);
        if let Some(private) =
            self.names.localities.iter().take(500).find(|locality| is_private_twin(&locality.name))
        {
            return problem
                .secondary(private.span, "this locality is private to the node after it")
                .help("pass it as a value, or widen the scope with `(new name) (A || B)`");
        }
        let visible = self.scope.bound.iter().rev().map(|(name, _)| *name);
        problem.help(did_you_mean(name.text, visible).unwrap_or_else(|| {
            format!(
                "a variable is bound by `!{0}` or a parameter, and a locality by `{0} :: ...` in the net",
                name.text
            )
        }))
    }

    fn span_of(&self, meaning: Meaning) -> Span {
        match meaning {
            Meaning::Variable(variable) => self.names[variable].span,
            Meaning::Locality(locality) => self.names[locality].span,
        }
    }
}
