//! The operations that can fault, for generated code. A fault gets the place of its [`Site`].

use super::{MOST_STRING_BYTES, Mset, int, too_long};
use crate::error::{Error, Result};
use crate::spec::Site;

impl Site {
    pub fn plus(&'static self, left: i64, right: i64) -> Result<i64> {
        int::plus(left, right).map_err(|fault| fault.at(self))
    }

    pub fn minus(&'static self, left: i64, right: i64) -> Result<i64> {
        int::minus(left, right).map_err(|fault| fault.at(self))
    }

    pub fn times(&'static self, left: i64, right: i64) -> Result<i64> {
        int::times(left, right).map_err(|fault| fault.at(self))
    }

    pub fn divide(&'static self, left: i64, right: i64) -> Result<i64> {
        int::divide(left, right).map_err(|fault| fault.at(self))
    }

    pub fn concatenate(&'static self, left: &str, right: &str) -> Result<String> {
        if left.len() + right.len() > MOST_STRING_BYTES {
            return Err(too_long().at(self));
        }
        Ok([left, right].concat())
    }

    pub fn union<T: Ord + Clone>(&'static self, left: &Mset<T>, right: &Mset<T>) -> Result<Mset<T>> {
        left.union(right).map_err(|fault| fault.at(self))
    }

    pub fn assert(&'static self, holds: bool) -> Result<()> {
        if holds { Ok(()) } else { Err(Error::fault("an assertion failed").at(self)) }
    }
}
