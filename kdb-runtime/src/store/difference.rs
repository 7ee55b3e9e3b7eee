//! Compares stored schemas with the specification's.

use std::fmt::Write as _;
use std::path::Path;

use super::catalogue::Schema;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Spec;
use crate::value::Loc;

pub(super) struct Differences {
    spec: &'static Spec,
    /// Each stored schema that differs, with what it should be and where it is.
    found: Vec<(Schema, Schema, Vec<Loc>)>,
}

impl Differences {
    pub fn new(spec: &'static Spec) -> Self {
        Self { spec, found: Vec::new() }
    }

    /// Records how one locality's tables differ, and says whether any does.
    pub fn note(&mut self, locality: &Loc, stored: &[Schema]) -> bool {
        let mut differs = false;
        for schema in stored {
            let wanted =
                self.spec.table_named(&schema.name).map(|table| Schema::of(&self.spec.tables[table]));
            let Some(wanted) = wanted.filter(|wanted| wanted != schema) else { continue };
            differs = true;
            match self.found.iter_mut().find(|(known, ..)| known == schema) {
                Some((.., localities)) => localities.push(locality.clone()),
                None => self.found.push((schema.clone(), wanted, vec![locality.clone()])),
            }
        }
        differs
    }

    pub fn into_result(self, folder: &Path) -> Result<()> {
        if self.found.is_empty() {
            return Ok(());
        }
        let mut message = format!("the tables in `{}` differ from this program's", folder.display());
        for (stored, wanted, localities) in &self.found {
            let others = if localities.len() > 1 {
                format!(" and {} more", localities.len() - 1)
            } else {
                String::new()
            };
            _ = write!(
                message,
                "\n  at {}{others}:\n    stored:  {stored}\n    program: {wanted}",
                localities[0]
            );
        }
        Err(Error::new(ErrorKind::SchemaChanged, message))
    }
}
