//! What the values of one column of a file have in common, and so its type.

use super::numbers::{Digits, is_code};
use crate::formats::source::{Kind, Record};
use crate::value::loose::evidence::{Convention, Evidence, Readings};
use crate::value::loose::{Notation, date, date_format, number, words};
use crate::value::{Base, Type, quoted};

#[derive(Clone, Default)]
pub(super) struct Profile {
    /// How many rows have a field here, and how many of those are a value.
    pub fields: u64,
    values: u64,
    /// An empty field or a `null`, which is missing in a String too.
    pub has_blank: bool,
    has_missing_word: bool,
    pub has_json: bool,
    has_only_json_strings: bool,
    truths: Tally,
    /// For each pair of words, whether each of the two was seen.
    truth_words: [[bool; 2]; words::TRUTHS.len()],
    numbers: Tally,
    /// With a decimal point, and with a decimal comma.
    digits: [Digits; 2],
    pub marks: Evidence,
    /// The first number that may have a decimal comma, and may as well have thousands.
    pub doubtful_comma: Option<String>,
    /// The same with a point, and whether some number is written as only a whole one would be beside it.
    pub doubtful_point: Option<String>,
    pub suggests_thousands: bool,
    currency: Option<String>,
    moments: Tally,
    orders: Evidence,
    doubtful_day: Option<String>,
    has_time: bool,
    has_short_years: bool,
    /// For arrays of strings, and for arrays of whole numbers.
    multisets: [Tally; 2],
    has_unsorted_array: bool,
}

/// How a column fares as one type.
#[derive(Clone, Default)]
struct Tally {
    fits: u64,
    mismatches: u64,
    /// The first, with its place.
    mismatch: Option<String>,
}

/// A column's type. Those of several files can be joined.
#[derive(Clone, Copy)]
pub(super) struct ColumnType {
    /// Not optional. `None` for a column with no value.
    ty: Option<Type>,
    digits: Digits,
    pub has_blank: bool,
    has_missing_word: bool,
}

impl Tally {
    /// Gives up once the column is plainly of another type.
    fn run(&mut self, record: &Record, field: usize, fits: impl FnOnce() -> bool) {
        const MAX_MISMATCHES: u64 = 10;
        if self.mismatches <= MAX_MISMATCHES.max(self.fits) && fits() {
            self.fits += 1;
        } else {
            self.mismatches += 1;
            self.mismatch.get_or_insert_with(|| record.cite(field));
        }
    }

    fn holds(&self) -> bool {
        self.mismatches == 0 && self.fits > 0
    }
}

impl Profile {
    pub fn observe(&mut self, record: &Record, field: usize, notation: &Notation) {
        let (text, kind) = (record.value(field).trim(), record.kind(field));
        self.fields += 1;
        if kind == Kind::Null || kind == Kind::Bare && text.is_empty() || notation.is_null(text) {
            self.has_blank = true;
            return;
        } else if words::is_missing(text) {
            self.has_missing_word = true;
            return;
        }
        let is_json_string = kind == Kind::Quoted && record.syntax.is_json();
        self.has_only_json_strings = is_json_string && (self.has_only_json_strings || self.values == 0);
        self.values += 1;
        self.has_json |= kind == Kind::Json;
        self.truths.run(record, field, || {
            let word = words::truth_word(text).filter(|_| !text.starts_with(['0', '1']));
            word.map(|(pair, truth)| self.truth_words[pair][usize::from(truth)] = true).is_some()
        });
        let mut numbers = std::mem::take(&mut self.numbers);
        numbers.run(record, field, || self.add_number(record, field, notation));
        let mut moments = std::mem::take(&mut self.moments);
        moments.run(record, field, || self.add_moment(text, kind, notation));
        (self.numbers, self.moments) = (numbers, moments);
        let sortings = [is_sorted::<String>, is_sorted::<i64>];
        for (tally, is_sorted) in self.multisets.iter_mut().zip(sortings) {
            tally.run(record, field, || {
                let sorted = if kind == Kind::Json { is_sorted(text) } else { None };
                self.has_unsorted_array |= sorted == Some(false);
                sorted.is_some()
            });
        }
    }

    fn add_number(&mut self, record: &Record, field: usize, notation: &Notation) -> bool {
        const MAX_SHORT_LENGTH: usize = 13;
        let text = record.value(field).trim();
        if record.kind(field) == Kind::Number {
            let shown = record.shown_number(field).filter(|shown| shown.len() <= MAX_SHORT_LENGTH);
            self.digits.iter_mut().for_each(|digits| digits.add(shown.as_deref().unwrap_or(text)));
            return true;
        }
        let Some(number) = number::scan(text, notation).ok().filter(|_| !is_code(text)) else { return false };
        if number.currency.is_some_and(|own| self.currency.get_or_insert_with(|| own.to_owned()) != own) {
            return false;
        }
        self.suggests_thousands |= number.currency.is_some() || !text.contains(['.', ',']);
        match &number.readings {
            Readings::Same(plain) | Readings::Only(_, plain) => {
                self.digits.iter_mut().for_each(|digits| digits.add(plain))
            }
            Readings::Either(both) => {
                self.digits.iter_mut().zip(both).for_each(|(digits, plain)| digits.add(plain));
                if text.contains(',') && !number.is_english() {
                    self.doubtful_comma.get_or_insert_with(|| quoted(text));
                } else if text.contains('.') && !number.is_english() {
                    self.doubtful_point.get_or_insert_with(|| quoted(text));
                }
            }
        }
        self.marks.choose(number.readings, text).is_ok()
    }

    fn add_moment(&mut self, text: &str, kind: Kind, notation: &Notation) -> bool {
        if kind == Kind::Moment {
            self.has_time |= text.contains(':');
            return true;
        }
        // A number is a date only by a format such as `%Y%m%d`.
        let is_compact =
            |format: &String| format.contains(['y', 'Y']) && !format.contains(['/', '-', '.', ' ']);
        if text.parse::<f64>().is_ok() && !notation.date_format.as_ref().is_some_and(is_compact) {
            return false;
        }
        let scanned = notation.scan_date(text);
        self.has_short_years =
            scanned == Err(date::DateError::ShortYear) && (self.has_short_years || self.values == 1);
        let Ok(readings) = scanned else { return false };
        let (Readings::Same(moment) | Readings::Only(_, moment) | Readings::Either([moment, _])) = &readings;
        self.has_time |= moment.has_time;
        if matches!(readings, Readings::Either(_)) {
            self.doubtful_day.get_or_insert_with(|| text.to_owned());
        }
        self.orders.choose(readings, text).is_ok() && self.orders.conflict().is_none()
    }

    pub fn has_currency(&self) -> bool {
        self.currency.is_some()
    }

    pub fn is_number(&self) -> bool {
        self.inferred(Convention::POINT).ty().is_number()
    }

    /// Whether it has a value, and is no String.
    pub fn is_typed(&self) -> bool {
        self.truths.holds() || self.numbers.holds() || self.moments.holds()
    }

    pub fn is_empty(&self) -> bool {
        self.values == 0 && !self.has_missing_word
    }

    /// The sum of its numbers, if its own values or else `usual` give the decimal mark.
    pub fn sum(&self, usual: Convention) -> f64 {
        self.marks.convention().unwrap_or(usual).pick(self.digits).sum
    }

    /// `usual` is the decimal mark of a column that does not show its own.
    pub fn inferred(&self, usual: Convention) -> ColumnType {
        let digits = self.marks.convention().unwrap_or(usual).pick(self.digits);
        let is_missing_somewhere = self.has_blank || self.has_missing_word;
        let multiset =
            [Base::String, Base::Int].into_iter().zip(&self.multisets).find(|(_, tally)| tally.holds());
        let base = if self.truths.holds() && self.has_sure_truths() {
            Base::Bool
        } else if self.moments.holds() && (self.doubtful_day.is_none() || self.orders.is_settled()) {
            if self.has_time { Base::Time } else { Base::Date }
        } else {
            // JSON has numbers of its own, so digits in quotes are a code.
            let number = digits.base().filter(|_| digits.has_point() || !self.has_only_json_strings);
            number.filter(|_| self.numbers.holds()).unwrap_or(Base::String)
        };
        let ty = match multiset {
            Some((element, _)) if !self.has_unsorted_array && !is_missing_somewhere => Type::Mset(element),
            _ => Type::One(base),
        };
        let Self { has_blank, has_missing_word, .. } = *self;
        ColumnType { ty: (self.values > 0).then_some(ty), digits, has_blank, has_missing_word }
    }

    /// A column of only `F` or only `on` may be anything.
    fn has_sure_truths(&self) -> bool {
        let (words, letters) = self.truth_words.split_at(2);
        // `NO` and `NA` are countries too.
        if self.has_missing_word && words == [[false; 2], [true, false]] {
            return false;
        }
        letters.iter().all(|seen| *seen == [false; 2])
            || words.iter().all(|seen| *seen == [false; 2]) && {
                let mut used = letters.iter().filter(|seen| **seen != [false; 2]);
                used.next() == Some(&[true; 2]) && used.next().is_none()
            }
    }

    /// Why it does not have the type that a reader would expect, in words that follow its name.
    pub fn warning(&self, ty: Type) -> Option<String> {
        if ty != Type::One(Base::String) && ty != Type::Optional(Base::String) {
            let currency = self.currency.as_deref().filter(|_| ty.is_number());
            return currency
                .map(|currency| format!("has the currency {}, which is not stored", quoted(currency)));
        }
        let tallies =
            [(&self.numbers, "a number"), (&self.moments, "a date"), (&self.truths, "true or false")];
        let nearly =
            tallies.into_iter().find(|(tally, _)| tally.mismatches > 0 && tally.fits >= tally.mismatches * 2);
        let reason = if let Some(text) = self.doubtful_day.as_deref().filter(|_| self.moments.holds()) {
            let [day, month] = date_format::suggestions(text);
            format!(
                "{} could be either of two days, and no value says which; for a date, \
                 add `--date-format {day}` if the day is first, or `--date-format {month}` if the month is",
                quoted(text)
            )
        } else if let Some((Tally { mismatches, mismatch: Some(first), .. }, kind)) = nearly {
            format!(
                "{mismatches} of its {} values cannot be read as {kind}, first {first}; `--null TEXT` names one that means missing",
                self.values
            )
        } else if self.multisets.iter().any(Tally::holds) {
            "a multiset would lose the order of its arrays, and cannot be missing".to_owned()
        } else if self.numbers.holds() && !self.has_only_json_strings {
            "its numbers have too many digits for any other type".to_owned()
        } else if self.has_short_years {
            "its years have two digits; for a date, add a flag such as `--date-format %d/%m/%y`".to_owned()
        } else {
            return self.is_empty().then(|| "has no value, so its type is a guess".to_owned());
        };
        Some(format!("is a String: {reason}"))
    }
}

impl ColumnType {
    pub fn ty(self) -> Type {
        match self.ty.unwrap_or(Type::One(Base::String)) {
            Type::One(base) if self.has_blank || self.has_missing_word && base != Base::String => {
                Type::Optional(base)
            }
            ty => ty,
        }
    }

    /// The narrowest that holds the values of both.
    pub fn join(self, other: Self) -> Self {
        use Base::{Date, String, Time};
        let digits = self.digits.merge(other.digits);
        let has_blank = self.has_blank || other.has_blank;
        let ty = match (self.ty, other.ty) {
            (Some(one), Some(other)) if one.is_number() && other.is_number() => {
                Some(Type::One(digits.base().unwrap_or(String)))
            }
            (Some(Type::One(Date)), Some(Type::One(Time)))
            | (Some(Type::One(Time)), Some(Type::One(Date))) => Some(Type::One(Time)),
            (Some(one), Some(other)) if one != other => Some(Type::One(String)),
            (one, other) => one.or(other),
        };
        Self { ty, digits, has_blank, has_missing_word: self.has_missing_word || other.has_missing_word }
    }
}

/// `None` unless it is a JSON array of `T`.
fn is_sorted<T: serde::de::DeserializeOwned + Ord>(json: &str) -> Option<bool> {
    serde_json::from_str::<Vec<T>>(json).ok().map(|elements| elements.is_sorted())
}
