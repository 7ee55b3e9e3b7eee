//! Text that is most likely no specification at all.

use fastrand::Rng;

#[rustfmt::skip]
const TOKENS: &[&str] = &[
    "(", ")", "{", "}", "[", "]", ",", ".", ";", ":", "::", "|", "||", "@", "!", "_", "=", "==", "->", "-",
    "*", "++", "<", "\"", "'", "\\", "\\u{", "/*", "*/", "//", "///", "\n", "\r", "\r\n", "\t", "\0",
    "\u{feff}", "\u{202e}", "\u{301}", "é", "😀", "∧", "≜", "ν", "×", "0", "1.5", "9223372036854775808", "x",
    "l", "T", "T@l", "!x", "Int", "mset", "table", "extern", "let", "pub", "in", "new", "nil", "self", "if",
    "then", "else", "or", "not", "true", "desc", "abort", "atomic(", "foreach(", "eval(", "insert(",
    "delete(", "select(", "update(", "aggr(", "create(", "drop(", "take(", "emit(", "print(", "size(",
    "count()", "min(", "sum_0", "sum_99999999999999999999", "?", "??", "none", "1e3", "1e999",
    "0.0000000000000000001", "92233720368547758.08", "Bool", "Real", "Date", "Decimal(2)", "Decimal(0)",
    "Decimal(19)", "Int?", "date(", "time(", r#"date("0000-00-00")"#, r#"bytes("0")"#, "now()", "uuid()",
    "round(", "string(", "fn", "include", "as", "auto", "key(", "unique(", "index(", "check(", "foreign(",
    "table *", "table(", "optional", "distinct", "limit", "offset", "let x =", "if read(", "if not take(",
    "upsert(", "fail(", "avg(",
];

/// Pieces that parse in each other's places, so that only the types can go wrong.
const INTERCHANGEABLE: &[&[&str]] = &[
    &["Int", "Real", "String", "Bool", "Date", "Time", "Bytes", "Decimal(1)", "Int?"],
    &["?", "", " mset"],
    &["none", "true", "0", "0.5", "1e0", "now()", "{}"],
    &["+", "*", "/", "%", "??", "++", "<"],
    &["and", "or"],
    &["optional", "not", ""],
    &["abs", "round", "floor", "real", "string", "length", "lower", "year", "hour", "parse_int", "size"],
    &["count", "sum", "avg", "min", "collect"],
    &["insert", "upsert"],
    &["key", "unique", "index"],
];

/// `text` after a few edits: words and signs lost, repeated, swapped or replaced, or the end cut off.
pub fn broken_text(text: &str, seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut pieces = pieces(text);
    for _ in 0..rng.u32(1..=4) {
        if pieces.is_empty() {
            break;
        }
        let [here, there] = [(); 2].map(|()| below(&mut rng, pieces.len()));
        let stretch = here..pieces.len().min(here + 1 + below(&mut rng, 12));
        match rng.u32(..19) {
            0 => pieces.truncate(here),
            1 => _ = pieces.drain(stretch),
            2 => _ = pieces.splice(there..there, pieces[stretch].to_vec()),
            3 => _ = pieces.splice(here..here, vec![token(&mut rng); below(&mut rng, 600)]),
            4 | 5 => _ = pieces.remove(here),
            6 => pieces.swap(here, there),
            7 | 8 => pieces.insert(here, token(&mut rng)),
            9 => pieces[here] = token(&mut rng),
            10..=12 => swap_interchangeable(&mut pieces, &mut rng),
            // A word for a word often still parses, and so gets as far as names and types.
            _ => {
                let words: Vec<_> =
                    (0..pieces.len()).filter(|&index| pieces[index].starts_with(is_in_word)).collect();
                if !words.is_empty() {
                    pieces[words[here % words.len()]] = pieces[words[there % words.len()]];
                }
            }
        }
    }
    pieces.concat()
}

/// Replaces a piece by one of its kin.
fn swap_interchangeable(pieces: &mut [&str], rng: &mut Rng) {
    let kin = |piece: &str| INTERCHANGEABLE.iter().find(|kin| kin.contains(&piece));
    let places: Vec<_> = (0..pieces.len()).filter_map(|index| Some((index, kin(pieces[index])?))).collect();
    if !places.is_empty() {
        let (index, kin) = places[below(rng, places.len())];
        pieces[index] = kin[below(rng, kin.len())];
    }
}

/// The language's tokens, and some others, in no order.
pub fn random_text(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let start = ["", "l :: ", "let p = ", "l :: print(", "table T("][below(&mut rng, 5)];
    let tokens = (0..rng.u32(..40)).flat_map(|_| [token(&mut rng), if rng.bool() { " " } else { "" }]);
    std::iter::once(start).chain(tokens).collect()
}

/// Each word, and each other character.
fn pieces(mut text: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    while let Some(first) = text.chars().next() {
        let word = text.find(|one| !is_in_word(one)).unwrap_or(text.len());
        let (piece, rest) = text.split_at(word.max(first.len_utf8()));
        pieces.push(piece);
        text = rest;
    }
    pieces
}

fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '\'')
}

fn token(rng: &mut Rng) -> &'static str {
    TOKENS[below(rng, TOKENS.len())]
}

fn below(rng: &mut Rng, bound: usize) -> usize {
    rng.u32(..bound as u32) as usize
}
