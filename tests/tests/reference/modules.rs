//! The modules of a crate without their test code: what each defines, and what each names.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, Meta, Type, UseTree, Visibility};

/// The segments of a path. That of a module starts at the root of the crate, which has none.
pub type Path = Vec<String>;

#[derive(Default)]
pub struct Module {
    /// Under `src/`. An inline module has that of its parent.
    pub file: String,
    pub has_doc: bool,
    /// The paths in its code, and those of its imports unless it only passes them on.
    pub mentions: BTreeSet<Path>,
    /// The types of its inherent `impl` blocks.
    pub implemented: Vec<Path>,
    defined: BTreeSet<String>,
    /// By the name that each brings into scope, which is `*` for a glob.
    imports: Vec<(String, Path)>,
    children: Vec<syn::ItemMod>,
    /// Its variables, which may have the name of an item that a glob or a `pub use` brings.
    locals: BTreeSet<String>,
}

pub struct Crate {
    pub modules: BTreeMap<Path, Module>,
}

impl Crate {
    /// `read` gives the text of a file under `src/`, if there is one.
    pub fn parse(read: &dyn Fn(&str) -> Option<String>) -> Self {
        let mut parsed = Self { modules: BTreeMap::new() };
        parsed.add_file(Path::new(), &["lib.rs".to_owned()], read);
        parsed
    }

    fn add_file(&mut self, path: Path, candidates: &[String], read: &dyn Fn(&str) -> Option<String>) {
        let found = candidates.iter().find_map(|file| Some((file, read(file)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("there is none of {candidates:?}"));
        let syntax = syn::parse_file(&text).unwrap_or_else(|error| panic!("{file}: {error}"));
        if !is_for_tests(&syntax.attrs) {
            let has_doc = syntax.attrs.iter().any(|attribute| attribute.path().is_ident("doc"));
            self.add(path, Module { file: file.clone(), has_doc, ..Module::default() }, &syntax.items, read);
        }
    }

    fn add(&mut self, path: Path, mut module: Module, items: &[Item], read: &dyn Fn(&str) -> Option<String>) {
        for item in items {
            module.visit_item(item);
            let (attributes, name) = attributes_and_name(item);
            if !is_for_tests(attributes) {
                module.defined.extend(name.map(ToString::to_string));
            }
        }
        module.mentions.retain(|path| !matches!(&path[..], [name] if module.locals.contains(name)));
        for child in std::mem::take(&mut module.children) {
            let path = [&path[..], &[child.ident.to_string()]].concat();
            if let Some((_, items)) = &child.content {
                let inline =
                    Module { file: module.file.clone(), has_doc: module.has_doc, ..Module::default() };
                self.add(path, inline, items, read);
            } else {
                let stem = path.join("/");
                self.add_file(path, &[format!("{stem}.rs"), format!("{stem}/mod.rs")], read);
            }
        }
        self.modules.insert(path, module);
    }

    /// The module that defines the item which `path` names in `from`, and that item's name. It is `None` for
    /// a module, a local name, and an item of another crate.
    pub fn definition(&self, from: &Path, path: &[String]) -> Option<(&Module, String)> {
        self.resolve(from, path, path.len() > 1 && path[0].starts_with(char::is_lowercase), &mut Vec::new())
    }

    /// `must_exist` is false where the name may be a local one, or behind another glob. `open` has the
    /// searches under way, since globs may import each other.
    fn resolve(
        &self,
        from: &Path,
        path: &[String],
        must_exist: bool,
        open: &mut Vec<(Path, String)>,
    ) -> Option<(&Module, String)> {
        let (first, rest) = path.split_first()?;
        let (module, child) = (&self.modules[from], [from, &path[..1]].concat());
        match first.as_str() {
            "crate" => return self.resolve(&Path::new(), rest, must_exist, open),
            "self" => return self.resolve(from, rest, must_exist, open),
            "super" => return self.resolve(&from.split_last()?.1.to_vec(), rest, must_exist, open),
            _ => {}
        }
        // A function may have the name of a module, and only a module's name is followed by more.
        if self.modules.contains_key(&child) && !rest.is_empty() {
            return self.resolve(&child, rest, must_exist, open);
        }
        let is_lower_case = first.starts_with(char::is_lowercase);
        if module.defined.contains(first) && (rest.is_empty() || !is_lower_case) {
            return Some((module, first.clone()));
        }
        if open.iter().any(|(at, sought)| at == from && sought == first) {
            return None;
        }
        open.push((from.clone(), first.clone()));
        let imported = |name: &str, tail: &[String]| -> Vec<Path> {
            let imports = module.imports.iter().filter(|(own, _)| own == name);
            imports.map(|(_, target)| [target, tail].concat()).collect()
        };
        let named = imported(first, rest);
        let found = if named.is_empty() {
            let globbed = imported("*", path).iter().find_map(|path| self.resolve(from, path, false, open));
            // A type that is neither written here nor imported comes from a macro that is called here.
            globbed.or_else(|| (must_exist && !is_lower_case).then(|| (module, first.clone())))
        } else {
            named.iter().find_map(|path| self.resolve(from, path, true, open))
        };
        open.pop();
        found
    }
}

impl Module {
    fn import(&mut self, mut path: Path, tree: &UseTree, is_private: bool) {
        let (last, name) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree, is_private);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.import(path.clone(), tree, is_private));
            }
            UseTree::Glob(_) => return self.imports.push(("*".to_owned(), path)),
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        path.extend((last != "self").then(|| last.to_string()));
        if is_private && last != "self" {
            self.mentions.insert(path.clone());
        }
        self.imports.push((name.unwrap_or_else(|| path[path.len() - 1].clone()), path));
    }

    /// Takes each run of words with `::` between them for a path.
    fn scan(&mut self, tokens: TokenStream) {
        let (mut path, mut before) = (Path::new(), String::new());
        for token in tokens {
            match token {
                TokenTree::Punct(mark) => before.push(mark.as_char()),
                TokenTree::Ident(word) => {
                    if before != "::" {
                        self.mentions.insert(std::mem::take(&mut path));
                    }
                    // A field, a method, or a variable of `macro_rules!`.
                    let is_member = before == "." || before.ends_with('$') && word != "crate";
                    path.extend((!is_member).then(|| word.to_string()));
                    before.clear();
                }
                TokenTree::Group(group) => self.scan(group.stream()),
                TokenTree::Literal(_) => {}
            }
        }
        self.mentions.insert(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        match item {
            _ if is_for_tests(attributes_and_name(item).0) => {}
            Item::Mod(child) => self.children.push(child.clone()),
            Item::Use(import) => {
                self.import(Path::new(), &import.tree, matches!(import.vis, Visibility::Inherited))
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_item_impl(&mut self, block: &syn::ItemImpl) {
        if let (None, Type::Path(ty)) = (&block.trait_, &*block.self_ty) {
            self.implemented.push(segments(&ty.path));
        }
        visit::visit_item_impl(self, block);
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        match item {
            ImplItem::Fn(syn::ImplItemFn { attrs, .. })
            | ImplItem::Const(syn::ImplItemConst { attrs, .. })
                if is_for_tests(attrs) => {}
            _ => visit::visit_impl_item(self, item),
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mentions.extend(path.leading_colon.is_none().then(|| segments(path)));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        // What `quote!` holds is code for another crate.
        if !call.path.is_ident("quote") {
            self.scan(call.tokens.clone());
        }
    }

    fn visit_pat_ident(&mut self, binder: &syn::PatIdent) {
        self.locals
            .extend(Some(binder.ident.to_string()).filter(|name| name.starts_with(char::is_lowercase)));
        visit::visit_pat_ident(self, binder);
    }

    fn visit_attribute(&mut self, _: &Attribute) {}
}

fn segments(path: &syn::Path) -> Path {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

fn attributes_and_name(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(item) => (&item.attrs, Some(&item.ident)),
        Item::Enum(item) => (&item.attrs, Some(&item.ident)),
        Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
        Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
        Item::Static(item) => (&item.attrs, Some(&item.ident)),
        Item::Struct(item) => (&item.attrs, Some(&item.ident)),
        Item::Trait(item) => (&item.attrs, Some(&item.ident)),
        Item::Type(item) => (&item.attrs, Some(&item.ident)),
        Item::Union(item) => (&item.attrs, Some(&item.ident)),
        Item::Impl(item) => (&item.attrs, None),
        Item::Mod(item) => (&item.attrs, None),
        Item::Use(item) => (&item.attrs, None),
        _ => (&[], None),
    }
}

/// Whether there is a `cfg(test)` or a `cfg(all(test, ..))`.
fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| {
        let Meta::List(list) = &attribute.meta else { return false };
        let condition = list.tokens.to_string().replace(' ', "");
        list.path.is_ident("cfg") && (condition == "test" || condition.starts_with("all(test,"))
    })
}
