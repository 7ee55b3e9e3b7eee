//! Puts a stored value into its column's new type, or says why it cannot without a loss.

use rusqlite::types::ValueRef;

use super::conversion::Conversion;
use crate::error::{Error, Result};
use crate::store::adopt::fit::{Fit, fit, shown};
use crate::value::{Base, Class, Stored, Type, Value};

#[derive(Clone, Debug)]
pub(crate) struct Cast {
    /// `None` for a column that was not declared.
    pub from: Option<Type>,
    pub to: Type,
    /// If values go by way of their text.
    pub conversion: Option<Conversion>,
    /// What takes the place of `none` in a column that becomes required.
    pub fill: Option<Value>,
}

/// Whether a column of the type `from` may become one of the type `to` with no flag, if its values fit.
pub(super) fn widens(from: Type, to: Type) -> bool {
    let is_wider = matches!(
        (from.base(), to.base()),
        (Base::Int, Base::Decimal(_)) | (Base::Int | Base::Decimal(_), Base::Real)
    ) || matches!((from.base(), to.base()), (Base::Decimal(few), Base::Decimal(more)) if few < more);
    from.scalar().is_some() == to.scalar().is_some() && (from.base() == to.base() || is_wider)
}

impl Cast {
    pub fn new(from: Option<Type>, to: Type, is_conversion: bool, given: Option<Value>) -> Self {
        let can_lack = is_conversion || from.is_none_or(Type::is_optional);
        Self {
            from,
            to,
            conversion: is_conversion.then(Conversion::default),
            fill: given.filter(|_| can_lack && !to.is_optional()),
        }
    }

    /// False if every value that fits is stored as it was.
    pub fn changes_values(&self) -> bool {
        let is_stored_alike =
            |from: Type| from.scalar().is_some() && from.stored_class() == self.to.stored_class();
        self.conversion.is_some() || self.fill.is_some() || !self.from.is_some_and(is_stored_alike)
    }

    pub fn can_fail(&self) -> bool {
        let only_admits_none = self.to.is_optional() && self.from == Some(Type::One(self.to.base()));
        self.conversion.is_some() || !only_admits_none
    }

    /// The value's new stored form.
    pub fn apply(&self, value: ValueRef<'_>) -> Result<Stored> {
        let stored = match (value, &self.conversion, self.from) {
            (ValueRef::Null, ..) => Stored::Null,
            (_, Some(conversion), _) => conversion.read(value, self)?,
            (_, None, Some(from @ Type::Mset(_))) => self.widen_each(&Value::from_column(value, from)?)?,
            (_, None, Some(Type::One(_) | Type::Optional(_)) | None) => exactly(value, self.to)?,
        };
        match (stored, &self.fill) {
            (Stored::Null, Some(fill)) => fill.to_column(),
            (Stored::Null, None) if !self.to.is_optional() => Err(Error::refused(format!(
                "{} is a missing value, and the column needs {}; `--default` gives such rows a value",
                if value == ValueRef::Null { "none".to_owned() } else { shown(value) },
                self.to.with_article()
            ))),
            (stored, _) => Ok(stored),
        }
    }

    fn widen_each(&self, multiset: &Value) -> Result<Stored> {
        let (Value::Mset(elements), ty) = (multiset, Type::One(self.to.base())) else {
            return multiset.to_column();
        };
        let widen =
            |element: &Value| Value::from_column((&exactly((&element.to_column()?).into(), ty)?).into(), ty);
        Value::Mset(elements.iter().map(widen).collect::<Result<_>>()?).to_column()
    }
}

fn exactly(value: ValueRef<'_>, ty: Type) -> Result<Stored> {
    let is_number = matches!(value, ValueRef::Integer(_) | ValueRef::Real(_));
    match (fit(value, ty), value) {
        // A `check` is computed on the result, and must not divide it as an integer.
        (Fit::Exact, ValueRef::Integer(whole)) if ty.stored_class() == Class::Real => {
            Ok(Stored::Real(whole as f64))
        }
        (Fit::Exact, _) => Stored::try_from(value).map_err(|error| Error::refused(error.to_string())),
        (Fit::Respelled(stored), _) => Ok(stored),
        (Fit::Wrong, _) if is_number && ty.is_number() => {
            Err(Error::refused(format!("{} has too many digits for the type {ty}", shown(value))))
        }
        (Fit::Wrong, _) => Err(Error::refused(format!("{} is not {}", shown(value), ty.with_article()))),
    }
}
