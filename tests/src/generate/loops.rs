//! Loops of the shapes that the compiler does not run one round after another.

use super::query::Source;
use super::schema::{LOC, Role, Type};
use super::{Context, Generator, Holds};

impl Generator {
    /// Each round starts with a read at its own locality, and goes on to anything, which may change a later read.
    pub(super) fn tour(&mut self) -> String {
        let sites = self.rows(&[LOC], 2..=4);
        let context = Context { repeats: true, ..self.context.clone() };
        self.within(context, |this| {
            let site = this.bind(Holds::Value(LOC));
            let mut sources = vec![this.table_for(&Role::Everywhere).at(&site)];
            if this.chance(40) {
                sources.push(this.stored());
            }
            let types: Vec<_> = sources.iter().flat_map(|source| source.schema.types.clone()).collect();
            let (query, field, base) = this.scoped(|this| {
                let template = this.positional_template(&types, 80).text;
                let base = this.base_in_scope();
                (format!("{template}, {}", this.row_predicate()), this.expr(Type::One(base), 1), base)
            });
            let seen = this.bind(Holds::Value(Type::Mset(base)));
            let sources: Vec<_> = sources.into_iter().map(|source| source.text).collect();
            format!(
                "foreach(table (Loc) {sites}, (!{site}), true, {{{site}}}): \
                 aggr([{}], {query}, collect({field}), !{seen}).print({seen}).{}",
                sources.join(", "),
                this.nested(1..=1)
            )
        })
    }

    /// Inserts rows of a table into itself, with some of their values replaced.
    pub(super) fn copy(&mut self, table: &Source) -> String {
        self.scoped(|this| {
            let types = &table.schema.types;
            let template = this.positional_template(types, 100);
            let columns = template.binders.into_iter().flatten().zip(types.iter().copied());
            let keys: Vec<_> =
                columns.filter(|(_, ty)| matches!(ty, Type::One(_))).map(|(name, _)| name).collect();
            let predicate = this.predicate(1);
            let mut value = |ty: &Type| {
                this.variable(*ty).filter(|_| this.chance(80)).unwrap_or_else(|| this.constant(*ty))
            };
            let values: Vec<_> = types.iter().map(&mut value).collect();
            format!(
                "foreach({0}, {1}, {predicate}, {{{2}}}): insert(({3}), {0})",
                table.text,
                template.text,
                keys.join(", "),
                values.join(", ")
            )
        })
    }
}
