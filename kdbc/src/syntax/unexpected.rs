//! Turns a failed parse into a diagnostic about what the user typed.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::grammar::{RESERVED, Rule};
use super::scan;
use crate::diagnostic::{Code, Diagnostic, list};
use crate::span::Span;
use crate::types::Base;

/// `code` is the text that was parsed, which starts at `offset` in the source.
pub fn describe(error: &Error<Rule>, code: &str, offset: usize) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let at = code.len() - code[at..].trim_start_matches([' ', '\n', '\t', '\r']).len();
    let (before, found) = (code[..at].trim_end(), token_at(&code[at..]));
    // At the end of the file, point at the last thing typed.
    let start = if found.is_empty() { before.len() } else { at };
    let span = Span::new(offset + start, offset + start + found.len());
    let ErrorVariant::ParsingError { positives: rules, .. } = &error.variant else {
        return scan::too_deep(span);
    };

    let expected = expectations(rules);
    let message = match found {
        _ if expected.is_empty() => format!("{} cannot stand here", name_of(found)),
        _ => format!("expected {}, found {}", list(expected, "or"), name_of(found)),
    };
    let mut problem = Diagnostic::error(Code::Syntax, message)
        .primary(span, if found.is_empty() { "the file ends here" } else { "unexpected" });
    let wants_closer = [Rule::want_close, Rule::want_close_brace, Rule::want_close_bracket];
    if let Some(open) =
        scan::open_bracket(before).filter(|_| wants_closer.iter().any(|rule| rules.contains(rule)))
    {
        problem = problem.secondary(Span::new(offset + open.start(), offset + open.end()), "still open");
    }
    problem.help = hint(rules, before, found);
    problem
}

/// The word, number, string or sign that starts `code`.
pub fn token_at(code: &str) -> &str {
    let run = |belongs: fn(char) -> bool| code.find(|next| !belongs(next)).unwrap_or(code.len());
    let length = match code.chars().next() {
        None => 0,
        Some('"') => scan::string_length(code).unwrap_or(1),
        Some('0'..='9') => run(|next| next.is_alphanumeric() || matches!(next, '_' | '.')),
        Some(first) if first.is_alphabetic() || first == '_' => {
            run(|next| next.is_alphanumeric() || matches!(next, '_' | '\''))
        }
        Some(_)
            if ["::", "||", "->", "==", ":=", "!=", "<=", ">=", "??"]
                .iter()
                .any(|sign| code.starts_with(sign)) =>
        {
            2
        }
        Some(first) => first.len_utf8(),
    };
    &code[..length]
}

fn name_of(token: &str) -> String {
    match token.chars().next() {
        None => "the end of the file".to_owned(),
        Some('"') => "a string".to_owned(),
        Some(first) if first.is_control() || first.is_whitespace() || first.escape_debug().len() > 2 => {
            format!("the character U+{:04X}", u32::from(first))
        }
        Some(_) => format!("`{}`", token.chars().take(40).collect::<String>()),
    }
}

fn expectations(rules: &[Rule]) -> Vec<&'static str> {
    let mut phrases = Vec::new();
    let is_expression = rules.contains(&Rule::operator) && !rules.contains(&Rule::want_semicolon);
    for phrase in rules.iter().filter_map(|rule| phrase(*rule, is_expression)) {
        if !phrases.contains(&phrase) {
            phrases.push(phrase);
        }
    }
    // Where a whole construct fits, the words that can start it add nothing.
    for (whole, starts) in [
        (EXPRESSION, &[NAME, TABLE_NAME, "`table`"][..]),
        (PROCESS, &[NAME, "`nil`"]),
        (SOURCE, &[NAME, TABLE_REF, "`table`"]),
        (NET, &[NAME, "`nil`"]),
    ] {
        if phrases.contains(&whole) {
            phrases.retain(|phrase| !starts.contains(phrase));
        }
    }
    phrases
}

const EXPRESSION: &str = "an expression";
const PROCESS: &str = "a process";
const NAME: &str = "a name";
const TABLE_NAME: &str = "a table's name";
const TABLE_REF: &str = "`Table@place`";
const SOURCE: &str = "a source such as `Table@place`";
const NET: &str = "a node such as `shop :: ...`";

/// `is_expression` says that an `else` would belong to the `if` of an expression, which needs one.
fn phrase(rule: Rule, is_expression: bool) -> Option<&'static str> {
    use Rule::*;
    Some(match rule {
        expr | prefix | number | string | truth | multiset | application | choice => EXPRESSION,
        process | group | chain | call | conditional | foreach | atomic | abort | eval => PROCESS,
        net | located | restriction => NET,
        name | word | parameter => NAME,
        table_name => TABLE_NAME,
        table_ref => TABLE_REF,
        sources | literal_table => SOURCE,
        procedure => "a procedure",
        place => "a locality or `self`",
        r#type | column | product => "a type",
        columns => "columns such as `(count: Int)`",
        rows => "rows in `{ }`",
        row => "a row in `( )`",
        template | fields | named_fields => "a template such as `(!x, _)` or `{!column}`",
        field => "`!name`, `_` or a value",
        named_field => "`!column`, `column: !name` or `column: value`",
        tuple => "a tuple such as `(1, \"a\")`",
        named_value => "`column: value`",
        order => "an order such as `{}` or `{x desc}`",
        aggregators | aggregator => "an aggregator such as `count()`",
        operator => "an operator",
        nil => "`nil`",
        kw_in => "`in`",
        kw_let => "`let`",
        kw_then => "`then`",
        kw_else if is_expression => "`else`",
        kw_table | table_decl | table => "`table`",
        want_open | loop_head => "`(`",
        want_close => "`)`",
        want_open_brace => "`{`",
        want_close_brace => "`}`",
        want_close_bracket => "`]`",
        want_comma => "`,`",
        want_colon => "`:`",
        want_semicolon => "`;`",
        want_dot => "`.`",
        want_at => "`@`",
        want_bang => "`!`",
        want_arrow => "`->`",
        want_equals => "`=`",
        want_located_at => "`::`",
        want_net_bar => "`||`",
        want_group_bar => "`|`",
        _ => return None,
    })
}

fn hint(rules: &[Rule], before: &str, found: &str) -> Option<String> {
    let wants = |rule| rules.contains(&rule);
    let wants_name = wants(Rule::name) || wants(Rule::parameter) || wants(Rule::place);
    let starts_word = found.starts_with(|first: char| first.is_ascii_alphabetic());
    let hint = match found {
        "'" | "“" | "”" | "‘" => "strings stand in straight double quotes, as in `\"text\"`",
        "offset" if wants(Rule::kw_limit) => "`offset` follows a `limit`, as in `{n} limit 20 offset 40`",
        "@" if wants(Rule::operator) => "a stored table is no value; `select` its rows, and pass the result",
        "and" | "or" if wants(Rule::kw_then) && !wants(Rule::operator) => {
            "put the test in the predicate of the `read` or the `take`"
        }
        "#" => "comments start with `//`",
        "\u{a0}" => "this is a no-break space; replace it with a plain one",
        "." if wants(Rule::want_at) && wants(Rule::want_semicolon) => {
            "the action `schedule` ends in `@place`; after a call, write `;`"
        }
        "." if wants(Rule::want_semicolon) => "only an action takes `.`; after a call or a block, write `;`",
        "::" if wants(Rule::want_group_bar) => "`||` stands between localities, and `|` inside one",
        "::" | "|" | "||" if wants(Rule::want_equals) || wants(Rule::kw_in) => {
            "end the procedures with `in` before the net starts"
        }
        "=" if wants(Rule::want_located_at) => "procedures stand between `let` and `in`, before the net",
        "|" if wants(Rule::want_close) => "a process starts another with `eval(P)@self`",
        "else" if before.ends_with(')') && wants(Rule::want_comma) => {
            "only `min`, `max` and `avg` in an `aggr` take `else`"
        }
        "" if wants(Rule::net) => "a specification ends with a net; the smallest is `nil`",
        "" if wants(Rule::kw_in) => "end the procedures with `in` and a net, such as `in shop :: nil`",
        _ if wants(Rule::kw_include) && wants(Rule::EOI) && !wants(Rule::kw_let) => {
            "an included file holds only `table`, `extern` and `include` declarations"
        }
        _ if found.starts_with(|first: char| first.is_ascii_digit()) && found.parse::<f64>().is_err() => {
            "numbers are written as in `12`, `1.99` and `2.5e-1`"
        }
        _ if found.starts_with(char::is_alphabetic) && !found.is_ascii() => {
            "words hold only ASCII letters, digits and `_`"
        }
        _ if wants_name && RESERVED.contains(&found) => {
            return Some(format!("`{found}` is part of the language, so it cannot be a name"));
        }
        _ if before.ends_with('!') && found.starts_with(|first: char| first.is_ascii_uppercase()) => {
            return Some(format!(
                "variables start with a small letter; bind a column with `{{{found}: !name}}`"
            ));
        }
        _ if wants_name && found.starts_with(|first: char| first.is_ascii_uppercase()) => {
            "variables and localities start with a small letter"
        }
        _ if starts_word && wants(Rule::table_name) && !wants(Rule::name) => {
            "a table's name starts with a capital letter"
        }
        _ if wants(Rule::want_comma) && Base::ALL.iter().any(|base| base.description().name == found) => {
            "a `:` stands between a name and its type"
        }
        _ if starts_word && wants(Rule::want_dot) => "is a `.` or a `;` missing before this?",
        _ if starts_word && wants(Rule::want_semicolon) => "is a `;` missing before this?",
        _ if before.ends_with(';') && expectations(rules).contains(&PROCESS) => {
            "`;` stands between two steps, never after the last"
        }
        _ => return None,
    };
    Some(hint.to_owned())
}
