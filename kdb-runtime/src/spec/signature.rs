//! A procedure that `schedule` names, and the form in which its calls are stored.
//!
//! They go by names and JSON, and not by positions, so that a later version of the program can run them.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::argument::Argument;
use super::parameter::{Parameter, ParameterType};
use crate::error::{Error, Result, Site};
use crate::value::{Cell, Encode, json_each, json_object, quoted};

pub struct Signature {
    pub site: Site,
    pub name: &'static str,
    pub parameters: &'static [Parameter],
}

impl Signature {
    /// A JSON object with the type of each parameter.
    pub(crate) fn types_json(&self) -> String {
        json_object(self.parameters.iter().map(|parameter| (parameter.name, format!("\"{}\"", parameter.ty))))
    }

    /// A JSON object, as in the body of an HTTP call.
    pub(crate) fn arguments_json(&self, arguments: &dyn Encode) -> String {
        let (mut parameters, mut members) = (self.parameters.iter(), Vec::new());
        arguments.encode(&mut |cell| {
            members.extend(
                parameters.next().map(|parameter| (parameter.name, argument_json(parameter.ty, cell))),
            )
        });
        json_object(members)
    }

    /// Fails unless a call that was stored with these types still fits: a parameter may only become or come as optional.
    pub(crate) fn check_types(&self, stored: &str) -> Result<()> {
        let mut stored: BTreeMap<String, String> = serde_json::from_str(stored).map_err(|_| damaged())?;
        let changed = |how: String| Err(Error::fault(format!("`{}` has changed: {how}", self.name)));
        for Parameter { name, ty } in self.parameters {
            let (is_optional, ty) = (Argument::absent(*ty).is_some(), ty.to_string());
            match stored.remove(*name) {
                Some(old) if old == ty || ty.strip_suffix('?') == Some(&old) => {}
                Some(old) => return changed(format!("its parameter `{name}` was {old}, and is now {ty}")),
                None if is_optional => {}
                None => return changed(format!("its parameter `{name}` is new, and not optional")),
            }
        }
        stored.keys().next().map_or(Ok(()), |name| changed(format!("its parameter {} is gone", quoted(name))))
    }

    /// The reverse of [`Self::arguments_json`], for a call whose types fit.
    pub(crate) fn read_arguments(&self, json: &str) -> Result<Vec<Argument>> {
        let members: BTreeMap<&str, &RawValue> = serde_json::from_str(json).map_err(|_| damaged())?;
        let read = |&Parameter { name, ty }: &Parameter| match members.get(name) {
            Some(json) => Argument::from_json(json.get(), ty).map_err(|error| error.for_parameter(name)),
            None => Argument::absent(ty).ok_or_else(damaged),
        };
        self.parameters.iter().map(read).collect()
    }
}

fn argument_json(ty: ParameterType, argument: Cell<'_>) -> String {
    let (ParameterType::Table(columns), Cell::Rows(rows)) = (ty, argument) else {
        return json_each(&argument).concat();
    };
    let row = |row| json_object(columns.iter().map(|column| column.name).zip(json_each(row)));
    format!("[{}]", rows.rows().map(row).collect::<Vec<_>>().join(","))
}

fn damaged() -> Error {
    Error::fault("its stored arguments are damaged")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::{Base, Type};

    #[test]
    fn a_stored_call_fits_while_its_parameters_only_become_or_come_as_optional() {
        const fn of(name: &'static str, ty: Type) -> Parameter {
            Parameter { name, ty: ParameterType::Value(ty) }
        }
        static PARAMETERS: [Parameter; 2] =
            [of("n", Type::One(Base::Int)), of("note", Type::Optional(Base::String))];
        let signature =
            Signature { site: Site { file: "", line: 1, text: "" }, name: "p", parameters: &PARAMETERS };
        let problem =
            |stored| signature.check_types(stored).err().map(|error| error.to_string()).unwrap_or_default();
        for fitting in [&signature.types_json(), r#"{"note": "String", "n": "Int"}"#, r#"{"n": "Int"}"#] {
            assert_eq!(problem(fitting), "");
        }
        assert_eq!(
            problem(r#"{"n": "Int?"}"#),
            "`p` has changed: its parameter `n` was Int?, and is now Int"
        );
        assert_eq!(problem("{}"), "`p` has changed: its parameter `n` is new, and not optional");
        assert!(problem(r#"{"n": "Int", "m": "Int"}"#).ends_with("is gone"));
        let read = signature.read_arguments(r#"{"n": 5}"#).unwrap();
        assert_eq!(signature.arguments_json(&read), r#"{"n":5,"note":null}"#);
    }
}
