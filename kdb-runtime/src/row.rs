//! The structs of `klaim_db!` rows, and serde for the values in them.
//!
//! The macro cannot see this crate's features, so it leaves serde to `__serde_row!`.

/// The brackets hold the derives that a row with an `f64` cannot have.
#[doc(hidden)]
#[macro_export]
macro_rules! __row {
    (
        [$($derive:ident),*]
        $(#[$doc:meta])* pub struct $name:ident {
            $($(#[$field_doc:meta])* pub $field:ident: $ty:ty = $column:literal,)*
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, PartialOrd $(, $derive)*)]
        pub struct $name { $($(#[$field_doc])* pub $field: $ty,)* }

        $crate::__serde_row! { $name { $($field: $ty = $column,)* } }
    };
}

#[cfg(not(feature = "serde"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __serde_row {
    ($($row:tt)*) => {};
}

/// Derives for structs whose fields are wrapped. `serde(with)` would refuse a row that leaves out an `Option`.
#[cfg(feature = "serde")]
#[doc(hidden)]
#[macro_export]
macro_rules! __serde_row {
    ($name:ident { $($field:ident: $ty:ty = $column:literal,)* }) => {
        const _: () = {
            use $crate::generated::{InJsonForm as __Form, serde as __serde};
            type __Row = $name;

            impl __serde::Serialize for __Row {
                fn serialize<__S: __serde::Serializer>(&self, out: __S) -> ::std::result::Result<__S::Ok, __S::Error> {
                    #[derive(__serde::Serialize)]
                    #[serde(crate = "::kdb_runtime::generated::serde")]
                    struct $name<'r> { $(#[serde(rename = $column)] $field: __Form<&'r $ty>,)* }

                    __serde::Serialize::serialize(&$name { $($field: __Form(&self.$field),)* }, out)
                }
            }

            impl<'de> __serde::Deserialize<'de> for __Row {
                fn deserialize<__D: __serde::Deserializer<'de>>(input: __D) -> ::std::result::Result<Self, __D::Error> {
                    #[derive(__serde::Deserialize)]
                    #[serde(crate = "::kdb_runtime::generated::serde")]
                    struct $name { $(#[serde(rename = $column)] $field: __Form<$ty>,)* }

                    <$name as __serde::Deserialize>::deserialize(input).map(|row| Self { $($field: row.$field.0,)* })
                }
            }
        };
    };
}

/// Each value has the form that it has in a program's JSON.
#[cfg(feature = "serde")]
pub(crate) mod values {
    use jiff::{Timestamp, civil};
    use rust_decimal::Decimal;
    use serde::de::Error as _;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::value::{Date, Id, Loc, Mset, Public, Time, Value, bytes, quoted};

    /// A field of a row.
    pub struct InJsonForm<T>(pub T);

    macro_rules! as_themselves {
        ($($ty:ty),*) => {$(
            impl Serialize for InJsonForm<&$ty> {
                fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                    self.0.serialize(out)
                }
            }

            impl<'de> Deserialize<'de> for InJsonForm<$ty> {
                fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                    Deserialize::deserialize(input).map(Self)
                }
            }
        )*};
    }

    as_themselves!(i64, bool, f64, String, Id, Loc);

    macro_rules! as_text {
        ($($ty:ty, $name:literal, $write:expr, $read:expr;)*) => {$(
            impl Serialize for InJsonForm<&$ty> {
                fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                    out.collect_str(&$write(self.0))
                }
            }

            impl<'de> Deserialize<'de> for InJsonForm<$ty> {
                fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                    let (text, read): (_, fn(&str) -> Option<$ty>) = (String::deserialize(input)?, $read);
                    read(&text).map(Self).ok_or_else(|| D::Error::custom(format!("{} is not {}", quoted(&text), $name)))
                }
            }
        )*};
    }

    as_text! {
        Decimal, "a Decimal", Decimal::to_string, |text| Decimal::from_str_exact(text).ok();
        civil::Date, "a Date", civil::Date::to_string, |text| Date::parse(text.as_bytes())?.into_rust().ok();
        Timestamp, "a Time", Timestamp::to_string, |text| Time::parse(text.as_bytes())?.into_rust().ok();
        Vec<u8>, "Base64", bytes::to_base64, bytes::from_base64;
    }

    impl<'r, T> Serialize for InJsonForm<&'r Option<T>>
    where
        InJsonForm<&'r T>: Serialize,
    {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            self.0.as_ref().map(InJsonForm).serialize(out)
        }
    }

    impl<'de, T> Deserialize<'de> for InJsonForm<Option<T>>
    where
        InJsonForm<T>: Deserialize<'de>,
    {
        fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
            Option::<InJsonForm<T>>::deserialize(input).map(|value| Self(value.map(|value| value.0)))
        }
    }

    impl<'r, T> Serialize for InJsonForm<&'r Mset<T>>
    where
        InJsonForm<&'r T>: Serialize,
    {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_seq(self.0.iter().map(InJsonForm))
        }
    }

    impl<'de, T: PartialOrd> Deserialize<'de> for InJsonForm<Mset<T>>
    where
        InJsonForm<T>: Deserialize<'de>,
    {
        fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
            let elements = Vec::<InJsonForm<T>>::deserialize(input)?;
            Ok(Self(elements.into_iter().map(|element| element.0).collect()))
        }
    }

    macro_rules! as_strings {
        ($($name:ty),*) => {$(
            impl Serialize for $name {
                fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                    out.serialize_str(self.as_str())
                }
            }

            impl<'de> Deserialize<'de> for $name {
                fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                    String::deserialize(input).map(Self::from)
                }
            }
        )*};
    }

    as_strings!(Id, Loc);

    impl<T: Serialize> Serialize for Mset<T> {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_seq(self)
        }
    }

    impl<'de, T: Deserialize<'de> + PartialOrd> Deserialize<'de> for Mset<T> {
        fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
            Vec::deserialize(input).map(Self::from_iter)
        }
    }

    impl Serialize for Value {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            self.as_cell().serialize(out)
        }
    }
}
