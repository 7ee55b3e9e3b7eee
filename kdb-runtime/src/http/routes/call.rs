//! `POST /call/{name}`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, Request, State};
use serde_json::value::RawValue;

use super::common::{Names, Shared};
use super::idempotency;
use crate::engine::entry::call::locality;
use crate::engine::entry::keyed_call::KeyedCall;
use crate::engine::{Call, Core, Emitted, Locality, Procedure, ProcessState};
use crate::error::{Error, ErrorKind};
use crate::http::memory::Buffer;
use crate::http::problem::{Code, Problem, Reply};
use crate::http::query::Query;
use crate::http::service::Service;
use crate::http::{body, limits, log};
use crate::spec::{Argument, Column, Parameter};
use crate::store::idempotency::IdempotencyKey;
use crate::value::{Cells, quoted};

pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// A longer body would keep a socket's thread from the others while it is parsed.
const MAX_PARSED_IN_PLACE: usize = 64 << 10;

pub(crate) async fn call(State(service): Shared, name: Names<String>, request: Request) -> Reply {
    let Path(name) = name?;
    let procedure = service.procedures.iter().find(|procedure| procedure.name == name);
    let procedure = procedure.ok_or_else(|| {
        let detail = format!("there is no `pub` procedure {}; /openapi.json lists them", quoted(&name));
        Problem::new(Code::NotFound, detail)
    })?;
    let record = service.metrics.start_call(procedure);
    let reply = serve(&service, procedure, request).await;
    record.end(&reply);
    reply
}

async fn serve(service: &Service, procedure: &'static Procedure, request: Request) -> Reply {
    let query = Query::of(request.uri(), &["at", "timeout"])?;
    let timeout = query.read("timeout", limits::timeout)?.unwrap_or(DEFAULT_TIMEOUT);
    let at = query.text("at").map(|at| service.public_locality(at)).transpose();
    let at = at.map_err(|problem| problem.with("parameter", "at"))?;
    let key = idempotency::read(request.headers())?;
    let keyed = key.map(|key| locality(&service.core, at.as_ref()).map(|here| (key, here))).transpose()?;
    let body = body::read_json(service, request).await?;
    // Only now, so that clients which never finish a body cannot use the places up.
    let _place = service.calls.try_enter().ok_or_else(|| {
        let detail = format!("the limit of {} calls is reached", service.limits.max_calls);
        Problem::new(Code::TooManyCalls, detail)
    })?;

    let (core, is_small) = (Arc::clone(&service.core), body.len() <= MAX_PARSED_IN_PLACE);
    let prepare = move || {
        let arguments = arguments(&core, procedure, body.as_ref())?;
        let keyed =
            keyed.map(|(key, here)| (idempotency::key(&key, &here.name, procedure, &arguments), here));
        // The body stays charged to the budget, because the process holds about as much in its arguments.
        Ok((Cells::of(&arguments), keyed, body))
    };
    let (arguments, keyed, _body) = if is_small { prepare() } else { service.workers.run(prepare).await }?;
    service.check_open()?;
    if service.core.processes.live() >= service.limits.max_processes {
        let detail = format!("the limit of {} live processes is reached", service.limits.max_processes);
        return Err(Problem::new(Code::TooManyProcesses, detail));
    }

    if let Some((key, here)) = keyed {
        return Box::pin(serve_with_key(service, procedure, (here, arguments, key), timeout)).await;
    }
    let (code, emitted) = Call::bind(procedure, arguments, false);
    // If the client hangs up, this is dropped, and the process learns that its caller has left.
    let mut call = Call::start(&service.core, at.as_ref(), code)?;
    let finished = async {
        let result = gather(service.result_buffer(), procedure.result, emitted).await?;
        Ok((&mut call).await.map(|()| result))
    };
    match tokio::time::timeout(timeout, finished).await {
        Ok(Ok(Ok(result))) => Ok(result.finish("]}")),
        Ok(Ok(Err(error))) => Err(failure(service, procedure, &call.process, error)),
        Ok(Err(problem)) => Err(leave(&call.process, problem)),
        Err(_) => Err(leave(&call.process, timed_out(timeout))),
    }
}

async fn serve_with_key(
    service: &Service,
    procedure: &'static Procedure,
    (here, arguments, key): (Arc<Locality>, Cells, IdempotencyKey),
    timeout: Duration,
) -> Reply {
    let (core, max_result_bytes) = (&service.core, service.limits.max_result.0);
    if let Some(remote) = core.remote_for(&here) {
        let position = service.procedures.iter().take_while(|other| other.name != procedure.name).count();
        let forwarded = remote.call_with_key(&here.name, position, arguments, key, max_result_bytes);
        let unknown = |_| timed_out(timeout).and("repeat it with the same key").with("outcome", "unknown");
        return idempotency::reply(
            service,
            procedure,
            tokio::time::timeout(timeout, forwarded).await.map_err(unknown)??,
        );
    }
    let bound = Call::bind(procedure, arguments, false);
    let outcome = match (KeyedCall { procedure, key, max_result_bytes }).start(core, here, bound)? {
        Err(refusal) => refusal,
        Ok(mut call) => match tokio::time::timeout(timeout, &mut call).await {
            Ok(ended) => ended.map_err(|error| failure(service, procedure, &call.process, error))?,
            Err(_) => return Err(leave(&call.process, timed_out(timeout))),
        },
    };
    idempotency::reply(service, procedure, outcome)
}

fn timed_out(timeout: Duration) -> Problem {
    Problem::new(Code::Timeout, format!("the call did not end within {} s", timeout.as_secs_f64()))
}

fn arguments(core: &Core, procedure: &Procedure, body: &[u8]) -> Reply<Vec<Argument>> {
    let names: Vec<_> = procedure.parameters.iter().map(|parameter| parameter.name).collect();
    let read = |(&Parameter { name, ty }, json): (&Parameter, Option<&RawValue>)| {
        let Some(json) = json else {
            return Argument::absent(ty).ok_or_else(|| {
                Problem::of_parameter(name, format!("the parameter `{name}`, of type {ty}, is missing"))
            });
        };
        Argument::from_json(json.get(), ty)
            .and_then(|value| core.admit(&value).map(|()| value))
            .map_err(|error| Problem::of_parameter(name, error.for_parameter(name).message()))
    };
    procedure.parameters.iter().zip(body::members(body, &names)?).map(read).collect()
}

/// Nothing is sent before the call ends, because a fault may yet change the status.
async fn gather(mut result: Buffer, columns: &[Column], mut emitted: Emitted) -> Reply<Buffer> {
    result.push("{\"rows\":[")?;
    let (mut rows, mut separator) = (Vec::new(), "");
    while emitted.recv_many(&mut rows, 256).await > 0 {
        for row in rows.drain(..) {
            result.push(std::mem::replace(&mut separator, ","))?;
            result.push_row(columns.iter().map(|column| column.name), &row)?;
        }
    }
    Ok(result)
}

/// Gives up on a call that has not ended, and tells the client what becomes of it.
fn leave(process: &ProcessState, problem: Problem) -> Problem {
    if process.abandon() {
        problem.and("it was cancelled, and had written nothing").with("outcome", "cancelled")
    } else {
        let problem = problem.and("it has written, so it runs on");
        problem.with("outcome", "running").with("process", process.id)
    }
}

/// Describes a call whose process ended with `error`.
fn failure(service: &Service, procedure: &Procedure, process: &ProcessState, error: Error) -> Problem {
    let is_unknown = error.is_outcome_unknown();
    let problem = match error.kind() {
        ErrorKind::Stopped if service.check_open().is_ok() => Problem::new(Code::Ended, error.message()),
        ErrorKind::Stopped => Problem::shutting_down(),
        // It is the procedure's answer to its caller, and no fault of the service.
        ErrorKind::Failed => return Problem::from(error),
        _ => {
            log::fault(&error, Some(procedure.name));
            Problem::from(error)
        }
    };
    match (problem.code, process.has_had_effect()) {
        _ if is_unknown => problem.with("outcome", "unknown"),
        (Code::Fault, _) => problem,
        (_, true) => problem.and("the steps that the call had taken stay").with("outcome", "stopped"),
        (_, false) => problem.and("the call had written nothing").with("outcome", "cancelled"),
    }
}
