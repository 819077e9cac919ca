//! Values as people read them on a terminal.

use dipnet_query::{Measure, Number, Value};

use super::{escape, tsv};

/// Any value but a null, without its bounds.
pub(super) fn value(value: &Value<'_>) -> String {
    match value {
        Value::Text(text) => key(text),
        Value::Number(number) => grouped(*number),
        Value::Measure(measure) => grouped(rounded(measure)),
        Value::Ranking(ranking) => {
            let entry = |(text, count): &(Vec<u8>, Measure)| {
                let error = error(&Value::Measure(*count)).map(|it| format!(" {it}"));
                let (count, error) = (grouped(count.value()), error.unwrap_or_default());
                format!("{} ({count}{error})", key(text))
            };
            Vec::from_iter(ranking.iter().map(entry)).join(", ")
        }
        _ => {
            let mut text = Vec::new();
            _ = tsv::cell(&mut text, value);
            escape::message(&text)
        }
    }
}

/// A key as it is shown. No screen is wide enough for all of a huge one, so its middle goes now.
fn key(text: &[u8]) -> String {
    const END: usize = 1024;
    if text.len() <= 2 * END {
        return escape::key(text);
    }
    escape::key(&[&text[..END], "…".as_bytes(), &text[text.len() - END..]].concat())
}

pub(super) fn grouped(number: Number) -> String {
    let mut text = number.to_string();
    let first = usize::from(text.starts_with('-'));
    let mut at = text.find(['.', 'e']).unwrap_or(text.len());
    while at > first + 3 {
        at -= 3;
        text.insert(at, ',');
    }
    text
}

/// The distance from an estimate to its farther bound. That of a time is in seconds.
pub(super) fn error(value: &Value<'_>) -> Option<String> {
    match value {
        _ if value.is_exact() => None,
        Value::Measure(measure) => {
            let [value, lower, upper] =
                [measure.value(), measure.lower(), measure.upper()].map(Number::to_f64);
            Some(distance((value - lower).max(upper - value)))
        }
        Value::TimeMeasure {
            value,
            lower,
            upper,
        } => {
            let [value, lower, upper] = [value, lower, upper].map(|time| time.as_nanos());
            Some(distance((value - lower).max(upper - value) as f64 / 1e9) + "s")
        }
        _ => None,
    }
}

/// It is rounded up to three digits if it has a fraction.
fn distance(error: f64) -> String {
    if error >= 1e18 {
        "±∞".into()
    } else if error >= 100.0 || error.fract() == 0.0 {
        format!("±{}", grouped(Number::from((error.ceil() as i64).max(1))))
    } else {
        let decimals = (2 - error.log10().floor() as i32).min(300);
        let scale = 10_f64.powi(decimals);
        format!("±{:.*}", decimals as usize, (error * scale).ceil() / scale)
    }
}

/// A mean or another quotient, cut to six digits or two decimals, whichever is longer. Such a
/// number fills a float's digits, and one that is shorter or longer was written so in the input.
fn rounded(measure: &Measure) -> Number {
    let (number, text) = (measure.value(), measure.value().to_string());
    let (whole, fraction) = text.split_once('.').unwrap_or_default();
    let digits = format!("{whole}{fraction}")
        .trim_start_matches(['-', '0'])
        .len();
    if fraction.len() <= 6 || fraction.contains('e') || !(10..=17).contains(&digits) {
        return number;
    }
    let decimals = (fraction.len() + 6).saturating_sub(digits).max(2);
    format!("{:.decimals$}", number.to_f64())
        .parse()
        .unwrap_or(number)
}

/// A part of a total as a percentage, which is 0% or 100% only if it is none or all of it.
pub(super) fn share(part: f64, total: f64) -> String {
    match 100.0 * part / total {
        percent if percent.is_nan() => String::new(),
        percent if percent > 0.0 && percent < 0.05 => "<0.1%".into(),
        percent if (99.95..99.999_999).contains(&percent) => ">99.9%".into(),
        percent => format!("{percent:.1}%"),
    }
}
