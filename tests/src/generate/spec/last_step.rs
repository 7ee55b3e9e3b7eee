//! The last step of a process that runs alone. It may fault, fail or wait on purpose.

use crate::generate::body::constants::decimal;
use crate::generate::body::{Context, Generator, block};
use crate::generate::model::schema::{Holds, Role};
use crate::generate::model::types::{Base, INT, Type};

pub(super) fn last_step(generator: &mut Generator) -> Option<String> {
    generator.within(Context { may_fault: true, ..Context::default() }, |generator| {
        match generator.number(1..=36) {
            1 | 2 | 8 => Some(generator.within(Context::default(), Generator::wait)),
            3 => {
                let place = generator.chance(65).then(|| generator.place());
                let inside = Context { depth: 2, ..Context::default() }.in_block(place.as_deref());
                let body = generator
                    .within(inside, |generator| format!("{}; {}", generator.steps(1..=1), generator.wait()));
                Some(block(&body, place.as_deref()))
            }
            4 => {
                let missing = generator.table_for(&Role::Scratch).at(&generator.place());
                Some(generator.delete(&missing))
            }
            5 | 6 => {
                let (target, large) = (generator.stored(), generator.pick(&[i64::MAX, i64::MIN, 1 << 62]));
                let (query, operator) = (generator.query(&target, 80), generator.pick(&["+", "-", "*"]));
                let (amount, total) = (generator.expr(INT, 0), generator.bind(Holds::Value(INT)));
                Some(format!(
                    "aggr({query}, max({large} {operator} {amount}) else 0, !{total}).print({total})"
                ))
            }
            7 => Some(generator.spawn()),
            9..=15 => {
                let place = generator.place();
                Some(failing_step(generator, &place, |generator| generator.ruled_write(&place)))
            }
            16 | 17 => {
                let place = generator.place();
                Some(failing_step(generator, &place, Generator::fail))
            }
            18 | 19 => Some(generator.print()),
            20 | 21 => {
                let target = generator.without_rules();
                Some(if generator.chance(60) { generator.update(&target) } else { generator.insert(&target) })
            }
            22 => Some(generator.foreach()),
            23 => Some(generator.aggr()),
            25..=27 => Some(boundary_value(generator)),
            24 => {
                let (count, places) =
                    (generator.pick(&[i64::MAX, i64::MIN + 1]), generator.pick(&[1, 2, 18]));
                let (operator, base) = (generator.pick(&["+", "-", "<"]), Base::Decimal(places));
                Some(format!(
                    "print({} {operator} {})",
                    decimal(count, places),
                    generator.field(Type::One(base))
                ))
            }
            _ => None,
        }
    })
}

/// Prints or stores a value that may be just out of its type's range.
fn boundary_value(generator: &mut Generator) -> String {
    let target = generator.without_rules();
    let column = generator.number(0..=target.schema.types.len() - 1);
    let ty = target.schema.types[column];
    generator.scoped(|generator| {
        let template = generator.template(&target.schema, 100).text;
        let (base, step) = (ty.base(), generator.expr(INT, 0));
        let value = match base {
            Base::Decimal(places) => {
                format!("{} + {step} * {}", decimal(999_999_999_999_998, places), decimal(1, places))
            }
            Base::Date => format!("add_days(date(\"9999-12-30\"), {step})"),
            Base::Time => format!("add_seconds(time(\"0001-01-01 00:00:01\"), - {step})"),
            Base::Real => format!("1e308 * {step}"),
            Base::Int | Base::String | Base::Id | Base::Loc | Base::Bool | Base::Bytes => {
                let value =
                    generator.pick(&["1e0 / ($ - 1)", "sqrt(1 - $)", "round(5e18 * $)"]).replace('$', &step);
                let shown = generator.bind(Holds::Value(Type::One(Base::Real)));
                return match generator.chance(50) {
                    true => {
                        format!("aggr({}, {template}, max({value}), !{shown}).print({shown})", target.text)
                    }
                    false => {
                        format!("foreach({}, {template}, {{{step}}} limit 1): print({value})", target.text)
                    }
                };
            }
        };
        let mut values: Vec<_> = target.schema.types.iter().map(|ty| generator.constant(*ty)).collect();
        values[column] = if ty.is_multiset() { format!("{{{value}}}") } else { value };
        format!("update({}, {template}, ({}))", target.text, values.join(", "))
    })
}

/// A step that may fail, often in a block after other work, which the failure must undo.
fn failing_step(
    generator: &mut Generator,
    place: &str,
    act: impl FnOnce(&mut Generator) -> String,
) -> String {
    if generator.chance(60) {
        return act(generator);
    }
    let place = generator.chance(65).then_some(place);
    let careful = Context { depth: 2, ..Context::default() }.in_block(place);
    let work = generator.within(careful.clone(), |generator| generator.steps(1..=1));
    let act = generator.within(Context { may_fault: true, ..careful }, act);
    block(&format!("{work}; {act}"), place) + " or print(Aborted)"
}
