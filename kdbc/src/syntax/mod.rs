//! Text to tree.

mod action;
mod declaration;
mod expr;
mod process;
pub(crate) mod scan;
pub mod tree;
mod unexpected;

use pest::Parser as _;
use rustc_hash::FxHashMap;

use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::source::{self, Source, Span};
use grammar::{Grammar, Rule};
use tree::{Spec, Word};

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "syntax/grammar.pest"]
    pub struct Grammar;
}

type Pair<'c> = pest::iterators::Pair<'c, Rule>;

/// Words that cannot be names.
pub const RESERVED: [&str; 20] = [
    "and",
    "else",
    "except",
    "false",
    "if",
    "in",
    "intersect",
    "let",
    "new",
    "nil",
    "not",
    "or",
    "pub",
    "self",
    "subset",
    "subseteq",
    "table",
    "then",
    "true",
    "union",
];

/// Steps and actions, with the form of each. No procedure may take these names.
pub const STEPS: [(&str, &str); 16] = [
    ("insert", "insert((value, ...), Table@place)"),
    ("delete", "delete(Table@place, template, predicate)"),
    ("select", "select(sources, template, predicate, (value, ...), !result)"),
    ("update", "update(Table@place, template, predicate, (value, ...))"),
    ("aggr", "aggr(sources, template, predicate, aggregators, !result)"),
    ("create", "create(Table@place, Type * Type)"),
    ("drop", "drop(Table@place)"),
    ("eval", "eval(process)@place"),
    ("print", "print(value, ...)"),
    ("assert", "assert(predicate)"),
    ("take", "take(Table@place, template, predicate)"),
    ("read", "read(Table@place, template, predicate)"),
    ("emit", "emit(value, ...)"),
    ("foreach", "foreach(source, template, predicate, {order}): process"),
    ("atomic", "atomic(process)@place"),
    ("abort", "abort"),
];

/// Parses a specification. The tree comes back whenever its outline could be
/// read, even if `diagnostics` gained errors about parts of it.
pub fn parse<'s>(source: &'s Source, diagnostics: &mut Vec<Diagnostic>) -> Option<Spec<'s>> {
    if source.text().len() > limits::FILE_BYTES {
        diagnostics.push(source::too_large());
        return None;
    }
    let scanned = scan::scan(source.text()).map_err(|problem| diagnostics.push(*problem)).ok()?;
    let code = scanned.code.as_str();
    let pairs = match Grammar::parse(Rule::strict, code) {
        Ok(pairs) => pairs,
        Err(error) => {
            let first = unexpected::describe(&error, code, 0);
            // Recovery steps over brackets, so it needs them to match.
            match scanned.brackets_match.then(|| Grammar::parse(Rule::lenient, code)) {
                Some(Ok(pairs)) => pairs,
                failed => {
                    let later = failed
                        .and_then(Result::err)
                        .map(|error| unexpected::describe(&error, code, 0))
                        .filter(|later| source.line(later.primary.span) > source.line(first.primary.span));
                    diagnostics.push(first);
                    diagnostics.extend(later);
                    return None;
                }
            }
        }
    };
    let mut builder = Builder {
        text: source.text(),
        code,
        docs: scanned.docs,
        diagnostics,
        depth: 0,
        has_broken_schema: false,
    };
    Some(builder.spec(pairs))
}

/// Turns pest's pairs into the tree, and reports the mistakes that the grammar lets through.
struct Builder<'s, 'b> {
    text: &'s str,
    code: &'b str,
    docs: FxHashMap<usize, String>,
    diagnostics: &'b mut Vec<Diagnostic>,
    /// How many processes enclose the one being built.
    depth: usize,
    has_broken_schema: bool,
}

impl<'s> Builder<'s, '_> {
    fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    /// Without the spaces that pest skips while it looks for an optional end.
    fn span(&self, pair: &Pair<'_>) -> Span {
        let start = pair.as_span().start();
        Span::new(start, start + pair.as_str().trim_end().len())
    }

    fn word(&mut self, pair: &Pair<'_>) -> Word<'s> {
        let span = self.span(pair);
        self.limit(span.range().len(), limits::WORD_LENGTH, span, "characters in a word");
        Word { text: &self.text[span.range()], span }
    }

    fn limit(&mut self, found: usize, most: usize, span: Span, what: &str) {
        if found > most {
            let problem =
                Diagnostic::error(Code::Limit, format!("{found} {what} are more than the limit of {most}"));
            self.report(problem.primary(span, "too many here"));
        }
    }

    /// Reports why the text from the start of `broken` is not a `rule`.
    fn explain(&mut self, rule: Rule, broken: &Pair<'_>) {
        let span = self.span(broken);
        let code = &self.code[span.range()];
        let mut problem = match Grammar::parse(rule, code) {
            Err(error) => unexpected::describe(&error, code, span.start()),
            Ok(_) => Diagnostic::error(Code::Syntax, "this cannot be read").primary(span, ""),
        };
        let keyword = if rule == Rule::loop_head { "foreach" } else { unexpected::token_at(code) };
        if let (None, Some((_, form))) = (&problem.help, STEPS.iter().find(|(word, _)| *word == keyword)) {
            problem = problem.help(format!("the form is `{form}`"));
        }
        self.report(problem);
    }
}

/// The children of a pair, without the keywords that carry no meaning.
struct Parts<'c>(std::iter::Peekable<pest::iterators::Pairs<'c, Rule>>);

impl<'c> Parts<'c> {
    fn of(pair: Pair<'c>) -> Self {
        Self(pair.into_inner().peekable())
    }

    fn skip_keywords(&mut self) {
        use Rule::{kw_asc, kw_else, kw_extern, kw_if, kw_new, kw_or, kw_table, kw_then};
        let is_keyword = |pair: &Pair<'_>| {
            matches!(
                pair.as_rule(),
                kw_asc | kw_else | kw_extern | kw_if | kw_new | kw_or | kw_table | kw_then
            )
        };
        while self.0.next_if(is_keyword).is_some() {}
    }

    /// The next child, which the grammar guarantees.
    fn required(&mut self) -> Pair<'c> {
        self.next().expect("the grammar requires this part")
    }

    fn optional(&mut self, rule: Rule) -> Option<Pair<'c>> {
        self.skip_keywords();
        self.0.next_if(|pair| pair.as_rule() == rule)
    }
}

impl<'c> Iterator for Parts<'c> {
    type Item = Pair<'c>;

    fn next(&mut self) -> Option<Pair<'c>> {
        self.skip_keywords();
        self.0.next()
    }
}
