//! The one table of built-in functions and of the operators that give values.
//!
//! The resolver reads its names, the checker its signatures, the planner its SQL and whether it can
//! fault, and the emitter its Rust. The reference semantics takes only the names.

use crate::syntax::tree::Operator;
use crate::types::{Base, Type};

/// One signature of a function or an operator. The first that fits its operands is used.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Overload {
    pub parameters: &'static [Takes],
    pub result: Gives,
    pub faults: Faults,
    /// The runtime's function: `ops::NAME` in Rust, and `kdb_NAME` in SQL.
    pub operation: &'static str,
    /// What that function takes after the operands.
    pub extra: Option<Extra>,
    /// SQLite's own way to the same result, with `$1`, `$2` for the operands. It is safe as an operand.
    pub sql: Option<&'static str>,
    /// SQLite's operator, which gives the same result unless it overflows or divides by zero.
    pub unchecked: Option<&'static str>,
}

/// What a parameter accepts. Each also accepts `none`, except a multiset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Takes {
    /// What widens to this type.
    A(Base),
    /// An Int or a Decimal, as it is.
    Exact,
    /// An Int or a Decimal. The operands widen to the most places among them.
    ExactAlike,
    /// What `<` compares. The operands widen to one type.
    OrderedAlike,
    /// The operands widen to one type.
    MultisetAlike,
    Scalar,
    /// A written Int that is the places of the result. It is no operand.
    Places,
}

/// The result, which is optional if an operand is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gives {
    A(Type),
    /// The type of the first operand.
    Same,
    /// A Decimal with the places of both operands together.
    Product,
    /// A Decimal with the places that were asked for.
    Rounded,
    /// A Bool, which is false if an operand is `none`.
    Test,
    /// Its operand, once that is widened.
    Operand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Faults {
    Never,
    /// Only where a String or a multiset grows past its limit.
    PastLimit,
    Sometimes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extra {
    /// The operand's places, less the result's.
    PlacesDropped,
    ResultPlaces,
    /// The name of the first operand's scalar type, which SQL cannot tell from a value. Rust needs none.
    TypeName,
}

impl Extra {
    /// The number that it stands for, or `None` for a name.
    pub fn places(self, operand: Type, result: Type) -> Option<u8> {
        match self {
            Self::PlacesDropped => Some(operand.base().places()? - result.base().places()?),
            Self::ResultPlaces => result.base().places(),
            Self::TypeName => None,
        }
    }
}

const fn total(operation: &'static str, parameters: &'static [Takes], result: Gives) -> Overload {
    Overload { parameters, result, faults: Faults::Never, operation, extra: None, sql: None, unchecked: None }
}

const fn partial(operation: &'static str, parameters: &'static [Takes], result: Gives) -> Overload {
    Overload { faults: Faults::Sometimes, ..total(operation, parameters, result) }
}

const fn growing(operation: &'static str, parameters: &'static [Takes], result: Gives) -> Overload {
    Overload { faults: Faults::PastLimit, ..total(operation, parameters, result) }
}

impl Overload {
    const fn with(self, extra: Extra) -> Self {
        Self { extra: Some(extra), ..self }
    }

    const fn in_sql(self, sql: &'static str) -> Self {
        Self { sql: Some(sql), ..self }
    }

    const fn unchecked(self, sign: &'static str) -> Self {
        Self { unchecked: Some(sign), ..self }
    }
}

use Extra::{PlacesDropped, ResultPlaces, TypeName};
use Gives::{Operand, Product, Rounded, Same, Test};
use Takes::{Exact, ExactAlike, MultisetAlike, OrderedAlike, Places, Scalar};

const INT: Takes = Takes::A(Base::Int);
const REAL: Takes = Takes::A(Base::Real);
const STRING: Takes = Takes::A(Base::String);
const DATE: Takes = Takes::A(Base::Date);
const TIME: Takes = Takes::A(Base::Time);
const MULTISETS: &[Takes] = &[MultisetAlike, MultisetAlike];
const AN_INT: Gives = Gives::A(Type::INT);
const A_STRING: Gives = Gives::A(Type::STRING);

const fn maybe(base: Base) -> Gives {
    Gives::A(Type::Optional(base))
}

macro_rules! builtins {
    ($($variant:ident $name:literal => [$($overload:expr),+ $(,)?],)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Builtin {
            $($variant,)*
        }

        impl Builtin {
            pub const ALL: &[Builtin] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub fn overloads(self) -> &'static [Overload] {
                match self {
                    $(Self::$variant => const { &[$($overload),+] },)*
                }
            }
        }
    };
}

// A Date and a Time are text that starts `YYYY-MM-DD`, and CAST reads the number that starts a text.
builtins! {
    Size "size" => [total("size", &[MultisetAlike], AN_INT).with(TypeName)],
    Length "length" => [
        total("length", &[STRING], AN_INT),
        total("bytes_length", &[Takes::A(Base::Bytes)], AN_INT).in_sql("length($1)"),
    ],
    Lower "lower" => [total("lower", &[STRING], Same)],
    Upper "upper" => [total("upper", &[STRING], Same)],
    Trim "trim" => [total("trim", &[STRING], Same)],
    Replace "replace" => [growing("replace", &[STRING, STRING, STRING], Same)],
    Contains "contains" => [total("contains", &[STRING, STRING], Test).in_sql("(instr($1, $2) > 0)")],
    StartsWith "starts_with" => [total("starts_with", &[STRING, STRING], Test)],
    EndsWith "ends_with" => [total("ends_with", &[STRING, STRING], Test)],
    Find "find" => [total("find", &[STRING, STRING], maybe(Base::Int)).in_sql("(nullif(instr($1, $2), 0) - 1)")],
    Slice "slice" => [total("slice", &[STRING, INT, INT], Same)],
    String "string" => [total("string", &[Scalar], A_STRING).with(TypeName)],
    ParseInt "parse_int" => [total("parse_int", &[STRING], maybe(Base::Int))],
    ParseReal "parse_real" => [total("parse_real", &[STRING], maybe(Base::Real))],
    ParseDate "parse_date" => [total("parse_date", &[STRING], maybe(Base::Date))],
    ParseTime "parse_time" => [total("parse_time", &[STRING], maybe(Base::Time))],
    Abs "abs" => [
        partial("abs", &[INT], Same),
        partial("decimal_abs", &[Exact], Same),
        total("real_abs", &[REAL], Same).in_sql("abs($1)"),
    ],
    Least "least" => [total("least", &[OrderedAlike, OrderedAlike], Same).in_sql("min($1 COLLATE BINARY, $2)")],
    Greatest "greatest" => [
        total("greatest", &[OrderedAlike, OrderedAlike], Same).in_sql("max($1 COLLATE BINARY, $2)"),
    ],
    Real "real" => [total("real", &[REAL], Operand)],
    Sqrt "sqrt" => [partial("sqrt", &[REAL], Same)],
    Round "round" => [
        total("round_count", &[Exact], AN_INT).with(PlacesDropped),
        partial("round_real", &[REAL], AN_INT).with(ResultPlaces),
        total("round_count", &[Exact, Places], Rounded).with(PlacesDropped),
        partial("round_real", &[REAL, Places], Rounded).with(ResultPlaces),
    ],
    Floor "floor" => [
        total("floor_count", &[Exact], AN_INT).with(PlacesDropped),
        partial("floor_real", &[REAL], AN_INT),
    ],
    Ceil "ceil" => [
        total("ceil_count", &[Exact], AN_INT).with(PlacesDropped),
        partial("ceil_real", &[REAL], AN_INT),
    ],
    Year "year" => [
        total("year", &[DATE], AN_INT).in_sql("CAST($1 AS INTEGER)"),
        total("year", &[TIME], AN_INT).in_sql("CAST($1 AS INTEGER)"),
    ],
    Month "month" => [total("month", &[DATE], AN_INT), total("month", &[TIME], AN_INT)],
    Day "day" => [total("day", &[DATE], AN_INT), total("day", &[TIME], AN_INT)],
    Weekday "weekday" => [total("weekday", &[DATE], AN_INT), total("weekday", &[TIME], AN_INT)],
    Hour "hour" => [total("hour", &[TIME], AN_INT)],
    Minute "minute" => [total("minute", &[TIME], AN_INT)],
    Date "date" => [total("date_of", &[TIME], Gives::A(Type::DATE)).in_sql("substr($1, 1, 10)")],
    Time "time" => [total("time_of", &[DATE], Gives::A(Type::TIME)).in_sql("($1 || ' 00:00:00')")],
    AddDays "add_days" => [partial("add_days", &[DATE, INT], Same), partial("add_days", &[TIME, INT], Same)],
    AddMonths "add_months" => [
        partial("add_months", &[DATE, INT], Same),
        partial("add_months", &[TIME, INT], Same),
    ],
    AddSeconds "add_seconds" => [partial("add_seconds", &[TIME, INT], Same)],
    DaysBetween "days_between" => [
        total("days_between", &[DATE, DATE], AN_INT),
        total("days_between", &[TIME, TIME], AN_INT),
    ],
    SecondsBetween "seconds_between" => [
        total("seconds_between", &[DATE, DATE], AN_INT),
        total("seconds_between", &[TIME, TIME], AN_INT),
    ],
    Now "now" => [total("now", &[], Gives::A(Type::TIME))],
    Uuid "uuid" => [total("uuid", &[], A_STRING)],
}

impl Builtin {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|builtin| builtin.name() == name)
    }
}

/// Empty for a comparison and for `??`, which the checker types itself.
pub fn of_operator(operator: Operator) -> &'static [Overload] {
    const INTS: &[Takes] = &[INT, INT];
    const DECIMALS: &[Takes] = &[ExactAlike, ExactAlike];
    const REALS: &[Takes] = &[REAL, REAL];
    match operator {
        Operator::Add => {
            const {
                &[
                    partial("plus", INTS, Same).unchecked("+"),
                    partial("decimal_plus", DECIMALS, Same).unchecked("+"),
                    partial("real_plus", REALS, Same),
                ]
            }
        }
        Operator::Subtract => {
            const {
                &[
                    partial("minus", INTS, Same).unchecked("-"),
                    partial("decimal_minus", DECIMALS, Same).unchecked("-"),
                    partial("real_minus", REALS, Same),
                ]
            }
        }
        Operator::Multiply => {
            const {
                &[
                    partial("times", INTS, Same).unchecked("*"),
                    partial("decimal_times", &[Exact, Exact], Product).unchecked("*"),
                    partial("real_times", REALS, Same),
                ]
            }
        }
        Operator::Divide => {
            const {
                &[
                    partial("divide", INTS, Same).unchecked("/"),
                    partial("real_divide", REALS, Same).unchecked("/"),
                ]
            }
        }
        Operator::Remainder => const { &[total("remainder", INTS, Same).unchecked("%")] },
        Operator::Concatenate => {
            const { &[growing("concatenate", &[STRING, STRING], Same).in_sql("($1 || $2)")] }
        }
        Operator::Union => const { &[growing("union", MULTISETS, Same).with(TypeName)] },
        Operator::Except => const { &[total("except", MULTISETS, Same).with(TypeName)] },
        Operator::Intersect => const { &[total("intersect", MULTISETS, Same).with(TypeName)] },
        Operator::Subset => const { &[total("subset", MULTISETS, Test).with(TypeName)] },
        Operator::SubsetOrEqual => const { &[total("subseteq", MULTISETS, Test).with(TypeName)] },
        Operator::Equal
        | Operator::NotEqual
        | Operator::Less
        | Operator::LessOrEqual
        | Operator::Greater
        | Operator::GreaterOrEqual
        | Operator::In
        | Operator::Coalesce => &[],
    }
}
