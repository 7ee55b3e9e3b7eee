//! Text to tree.

mod action;
mod declaration;
mod expr;
pub(crate) mod grammar;
pub mod include;
pub mod literal;
mod process;
pub(crate) mod scan;
mod table;
pub mod tree;
mod unexpected;

use pest::Parser as _;
use rustc_hash::FxHashMap;

use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::source::{self, Inclusion, Source};
use crate::span::Span;
use grammar::{Grammar, Rule};
use tree::{Spec, Word};

type Pair<'c> = pest::iterators::Pair<'c, Rule>;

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
    ("foreach", "foreach(sources, template, predicate, {order}): process"),
    ("atomic", "atomic(process)"),
    ("abort", "abort"),
];

pub const SCHEDULE_FORM: &str = "schedule(procedure(value, ...), time)@place";

/// The forms whose words are not reserved.
const OTHER_FORMS: [(&str, &str); 7] = [
    ("schedule", SCHEDULE_FORM),
    ("upsert", "upsert({column: value, ...}, Table@place)"),
    ("key", "key(column, ...)"),
    ("unique", "unique(column, ...)"),
    ("index", "index(column, ...)"),
    ("check", "check(template, predicate)"),
    ("foreign", "foreign(column, ...) -> Table"),
];

/// Parses a specification. The tree comes back whenever its outline could be
/// read, even if `diagnostics` gained errors about parts of it.
pub fn parse<'s>(source: &'s Source, diagnostics: &mut Vec<Diagnostic>) -> Option<Spec<'s>> {
    if source.text().len() > limits::FILE_BYTES {
        diagnostics.push(source::too_large());
        return None;
    }
    let scanned = scan::scan_files(source).map_err(|problem| diagnostics.push(*problem)).ok()?;
    let mut builder = Builder {
        source,
        text: source.text(),
        code: &scanned.code,
        offset: 0,
        docs: scanned.docs,
        brackets_match: scanned.brackets_match,
        diagnostics,
        depth: 0,
        has_broken_schema: false,
    };
    let mut spec = Spec::default();
    builder.parse_file(0, &mut spec)?;
    Some(Spec { has_broken_schema: builder.has_broken_schema, ..spec })
}

/// Turns pest's pairs into the tree, and reports the mistakes that the grammar lets through.
struct Builder<'s, 'b> {
    source: &'s Source,
    text: &'s str,
    code: &'b str,
    /// Where the file being built starts in `text` and `code`.
    offset: usize,
    docs: FxHashMap<usize, String>,
    brackets_match: bool,
    diagnostics: &'b mut Vec<Diagnostic>,
    /// How many processes enclose the one being built.
    depth: usize,
    has_broken_schema: bool,
}

impl<'s> Builder<'s, '_> {
    fn parse_file(&mut self, file: usize, spec: &mut Spec<'s>) -> Option<()> {
        let range = self.source.file(file).range();
        let (offset, code) = (range.start, &self.code[range]);
        let (whole, recovering) = match file {
            0 => (Rule::strict, Rule::lenient),
            _ => (Rule::strict_included, Rule::lenient_included),
        };
        let pairs = match Grammar::parse(whole, code) {
            Ok(pairs) => pairs,
            // Recovery steps over brackets, so it needs them to match.
            Err(error) => match self.brackets_match.then(|| Grammar::parse(recovering, code)) {
                Some(Ok(pairs)) => pairs,
                failed => {
                    let first = unexpected::describe(&error, code, offset);
                    let line = |problem: &Diagnostic| self.source.line(problem.primary.span);
                    let later = (failed.and_then(Result::err))
                        .map(|error| unexpected::describe(&error, code, offset))
                        .filter(|later| line(later) > line(&first));
                    self.diagnostics.push(first);
                    self.diagnostics.extend(later);
                    return None;
                }
            },
        };
        let outer = std::mem::replace(&mut self.offset, offset);
        let built = self.file(pairs, spec);
        self.offset = outer;
        built
    }

    /// Without a file's declarations every later error would only follow from that, so parsing ends there.
    fn include(&mut self, path: Span, spec: &mut Spec<'s>) -> Option<()> {
        let problem = match self.source.inclusion(path) {
            Some(Inclusion::File(file)) => return self.parse_file(*file, spec),
            Some(Inclusion::Repeated) => return Some(()),
            Some(Inclusion::Failed(problem)) => (**problem).clone(),
            None => Diagnostic::error(Code::Include, "this specification was not read from a file")
                .primary(path, "so there is no folder to look in"),
        };
        self.report(problem);
        None
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    /// Without the spaces that pest skips while it looks for an optional end.
    fn span(&self, pair: &Pair<'_>) -> Span {
        let start = self.offset + pair.as_span().start();
        Span::new(start, start + pair.as_str().trim_end().len())
    }

    fn word(&mut self, pair: &Pair<'_>) -> Word<'s> {
        let span = self.span(pair);
        self.limit(span.range().len(), limits::WORD_LENGTH, span, "characters in a word");
        Word { text: &self.text[span.range()], span }
    }

    fn limit(&mut self, found: usize, max: usize, span: Span, what: &str) {
        if found > max {
            let problem =
                Diagnostic::error(Code::Limit, format!("{found} {what} are more than the limit of {max}"));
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
        let form = STEPS.iter().chain(&OTHER_FORMS).find(|(word, _)| *word == keyword);
        if let (None, Some((_, form))) = (&problem.help, form) {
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
        const KEYWORDS: [Rule; 14] = [
            Rule::kw_as,
            Rule::kw_asc,
            Rule::kw_check,
            Rule::kw_else,
            Rule::kw_extern,
            Rule::kw_foreign,
            Rule::kw_if,
            Rule::kw_include,
            Rule::kw_limit,
            Rule::kw_new,
            Rule::kw_offset,
            Rule::kw_or,
            Rule::kw_table,
            Rule::kw_then,
        ];
        let is_keyword = |pair: &Pair<'_>| KEYWORDS.contains(&pair.as_rule());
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
