//! The rules for processes: CALL, FAIL and IF, and SCHEDULE, which stores a call.

use super::transition::{Effect, Postponed};
use super::turn::Turn;
use crate::diagnostic::count;
use crate::resolve::tree::{Argument, Expr, Parameter, ProcedureId, Schedule};
use crate::semantics::data::value::Value;
use crate::semantics::eval::expr::{require_sorts, well_sorted};
use crate::semantics::program::Point;
use crate::semantics::state::agent::{Agent, Binding, Env, Frame};
use crate::semantics::state::halt::{Fault, Halt, MAX_CALLS, Monitor, Stop};
use crate::span::Span;

impl Turn<'_, '_> {
    /// CALL. The callee replaces the top frame, so a tail call takes no room.
    pub fn call(&self, callee: ProcedureId, arguments: &[Argument]) -> Result<Effect, Stop> {
        let (program, span) = (self.at.program, self.at.rule().1);
        let bound = self.parameters(callee, arguments, span)?;
        let calls = self.at.below.split().map_or(0, |(waiting, _)| waiting.calls + 1);
        if calls > MAX_CALLS {
            return Err(Fault::TooDeep.at(span).into());
        }
        let frame = Frame::new(program, program.body(callee), &bound, calls, || self.at.top.seed);
        Ok(Effect { bound, ..self.at.with_frames([frame]) })
    }

    /// SCHEDULE. A call that is due is the process `atomic(p(args))` at its place.
    pub fn schedule(&self, schedule: &Schedule, then: Point) -> Result<Effect, Stop> {
        let (program, procedure) = (self.at.program, schedule.callee);
        let bound = self.parameters(procedure, &schedule.arguments, schedule.call)?;
        let time = schedule.time.as_ref().map_or(Ok(program.now), |time| self.time(time))?;
        let (locality, effect) =
            (self.scope().locality(&schedule.place)?, self.at.go_on(then, Env::default()));
        if time > program.now {
            return Ok(Effect { postponed: vec![Postponed { procedure, locality, time }], ..effect });
        }
        let call = Agent::start(
            program,
            &locality,
            program.block_around(procedure),
            &bound,
            self.at.top.seed.part(0),
        );
        Ok(Effect { spawned: vec![call], ..effect })
    }

    fn time(&self, time: &Expr) -> Result<i64, Halt> {
        match self.scope().value(time)? {
            Value::Time(micros) => Ok(micros),
            other => Err(Monitor::Evaluation.caught(time.span, format!("{} is not a Time", other.literal()))),
        }
    }

    /// Binds the parameters of the call at `span`.
    fn parameters(&self, callee: ProcedureId, arguments: &[Argument], span: Span) -> Result<Env, Stop> {
        let parameters = &self.at.program.spec.names[callee].parameters;
        if arguments.len() != parameters.len() {
            let (given, wanted) = (count(arguments.len(), "argument"), count(parameters.len(), "parameter"));
            return Err(Monitor::Arguments.caught(span, format!("{given} cannot match {wanted}")).into());
        }
        let each = parameters.iter().zip(arguments);
        each.map(|((variable, parameter), argument)| Ok((*variable, self.argument(argument, parameter)?)))
            .collect()
    }

    /// A value widens for its parameter. A table must have the very sorts of its own.
    fn argument(&self, argument: &Argument, parameter: &Parameter) -> Result<Binding, Stop> {
        let monitor = Monitor::Arguments;
        match (argument, parameter) {
            (Argument::Value(value), Parameter::Value(column)) => {
                let values = vec![self.scope().value(value)?];
                let row = well_sorted(values, std::slice::from_ref(column), monitor, value.span)?;
                Ok(Binding::Value(row[0].clone()))
            }
            (Argument::Table(source, span), Parameter::Table(schema)) => {
                let (columns, rows) = self.source(source)?;
                if columns != schema.columns.len() {
                    let (given, wanted) = (count(columns, "column"), schema.columns.len());
                    return Err(monitor.caught(*span, format!("the table has {given}, not {wanted}")).into());
                }
                rows.counted()
                    .try_for_each(|(row, _)| require_sorts(row, &schema.columns, monitor, *span))?;
                Ok(Binding::Table { columns, rows })
            }
            (Argument::Value(value), Parameter::Table(_)) => {
                Err(monitor.caught(value.span, "a value stands where a table is needed").into())
            }
            (Argument::Table(_, span), Parameter::Value(_)) => {
                Err(monitor.caught(*span, "a table stands where a value is needed").into())
            }
        }
    }

    /// FAIL
    pub fn fail(&self, name: &str, message: Option<&Expr>) -> Halt {
        let span = self.at.rule().1;
        match message.map_or(Ok(Value::String("".into())), |message| self.scope().value(message)) {
            Ok(Value::String(message)) => Fault::Failed(name.into(), message).at(span),
            Ok(other) => Monitor::Evaluation.caught(span, format!("{} is not a String", other.literal())),
            Err(halt) => halt,
        }
    }

    /// IF
    pub fn branch(&self, branches: &[(&Expr, Point)], otherwise: Point) -> Result<Effect, Stop> {
        for (test, then) in branches {
            if self.scope().holds(test)? {
                return Ok(self.at.go_on(*then, Env::default()));
            }
        }
        Ok(self.at.go_on(otherwise, Env::default()))
    }
}
