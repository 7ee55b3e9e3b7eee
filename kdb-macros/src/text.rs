//! Rebuilds a specification's text from its tokens.
//!
//! `TokenStream::to_string` may change its spacing, so it cannot be parsed and
//! mapped back. Here each token stays on its line, so that a fault's line is that of the Rust file.

use proc_macro2::{Delimiter, Spacing, Span, TokenStream, TokenTree};

#[derive(Default)]
pub struct Text {
    pub text: String,
    /// Where each token starts in `text`, in order.
    pub tokens: Vec<(usize, Span)>,
    lines: usize,
    previous: Option<Previous>,
}

struct Previous {
    kind: Kind,
    /// Its line and column in the Rust file.
    end: (usize, usize),
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Word,
    Bracket,
    Sign(Spacing),
}

impl Text {
    pub fn of(tokens: TokenStream) -> Self {
        let mut text = Self { lines: 1, ..Self::default() };
        // A stack, so that deep nesting reaches the front end's limit and not that of the machine.
        let mut open = vec![(tokens.into_iter().peekable(), None)];
        while let Some((tokens, close)) = open.last_mut() {
            match tokens.next() {
                None => {
                    close.inspect(|(bracket, span): &(&str, Span)| text.push(bracket, Kind::Bracket, *span));
                    open.pop();
                }
                Some(TokenTree::Group(group)) => {
                    let brackets = match group.delimiter() {
                        Delimiter::Parenthesis => Some(("(", ")")),
                        Delimiter::Brace => Some(("{", "}")),
                        Delimiter::Bracket => Some(("[", "]")),
                        Delimiter::None => None,
                    };
                    brackets.inspect(|(bracket, _)| text.push(bracket, Kind::Bracket, group.span_open()));
                    open.push((
                        group.stream().into_iter().peekable(),
                        brackets.map(|(_, bracket)| (bracket, group.span_close())),
                    ));
                }
                Some(TokenTree::Punct(sign)) => {
                    match tokens.peek().filter(|_| sign.as_char() == '#').and_then(doc_comment) {
                        Some(doc) => {
                            tokens.next();
                            text.push_doc(&doc, sign.span());
                        }
                        None => text.push(&sign.to_string(), Kind::Sign(sign.spacing()), sign.span()),
                    }
                }
                Some(word) => text.push(&word.to_string(), Kind::Word, word.span()),
            }
        }
        text
    }

    fn push(&mut self, token: &str, kind: Kind, span: Span) {
        let (start, end) = (span.unwrap().start(), span.unwrap().end());
        let is_attached = self.previous.as_ref().is_some_and(|previous| match (previous.kind, kind) {
            (Kind::Sign(Spacing::Joint), _) => true,
            // Written together, these would read as one token.
            (Kind::Word, Kind::Word) | (Kind::Sign(_), Kind::Sign(_)) => false,
            _ => previous.end == (start.line(), start.column()),
        });
        if !is_attached {
            let missing = start.line().saturating_sub(self.lines);
            self.text.push_str(&if missing > 0 { "\n".repeat(missing) } else { " ".to_owned() });
            self.lines += missing;
        }
        self.tokens.push((self.text.len(), span));
        self.text.push_str(token);
        self.lines += token.matches('\n').count();
        self.previous = Some(Previous { kind, end: (end.line(), end.column()) });
    }

    fn push_doc(&mut self, doc: &str, span: Span) {
        for line in doc.split('\n') {
            self.previous = None;
            self.push(&format!("///{line}\n"), Kind::Word, span);
        }
    }
}

/// The text of `[doc = "..."]`, which is what rustc makes of `///`.
fn doc_comment(token: &TokenTree) -> Option<String> {
    let TokenTree::Group(group) = token else { return None };
    match &group.stream().into_iter().collect::<Vec<_>>()[..] {
        [TokenTree::Ident(name), TokenTree::Punct(_), text] if name == "doc" => {
            syn::parse2::<syn::LitStr>(text.clone().into()).ok().map(|text| text.value())
        }
        _ => None,
    }
}
