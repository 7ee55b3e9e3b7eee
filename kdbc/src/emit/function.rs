//! Emits one function, with the statics that its actions use.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Emitter, tokens};
use crate::check::tree::{Expr, ExprKind, Place, VariableId};
use crate::plan::tree::{Enclosure, Function, Pattern, Role, Setting, Statement};
use crate::span::Span;
use crate::types::Type;

/// The state of the function being emitted.
pub(super) struct Body<'b> {
    pub emitter: &'b Emitter<'b>,
    pub setting: Setting,
    pub statics: Vec<TokenStream>,
    /// The variables that hold references.
    pub borrowed: FxHashSet<VariableId>,
    /// The variables whose only use happens at most once, and so can move them.
    pub movable: FxHashSet<VariableId>,
    /// Where a fault in the expression being emitted would be, and that place's static once it has one.
    pub site: (Span, &'static str, Option<Ident>),
    /// The variable of each column, for a row that is tested in Rust.
    pub cells: &'b [(Type, Option<VariableId>)],
    /// For the loop being emitted: the action that it reads ahead, and the code that lists one round's read.
    pub read_ahead: Option<(Ident, TokenStream)>,
}

impl Emitter<'_> {
    pub(super) fn function(&self, function: &Function<'_>, name: &Ident) -> TokenStream {
        let setting = function.setting;
        // A block may run many times, so it only borrows. A call computes its arguments each time.
        let borrows = setting.is_atomic() && !matches!(function.role, Role::Called(_));
        let is_borrowed = |variable: &VariableId| borrows && !self.is_copy(*variable);
        let mut body = Body {
            emitter: self,
            setting,
            statics: Vec::new(),
            borrowed: function.parameters.iter().copied().filter(is_borrowed).collect(),
            movable: self.movable(function),
            site: (function.span, "", None),
            cells: &[],
            read_ahead: None,
        };
        let statements = body.statements(&function.body, true);
        let statics = body.statics;
        let parameters = function.parameters.iter().map(|variable| {
            let (name, ty) = (self.variable(*variable), self.type_of(*variable));
            if is_borrowed(variable) { quote!(#name: &#ty) } else { quote!(#name: #ty) }
        });
        let (row, doc) = (self.emitted_row(setting), self.function_doc(function));
        if setting.is_atomic() {
            // A procedure that emits nothing serves its callers whatever they emit.
            let is_generic = setting.enclosure == Enclosure::Caller && setting.emits.is_none();
            let (generics, row) = if is_generic { (quote!(<R>), quote!(R)) } else { (quote!(), row) };
            return quote! {
                #doc
                fn #name #generics(tx: &mut Transaction<'_, '_, #row>, #(#parameters),*) -> Result<(), Undo> { #statements }
                #(#statics)*
            };
        }
        let out = setting.emits.map(|_| quote!(out: Out<#row>,));
        let is_public = matches!(function.role, Role::Procedure(id) if self.plan.names[id].public);
        let visibility = is_public.then(|| quote!(pub(super)));
        let parameters = if function.role == Role::Spawned {
            let (pattern, ty) = self.captured(&function.parameters, false);
            quote!(#pattern: #ty)
        } else {
            quote!(#(#parameters),*)
        };
        quote! {
            #doc
            #visibility fn #name(process: Process, #out #parameters) -> Frame {
                Frame::new(async move { #statements })
            }
            #(#statics)*
        }
    }

    fn emitted_row(&self, setting: Setting) -> TokenStream {
        tokens::row_type(self.emitted_types(setting))
    }

    pub(super) fn emitted_types(&self, setting: Setting) -> impl Iterator<Item = Type> {
        let result = setting.emits.and_then(|procedure| self.plan.names[procedure].result.as_ref());
        result.into_iter().flatten().map(|column| column.ty)
    }

    fn function_doc(&self, function: &Function<'_>) -> TokenStream {
        let what = match function.role {
            Role::Procedure(id) => format!("the procedure `{}`", self.plan.names[id].name),
            Role::Called(id) => format!("the procedure `{}`, inside a block", self.plan.names[id].name),
            Role::Start => "a process of the net".to_owned(),
            Role::Spawned => "the process of an `eval`".to_owned(),
            Role::Block => "an `atomic` block".to_owned(),
            Role::Rest => "a later part of the code that starts here".to_owned(),
        };
        tokens::doc(&format!("{}:{}: {what}", self.target.file, self.source.line(function.span)))
    }

    fn movable(&self, function: &Function<'_>) -> FxHashSet<VariableId> {
        let mut uses = FxHashMap::default();
        self.count_uses(&function.body, 0, &mut FxHashMap::default(), &mut uses);
        uses.into_iter().filter(|(_, times)| *times == 1).map(|(variable, _)| variable).collect()
    }

    /// A use inside a loop that the binder is outside of counts twice.
    fn count_uses(
        &self,
        body: &[Statement<'_>],
        loops: usize,
        bound_in: &mut FxHashMap<VariableId, usize>,
        uses: &mut FxHashMap<VariableId, usize>,
    ) {
        for statement in body {
            let inner_loops = loops + usize::from(matches!(statement, Statement::Loop(_)));
            for variable in statement.uses(&self.plan.functions) {
                *uses.entry(variable).or_default() +=
                    if bound_in.get(&variable).unwrap_or(&0) == &inner_loops { 1 } else { 2 };
            }
            bound_in.extend(statement.binds().into_iter().map(|variable| (variable, inner_loops)));
            statement
                .bodies()
                .into_iter()
                .for_each(|inner| self.count_uses(inner, inner_loops, bound_in, uses));
        }
    }
}

impl Body<'_> {
    /// What actions are called on.
    pub fn actor(&self) -> TokenStream {
        if self.setting.is_atomic() { quote!(tx) } else { quote!(process) }
    }

    /// What follows a call that can fail, and outside `atomic` can wait.
    pub fn finish(&self) -> TokenStream {
        if self.setting.is_atomic() { quote!(?) } else { quote!(.await?) }
    }

    /// Makes `span` the place of the faults that follow. `kind` starts its static's name.
    pub fn locate(&mut self, span: Span, kind: &'static str) {
        self.site = (span, kind, None);
    }

    /// The static of the current place, declared at its first use.
    pub fn site(&mut self) -> Ident {
        if let Some(name) = &self.site.2 {
            return name.clone();
        }
        let (name, site) = self.name_site();
        self.statics.push(quote!(static #name: Site = #site;));
        if self.setting.is_atomic() {
            self.emitter.registry.borrow_mut().sites.add(self.site.0, quote!(#name), String::new());
        }
        name
    }

    /// Names a static for the current place, and describes the place.
    pub fn name_site(&mut self) -> (Ident, TokenStream) {
        let (span, kind, _) = self.site;
        let source = self.emitter.source;
        let name = self.emitter.namer.borrow_mut().claim_numbered(&format!(
            "{}_{}",
            kind.to_ascii_uppercase(),
            source.line(span)
        ));
        self.site.2 = Some(name.clone());
        (name, self.emitter.site(span))
    }

    pub fn place(&mut self, place: Place) -> TokenStream {
        match place {
            Place::Here => quote!(At::Here),
            Place::Fixed(locality) => {
                let name = &self.emitter.identifiers.localities[locality.index()];
                quote!(#name)
            }
            Place::Held(variable) => {
                let locality = self.lent(&Expr { kind: ExprKind::Variable(variable), ty: Type::LOC });
                quote!(At::Held(#locality))
            }
        }
    }

    /// A pattern that takes a row apart. If `by_reference`, the row stays where it is.
    pub fn pattern(&mut self, pattern: &Pattern, by_reference: bool) -> TokenStream {
        if by_reference {
            let variables = pattern.iter().filter_map(|(_, variable)| *variable);
            self.borrowed.extend(variables.filter(|variable| !self.emitter.is_copy(*variable)));
        }
        self.passing_pattern(pattern, by_reference)
    }

    /// The same for code that only lends the variables, and so need not know which are references.
    pub fn passing_pattern(&self, pattern: &Pattern, by_reference: bool) -> TokenStream {
        let emitter = self.emitter;
        let fields = tokens::tuple(pattern.iter().map(|(_, variable)| {
            let Some(variable) = *variable else { return quote!(_) };
            let name = emitter.variable(variable);
            if by_reference && !emitter.is_copy(variable) { quote!(ref #name) } else { quote!(#name) }
        }));
        if by_reference { quote!(&#fields) } else { fields }
    }

    /// What a row that is tested in Rust calls one of its columns.
    pub fn cell_name(&self, column: usize) -> Ident {
        let binder = self.cells[column].1.map(|variable| self.emitter.variable(variable).clone());
        binder.unwrap_or_else(|| format_ident!("_column{}", column + 1))
    }

    /// A variable's value if it is `Copy`, or else a reference to it.
    pub fn lend(&self, variable: VariableId) -> TokenStream {
        let name = self.emitter.variable(variable);
        if self.emitter.is_copy(variable) || self.borrowed.contains(&variable) {
            quote!(#name)
        } else {
            quote!(&#name)
        }
    }

    /// A variable as a value of its own.
    pub fn give(&self, variable: VariableId) -> TokenStream {
        let name = self.emitter.variable(variable);
        let can_move =
            self.movable.contains(&variable) && !self.borrowed.contains(&variable) && self.cells.is_empty();
        if can_move || self.emitter.is_copy(variable) { quote!(#name) } else { quote!(#name.clone()) }
    }
}
