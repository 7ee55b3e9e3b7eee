//! Gives the faults and failures of generated code their place.

use crate::error::{Error, Result};
use crate::spec::Site;

impl Site {
    #[inline]
    pub fn locate<T>(&'static self, result: Result<T>) -> Result<T> {
        result.map_err(|fault| fault.at(self))
    }

    pub fn assert(&'static self, holds: bool) -> Result<()> {
        if holds { Ok(()) } else { Err(Error::fault("an assertion failed").at(self)) }
    }

    pub fn fail(&'static self, name: &'static str, message: &str) -> Error {
        Error::failed(name, message).at(self)
    }
}
