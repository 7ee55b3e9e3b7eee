//! Splits SQL that SQLite has already accepted into tokens, so that single words of it can be replaced.

use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'s> {
    /// With its quotes, so a name or a string in quotes never equals a keyword.
    pub text: &'s str,
    pub start: usize,
}

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    pub fn is_any(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.is(word))
    }

    /// Whether it is this name, in quotes or not.
    pub fn names(&self, name: &str) -> bool {
        self.unquoted().eq_ignore_ascii_case(name)
    }

    /// A keyword, or a name without quotes.
    #[cfg(feature = "infer")]
    pub fn is_word(&self) -> bool {
        self.text.bytes().next().is_some_and(|first| is_in_word(first) && !first.is_ascii_digit())
            && !self.text.ends_with('\'')
    }

    /// By how much it changes the depth of brackets.
    pub fn nesting(&self) -> i32 {
        match self.text {
            "(" => 1,
            ")" => -1,
            _ => 0,
        }
    }

    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }

    /// The text without its quotes.
    pub fn unquoted(&self) -> String {
        let inner = self.text.get(1..self.text.len() - 1).unwrap_or_default();
        match self.text.as_bytes()[0] {
            b'[' => inner.to_owned(),
            b'"' | b'\'' | b'`' => inner.replace(&self.text[..1].repeat(2), &self.text[..1]),
            _ => self.text.to_owned(),
        }
    }
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$') || !byte.is_ascii()
}

/// Leaves out spaces and comments. Each sign is a token of its own.
pub(crate) fn tokens(sql: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut start) = (Vec::new(), 0);
    while start < sql.len() {
        let rest = &sql[start..];
        let through =
            |from: usize, end: &str| rest[from..].find(end).map_or(rest.len(), |at| from + at + end.len());
        let (length, is_token) = match rest.as_bytes() {
            [first, ..] if first.is_ascii_whitespace() => (1, false),
            [b'-', b'-', ..] => (through(2, "\n"), false),
            [b'/', b'*', ..] => (through(2, "*/"), false),
            [b'[', ..] => (through(1, "]"), true),
            [b'x' | b'X', b'\'', ..] => (through(2, "'"), true),
            [b'"' | b'\'' | b'`', ..] => {
                let quote = &rest[..1];
                let mut length = through(1, quote);
                while rest[length..].starts_with(quote) {
                    length = through(length + 1, quote);
                }
                (length, true)
            }
            _ => (rest.bytes().take_while(|byte| is_in_word(*byte)).count().max(1), true),
        };
        if is_token {
            tokens.push(Token { text: &rest[..length], start });
        }
        start += length;
    }
    tokens
}

/// What lies between the bracket that `tokens` starts with and its partner.
pub(crate) fn bracketed<'t, 's>(tokens: &'t [Token<'s>]) -> &'t [Token<'s>] {
    let mut depth = 0;
    let close = tokens.iter().position(|token| {
        depth += token.nesting();
        depth == 0
    });
    tokens.get(1..close.unwrap_or(tokens.len())).unwrap_or_default()
}

/// The items of a list with commas.
pub(crate) fn items<'t, 's>(tokens: &'t [Token<'s>]) -> impl Iterator<Item = &'t [Token<'s>]> {
    let mut depth = 0;
    tokens.split(move |token| {
        depth += token.nesting();
        depth == 0 && token.is(",")
    })
}

/// From the first of `tokens` to the last.
pub(crate) fn span(tokens: &[Token<'_>]) -> Option<Range<usize>> {
    Some(tokens.first()?.start..tokens.last()?.span().end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_comments_hide_keywords() {
        let sql = "a\"b\"\"c\" -- on conflict\n[x y]'it''s'/* ) */x'00'(größe,1)`open";
        let texts: Vec<_> = tokens(sql).iter().map(Token::unquoted).collect();
        assert_eq!(texts[..10], ["a", "b\"c", "x y", "it's", "x'00'", "(", "größe", ",", "1", ")"]);
        assert_eq!(texts.len(), 11);
    }
}
