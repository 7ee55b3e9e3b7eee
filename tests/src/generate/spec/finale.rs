//! The last step of a process that runs alone. It may fault, fail or wait on purpose.

use super::constants::decimal;
use super::schema::Role;
use super::types::{Base, INT, Type};
use super::{Context, Generator, Holds};

impl Generator {
    pub(super) fn finale(&mut self) -> Option<String> {
        self.within(Context { is_reckless: true, ..Context::default() }, |this| match this.number(1..=36) {
            1 | 2 | 8 => Some(this.within(Context::default(), Self::wait)),
            3 => {
                let place = this.place();
                let inside = Context { block: Some(place.clone()), depth: 2, ..Context::default() };
                let body = this.within(inside, |this| format!("{}; {}", this.steps(1..=1), this.wait()));
                Some(format!("atomic({body})@{place}"))
            }
            4 => {
                let missing = this.table_for(&Role::Scratch).at(&this.place());
                Some(this.delete(&missing))
            }
            5 | 6 => {
                let (target, large) = (this.stored(), this.pick(&[i64::MAX, i64::MIN, 1 << 62]));
                let (query, operator) = (this.query(&target, 80), this.pick(&["+", "-", "*"]));
                let (amount, total) = (this.expr(INT, 0), this.bind(Holds::Value(INT)));
                Some(format!(
                    "aggr({query}, max({large} {operator} {amount}) else 0, !{total}).print({total})"
                ))
            }
            7 => Some(this.spawn()),
            9..=15 => {
                let place = this.place();
                Some(this.last_act(&place, |this| this.ruled_write(&place)))
            }
            16 | 17 => {
                let place = this.place();
                Some(this.last_act(&place, Self::fail))
            }
            18 | 19 => Some(this.print()),
            20 | 21 => {
                let target = this.without_rules();
                Some(if this.chance(60) { this.update(&target) } else { this.insert(&target) })
            }
            22 => Some(this.foreach()),
            23 => Some(this.aggr()),
            25..=27 => Some(this.brink()),
            24 => {
                let (count, places) = (this.pick(&[i64::MAX, i64::MIN + 1]), this.pick(&[1, 2, 18]));
                let (operator, base) = (this.pick(&["+", "-", "<"]), Base::Decimal(places));
                Some(format!("print({} {operator} {})", decimal(count, places), this.field(Type::One(base))))
            }
            _ => None,
        })
    }

    /// Prints or stores a value that may be just out of its type's range.
    fn brink(&mut self) -> String {
        let target = self.without_rules();
        let column = self.number(0..=target.schema.types.len() - 1);
        let ty = target.schema.types[column];
        self.scoped(|this| {
            let template = this.template(&target.schema, 100).text;
            let (base, step) = (ty.base(), this.expr(INT, 0));
            let value = match base {
                Base::Decimal(places) => {
                    format!("{} + {step} * {}", decimal(999_999_999_999_998, places), decimal(1, places))
                }
                Base::Date => format!("add_days(date(\"9999-12-30\"), {step})"),
                Base::Time => format!("add_seconds(time(\"0001-01-01 00:00:01\"), - {step})"),
                Base::Real => format!("1e308 * {step}"),
                Base::Int | Base::String | Base::Id | Base::Loc | Base::Bool | Base::Bytes => {
                    let value =
                        this.pick(&["1e0 / ($ - 1)", "sqrt(1 - $)", "round(5e18 * $)"]).replace('$', &step);
                    let shown = this.bind(Holds::Value(Type::One(Base::Real)));
                    return match this.chance(50) {
                        true => format!(
                            "aggr({}, {template}, max({value}), !{shown}).print({shown})",
                            target.text
                        ),
                        false => format!(
                            "foreach({}, {template}, {{{step}}} limit 1): print({value})",
                            target.text
                        ),
                    };
                }
            };
            let mut values: Vec<_> = target.schema.types.iter().map(|ty| this.constant(*ty)).collect();
            values[column] = if ty.is_multiset() { format!("{{{value}}}") } else { value };
            format!("update({}, {template}, ({}))", target.text, values.join(", "))
        })
    }

    /// A step that may fail, often in a block after other work, which the failure must undo.
    fn last_act(&mut self, place: &str, act: impl FnOnce(&mut Self) -> String) -> String {
        if self.chance(60) {
            return act(self);
        }
        let careful = Context { block: Some(place.to_owned()), depth: 2, ..Context::default() };
        let work = self.within(careful.clone(), |this| this.steps(1..=1));
        let act = self.within(Context { is_reckless: true, ..careful }, act);
        format!("atomic({work}; {act})@{place} or print(Aborted)")
    }
}
