//! How a plan uses the fields of a record, for a reader that has to make their text.

use std::cell::Cell;

use crate::aggregate::Kind;
use crate::expr::{Expr, Type, Variable};
use crate::plan::Steps;

impl Steps {
    /// The expressions that are evaluated for each record, and whether a number is made of each.
    fn record_expressions(&self) -> impl Iterator<Item = (&Expr, bool)> {
        let order = self.record_order().iter().map(|key| &key.expr);
        let passed = self.record_items().iter().chain(order);
        let keys = self.operands.iter().flat_map(|it| &it.key);
        let described = self.kinds().iter().flat_map(|kind| match kind {
            Kind::Profiles(profiling) => &profiling.chosen[..],
            _ => &[],
        });
        let keys = keys.chain(described.map(|(_, expr)| expr));
        let values = (self.filter.iter().chain(&self.computed.clock))
            .chain(self.groups.iter().chain(keys).chain(passed));
        let numbers = self.operands.iter().flat_map(|operands| {
            let weight = operands.weight.as_ref().map(|weight| &weight.value);
            operands.number.iter().chain(weight)
        });
        values
            .map(|it| (it, false))
            .chain(numbers.map(|it| (it, true)))
    }

    /// Whether the whole record is a key, or is kept or passed on.
    pub(crate) fn reads_whole_record(&self) -> bool {
        let is_record = |variable| variable == Variable::Field(Variable::RECORD);
        self.columns.is_empty()
            || self.operands.iter().any(|operands| operands.verbatim)
            || self.record_expressions().any(|(it, _)| it.uses(&is_record))
    }

    /// Whether anything needs the text of the field at `index`, and not only its number.
    pub(crate) fn reads_text_of(&self, index: usize) -> bool {
        let field = Expr::field(index);
        let count = |exprs: &[Expr]| exprs.iter().filter(|&it| *it == field).count();
        let (uses, as_number) = (Cell::new(0), Cell::new(0));
        for (expr, is_number) in self.record_expressions() {
            as_number.update(|sum| sum + usize::from(is_number && *expr == field));
            expr.contains(&|part| {
                let are_numbers =
                    |exprs: &[Expr]| (exprs.iter()).all(|it| it.type_of(&[]) == Type::Number);
                let numbers = match part {
                    Expr::Arithmetic(_, pair) => count(&pair[..]),
                    Expr::Compare(_, pair) if are_numbers(&pair[1..]) => count(&pair[..1]),
                    Expr::Compare(_, pair) if are_numbers(&pair[..1]) => count(&pair[1..]),
                    Expr::Between(three) if are_numbers(&three[1..]) => count(&three[..1]),
                    Expr::In(operand, list) if are_numbers(list) => usize::from(**operand == field),
                    Expr::IsNull(operand) => usize::from(**operand == field),
                    _ => 0,
                };
                as_number.update(|sum| sum + numbers);
                uses.update(|sum| sum + usize::from(*part == field));
                false
            });
        }
        uses.get() == 0 || uses.get() > as_number.get()
    }
}
