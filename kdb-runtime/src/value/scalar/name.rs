//! Ids and Locs: names that are cheap to copy.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::value::quoted;

#[derive(Clone)]
enum Text {
    Written(&'static str),
    Shared(Arc<str>),
}

macro_rules! name_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $name(Text);

        impl $name {
            /// The name is checked when it is passed to a net.
            pub fn new(name: &str) -> Self {
                Self(Text::Shared(name.into()))
            }

            #[doc(hidden)]
            pub const fn written(name: &'static str) -> Self {
                Self(Text::Written(name))
            }

            pub fn as_str(&self) -> &str {
                match &self.0 {
                    Text::Written(name) => name,
                    Text::Shared(name) => name,
                }
            }
        }

        impl From<&str> for $name {
            fn from(name: &str) -> Self {
                Self::new(name)
            }
        }

        impl From<&String> for $name {
            fn from(name: &String) -> Self {
                Self::new(name)
            }
        }

        impl From<String> for $name {
            fn from(name: String) -> Self {
                Self::new(&name)
            }
        }

        impl From<&$name> for $name {
            fn from(name: &$name) -> Self {
                name.clone()
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                self.as_str()
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                self.as_str()
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.as_str() == other.as_str()
            }
        }

        impl PartialEq<&str> for $name {
            fn eq(&self, other: &&str) -> bool {
                self.as_str() == *other
            }
        }

        impl Eq for $name {}

        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl Ord for $name {
            fn cmp(&self, other: &Self) -> Ordering {
                self.as_str().cmp(other.as_str())
            }
        }

        impl Hash for $name {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.as_str().hash(state);
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(self.as_str())
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(out, "{}({})", stringify!($name), self.as_str())
            }
        }
    };
}

name_type! {
    /// A value of type `Id`: a word that starts with a capital letter, such as `Red`.
    Id
}

name_type! {
    /// A value of type `Loc`: the name of a locality.
    Loc
}

impl Id {
    /// Refuses an Id that no specification could hold.
    pub(crate) fn check(&self) -> Result<()> {
        let stem = self.as_str().trim_end_matches('\'');
        if stem.starts_with(|first: char| first.is_ascii_uppercase())
            && stem.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        {
            return Ok(());
        }
        let name = quoted(self.as_str());
        Err(Error::refused(format!("{name} is not an Id, which is a word that starts with a capital letter")))
    }
}

impl Loc {
    /// Whether some locality could have this name. Such a name is safe in a path and in a NATS subject.
    pub(crate) fn is_well_formed(name: &str) -> bool {
        const MAX_FILE_NAME: usize = 255;
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-'~".contains(&byte);
        (1..=MAX_FILE_NAME).contains(&name.len()) && name.bytes().all(is_allowed)
    }

    /// Whether `new` made it, so that nothing outside the net can name it.
    pub(crate) fn is_private(&self) -> bool {
        self.as_str().contains('~')
    }

    /// Refuses a name from outside that stands for no locality, or for a private one.
    pub(crate) fn unknown(&self) -> Error {
        Error::refused(format!("there is no public locality {}", quoted(self.as_str())))
    }
}
