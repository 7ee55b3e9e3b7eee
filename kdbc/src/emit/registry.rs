//! Lists what one node of a net may ask of another, and gives the program its fingerprint.
//!
//! Invariant: two programs with one fingerprint number their actions, blocks and
//! `eval`s alike, and pass the same values to each.

use proc_macro2::TokenStream;
use quote::quote;

use crate::source::Source;
use crate::span::Span;
use crate::syntax::scan;

#[derive(Default)]
pub(super) struct Registry {
    pub actions: List,
    pub blocks: List,
    pub evals: List,
    /// The places inside `atomic` blocks, except those of `actions`.
    pub sites: List,
}

#[derive(Default)]
pub(super) struct List(Vec<Entry>);

struct Entry {
    span: Span,
    path: TokenStream,
    /// What another node relies on that the source does not settle.
    sent_values: String,
}

impl List {
    pub fn add(&mut self, span: Span, path: TokenStream, sent_values: String) {
        self.0.push(Entry { span, path, sent_values });
    }
}

impl Registry {
    /// The fingerprint, and the lists as fields of `SPEC`.
    pub fn fields(mut self, source: &Source) -> (String, TokenStream) {
        let mut hash = Fnv::new();
        hash.add(&without_layout(source.text()));
        let lists = [&mut self.actions, &mut self.blocks, &mut self.evals, &mut self.sites];
        let [actions, blocks, evals, sites] = lists.map(|List(entries)| {
            entries.sort_by_key(|entry| entry.span);
            entries.iter().for_each(|entry| hash.add(&entry.sent_values));
            let paths = entries.iter().map(|entry| &entry.path);
            quote!(&[#(&#paths),*])
        });
        let fingerprint = format!("{:016x}", (hash.0 >> 64) as u64 ^ hash.0 as u64);
        (fingerprint, quote!(actions: #actions, blocks: #blocks, evals: #evals, sites: #sites,))
    }
}

/// The text without comments and spacing, in which a file and the macro's tokens differ.
fn without_layout(text: &str) -> String {
    let code = scan::scan(text).map_or_else(|_| text.to_owned(), |scanned| scanned.code);
    let is_in_word = |character: char| character.is_ascii_alphanumeric() || character == '_';
    let (mut bare, mut rest) = (String::new(), code.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = if first == '"' { scan::string_length(rest) } else { None }.unwrap_or(first.len_utf8());
        let (token, after) = rest.split_at(length);
        bare.push_str(token);
        rest = after.trim_start();
        if rest.len() < after.len() && is_in_word(first) && rest.starts_with(is_in_word) {
            bare.push(' ');
        }
    }
    bare
}

/// FNV-1a with 128 bits. The standard hashers may differ between releases and machines.
struct Fnv(u128);

impl Fnv {
    fn new() -> Self {
        Self(0x6c62_272e_07bb_0142_62b8_2175_6295_c58d)
    }

    fn add(&mut self, text: &str) {
        const PRIME: u128 = (1 << 88) + 0x13b;
        // No text holds this byte, so it marks the end of one.
        for byte in text.bytes().chain([0xff]) {
            self.0 = (self.0 ^ u128::from(byte)).wrapping_mul(PRIME);
        }
    }
}
