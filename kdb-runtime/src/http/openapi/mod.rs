//! The service as an OpenAPI 3.1 document.

mod schemas;

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};

use super::limits::MAX_SECONDS;
use super::problem;
use super::query::REPEATABLE;
use super::routes::call::DEFAULT_TIMEOUT;
use super::routes::common::DEFAULT_PAGE;
use super::routes::idempotency;
use super::routes::import::{self, Setter};
use super::routes::localities::DATABASE;
use super::service::Service;
use crate::engine::Procedure;
use crate::spec::Argument;
use schemas::{array, count, named, object, row, text};

pub(super) fn document(service: &Service) -> Json {
    let spec = service.core.spec();
    let mut paths = fixed_paths();
    for procedure in service.procedures {
        paths[format!("/call/{}", procedure.name)] = json!({"post": call(procedure)});
    }
    if service.core.remote().is_some() {
        add_node_paths(&mut paths);
    }
    let mut document = json!({
        "openapi": "3.1.0",
        "info": {
            "title": service.name,
            "version": env!("CARGO_PKG_VERSION"),
            "description": "A Klaim-DB net. The version is that of its runtime.",
        },
        // Relative to this document, so that it holds behind a proxy too.
        "servers": [{"url": "."}],
        "paths": paths,
        "components": {
            "schemas": schemas::all(spec),
            "responses": {"Problem": {
                "description": "An RFC 9457 problem document, whose `code` says what went wrong.",
                "content": {problem::MEDIA_TYPE: {"schema": named("Problem")}},
            }},
        },
    });
    if service.token.is_some() {
        document["components"]["securitySchemes"] = json!({"token": {"type": "http", "scheme": "bearer"}});
        document["security"] = json!([{"token": []}]);
    }
    document
}

fn call(procedure: &Procedure) -> Json {
    let rows = match procedure.result {
        [] => json!({"type": "array", "items": {"type": "object"}, "maxItems": 0}),
        columns => array(row(columns)),
    };
    let timeout = json!({
        "type": "number", "exclusiveMinimum": 0, "maximum": MAX_SECONDS, "default": DEFAULT_TIMEOUT.as_secs(),
    });
    let summary = procedure.doc.lines().next().unwrap_or(procedure.name);
    let is_body_needed =
        procedure.parameters.iter().any(|parameter| Argument::absent(parameter.ty).is_none());
    Operation::new("procedures", &format!("call_{}", procedure.name), summary)
        .with("description", procedure.doc)
        .query("at", "Where it runs, which is its `self`. By default, the first public locality.", text())
        .query("timeout", "How many seconds to wait for its end before a 504.", timeout)
        .parameter(json!({
            "name": idempotency::HEADER,
            "in": "header",
            "description": "A repeat with this key gets the first reply for 24 hours, and has no effect.",
            "schema": {"type": "string", "minLength": 1, "maxLength": idempotency::MAX_KEY_BYTES},
        }))
        .body(is_body_needed, content("application/json", schemas::arguments(procedure.parameters)))
        .gives(200, "It has ended, and all that it did is committed.", object([("rows", rows)]))
        .fails(procedure.failures)
        .0
}

fn fixed_paths() -> Json {
    let table = |id, summary| Operation::new("tables", id, summary).path("loc", text()).path("table", text());
    let mut imports = Map::new();
    for (name, _) in import::MEDIA_TYPES {
        let schema = if name == "application/json" { array(named("Row")) } else { text() };
        imports.insert(name.to_owned(), json!({"schema": schema}));
    }
    let mut health = object([("status", json!({"enum": ["ok", "degraded"]}))]);
    health["properties"]["out_of_service"] = count();
    health["properties"]["details"] = array(object([("locality", text()), ("cause", text())]));
    let mut new_locality = object([("name", json!({"type": "string", "pattern": "^[A-Za-z0-9_-]{1,64}$"}))]);
    new_locality["properties"]["like"] =
        json!({"type": ["string", "null"], "description": "It gets empty copies of this locality's tables."});
    let adopted =
        object([("name", text()), ("tables", count()), ("rows", count()), ("notes", array(text()))]);

    json!({
        "/tables": {"get": Operation::new("tables", "list_tables", "List the localities, their tables and row counts")
            .paged(None)
            .query("search", "Only localities whose names hold this text, in any letter case.", text())
            .gives(200, "Committed data.", named("Catalogue")).0},
        "/tables/{loc}/{table}": {
            "get": table("list_rows", "Read a page of a table")
                .paged(Some(DEFAULT_PAGE))
                .gives(200, "Committed rows. One that stays is on exactly one page.", named("Page")).0,
            "post": with_import_options(table("import_rows", "Import rows, all or none"))
                .body(true, imports.into())
                .gives(200, "The rows are committed.", named("Imported")).0,
        },
        "/localities": {"post": Operation::new("localities", "add_locality", "Add a locality")
            .body(true, content("application/json", new_locality))
            .gives(201, "It exists.", object([("name", text())])).0},
        "/localities/{name}": {
            "put": Operation::new("localities", "adopt", "Adopt a SQLite database as a locality")
                .path("name", text())
                .body(true, json!({DATABASE: {}}))
                .gives(201, "The locality has the file's rows.", adopted).0,
            "delete": Operation::new("localities", "remove_locality", "Remove an added locality")
                .path("name", text())
                .ends(204, "Its file is in the data folder's `removed`.").0,
        },
        "/processes": {"get": Operation::new("processes", "list_processes", "List the live processes and recent faults")
            .paged(Some(DEFAULT_PAGE))
            .gives(200, "Processes oldest first, and faults newest first.", named("Processes")).0},
        "/processes/{id}": {"delete": Operation::new("processes", "end_process", "End a process between two steps")
            .path("id", count())
            .ends(204, "It has ended.")
            .ends(202, "It is in a long step, and ends after that.").0},
        "/scheduled": {"get": Operation::new("scheduled", "list_scheduled", "List the stored calls that have not run")
            .paged(Some(DEFAULT_PAGE))
            .gives(200, "Those that have failed, and then the others. On a node, its own.", named("StoredCalls")).0},
        "/scheduled/{id}": {"delete": Operation::new("scheduled", "delete_scheduled", "Delete a stored call")
            .path("id", text())
            .ends(204, "It never runs.").0},
        "/scheduled/{id}/retry": {"post": Operation::new("scheduled", "retry_scheduled", "Retry a stored call that has failed")
            .path("id", text())
            .ends(204, "It is due again.").0},
        "/health": {"get": Operation::new("service", "health", "Say that the service is alive")
            .with("security", json!([]))
            .gives(200, "It is. With `degraded`, some localities are out of service.", health).0},
        "/metrics": {"get": Operation::new("service", "metrics", "Read the metrics")
            .answers(200, "Prometheus text.", content("text/plain", text())).0},
        "/openapi.json": {"get": Operation::new("service", "openapi", "Describe the service")
            .gives(200, "This document.", json!({"type": "object"})).0},
        "/": {"get": Operation::new("service", "status_page", "Show the status page")
            .with("security", json!([]))
            .answers(200, "A page for a browser.", content("text/html", text())).0},
    })
}

fn add_node_paths(paths: &mut Json) {
    let outbox = object([
        ("from", text()),
        ("to", text()),
        ("evals", count()),
        ("age_ms", count()),
        ("other_version", json!({"type": "boolean"})),
    ]);
    let outboxes = object([("outboxes", array(outbox)), ("at_server", array(text()))]);
    let list =
        Operation::new("processes", "list_outboxes", "List the evals that are on their way to other nodes")
            .gives(200, "This node's, and the targets for which the NATS server has copies.", outboxes);
    let drop = Operation::new("processes", "drop_evals", "Drop this node's evals for a locality")
        .path("loc", text())
        .gives(200, "They are not sent again.", object([("dropped", count())]));
    paths["/outbox"] = json!({"get": list.0});
    paths["/outbox/{loc}"] = json!({"delete": drop.0});
}

fn with_import_options(operation: Operation) -> Operation {
    import::OPTIONS.iter().fold(operation, |operation, (name, description, setter)| {
        let schema = match setter {
            Setter::Switch(_) => json!({"type": "boolean", "default": false}),
            Setter::Value(..) if REPEATABLE.contains(name) => array(text()),
            Setter::Value(..) => text(),
        };
        operation.query(name, description, schema)
    })
}

fn content(media_type: &str, schema: Json) -> Json {
    json!({media_type: {"schema": schema}})
}

struct Operation(Json);

impl Operation {
    fn new(tag: &str, id: &str, summary: &str) -> Self {
        let problem = json!({"$ref": "#/components/responses/Problem"});
        Self(json!({
            "tags": [tag],
            "operationId": id,
            "summary": summary,
            "parameters": [],
            "responses": {"4XX": problem, "5XX": problem},
        }))
    }

    fn with(mut self, member: &str, value: impl Into<Json>) -> Self {
        self.0[member] = value.into();
        self
    }

    fn parameter(mut self, parameter: Json) -> Self {
        if let Json::Array(parameters) = &mut self.0["parameters"] {
            parameters.push(parameter);
        }
        self
    }

    fn path(self, name: &str, schema: Json) -> Self {
        self.parameter(json!({"name": name, "in": "path", "required": true, "schema": schema}))
    }

    fn query(self, name: &str, description: &str, schema: Json) -> Self {
        self.parameter(json!({"name": name, "in": "query", "description": description, "schema": schema}))
    }

    fn paged(self, default: Option<usize>) -> Self {
        let mut limit = json!({"type": "integer", "minimum": 1});
        default.inspect(|default| limit["default"] = json!(default));
        let limited = self.query("limit", "The most items on the page.", limit);
        limited.query("after", "The `next` of the page before.", text())
    }

    fn body(self, is_required: bool, content: Json) -> Self {
        self.with("requestBody", json!({"required": is_required, "content": content}))
    }

    /// A reply with no body.
    fn ends(mut self, status: u16, description: &str) -> Self {
        self.0["responses"][status.to_string()] = json!({"description": description});
        self
    }

    fn answers(mut self, status: u16, description: &str, content: Json) -> Self {
        self.0["responses"][status.to_string()] = json!({"description": description, "content": content});
        self
    }

    /// A reply for each status that these failures have. Other problems can have that status too.
    fn fails(mut self, failures: &[&str]) -> Self {
        let mut by_status = BTreeMap::<_, Vec<_>>::new();
        for name in failures {
            by_status.entry(problem::status_of_failure(name).as_u16()).or_default().push(*name);
        }
        for (status, names) in by_status {
            let description =
                format!("A problem document. It can be the failure `{}`.", names.join("` or `"));
            let schema = json!({"allOf": [named("Problem"), {"properties": {"failure": {"enum": names}}}]});
            self = self.answers(status, &description, content(problem::MEDIA_TYPE, schema));
        }
        self
    }

    /// A reply in JSON.
    fn gives(self, status: u16, description: &str, schema: Json) -> Self {
        self.answers(status, description, content("application/json", schema))
    }
}
