//! Where a specification's text came from, and so where its errors point.

use std::fmt::Write as _;
use std::path::PathBuf;

use kdbc::diagnostic::Diagnostic;
use kdbc::source::Source;
use kdbc::syntax::include;
use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::LitStr;

use crate::header::{Header, Specification};
use crate::text::Text;

pub struct Origin {
    pub source: Source,
    /// Where each token starts in the source. A file has one: the literal that names it.
    tokens: Vec<(usize, Span)>,
    is_inline: bool,
    /// All that were read.
    files: Vec<PathBuf>,
}

impl Origin {
    pub fn read(header: &Header) -> syn::Result<Self> {
        match &header.specification {
            Specification::File(path) => Self::of_file(path),
            Specification::Inline(tokens) => {
                let Text { text, mut tokens, .. } = Text::of(tokens.clone());
                // For an error before any token.
                tokens.insert(0, (0, header.name.span()));
                let place = header.name.span().unwrap();
                let mut source = Source::new(place.file(), &text);
                // An editor may not say where the Rust file is.
                let path = place.local_file().unwrap_or_else(|| manifest_folder().join("src/lib.rs"));
                let files = include::load(&mut source, &path);
                Ok(Self { source, tokens, is_inline: true, files })
            }
        }
    }

    fn of_file(literal: &LitStr) -> syn::Result<Self> {
        let path = manifest_folder().join(literal.value());
        let (path, bytes) = std::path::absolute(&path)
            .and_then(|path| include::read_bounded(&path).map(|bytes| (path, bytes)))
            .map_err(|error| {
                let help = "the path is relative to the folder of Cargo.toml";
                syn::Error::new(
                    literal.span(),
                    format!("cannot read `{}`: {error}\nhelp: {help}", literal.value()),
                )
            })?;
        let (mut source, problem) = Source::decode(&literal.value(), &bytes);
        let mut files = include::load(&mut source, &path);
        files.push(path);
        let origin = Self { source, tokens: vec![(0, literal.span())], is_inline: false, files };
        match problem {
            Some(problem) => Err(syn::Error::new(literal.span(), origin.message(&problem))),
            None => Ok(origin),
        }
    }

    /// The token at or before an offset of the source. For an included file, the path that leads to it.
    pub fn token_at(&self, offset: usize) -> Span {
        let offset = self.source.in_main_file(offset);
        self.tokens[self.tokens.partition_point(|(start, _)| *start <= offset) - 1].1
    }

    /// An item that fails to compile with the diagnostic.
    pub fn report(&self, error: &Diagnostic) -> TokenStream {
        let (span, message) = (error.primary.span, self.message(error));
        let (first, last) =
            (self.token_at(span.start()), self.token_at(span.end().saturating_sub(1).max(span.start())));
        // Spans cannot be joined on stable Rust, but rustc underlines from a macro's name to its closing brace.
        let (name, arguments) =
            (quote_spanned!(first=> ::core::compile_error!), quote_spanned!(last=> { #message }));
        quote!(#name #arguments)
    }

    fn message(&self, error: &Diagnostic) -> String {
        let is_in_file = |span| !self.is_inline || self.source.file_at(span) > 0;
        let place = |span| {
            let position = self.source.position(span);
            match is_in_file(span) {
                true => format!("{}:{}:{}", self.source.name_at(span), position.line, position.column),
                false => format!("line {}", position.line),
            }
        };
        let mut message = error.message.clone();
        if is_in_file(error.primary.span) {
            message = format!("{}: {message}", place(error.primary.span));
        }
        if let Some(other) = &error.secondary {
            _ = write!(
                message,
                "\nnote: `{}` at {}: {}",
                self.source.excerpt(other.span),
                place(other.span),
                other.text
            );
        }
        error.help.as_ref().inspect(|help| _ = write!(message, "\nhelp: {help}"));
        message
    }

    /// Items that make Cargo rebuild when a file changes. A macro has no stable way to say so.
    pub fn tracking(&self) -> TokenStream {
        let paths = self.files.iter().filter_map(|path| path.to_str());
        quote!(#(const _: &[u8] = ::core::include_bytes!(#paths);)*)
    }
}

fn manifest_folder() -> PathBuf {
    std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from).unwrap_or_default()
}
