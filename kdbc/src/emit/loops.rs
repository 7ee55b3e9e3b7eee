//! Emits `foreach`.

use proc_macro2::TokenStream;
use quote::quote;

use super::function::Body;
use super::tokens;
use crate::check::tree::{Expr, Foreach};
use crate::plan::tree::{Loop, LoopRows, Statement};

impl<'b> Body<'b> {
    pub fn foreach(&mut self, each: &'b Loop<'b>) -> TokenStream {
        let (prelude, pattern, rows) = match &each.rows {
            LoopRows::Stored(step) => {
                let (call, ty) =
                    (self.step(step, "rows"), tokens::row_type(each.pattern.iter().map(|(ty, _)| *ty)));
                (quote!(let rows: Vec<#ty> = #call;), self.pattern(&each.pattern, false), quote!(rows))
            }
            LoopRows::Memory(written) => {
                self.locate(written.head, "foreach");
                let table =
                    self.memory_rows(&written.rows.sources[0].origin, each.pattern.iter().map(|(ty, _)| *ty));
                // A written table has to outlive both passes over its rows.
                let (prelude, table) = match each.reads_ahead {
                    true => (quote!(let _table = &#table;), quote!(_table)),
                    false => (TokenStream::new(), table),
                };
                (prelude, self.pattern(&each.pattern, true), self.chosen_rows(written, &table))
            }
        };
        // Every step lets other processes run; a round that might take none has to do so itself.
        let takes_step = matches!(
            each.body.first(),
            Some(
                Statement::Step(..)
                    | Statement::IfFound(_)
                    | Statement::Print(..)
                    | Statement::Emit(..)
                    | Statement::Eval(..)
                    | Statement::Schedule(..)
                    | Statement::Atomic { .. }
            )
        );
        let yields =
            (!takes_step && !self.setting.is_atomic()).then(|| quote!(process.yield_if_due().await?;));
        let outer = self.read_ahead.take();
        let body = self.statements(&each.body, false);
        let Some((action, add)) = std::mem::replace(&mut self.read_ahead, outer) else {
            return quote!(#prelude for #pattern in #rows { #yields #body });
        };
        let (prelude, all) = match each.rows {
            LoopRows::Stored(_) => (prelude, quote!(&rows)),
            LoopRows::Memory(_) => (quote!(#prelude let rows = #rows;), quote!(rows.clone())),
        };
        let round = self.passing_pattern(&each.pattern, true);
        quote! {
            #prelude
            let mut _ahead = process.read_ahead(&#action, |_reads| for #round in #all { #add });
            for #pattern in rows { #body }
            ::std::mem::drop(_ahead);
        }
    }

    /// The rows of a table in memory that a loop visits, in their order.
    fn chosen_rows(&mut self, each: &'b Foreach, table: &TokenStream) -> TokenStream {
        let test = Expr::all(each.rows.tests().filter(|test| !test.is_true()).cloned().collect());
        if each.order.is_empty() && each.limit.is_none() && test.is_true() {
            return quote!(#table.iter());
        }
        self.cells = &each.rows.sources[0].columns;
        let read: Vec<_> =
            each.order.iter().map(|key| &key.key).chain([&test]).flat_map(Expr::cells).collect();
        let pattern = tokens::tuple(self.cells.iter().enumerate().map(|(column, (ty, _))| {
            let (name, mode) = (self.cell_name(column), (!ty.is_copy()).then(|| quote!(ref)));
            if read.iter().any(|cell| cell.column == column) { quote!(#mode #name) } else { quote!(_) }
        }));
        let passes = (!test.is_true()).then(|| self.predicate(&test));
        let keys = tokens::tuple(each.order.iter().map(|key| self.sort_key(key)).collect::<Vec<_>>());
        self.cells = &[];
        let picked = match passes {
            None => quote!(#table.pick(|&#pattern| Ok(Some(#keys)))?),
            Some(passes) => quote!(#table.pick(|&#pattern| Ok(if #passes { Some(#keys) } else { None }))?),
        };
        let Some(limit) = &each.limit else { return picked };
        let (count, offset) =
            (self.owned(&limit.count), limit.offset.as_ref().map_or(quote!(0), |offset| self.owned(offset)));
        self.located(&quote!(ops::page(#picked, #count, #offset)))
    }
}
