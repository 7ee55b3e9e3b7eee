//! Turns the names of a source into words of the language.

use rustc_hash::FxHashSet;

/// The compiler's limit on a word.
const MAX_LENGTH: usize = 200;

/// Latin letters that have a usual spelling in ASCII.
const SPELLINGS: [(&str, &str); 19] = [
    ("àáâãäåāăą", "a"),
    ("æ", "ae"),
    ("çćč", "c"),
    ("ďđð", "d"),
    ("èéêëēėęě", "e"),
    ("ğ", "g"),
    ("ìíîïīı", "i"),
    ("ł", "l"),
    ("ñńň", "n"),
    ("òóôõöøōő", "o"),
    ("œ", "oe"),
    ("ř", "r"),
    ("śşš", "s"),
    ("ß", "ss"),
    ("ţť", "t"),
    ("þ", "th"),
    ("ùúûüūůű", "u"),
    ("ýÿ", "y"),
    ("źżž", "z"),
];

/// In UpperCamel.
pub(super) fn table(source: &str) -> String {
    let capitalised = |part: &String| {
        let (first, rest) = part.split_at(1);
        let is_shouted = !source.contains(char::is_lowercase);
        first.to_ascii_uppercase() + &if is_shouted { rest.to_ascii_lowercase() } else { rest.to_owned() }
    };
    let name: String = parts(source).iter().map(capitalised).collect();
    if name.starts_with(char::is_alphabetic) { name } else { format!("Table{name}") }
}

/// As it is if it is a word, and otherwise in snake_case.
pub(super) fn column(source: &str) -> String {
    let stem = source.trim_end_matches('\'');
    if stem.starts_with(|first: char| first.is_ascii_alphabetic())
        && stem.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    {
        return source.to_owned();
    }
    let mut words: Vec<_> = parts(source).iter().map(|part| with_underscores(part)).collect();
    if !words.first().is_some_and(|first| first.starts_with(char::is_alphabetic)) {
        words.insert(0, "column".to_owned());
    }
    words.join("_")
}

/// The runs of letters and digits, in ASCII.
fn parts(source: &str) -> Vec<String> {
    let spelled = |character: char| {
        let small = character.to_lowercase().next().unwrap_or(character);
        match SPELLINGS.iter().find(|(letters, _)| letters.contains(small)) {
            Some((_, ascii)) if small == character => (*ascii).to_owned(),
            Some((_, ascii)) => ascii.to_ascii_uppercase(),
            // The apostrophe of "owner's" starts no word.
            None if character == '\'' => String::new(),
            None => character.to_string(),
        }
    };
    let ascii: String = source.chars().map(spelled).collect();
    let parts = ascii.split(|character: char| !character.is_ascii_alphanumeric());
    parts.filter(|part| !part.is_empty()).map(str::to_owned).collect()
}

/// `unitPrice` as `unit_price`.
fn with_underscores(part: &str) -> String {
    let (mut words, mut follows_small) = (String::new(), false);
    for letter in part.chars() {
        if letter.is_ascii_uppercase() && follows_small {
            words.push('_');
        }
        words.push(letter.to_ascii_lowercase());
        follows_small = letter.is_ascii_lowercase();
    }
    words
}

/// Numbers the names that clash, letter case aside. Each is a name in the source with the word that it would get.
pub(super) fn distinct(names: &[(&str, String)], separator: &str) -> Vec<String> {
    let mut order: Vec<_> = (0..names.len()).collect();
    // A name that can stay as it is has the first claim.
    order.sort_by_key(|at| !names[*at].0.eq_ignore_ascii_case(&names[*at].1));
    let (mut words, mut taken) = (vec![String::new(); names.len()], FxHashSet::default());
    for at in order {
        let wanted = &names[at].1;
        for number in 1.. {
            let (stem, suffix) = match number {
                1 => (wanted.as_str(), String::new()),
                _ => (wanted.trim_end_matches('\''), format!("{separator}{number}")),
            };
            words[at] = format!("{}{suffix}", &stem[..stem.len().min(MAX_LENGTH - suffix.len())]);
            if taken.insert(words[at].to_ascii_lowercase()) {
                break;
            }
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_becomes_a_word() {
        let words =
            |word: fn(&str) -> String, names: &str| Vec::from_iter(names.split('|').map(word)).join("|");
        assert_eq!(
            words(table, "film_actor|Order Details|InvoiceLine|ORDER_ITEMS|2024 sales|Ärzte|注文|"),
            "FilmActor|OrderDetails|InvoiceLine|OrderItems|Table2024Sales|Arzte|Table|Table"
        );
        assert_eq!(
            words(column, "CustomerID|in|x'|Unit Price ($)|_createdAt|Größe|owner's id|1st|%"),
            "CustomerID|in|x'|unit_price|created_at|grosse|owners_id|column_1st|column"
        );
    }

    #[test]
    fn a_name_that_needs_no_change_keeps_its_word() {
        let long = "x".repeat(300);
        let names = ["a b", "A_b", "a_b_2", &long, &long[1..]].map(|source| (source, column(source)));
        let words = distinct(&names, "_");
        assert_eq!(words, ["a_b_3", "A_b", "a_b_2", &long[..200], &format!("{}_2", &long[..198])]);
    }
}
