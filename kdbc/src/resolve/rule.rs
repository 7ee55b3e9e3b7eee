//! Resolves what only a table's declaration says: names in SQL, defaults and rules.

use rustc_hash::FxHashMap;

use super::resolver::{Resolver, Usage};
use super::tree::{Column, ColumnDefault, ExprKind, Rule, RuleKind, Table, TableId};
use crate::builtins::Builtin;
use crate::diagnostic::{Code, Diagnostic, count};
use crate::span::Span;
use crate::syntax::tree::{self as syntax, TableDecl, Text, Word};
use crate::types::{Base, Type};

impl<'s> Resolver<'s, '_> {
    /// The schemas, the localities and the `extern`s must be known.
    pub(super) fn describe_tables(&mut self, declarations: &[TableDecl<'s>]) {
        let mut described = FxHashMap::<TableId, &TableDecl<'_>>::default();
        let mut in_order = Vec::new();
        for (declaration, table) in declarations.iter().zip(self.declared.clone()) {
            let columns = &declaration.columns.columns;
            let says_more = declaration.sql_name.is_some()
                || !declaration.rules.is_empty()
                || columns.iter().any(|column| column.sql_name.is_some() || column.default.is_some());
            if !says_more || columns.len() != self.names[table].schema.columns.len() {
                continue;
            }
            match described.insert(table, declaration) {
                Some(first) => self.report(described_twice(declaration.name, first.name.span)),
                None => in_order.push((table, declaration)),
            }
        }
        for (table, declaration) in &in_order {
            self.describe_columns(*table, declaration);
            let rules = declaration.rules.iter().filter_map(|rule| self.rule(*table, rule)).collect();
            self.names.tables[table.index()].rules = rules;
        }
        self.name_tables_in_sql(&in_order);
        // A `foreign` needs the key of a table that may be declared later.
        for (table, _) in in_order.into_iter().filter(|_| !self.schemas_are_incomplete) {
            self.diagnostics.extend(faults_of_rules(&self.names[table], &self.names.tables));
        }
    }

    fn describe_columns(&mut self, table: TableId, declaration: &TableDecl<'s>) {
        let mut sql_names = SqlNames::default();
        for (position, written) in declaration.columns.columns.iter().enumerate() {
            let default = written.default.as_ref().map(|value| self.default(value, written.ty));
            let column = &mut self.names.tables[table.index()].schema.columns[position];
            column.default = default;
            if let Some(name) = &written.sql_name {
                column.sql_name.clone_from(&name.value);
                self.diagnostics.extend(unusable(name, name.value.eq_ignore_ascii_case("_rowid_")));
            }
            let given = written.sql_name.as_ref().map(|name| name.span);
            self.diagnostics.extend(sql_names.claim("columns", &column.sql_name, column.span, given));
        }
    }

    fn name_tables_in_sql(&mut self, declarations: &[(TableId, &TableDecl<'s>)]) {
        let mut given = vec![None; self.names.tables.len()];
        for (table, declaration) in declarations {
            let Some(name) = &declaration.sql_name else { continue };
            let lower = name.value.to_ascii_lowercase();
            // A join calls its sources `_1`, `_2`, ...
            let is_reserved = lower.starts_with("sqlite_")
                || lower.starts_with("_kdb")
                || lower.strip_prefix('_').is_some_and(|number| number.parse::<u8>().is_ok());
            self.diagnostics.extend(unusable(name, is_reserved));
            self.names.tables[table.index()].sql_name.clone_from(&name.value);
            given[table.index()] = Some(name.span);
        }
        let mut sql_names = SqlNames::default();
        for (table, given) in self.names.tables.iter().zip(given) {
            self.diagnostics.extend(sql_names.claim("tables", &table.sql_name, table.schema.span, given));
        }
    }

    fn default(&mut self, written: &syntax::Expr<'s>, ty: Option<Type>) -> ColumnDefault {
        let is_locality = ty.is_some_and(|ty| ty.base() == Base::Loc) && self.scope.get("auto").is_some();
        if matches!(written.kind, syntax::ExprKind::Name("auto")) && !is_locality {
            return ColumnDefault::Auto(written.span);
        }
        let mut value = self.used_as(Usage::NewValue, |this| this.expr(written));
        if !matches!(value.kind, ExprKind::Call(Builtin::Now | Builtin::Uuid, _)) {
            self.require_constant(&mut value, "a default is not computed", "or `now()`, `uuid()` or `auto`");
        }
        ColumnDefault::Value(value)
    }

    fn rule(&mut self, table: TableId, rule: &syntax::Rule<'s>) -> Option<Rule> {
        let mut positions = |columns: &[Word<'_>]| {
            let positions =
                Self::column_positions(&self.names[table].schema, columns, rule.span, self.diagnostics);
            // Whatever needs this rule would only raise a second error.
            self.schemas_are_incomplete |=
                positions.is_none() && matches!(rule.kind, syntax::RuleKind::Key(_));
            positions
        };
        let kind = match &rule.kind {
            syntax::RuleKind::Key(columns) => RuleKind::Key(positions(columns)?),
            syntax::RuleKind::Unique(columns) => RuleKind::Unique(positions(columns)?),
            syntax::RuleKind::Index(columns) => RuleKind::Index(positions(columns)?),
            syntax::RuleKind::Foreign(columns, target) => {
                RuleKind::Foreign(positions(columns)?, self.table(*target)?)
            }
            syntax::RuleKind::Check(template, predicate) => self.used_as(Usage::Check, |this| {
                this.scoped(|this| {
                    let (fields, predicate) =
                        (this.fields_of_table(Some(table), template), this.expr(predicate));
                    Some(RuleKind::Check(fields?, predicate))
                })
            })?,
        };
        Some(Rule { kind, span: rule.span })
    }
}

/// The place of each name, by its lower-case form, and whether an `as` gave it.
#[derive(Default)]
struct SqlNames(FxHashMap<String, (Span, bool)>);

impl SqlNames {
    /// A clash between two names without `as` has been reported already.
    fn claim(&mut self, what: &str, name: &str, owner: Span, given: Option<Span>) -> Option<Diagnostic> {
        let span = given.unwrap_or(owner);
        let (first, was_given) = self.0.insert(name.to_ascii_lowercase(), (span, given.is_some()))?;
        let problem = Diagnostic::error(Code::CaseClash, format!("two {what} are called {name:?} in SQL"))
            .primary(span, "the second")
            .secondary(first, "the first")
            .help("SQL ignores letter case; give one of them another name with `as`");
        (was_given || given.is_some()).then_some(problem)
    }
}

fn unusable(name: &Text, is_reserved: bool) -> Option<Diagnostic> {
    let reason = match is_reserved {
        true => "SQLite or Klaim-DB keeps this name for itself",
        false if name.value.contains('\0') => "SQL cannot hold the character NUL",
        false => return None,
    };
    let problem = Diagnostic::error(Code::ReservedName, format!("{:?} cannot be a name in SQL", name.value));
    Some(problem.primary(name.span, reason).help("choose another name"))
}

fn described_twice(table: Word<'_>, first: Span) -> Diagnostic {
    Diagnostic::error(Code::SchemaConflict, format!("the table `{}` is declared twice", table.text))
        .primary(table.span, "again here")
        .secondary(first, "first here")
        .help("give its rules, defaults and names in SQL in one declaration")
}

fn faults_of_rules(table: &Table, tables: &[Table]) -> Vec<Diagnostic> {
    let columns = &table.schema.columns;
    let (mut problems, mut first_key) = (Vec::new(), None);
    for rule in &table.rules {
        let error = |message: String| Diagnostic::error(Code::Rule, message).primary(rule.span, "");
        problems.extend(match &rule.kind {
            RuleKind::Key(key) => match first_key.replace(rule.span) {
                Some(first) => Some(
                    error(format!("`{}` has two keys", table.name))
                        .secondary(first, "the first")
                        .help("make one of them `unique`"),
                ),
                None => (key.iter().map(|column| &columns[*column]))
                    .find(|column| column.ty.is_some_and(Type::is_optional))
                    .map(|column| {
                        error(format!("a key cannot be `none`, and `{}` is optional", column.name))
                            .secondary(column.span, "declared here")
                            .help("remove the `?`, or use `unique`, in which rows with `none` do not clash")
                    }),
            },
            RuleKind::Foreign(own, target) => {
                let own: Vec<_> = own.iter().map(|column| &columns[*column]).collect();
                fault_of_reference(&own, &tables[target.index()], error)
            }
            RuleKind::Unique(_) | RuleKind::Index(_) | RuleKind::Check(..) => None,
        });
    }
    for (position, column) in columns.iter().enumerate() {
        if let Some(ColumnDefault::Auto(span)) = column.default
            && (table.key() != Some(&[position]) || column.ty.is_some_and(|ty| ty.required() != Type::INT))
        {
            let problem = Diagnostic::error(Code::Rule, "`auto` is for a key of one Int")
                .primary(span, "this column is not such a key");
            problems.push(problem.help(format!("declare `{0}: Int = auto`, and `key({0})`", column.name)));
        }
    }
    problems
}

fn fault_of_reference(
    own: &[&Column],
    target: &Table,
    error: impl Fn(String) -> Diagnostic,
) -> Option<Diagnostic> {
    let Some(key) = target.key() else {
        let problem = error(format!("`foreign` names a key, and `{}` has none", target.name));
        return Some(
            problem.secondary(target.schema.span, "its columns").help("add `key(column)` after them"),
        );
    };
    if key.len() != own.len() {
        let message = format!("{} for a key of {}", count(own.len(), "column"), count(key.len(), "column"));
        return Some(
            error(message)
                .help(format!("name one for each column of the key of `{}`, in its order", target.name)),
        );
    }
    own.iter().zip(key).find_map(|(column, key)| {
        let key = &target.schema.columns[*key];
        let (has, wanted) =
            column.ty.zip(key.ty).filter(|(has, wanted)| has.required() != wanted.required())?;
        let message = format!(
            "`{}` is {}, and the key that it names is {}",
            column.name,
            has.with_article(),
            wanted.with_article()
        );
        Some(
            error(message)
                .secondary(key.span, "the key")
                .help("give both the same type; the first may be optional"),
        )
    })
}
