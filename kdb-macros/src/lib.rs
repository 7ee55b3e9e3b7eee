//! [`klaim_db!`] turns a Klaim-DB specification into a module of typed functions.
//!
//! An application depends on this crate and on `kdb-runtime`. Compiling it needs
//! no database, environment variable or build script.

mod header;
mod origin;
mod text;

use kdbc::check::tree::Extern;
use kdbc::emit::{self, Target};
use proc_macro2::TokenStream;
use quote::quote;

use header::Header;
use origin::Origin;

/// Checks a specification, and makes a module with a function for each `pub` procedure.
///
/// ```
/// kdb_macros::klaim_db! {
///     pub mod shop;                        // or: pub mod shop = "specs/shop.kdb";
///     table Stock(item: String, count: Int)
///     let
///         /// Sells `n` of an item, and gives what is left.
///         pub sell(wanted: String, n: Int) -> (left: Int) =
///             update(Stock@self, {!item, !count}, item = wanted, {count: count - n}).
///             foreach(Stock@self, {!item, !count}, item = wanted, {}): emit(count)
///     in store :: table Stock { ("boot", 5) }
/// }
///
/// # fn main() -> Result<(), kdb_runtime::Error> { futures_lite::future::block_on(async {
/// let net = shop::Net::temporary()?;       // or shop::Net::open("data")?
/// assert_eq!(shop::sell(&net, "boot", 2).await?[0].left, 3);
/// assert_eq!(shop::blocking::sell(&net, "boot", 1)?[0].left, 2);
///
/// let kiosk = net.add_locality("kiosk", Some("store")).await?;
/// assert!(shop::sell(&net.at(&kiosk), "boot", 1).await?.is_empty());
/// net.close().await
/// # }) }
/// ```
///
/// # What the module holds
///
/// | Item | Is |
/// |---|---|
/// | `Net` | The open databases: a `kdb_runtime::Net` that only this module's functions accept. |
/// | `sell` | An async function that gives all the rows, or `()` if the procedure emits none. |
/// | `blocking::sell` | The same on the caller's thread. |
/// | `streaming::sell` | The rows as they come. |
/// | `SellRow` | A plain struct with a field for each column. |
///
/// A path is relative to the crate's manifest, and editing that file, or one that it includes, rebuilds the crate.
/// An `include` inside the macro starts at the folder of the Rust file.
///
/// # Names
///
/// A Rust keyword becomes a raw identifier, such as `r#match`. `crate`, `self`,
/// `super` and `Self` get a `_`, and each prime becomes `_prime`. If that name is taken, it gets another `_`.
///
/// # Aggregators in Rust
///
/// For each `extern`, put a function of that name beside the macro. It gets all
/// its rows at once, as a slice of values, or of tuples if it has several parameters.
///
/// ```
/// fn median(values: &[i64]) -> i64 {
///     let mut sorted = values.to_vec();
///     sorted.sort_unstable();
///     sorted.get(sorted.len() / 2).copied().unwrap_or(0)
/// }
///
/// kdb_macros::klaim_db! {
///     mod probe;
///     extern median(Int) -> Int
///     let pub typical -> (degrees: Int) = aggr(Readings@roof, !n, true, median(n), !m).emit(m)
///     in roof :: table Readings(Int) { (3), (90), (4) }
/// }
///
/// # fn main() -> Result<(), kdb_runtime::Error> {
/// assert_eq!(probe::blocking::typical(&probe::Net::temporary()?)?[0].degrees, 4);
/// # Ok(()) }
/// ```
///
/// # One net for each module
///
/// ```compile_fail,E0308
/// kdb_macros::klaim_db! { mod one; let pub ping = nil in l :: nil }
/// kdb_macros::klaim_db! { mod two; let pub ping = nil in l :: nil }
///
/// fn main() {
///     one::blocking::ping(&two::Net::temporary().unwrap()).unwrap();
/// }
/// ```
#[proc_macro]
pub fn klaim_db(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    syn::parse(input).map_or_else(syn::Error::into_compile_error, expand).into()
}

fn expand(header: Header) -> TokenStream {
    let items = match Origin::read(&header) {
        Ok(origin) => kdbc::limits::with_deep_stack(|| items(&origin)),
        Err(error) => error.into_compile_error(),
    };
    let Header { attributes, visibility, name, .. } = &header;
    let has_doc = attributes.iter().any(|attribute| attribute.path().is_ident("doc"));
    let doc = (!has_doc).then(|| quote!(#[doc = "The net and the procedures of a Klaim-DB specification."]));
    quote!(#doc #(#attributes)* #visibility mod #name { #items })
}

fn items(origin: &Origin) -> TokenStream {
    let analysis = kdbc::analyse(&origin.source);
    let Some(spec) = &analysis.typed else {
        // A macro has no stable way to warn, so warnings are left to `kdbc check`.
        return analysis
            .diagnostics
            .iter()
            .filter(|found| found.is_error())
            .map(|error| origin.report(error))
            .collect();
    };
    let extern_path = |function: &Extern| {
        let mut name = emit::rust_name(&function.name);
        name.set_span(origin.token_at(function.span.start()));
        quote::quote_spanned!(name.span()=> super::super::#name)
    };
    let target = Target { file: origin.source.name(), extern_path: &extern_path };
    let (module, tracking) =
        (emit::api::module(&kdbc::plan::plan(spec, &[]), &origin.source, &target), origin.tracking());
    quote!(#module #tracking)
}
