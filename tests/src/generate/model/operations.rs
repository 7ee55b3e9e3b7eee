//! The operators and functions on scalars, with their types.

use std::sync::LazyLock;

use super::types::Base::{self, Bytes, Date, Decimal, Int, Real, Time};
use super::types::PLACES;

const TEXT: Base = Base::String;

pub struct Operation {
    /// `$0` stands for the first operand, and `$p` for the places of the result.
    pub pattern: &'static str,
    pub weight: usize,
    pub behaviour: Behaviour,
    pub signatures: Vec<Signature>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Behaviour {
    Safe,
    /// It faults on extreme values.
    Overflows,
    /// It faults on usual values too, so it is kept for the end of a run.
    Faults,
    /// Its result can be longer than its operands.
    Grows,
    /// Its result is optional. These texts are at the edge of what it accepts.
    Partial(&'static [&'static str]),
}

pub struct Signature {
    pub operands: Vec<Base>,
    pub result: Base,
}

#[rustfmt::skip]
const NUMBER_TEXTS: &[&str] = &[
    "12", "-7", "+3", "007", "-0", " 1", "1 ", "1.0", ".5", "5.", "1e3", "1E-2", "1e999", "1e-999", "inf", "NaN", "0x10",
    "1_000", "", "-", r"1\0", "٣", "9223372036854775807", "9223372036854775808", "-9223372036854775808",
];

#[rustfmt::skip]
const TIME_TEXTS: &[&str] = &[
    "2024-02-29", "2023-02-29", "2024-2-9", "20240229", "0000-01-01", "0001-01-01", "9999-12-31", "+002024-02-29",
    " 2024-02-29", r"2024-02-29\0", "2024-02-29 13:00", "2024-02-29T13", "2024-02-29t13:00:05z", "2024-02-29 24:00:00",
    "2024-02-29 23:59:60", "2024-02-29 13:00:00.", "2024-02-29 13:00:00,5", "2024-02-29 13:00:00.123456000",
    "2024-02-29 13:00:00.1234567", "2024-02-29 13:00:00 +0530", "2024-02-29 23:00-03", "2024-02-29 13:00+24:00",
    "0001-01-01 00:00+00:01", "9999-12-31 23:59-00:01", "9999-12-31 23:59:59.999999Z", "now",
];

pub static OPERATIONS: LazyLock<Vec<Operation>> = LazyLock::new(|| {
    let rows = [arithmetic(), rounding(), text(), calendar()].into_iter().flatten();
    rows.map(|(weight, pattern, behaviour, signatures)| Operation { pattern, weight, behaviour, signatures })
        .collect()
});

type Row = (usize, &'static str, Behaviour, Vec<Signature>);

fn arithmetic() -> Vec<Row> {
    use Behaviour::{Faults, Overflows, Safe};
    let same = || Base::numbers().map(|base| signature([base], base)).collect();
    let to_real = || Base::numbers().map(|base| signature([base], Real)).collect();
    vec![
        (12, "($0 + $1)", Overflows, widened(Base::is_number)),
        (12, "($0 - $1)", Overflows, widened(Base::is_number)),
        (12, "($0 * $1)", Overflows, products()),
        (2, "($0 + if $0 < $1 then $1 else $1 - $0)", Overflows, widened(Base::is_number)),
        (6, "($0 / $1)", Safe, vec![signature([Int, Int], Int)]),
        (6, "($0 % $1)", Safe, vec![signature([Int, Int], Int)]),
        (6, "($0 / (abs($1) + 3))", Overflows, quotients()),
        (4, "(if $1 = 0 then 0 else $0 / $1)", Overflows, quotients()),
        (12, "($0 / $1)", Faults, quotients()),
        (3, "(- $0)", Overflows, same()),
        (4, "abs($0)", Overflows, same()),
        (3, "least($0, $1)", Safe, widened(Base::is_ordered)),
        (3, "greatest($0, $1)", Safe, widened(Base::is_ordered)),
        (4, "real($0)", Safe, to_real()),
        (4, "sqrt(abs($0))", Safe, to_real()),
        (8, "sqrt($0)", Faults, to_real()),
    ]
}

fn rounding() -> Vec<Row> {
    let to_int = || Base::numbers().map(|base| signature([base], Int)).collect();
    let to_places = pairs(Base::numbers(), PLACES.map(Decimal))
        .filter(|(from, to)| *to != Decimal(18) || matches!(from, Decimal(9..)))
        .map(|(from, to)| signature([from], to));
    vec![
        (3, "round($0)", Behaviour::Overflows, to_int()),
        (3, "floor($0)", Behaviour::Overflows, to_int()),
        (3, "ceil($0)", Behaviour::Overflows, to_int()),
        (8, "round($0, $p)", Behaviour::Overflows, to_places.collect()),
    ]
}

fn text() -> Vec<Row> {
    use Behaviour::{Grows, Partial, Safe};
    let unary = || vec![signature([TEXT], TEXT)];
    let parse = |result| vec![signature([TEXT], result)];
    let reparse = |from: &[Base], result| from.iter().map(|from| signature([*from], result)).collect();
    vec![
        (10, "($0 ++ $1)", Grows, vec![signature([TEXT, TEXT], TEXT)]),
        (5, "replace($0, $1, $2)", Grows, vec![signature([TEXT, TEXT, TEXT], TEXT)]),
        (4, "lower($0)", Safe, unary()),
        (4, "upper($0)", Safe, unary()),
        (4, "trim($0)", Safe, unary()),
        (5, "slice($0, $1, $2)", Safe, vec![signature([TEXT, Int, Int], TEXT)]),
        (6, "string($0)", Safe, Base::all().map(|base| signature([base], TEXT)).collect()),
        (5, "length($0)", Safe, vec![signature([TEXT], Int), signature([Bytes], Int)]),
        (5, "find($0, $1)", Partial(&[]), vec![signature([TEXT, TEXT], Int)]),
        (3, "parse_int($0)", Partial(NUMBER_TEXTS), parse(Int)),
        (3, "parse_real($0)", Partial(NUMBER_TEXTS), parse(Real)),
        (3, "parse_date($0)", Partial(TIME_TEXTS), parse(Date)),
        (3, "parse_time($0)", Partial(TIME_TEXTS), parse(Time)),
        (1, "parse_int(string($0))", Partial(&[]), reparse(&[Int, Real], Int)),
        (1, "parse_real(string($0))", Partial(&[]), reparse(&[Int, Decimal(2), Real], Real)),
        (1, "parse_date(string($0))", Partial(&[]), reparse(&[Date, Time], Date)),
        (1, "parse_time(string($0))", Partial(&[]), reparse(&[Date, Time], Time)),
    ]
}

fn calendar() -> Vec<Row> {
    use Behaviour::{Faults, Overflows, Safe};
    let part = || vec![signature([Date], Int), signature([Time], Int)];
    let moved = || vec![signature([Date, Int], Date), signature([Time, Int], Time)];
    let between = || vec![signature([Date, Date], Int), signature([Time, Time], Int)];
    vec![
        (3, "year($0)", Safe, part()),
        (3, "month($0)", Safe, part()),
        (3, "day($0)", Safe, part()),
        (3, "weekday($0)", Safe, part()),
        (3, "hour($0)", Safe, vec![signature([Time], Int)]),
        (3, "minute($0)", Safe, vec![signature([Time], Int)]),
        (6, "date($0)", Safe, vec![signature([Time], Date)]),
        (6, "time($0)", Safe, vec![signature([Date], Time)]),
        (6, "add_days($0, $1 % 400)", Overflows, moved()),
        (6, "add_months($0, $1 % 30)", Overflows, moved()),
        (6, "add_seconds($0, $1 % 100 * 1799)", Overflows, vec![signature([Time, Int], Time)]),
        (8, "add_days($0, $1)", Faults, moved()),
        (8, "add_months($0, $1)", Faults, moved()),
        (8, "add_seconds($0, $1)", Faults, vec![signature([Time, Int], Time)]),
        (4, "days_between($0, $1)", Safe, between()),
        (3, "seconds_between($0, $1)", Safe, between()),
    ]
}

fn signature<const N: usize>(operands: [Base; N], result: Base) -> Signature {
    Signature { operands: operands.to_vec(), result }
}

fn pairs(
    left: impl IntoIterator<Item = Base>,
    right: impl IntoIterator<Item = Base>,
) -> impl Iterator<Item = (Base, Base)> {
    let right: Vec<_> = right.into_iter().collect();
    left.into_iter().flat_map(move |left| right.clone().into_iter().map(move |right| (left, right)))
}

/// Two operands, and the wider of their types.
fn widened(test: fn(Base) -> bool) -> Vec<Signature> {
    pairs(Base::all().filter(|base| test(*base)), Base::all())
        .filter(|(left, right)| left.compares_with(*right))
        .map(|(left, right)| signature([left, right], if left.widens_to(right) { right } else { left }))
        .collect()
}

fn products() -> Vec<Signature> {
    let result = |left, right| match (left, right) {
        (Real, _) | (_, Real) => Some(Real),
        (Decimal(left), Decimal(right)) => PLACES.contains(&(left + right)).then_some(Decimal(left + right)),
        (Int, other) | (other, _) => Some(other),
    };
    pairs(Base::numbers(), Base::numbers())
        .filter_map(|(left, right)| Some(signature([left, right], result(left, right)?)))
        .collect()
}

fn quotients() -> Vec<Signature> {
    pairs(Base::numbers(), Base::numbers())
        .filter(|operands| *operands != (Int, Int))
        .map(|(left, right)| signature([left, right], Real))
        .collect()
}
