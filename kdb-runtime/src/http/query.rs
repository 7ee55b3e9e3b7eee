//! The query of a request's URL.

use std::fmt::Display;

use axum::http::Uri;

use super::problem::{Problem, Reply, unknown};
use crate::value::quoted;

pub(super) const REPEATABLE: [&str; 3] = ["rename", "fill", "null"];

pub(super) struct Query(Vec<(String, String)>);

impl Query {
    /// Refuses a name that is not among `known`: with `at` misspelt, a call would run for the wrong tenant.
    pub fn of(uri: &Uri, known: &[&str]) -> Reply<Self> {
        let mut pairs: Vec<(String, String)> = Vec::new();
        for (name, value) in form_urlencoded::parse(uri.query().unwrap_or("").as_bytes()).into_owned() {
            if !known.contains(&name.as_str()) {
                return Err(unknown("query parameter", &name, known));
            }
            if !REPEATABLE.contains(&name.as_str()) && pairs.iter().any(|(earlier, _)| *earlier == name) {
                let detail = format!("the query parameter `{name}` is given twice");
                return Err(Problem::of_parameter(&name, detail));
            }
            pairs.push((name, value));
        }
        Ok(Self(pairs))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    /// Every name and value, in order.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// An empty value counts as none, so that a client's loop can start with `after=`.
    pub fn read<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Reply<Option<T>> {
        let Some(text) = self.text(name).filter(|text| !text.is_empty()) else { return Ok(None) };
        parse(text).map(Some).map_err(|expectation| wrong_value(name, text, expectation))
    }

    /// How many items a page should have.
    pub fn limit(&self) -> Reply<Option<usize>> {
        self.read("limit", |text| {
            text.parse().ok().filter(|limit| *limit > 0).ok_or("expected a number above 0")
        })
    }

    /// A cursor that is a number.
    pub fn after<T: std::str::FromStr>(&self) -> Reply<Option<T>> {
        self.read("after", |text| text.parse().map_err(|_| "expected the `next` of an earlier page"))
    }
}

pub(super) fn wrong_value(name: &str, text: &str, expectation: impl Display) -> Problem {
    Problem::of_parameter(name, format!("the query parameter `{name}` is {}: {expectation}", quoted(text)))
}
