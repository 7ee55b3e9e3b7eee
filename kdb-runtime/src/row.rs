//! The structs of `klaim_db!` rows, and serde for the values in them.
//!
//! The macro cannot see this crate's features, so it leaves the derives to `__row!`.

#[cfg(not(feature = "serde"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __row {
    ($(#[$doc:meta])* pub struct $name:ident { $($(#[$field_doc:meta])* pub $field:ident: $ty:ty = $column:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name { $($(#[$field_doc])* pub $field: $ty,)* }
    };
}

#[cfg(feature = "serde")]
#[doc(hidden)]
#[macro_export]
macro_rules! __row {
    ($(#[$doc:meta])* pub struct $name:ident { $($(#[$field_doc:meta])* pub $field:ident: $ty:ty = $column:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[derive($crate::generated::serde::Serialize, $crate::generated::serde::Deserialize)]
        #[serde(crate = "::kdb_runtime::generated::serde")]
        pub struct $name { $($(#[$field_doc])* #[serde(rename = $column)] pub $field: $ty,)* }
    };
}

/// Each value has the form that it has in a program's JSON.
#[cfg(feature = "serde")]
mod values {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::value::{Id, Loc, Mset, Value};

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

    impl<'de, T: Deserialize<'de> + Ord> Deserialize<'de> for Mset<T> {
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
