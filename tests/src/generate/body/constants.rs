//! Written values. The usual ones are few, so that equal ones meet.

use std::ops::RangeInclusive;

use super::Generator;
use crate::generate::model::types::{Base, Type};

const INTS: &[i64] = &[0, 0, 1, 1, 1, 2, 2, 3, 3, 5, 10, -1, -2, -7];

#[rustfmt::skip]
const EXTREME_INTS: &[i64] = &[
    i64::MAX, i64::MIN, i64::MAX - 1, i64::MIN + 1, 1 << 62,
    // The first that a double cannot hold, and the first two that 32 bits cannot.
    (1 << 53) + 1, 1 << 31, -(1 << 31) - 1,
];

/// In thousandths, which fewer places cut short. Some are halves, and some just miss one as doubles.
const DECIMALS: &[i64] =
    &[0, 1000, 1000, 2000, 500, 1500, -2500, 100, 300, 1990, 2675, 1005, -70, 9500, 10_000];

/// Counts of the last place, up to the longest that can be stored.
const EXTREME_COUNTS: &[i64] = &[
    999_999_999_999_999,
    -999_999_999_999_999,
    999_999_999_999_998,
    123_456_789_012_345,
    562_949_953_421_313,
];

/// As they stand between quotes. The last two sort one way by code point and the other in UTF-16.
#[rustfmt::skip]
const HARD_STRINGS: &[&str] = &[
    r"\0", r"a\0b", r"a\0c", "'", "''", r#"\""#, r"\\", r"\n", r"\r\t", "%", "_", "a%", "*", "?1", "{}", "[1]", "a, b",
    "1", "01", "1e3", "NULL", "none", "a ", " ", r"\u{a0}a\u{2003}", "--", "/*", "2024-02-29", "é", "É", r"e\u{301}",
    "ß", "İ", "ΑΣ", "aéa", r"\u{10ffff}", r"\u{ffff}", r"\u{1f600}",
];

/// The values of a type whose written forms are listed.
struct Pool {
    usual: &'static [&'static str],
    /// These make operations fault.
    extreme: &'static [&'static str],
    /// Other ways to write the usual ones.
    respelled: &'static [&'static str],
}

#[rustfmt::skip]
const REALS: Pool = Pool {
    usual: &[
        "0e0", "1e0", "1e0", "2e0", "5e-1", "1.5e0", "-2.5e0", "2.5e-1", "1e-1", "3e-1", "2.675e0", "1e1", "1e3", "1e-7",
    ],
    extreme: &[
        "1.7976931348623157e308", "-1.7976931348623157e308", "5e-324", "2.2250738585072014e-308", "1e100", "1e16",
        "9.007199254740992e15", "9.223372036854775807e18", "-9.223372036854775808e18", "4.9999999999999994e-1",
        "3.0000000000000004e-1",
    ],
    respelled: &["-0e0", "10e-1", "0.5e0", "0.01e3"],
};

#[rustfmt::skip]
const DATES: Pool = Pool {
    usual: &[
        "2000-01-01", "2024-02-29", "2024-02-29", "2024-01-31", "2024-03-01", "2023-12-31", "1970-01-01", "1969-12-31",
        "1900-02-28", "0999-10-10",
    ],
    extreme: &["0001-01-01", "0001-01-31", "9999-12-31", "9999-12-30"],
    respelled: &[],
};

#[rustfmt::skip]
const TIMES: Pool = Pool {
    usual: &[
        "2000-01-01 00:00:00", "2024-02-29 00:00:00", "2024-02-29 23:30:00", "2024-02-29 23:30:00.5",
        "2024-02-29 23:30:00.25", "2024-01-31 13:05:09.000001", "1970-01-01 00:00:00", "1969-12-31 23:59:59.999999",
        "0999-10-10 10:10:10.1",
    ],
    extreme: &["0001-01-01 00:00:00", "0001-01-01 00:00:00.000001", "9999-12-31 23:59:59.999999", "9999-12-30 22:00:01"],
    respelled: &[
        "2000-01-01", "2024-03-01T00:30:00+01:00", "2024-02-29T23:30Z", "2024-02-29 23:30:00.500", "1969-12-31t19:00-0500",
    ],
};

const BYTES: Pool = Pool {
    usual: &["", "", "00", "0000", "00ff", "61", "61", "ff", "fbff", "c3a9", "000102"],
    extreme: &[],
    respelled: &["00FF"],
};

impl Generator {
    /// For a place that has the type `ty`, so it may be narrower, `none` or `{}`. It can be stored.
    pub fn constant(&mut self, ty: Type) -> String {
        match ty {
            Type::Optional(_) if self.chance(35) => "none".to_owned(),
            Type::One(Base::Decimal(..=9) | Base::Real) if self.chance(15) => self.pick(INTS).to_string(),
            Type::One(Base::Decimal(2..=9) | Base::Real) if self.chance(15) => {
                decimal(self.usual_count(1), 1)
            }
            Type::One(base) => self.literal(base),
            Type::Optional(base) => self.constant(Type::One(base)),
            Type::Mset(base) => {
                format!("{{{}}}", self.several(0..=3, |this| this.constant(Type::One(base))).join(", "))
            }
        }
    }

    /// A constant of exactly this type.
    pub fn literal(&mut self, base: Base) -> String {
        self.written(base, true)
    }

    /// The same, and two of these are equal only if their texts are.
    pub fn canonical_literal(&mut self, base: Base) -> String {
        self.written(base, false)
    }

    fn written(&mut self, base: Base, may_respell: bool) -> String {
        let is_extreme = self.has_extremes(base) && self.chance(if self.context.may_fault { 50 } else { 12 });
        let from = |this: &mut Self, pool: &Pool| {
            let is_respelled = may_respell && this.chance(12);
            let rare = if is_extreme {
                pool.extreme
            } else if is_respelled {
                pool.respelled
            } else {
                &[]
            };
            this.pick_any(rare).unwrap_or_else(|| this.pick(pool.usual))
        };
        match base {
            Base::Int => self.pick(if is_extreme { EXTREME_INTS } else { INTS }).to_string(),
            Base::String => {
                let pool =
                    if self.chance(35) { HARD_STRINGS } else { &["", "a", "a", "A", "ab", "b", "aba"] };
                format!("\"{}\"", self.pick(pool))
            }
            Base::Id => self.pick(&["Red", "Red", "Self", "Ok", "T'", "NULL"]).to_owned(),
            Base::Loc => self.pick(&self.localities.clone()),
            Base::Bool => self.chance(50).to_string(),
            Base::Decimal(places) if is_extreme => decimal(self.pick(EXTREME_COUNTS), places),
            Base::Decimal(places) => decimal(self.usual_count(places), places),
            Base::Real => from(self, &REALS).to_owned(),
            Base::Date => format!("date(\"{}\")", from(self, &DATES)),
            Base::Time => format!("time(\"{}\")", from(self, &TIMES)),
            Base::Bytes => format!("bytes(\"{}\")", from(self, &BYTES)),
        }
    }

    fn usual_count(&mut self, places: u8) -> i64 {
        let thousandths = self.pick(DECIMALS);
        match places {
            _ if self.chance(10) => self.pick(&[1, -1, 5]),
            ..=6 => thousandths * 10_i64.pow(places.into()) / 1000,
            7.. => thousandths,
        }
    }

    /// Whether values near the ends of this type's range turn up.
    pub fn has_extremes(&self, base: Base) -> bool {
        self.context.may_fault
            || self.extremes.is_some_and(|extreme| {
                extreme == base || matches!((extreme, base), (Base::Decimal(_), Base::Decimal(_)))
            })
    }

    /// `{ (1, "a"), ... }`, often with a row twice.
    pub fn rows(&mut self, types: &[Type], count: RangeInclusive<usize>) -> String {
        let mut rows = self.several(count, |this| types.iter().map(|ty| this.constant(*ty)).collect());
        if self.chance(35) {
            rows.extend(self.pick_any(&rows));
        }
        written_rows(&rows)
    }
}

/// `count` of the last of `places`.
pub fn decimal(count: i64, places: u8) -> String {
    let digits = format!("{:01$}", count.unsigned_abs(), usize::from(places) + 1);
    let (whole, fraction) = digits.split_at(digits.len() - usize::from(places));
    format!("{}{whole}.{fraction}", if count < 0 { "-" } else { "" })
}

pub fn written_rows(rows: &[Vec<String>]) -> String {
    format!("{{ {} }}", rows.iter().map(|row| format!("({})", row.join(", "))).collect::<Vec<_>>().join(", "))
}
