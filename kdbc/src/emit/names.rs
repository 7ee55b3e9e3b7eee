//! Gives Rust names to the user's words, and to what the generator makes up.

use proc_macro2::{Ident, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::plan::tree::{Plan, Role};
use crate::source::Source;

/// The keywords of every edition, reserved ones included.
const KEYWORDS: [&str; 48] = [
    "abstract", "as", "async", "await", "become", "box", "break", "const", "continue", "do", "dyn", "else",
    "enum", "extern", "false", "final", "fn", "for", "gen", "if", "impl", "in", "let", "loop", "macro",
    "match", "mod", "move", "mut", "override", "priv", "pub", "ref", "return", "static", "struct", "trait",
    "true", "try", "type", "typeof", "unsafe", "unsized", "use", "virtual", "where", "while", "yield",
];

/// Keywords that cannot be raw identifiers.
const PATH_KEYWORDS: [&str; 4] = ["crate", "self", "super", "Self"];

/// Values that generated code names without a path.
const IN_USE: [&str; 15] = [
    "process",
    "tx",
    "out",
    "arguments",
    "captured",
    "rows",
    "scalar",
    "Dec",
    "aggregate",
    "Ok",
    "Err",
    "Some",
    "Reverse",
    "FILE",
    "SPEC",
];

/// Hands out each identifier once.
#[derive(Default)]
pub(super) struct Namer {
    taken: FxHashSet<String>,
    /// How many numbered variants of each name have been tried.
    variants: FxHashMap<String, usize>,
}

impl Namer {
    /// Names for `words`, in order. A word that Rust can spell keeps its spelling, even if a suffix on another would give the same.
    pub fn claim_all<'w>(&mut self, words: impl IntoIterator<Item = &'w str>) -> Vec<Ident> {
        let words: Vec<_> = words.into_iter().collect();
        let is_plain = |word: &str| !word.ends_with('\'') && !PATH_KEYWORDS.contains(&word);
        let plain: Vec<_> = words.iter().map(|word| is_plain(word).then(|| self.claim(word))).collect();
        words.iter().zip(plain).map(|(word, plain)| plain.unwrap_or_else(|| self.claim(word))).collect()
    }

    /// Each prime becomes `_prime`, and a name that is still not free gets `_`.
    pub fn claim(&mut self, word: &str) -> Ident {
        let mut name = word.replace('\'', "_prime");
        while PATH_KEYWORDS.contains(&name.as_str()) || !self.taken.insert(name.clone()) {
            name.push('_');
        }
        if KEYWORDS.contains(&name.as_str()) {
            Ident::new_raw(&name, Span::call_site())
        } else {
            Ident::new(&name, Span::call_site())
        }
    }

    /// `stem`, or `stem_2` and so on, for names of which there may be very many.
    pub fn claim_numbered(&mut self, stem: &str) -> Ident {
        let variant = self.variants.entry(stem.to_owned()).or_default();
        *variant += 1;
        let name = if *variant == 1 { stem.to_owned() } else { format!("{stem}_{variant}") };
        self.claim(&name)
    }
}

/// The names inside the module of generated code. Functions, variables and
/// statics share one namespace, so that none can hide another.
pub(super) struct Identifiers {
    pub functions: Vec<Ident>,
    pub variables: Vec<Ident>,
    pub localities: Vec<Ident>,
}

impl Identifiers {
    pub fn of(plan: &Plan<'_>, source: &Source) -> (Self, Namer) {
        let names = plan.names;
        let mut namer = Namer { taken: IN_USE.map(str::to_owned).into_iter().collect(), ..Namer::default() };
        namer.taken.insert("None".to_owned());
        let mut functions = namer.claim_all(names.procedures.iter().map(|procedure| procedure.name.as_str()));
        let mut spellings = FxHashMap::default();
        let variables = (names.variables.iter())
            .map(|variable| {
                spellings.entry(&variable.name).or_insert_with(|| namer.claim(&variable.name)).clone()
            })
            .collect();
        // In reverse, because a long body is lowered from its end.
        let made_up: Vec<_> = (plan.functions[functions.len()..].iter().rev())
            .map(|function| {
                let stem = match function.role {
                    Role::Called(id) => return namer.claim(&format!("{}_in_block", names[id].name)),
                    Role::Start | Role::Procedure(_) => "process",
                    Role::Spawned => "eval",
                    Role::Block => "atomic",
                    Role::Rest => "rest",
                };
                namer.claim_numbered(&format!("{stem}_{}", source.line(function.span)))
            })
            .collect();
        functions.extend(made_up.into_iter().rev());
        let localities = (names.localities.iter())
            .map(|locality| {
                namer.claim(&format!(
                    "AT_{}",
                    locality.name.replace('\'', "_prime").replace('~', "_").to_ascii_uppercase()
                ))
            })
            .collect();
        (Self { functions, variables, localities }, namer)
    }
}
