//! Bytes, which text holds as Base64.

use std::fmt;

use base64::Engine as _;
use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Bytes(pub(crate) Vec<u8>);

impl Bytes {
    pub fn written(bytes: &'static [u8]) -> Self {
        Self(bytes.to_vec())
    }
}

pub(crate) fn to_base64(bytes: &[u8]) -> impl fmt::Display {
    Base64Display::new(bytes, &STANDARD)
}

pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok()
}
