//! The JSON Schemas of the language's types, and of what the routes give.

use serde_json::{Map, Value as Json, json};

use crate::http::problem::Code;
use crate::spec::{Argument, Column, Parameter, ParameterType, Spec};
use crate::value::{Base, Type};

pub(super) fn all(spec: &Spec) -> Json {
    let maybe_text = || json!({"type": ["string", "null"]});
    let next = || json!({"type": ["string", "null"], "description": "The `after` of the next page, if there is one."});
    let site = || json!({"anyOf": [named("Site"), {"type": "null"}]});
    let column = object([("name", text()), ("type", text())]);
    let mut locality = object([
        ("name", text()),
        ("kind", json!({"enum": ["declared", "added", "private"]})),
        ("tables", array(object([("name", text()), ("rows", count()), ("columns", array(column))]))),
    ]);
    locality["properties"]["error"] =
        json!({"type": "string", "description": "Why its file cannot be read."});
    let scalar = json!({"type": ["number", "string", "boolean"]});

    let mut schemas = json!({
        "Catalogue": object([("total", count()), ("localities", array(named("Locality"))), ("next", next())]),
        "Locality": locality,
        "Page": object([("rows", array(named("Row"))), ("next", next())]),
        "Row": {
            "description": "A member for each column. The schema `Table.NAME` has those of the table NAME.",
            "type": "object",
            "additionalProperties": {"anyOf": [scalar, array(scalar.clone()), {"type": "null"}]},
        },
        "Imported": object([("imported", count()), ("notes", array(text()))]),
        "Processes": object([
            ("running", count()),
            ("waiting", count()),
            ("processes", array(named("Process"))),
            ("faults", array(named("Fault"))),
            ("next", next()),
        ]),
        "Process": object([
            ("id", count()),
            ("procedure", maybe_text()),
            ("locality", text()),
            ("age_ms", count()),
            ("state", json!({"enum": ["running", "waiting"]})),
            ("waits_for", maybe_text()),
            ("site", site()),
        ]),
        "Fault": object([
            ("process", count()),
            ("procedure", maybe_text()),
            ("locality", text()),
            ("age_ms", count()),
            ("message", text()),
            ("site", site()),
        ]),
        "StoredCalls": object([
            ("failed", count()),
            ("out_of_service", array(text())),
            ("calls", array(named("StoredCall"))),
            ("next", next()),
        ]),
        "StoredCall": object([
            ("id", text()),
            ("procedure", text()),
            ("arguments", json!({"type": "object"})),
            ("at", text()),
            ("due", of_base(Base::Time, Direction::Reply)),
            ("state", json!({"enum": ["pending", "failed"]})),
            ("attempts", count()),
            ("cause", maybe_text()),
        ]),
        "Site": object([("file", text()), ("line", count()), ("source", text())]),
        "Problem": problem(),
    });
    for table in spec.tables {
        let mut schema = row(table.columns);
        schema["description"] = table.doc.into();
        // A component's name cannot hold a prime, and a table's cannot hold a dash.
        schemas[format!("Table.{}", table.name.replace('\'', "-prime"))] = schema;
    }
    schemas
}

fn problem() -> Json {
    let codes: Vec<_> = Code::ALL.iter().map(|code| code.name()).collect();
    json!({
        "type": "object",
        "required": ["type", "title", "status", "code", "detail"],
        "properties": {
            "type": {"type": "string", "format": "uri-reference"},
            "title": {"type": "string"},
            "status": {"type": "integer", "minimum": 400, "maximum": 599},
            "code": {"enum": codes},
            "detail": {"type": "string"},
            "failure": {"type": "string", "description": "With the code `failed`, the name that `fail` gave."},
            "parameter": {"type": "string", "description": "The parameter that was refused."},
            "file": {"type": "string", "description": "The specification in which a fault happened."},
            "line": {"type": "integer", "description": "The line of the fault, counted from 1."},
            "source": {"type": "string", "description": "The step of the fault."},
            "outcome": {
                "enum": ["cancelled", "running", "stopped", "unknown"],
                "description": "What became of a call that started and did not finish: it wrote nothing and \
                                never will, it has written and runs on, it had written and was stopped, or its last \
                                write may or may not be stored.",
            },
            "process": {"type": "integer", "description": "The id of a call that runs on."},
        },
    })
}

/// Which way a value travels. More spellings are read than are written.
#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Reply,
}

/// An object with a member for each column. `required` lists them in their order.
pub(super) fn row(columns: &[Column]) -> Json {
    object(columns.iter().map(|column| (column.name, of_type(column.ty, Direction::Reply))))
}

/// The body of a call.
pub(super) fn arguments(parameters: &[Parameter]) -> Json {
    request_object(parameters.iter().map(|parameter| (parameter.name, parameter.ty)).collect())
}

/// Those of an optional type may be left out, so `x-kdb-order` lists them all in their order.
fn request_object(members: Vec<(&str, ParameterType)>) -> Json {
    let mut schema = object(members.iter().map(|(name, ty)| (*name, of_parameter(*ty))));
    let required = members.iter().filter(|(_, ty)| Argument::absent(*ty).is_none()).map(|(name, _)| *name);
    let required: Json = required.collect();
    if required != schema["required"] {
        schema["x-kdb-order"] = std::mem::replace(&mut schema["required"], required);
    }
    schema
}

fn of_parameter(ty: ParameterType) -> Json {
    match ty {
        ParameterType::Value(ty) => of_type(ty, Direction::Request),
        ParameterType::Table(columns) => {
            let columns = columns.iter().map(|column| (column.name, ParameterType::Value(column.ty)));
            let mut schema = array(request_object(columns.collect()));
            schema["x-kdb-type"] = ty.to_string().into();
            schema
        }
    }
}

fn of_type(ty: Type, direction: Direction) -> Json {
    let mut schema = match ty {
        Type::One(base) => of_base(base, direction),
        Type::Optional(base) => {
            let mut schema = of_base(base, direction);
            match &mut schema["type"] {
                Json::Array(types) => types.push("null".into()),
                one => *one = json!([one, "null"]),
            }
            schema
        }
        Type::Mset(base) => array(of_type(Type::One(base), direction)),
    };
    schema["x-kdb-type"] = ty.to_string().into();
    schema
}

fn of_base(base: Base, direction: Direction) -> Json {
    match base {
        Base::Int => json!({"type": "integer", "format": "int64"}),
        Base::String | Base::Loc => text(),
        Base::Id => json!({"type": "string", "pattern": "^[A-Z][A-Za-z0-9_]*'*$"}),
        Base::Bool => json!({"type": "boolean"}),
        Base::Decimal(places) => {
            let (ty, fraction) = match direction {
                Direction::Request => (json!(["string", "number"]), format!(r"(\.[0-9]{{1,{places}}}0*)?")),
                Direction::Reply => (json!("string"), format!(r"\.[0-9]{{{places}}}")),
            };
            json!({"type": ty, "format": "decimal", "pattern": format!("^-?[0-9]+{fraction}$")})
        }
        Base::Real => json!({"type": "number", "format": "double"}),
        Base::Date => json!({"type": "string", "format": "date"}),
        Base::Time => json!({"type": "string", "format": "date-time"}),
        Base::Bytes => json!({"type": "string", "format": "byte", "contentEncoding": "base64"}),
    }
}

/// An object with all of these members and no other.
pub(super) fn object<'n>(members: impl IntoIterator<Item = (&'n str, Json)>) -> Json {
    let (names, properties): (Vec<_>, Map<_, _>) =
        members.into_iter().map(|(name, schema)| (name, (name.to_owned(), schema))).unzip();
    json!({"type": "object", "required": names, "properties": properties, "additionalProperties": false})
}

pub(super) fn array(items: Json) -> Json {
    json!({"type": "array", "items": items})
}

pub(super) fn text() -> Json {
    json!({"type": "string"})
}

pub(super) fn count() -> Json {
    json!({"type": "integer", "format": "int64", "minimum": 0})
}

pub(super) fn named(name: &str) -> Json {
    json!({"$ref": format!("#/components/schemas/{name}")})
}
