//! From the values of a field to its row.

use super::facts::{Facts, FieldType, Reader, Reading};
use super::field::Profile;
use super::share::Share;
use crate::aggregate::quantiles::nearest_rank;
use crate::aggregate::{Evidence, count_measure, widened};
use crate::base::{Column, KeyLayout, Measure, Number, Role, Value};

/// How many of the commonest values are shown.
const COMMONEST: usize = 5;
/// The ranks of the least value, the greatest, and the quartiles, as fractions.
const FRACTIONS: [Number; 5] = [
    Number::scaled(0, 0),
    Number::scaled(1, 0),
    Number::scaled(25, 2),
    Number::scaled(50, 2),
    Number::scaled(75, 2),
];

/// The columns of a field's row.
pub(crate) fn description_columns() -> Vec<Column> {
    let exact = |name| Column::new(name, Role::Figure, false);
    let bounded = |name| Column::new(name, Role::Figure, true);
    let names = ["field", "type"].map(|name| Column::new(name, Role::Selected, false));
    let figures = [
        exact("count"),
        exact("missing"),
        bounded("distinct"),
        exact("min"),
        exact("max"),
        bounded("mean"),
        bounded("p25"),
        bounded("median"),
        bounded("p75"),
        exact("commonest"),
    ];
    names.into_iter().chain(figures).collect()
}

/// The row of one field.
pub(crate) struct Description {
    pub(crate) row: Vec<Value<'static>>,
    /// Whether numbers such as `1.234` among decimal commas were counted as missing.
    pub(crate) has_ambiguous_numbers: bool,
}

/// What is known of all the values, held or dropped.
struct Gathered {
    facts: Facts,
    distinct: Measure,
    /// By `FRACTIONS`.
    ranked: [Option<Measure>; 5],
}

impl Profile {
    fn gather(&self, reader: &mut Reader, share: Share<'_>) -> Gathered {
        let Some(dropped) = &self.dropped else {
            return self.gather_exactly(reader);
        };
        let mut all = dropped.summaries.clone();
        (self.held()).for_each(|(text, count)| all.add(text, count, reader, &share));
        let (least, most) = (self.held().count() as u64, self.count());
        let [value, lower, upper] =
            widened(all.distinct.distinct()).map(|it| it.max(least).min(most));
        Gathered {
            distinct: count_measure(value, lower, upper, 0),
            ranked: FRACTIONS.map(|it| Evidence::complete(&all.quantiles).measure(it)),
            facts: all.facts,
        }
    }

    fn gather_exactly(&self, reader: &mut Reader) -> Gathered {
        let (mut facts, distinct) = (Facts::default(), self.held().count());
        let mut numbers = Vec::new();
        for (text, count) in self.held() {
            if let Some(number) = facts.add(text, count, reader) {
                numbers.reserve_exact(distinct - numbers.len());
                numbers.push((number.to_f64(), number, count));
            }
        }
        // Floats compare faster, and settle nearly every comparison.
        numbers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
        let total = numbers
            .iter()
            .fold(0u64, |sum, it| sum.saturating_add(it.2));
        let at = |fraction| {
            let (rank, mut reached) = (nearest_rank(fraction, total), 0u64);
            let found = numbers.iter().find(|it| {
                reached = reached.saturating_add(it.2);
                reached >= rank
            });
            found.map(|it| Measure::exact(it.1))
        };
        Gathered {
            facts,
            distinct: Measure::exact(Number::whole(distinct as i128)),
            ranked: FRACTIONS.map(at),
        }
    }

    /// The values that are surely commoner than any that was dropped.
    fn commonest(&self, mut is_blank: impl FnMut(&[u8]) -> bool, blanks: u64) -> Value<'static> {
        let top = Evidence::complete(&self.values);
        let leaders = top.leaders(COMMONEST + blanks.min(1000) as usize, KeyLayout::Plain);
        let leaders = leaders.filter(|key| !top.no_key_stands_out(key) && !is_blank(key));
        // Among many values, those that occur once would only be the first in the alphabet.
        let has_few = self.held().nth(COMMONEST).is_none();
        let leaders = leaders.filter(|key| has_few || self.values.bounds(key).0 > 1);
        let counted = leaders.map(|key| (key.to_vec(), top.frequency(key, 0)));
        Value::Ranking(counted.take(COMMONEST).collect())
    }

    pub(super) fn describe(&self, name: &[u8], records: u64, share: Share<'_>) -> Description {
        let mut reader = self.reader(share);
        let Gathered {
            facts,
            distinct,
            ranked,
        } = self.gather(&mut reader, share);
        let is_text = facts.field_type.is_text();
        let [blanks, different_blanks] =
            [facts.blanks, facts.different_blanks].map(|it| if is_text { 0 } else { it });
        let count = self.count().saturating_sub(blanks);
        let whole = |count: u64| Value::Measure(count_measure(count, count, count, 0));
        let text = |text: &[u8]| Value::Text(text.to_vec().into());
        let mut row = vec![
            text(name),
            text(facts.field_type.name().as_bytes()),
            whole(count),
            whole(records.saturating_sub(count)),
            Value::Measure(without(distinct, different_blanks, self.dropped.is_none())),
        ];
        let [least, most, quartiles @ ..] = ranked;
        let figures = [least, most, facts.sum.mean(count)]
            .into_iter()
            .chain(quartiles);
        row.extend(
            figures
                .enumerate()
                .map(|(index, figure)| match (facts.field_type, figure) {
                    _ if is_text && count > 0 && index < 2 => {
                        text([&facts.least, &facts.most][index])
                    }
                    (FieldType::Integer | FieldType::Number, Some(it)) => {
                        Value::Measure(it.published())
                    }
                    (FieldType::Time, Some(it)) => it.as_time(),
                    (FieldType::Boolean, Some(it)) if index < 2 => {
                        Value::Bool(it.value() > Number::ZERO)
                    }
                    _ => Value::Null,
                }),
        );
        let is_blank = |text: &[u8]| !is_text && matches!(reader.read(text), Reading::Blank(_));
        row.push(self.commonest(is_blank, different_blanks));
        Description {
            row,
            has_ambiguous_numbers: facts.has_ambiguous_numbers && !is_text,
        }
    }
}

/// A distinct count less the `blanks`. Unless their number `is_exact`, it is the most that there
/// can be, since one may have been dropped and counted several times.
fn without(distinct: Measure, blanks: u64, is_exact: bool) -> Measure {
    let fewest = if is_exact { blanks } else { blanks.min(1) };
    let less = |count: Number, blanks: u64| {
        count
            .minus_at_most(Number::whole(blanks.into()))
            .max(Number::ZERO)
    };
    Measure::between(
        less(distinct.value(), fewest),
        less(distinct.lower(), blanks),
        less(distinct.upper(), fewest),
    )
}
