//! What a column's values show of the convention that it is written in.

use crate::value::quoted;

/// One of two ways to write a number, or one of two ways to write a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Convention(usize);

impl Convention {
    pub const POINT: Self = Self(0);
    pub const COMMA: Self = Self(1);
    pub const DAY_FIRST: Self = Self(0);
    pub const MONTH_FIRST: Self = Self(1);

    pub fn pick<T>(self, [first, second]: [T; 2]) -> T {
        if self.0 == 0 { first } else { second }
    }
}

/// What a text means under each convention.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Readings<T> {
    Same(T),
    /// It means nothing under the other, so it is evidence for this one.
    Only(Convention, T),
    Either([T; 2]),
}

impl<T: PartialEq> Readings<T> {
    pub fn of(meanings: [Option<T>; 2]) -> Option<Self> {
        match meanings {
            [Some(first), Some(second)] if first == second => Some(Self::Same(first)),
            [Some(first), Some(second)] => Some(Self::Either([first, second])),
            [Some(first), None] => Some(Self::Only(Convention(0), first)),
            [None, Some(second)] => Some(Self::Only(Convention(1), second)),
            [None, None] => None,
        }
    }

    pub fn under(self, convention: Convention) -> Option<T> {
        match self {
            Self::Same(meaning) => Some(meaning),
            Self::Only(only, meaning) => (only == convention).then_some(meaning),
            Self::Either(meanings) => Some(convention.pick(meanings)),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    /// For each convention, the first text that only it can read.
    examples: [Option<String>; 2],
    /// Whether some text has had two readings.
    is_needed: bool,
}

impl Evidence {
    /// The reading of `text`, or `None` if it has two and nothing has settled which.
    /// The error is an example of each convention, where both are seen and it matters.
    #[inline]
    pub fn choose<T>(&mut self, readings: Readings<T>, text: &str) -> Result<Option<T>, [String; 2]> {
        let chosen = match readings {
            Readings::Same(meaning) => return Ok(Some(meaning)),
            Readings::Only(Convention(seen), meaning) => {
                self.examples[seen].get_or_insert_with(|| quoted(text));
                Some(meaning)
            }
            Readings::Either(meanings) => {
                self.is_needed = true;
                self.convention().map(|convention| convention.pick(meanings))
            }
        };
        self.is_needed.then(|| self.conflict()).flatten().map_or(Ok(chosen), Err)
    }

    /// The one convention that has been seen.
    #[inline]
    pub fn convention(&self) -> Option<Convention> {
        match &self.examples {
            [Some(_), None] => Some(Convention(0)),
            [None, Some(_)] => Some(Convention(1)),
            _ => None,
        }
    }

    /// Whether more values could not make an ambiguous one readable.
    pub fn is_settled(&self) -> bool {
        self.examples.iter().any(Option::is_some)
    }

    /// An example of each convention, if both have been seen.
    #[inline]
    pub fn conflict(&self) -> Option<[String; 2]> {
        let [Some(first), Some(second)] = &self.examples else { return None };
        Some([first.clone(), second.clone()])
    }

    pub fn merge(&mut self, other: &Self) {
        for (own, other) in self.examples.iter_mut().zip(&other.examples) {
            *own = own.take().or_else(|| other.clone());
        }
        self.is_needed |= other.is_needed;
    }
}
