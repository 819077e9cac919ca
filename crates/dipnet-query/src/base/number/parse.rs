//! Reading a number from a field.

use super::{Decimal, Number, Repr};

/// Why a field gives no number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    /// Empty, `-` or NaN: the usual ways to write that there is none.
    Missing,
    /// `1.234` among decimal commas or `1,234` among points, which could be a thousand times either.
    Ambiguous,
    Invalid,
}

/// What stands before the decimals of the input's numbers.
///
/// ```
/// use dipnet_query::{Batch, DecimalMark, Executor, Options, Plan};
///
/// let plans = Plan::from_sql("SELECT Sum($1) FROM input", &Options::new())?;
/// let (mut run, mut batch) = (Executor::new(&plans[0])?, Batch::new(&plans));
/// batch.set_decimal_mark(DecimalMark::Comma);
/// batch.push(0..5, 0, 1);
/// batch.set(0, 0..5);
/// let mut rows = Vec::new();
/// run.push(&mut batch, b"1.234", &mut rows)?;
/// run.snapshot(&mut rows)?;
/// assert_eq!(rows[0][0].to_string(), "1234");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// As in `1234.5` or `1,234.5`. `1,234` could have a decimal comma, and is reported.
    #[default]
    Point,
    /// As for `Comma`, but as a guess: `1.234` could be either, and is reported.
    LikelyComma,
    /// As in `1.234,5`. A dot marks thousands, unless it cannot: `1.5` is 1.5.
    Comma,
    /// As for `Point`, but known for certain: `1,234` is 1234.
    CertainPoint,
}

/// Reads `text`, ignoring blanks around it.
#[inline(always)]
pub(crate) fn parse(text: &[u8], mark: DecimalMark) -> Result<Number, Unreadable> {
    match parse_short(text, mark) {
        Some((units, places)) => Ok(Number::scaled(units.into(), places)),
        None => parse_any(text.trim_ascii(), mark),
    }
}

/// The units and decimal places in the common case: an optional minus, and up to 18 digits with at
/// most one point.
#[inline(always)]
pub(crate) fn parse_short(text: &[u8], mark: DecimalMark) -> Option<(i64, u8)> {
    let point = match mark {
        DecimalMark::Point | DecimalMark::CertainPoint => b'.',
        DecimalMark::LikelyComma | DecimalMark::Comma => b',',
    };
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let (units, places) = match digits.len() {
        1..=8 => parse_word(digits, point)?,
        9..=18 => parse_bytes(digits, point)?,
        _ => return None,
    };
    let units = if digits.len() < text.len() {
        -units
    } else {
        units
    };
    Some((units, places))
}

/// Reads 1 to 8 bytes as one word. A loop over so few would mispredict its end at most numbers.
#[inline(always)]
fn parse_word(digits: &[u8], point: u8) -> Option<(i64, u8)> {
    const ONES: u64 = u64::MAX / 255;
    const ZEROS: u64 = ONES * b'0' as u64;
    let length = digits.len();
    // The bytes go at the top of the word, with zero digits below them.
    let at_top = match digits.first_chunk().zip(digits.last_chunk()) {
        Some((&first, &last)) => {
            u64::from(u32::from_le_bytes(first)) << (64 - 8 * length)
                | u64::from(u32::from_le_bytes(last)) << 32
        }
        None => [0, length / 2, length - 1]
            .map(|at| u64::from(digits[at]) << (8 * (8 - length + at)))
            .into_iter()
            .fold(0, |all, byte| all | byte),
    };
    let mut word = at_top | ZEROS >> 8 >> (8 * length - 8);
    let others = word ^ (ONES * u64::from(point));
    let points = others.wrapping_sub(ONES) & !others & ONES << 7;
    let mut places = 0;
    if points != 0 {
        // The digits before the first point move up over it.
        let at = points.trailing_zeros() / 8;
        let before = (1 << (8 * at)) - 1;
        word = (word & !before << 8) | (word & before) << 8 | u64::from(b'0');
        places = 7 - at as u8;
    }
    let values = word.wrapping_sub(ZEROS);
    if (values | word.wrapping_add(ONES * 0x46)) & ONES << 7 != 0 || (length == 1 && points != 0) {
        return None;
    }
    let pairs = (values.wrapping_mul(10) + (values >> 8)) & 0x00ff_00ff_00ff_00ff;
    let quads = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((
        i64::from((quads.wrapping_mul(10_000) + (quads >> 32)) as u32),
        places,
    ))
}

#[inline]
fn parse_bytes(digits: &[u8], point: u8) -> Option<(i64, u8)> {
    let mut units = 0i64;
    let mut places = None;
    for (index, &byte) in digits.iter().enumerate() {
        if byte.is_ascii_digit() {
            units = units * 10 + i64::from(byte - b'0');
        } else if byte == point && places.is_none() {
            places = Some((digits.len() - index - 1) as u8);
        } else {
            return None;
        }
    }
    Some((units, places.unwrap_or(0)))
}

fn parse_any(text: &[u8], mark: DecimalMark) -> Result<Number, Unreadable> {
    let unsigned = text.strip_prefix(b"-").or(text.strip_prefix(MINUS_SIGN));
    let is_negative = unsigned.is_some();
    let unsigned = unsigned.or(text.strip_prefix(b"+")).unwrap_or(text);
    if text.is_empty() || text == b"-" || unsigned.eq_ignore_ascii_case(b"nan") {
        return Err(Unreadable::Missing);
    }
    let end = unsigned
        .iter()
        .position(|byte| matches!(byte, b'e' | b'E'))
        .unwrap_or(unsigned.len());
    let (digits, exponent) = unsigned.split_at(end);
    let (whole, fraction) = match mark {
        DecimalMark::Point | DecimalMark::CertainPoint => split_at(digits, b'.'),
        _ => split_at_comma(digits, exponent, mark)?,
    };
    if !whole.iter().all(u8::is_ascii_digit) {
        check_groups(whole, whole.len() < digits.len(), exponent, mark)?;
    }
    let digits = || {
        whole
            .iter()
            .filter(|it| it.is_ascii_digit())
            .chain(fraction)
    };
    if digits().next().is_none() || !digits().all(u8::is_ascii_digit) {
        return Err(Unreadable::Invalid);
    }
    let exponent = match exponent {
        [] => 0,
        [_, rest @ ..] => str::from_utf8(rest)
            .ok()
            .and_then(|text| text.parse::<i32>().ok())
            .ok_or(Unreadable::Invalid)?,
    };
    let exponent = i64::from(exponent) - fraction.len() as i64;
    let exact = digits()
        .try_fold(0i128, |units, digit| {
            units.checked_mul(10)?.checked_add((digit - b'0').into())
        })
        .and_then(|units| Decimal::with_exponent(units, exponent));
    let magnitude = match exact {
        Some(decimal) => Number(Repr::Decimal(decimal)),
        None => {
            let digits: String = digits().map(|&digit| char::from(digit)).collect();
            format!("{digits}e{exponent}")
                .parse()
                .ok()
                .and_then(Number::float)
                .ok_or(Unreadable::Invalid)?
        }
    };
    Ok(if is_negative {
        magnitude.negated()
    } else {
        magnitude
    })
}

/// U+2212, which some locales and spreadsheets write.
const MINUS_SIGN: &[u8] = "\u{2212}".as_bytes();

/// Checks that the `whole` part of a number is digits in groups, with one kind of mark between them.
fn check_groups(
    whole: &[u8],
    has_decimals: bool,
    exponent: &[u8],
    mark: DecimalMark,
) -> Result<(), Unreadable> {
    let text = str::from_utf8(whole).map_err(|_| Unreadable::Invalid)?;
    let separator = (text.chars().find(|it| !it.is_ascii_digit())).unwrap_or_default();
    let mut groups = text.split(separator);
    let (first, last) = (groups.next().unwrap_or_default(), groups.next_back());
    let has_digits =
        |group: &str, len| group.len() == len && group.bytes().all(|it| it.is_ascii_digit());
    // India has groups of two before the last three.
    let has_groups_of = |len| first.len() <= len && groups.clone().all(|it| has_digits(it, len));
    let is_regular = matches!(first.as_bytes(), [b'1'..=b'9', ..])
        && last.is_some_and(|it| has_digits(it, 3))
        && (has_groups_of(3) || (separator == ',' && has_groups_of(2)));
    let is_certain = has_decimals || matches!(mark, DecimalMark::CertainPoint | DecimalMark::Comma);
    match separator {
        _ if !is_regular || !exponent.is_empty() => Err(Unreadable::Invalid),
        ',' if !is_certain && groups.next().is_none() => Err(Unreadable::Ambiguous),
        // `200 404` may be two numbers.
        ' ' if !is_certain => Err(Unreadable::Invalid),
        ',' | '.' | ' ' | '\u{a0}' | '\u{202f}' | '\'' | '\u{2019}' => Ok(()),
        _ => Err(Unreadable::Invalid),
    }
}

fn split_at(digits: &[u8], point: u8) -> (&[u8], &[u8]) {
    match digits.iter().position(|&byte| byte == point) {
        Some(index) => (&digits[..index], &digits[index + 1..]),
        None => (digits, &[]),
    }
}

/// Splits where commas are decimal.
fn split_at_comma<'a>(
    digits: &'a [u8],
    exponent: &[u8],
    mark: DecimalMark,
) -> Result<(&'a [u8], &'a [u8]), Unreadable> {
    let (whole, fraction) = split_at(digits, b',');
    let has_comma = whole.len() < digits.len();
    let mut groups = whole.split(|&byte| byte == b'.');
    let first = groups.next().unwrap_or_default();
    let dots = groups.clone().count();
    let marks_thousands = matches!(first, [b'1'..=b'9', ..])
        && first.len() <= 3
        && exponent.is_empty()
        && groups.all(|group| group.len() == 3 && group.iter().all(u8::is_ascii_digit));
    match (dots, marks_thousands, has_comma) {
        (1, true, false) if mark == DecimalMark::LikelyComma => Err(Unreadable::Ambiguous),
        (0, ..) | (_, true, _) => Ok((whole, fraction)),
        (1, false, false) => Ok(split_at(digits, b'.')),
        _ => Err(Unreadable::Invalid),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, mark: DecimalMark) -> String {
        match parse(text.as_bytes(), mark) {
            Ok(number) => number.to_string(),
            Err(why) => format!("{why:?}"),
        }
    }

    #[test]
    fn decimal_points() {
        for (text, expected) in [
            ("12", "12"),
            (" -1.50 ", "-1.50"),
            ("+.5", "0.5"),
            ("7.", "7"),
            ("-0", "0"),
            ("1.5E3", "1500"),
            ("25e-3", "0.025"),
            ("1e300", "1e300"),
            ("18446744073709551617", "18446744073709551617"),
            ("", "Missing"),
            ("-", "Missing"),
            ("NaN", "Missing"),
            (".", "Invalid"),
            ("1e", "Invalid"),
            ("inf", "Invalid"),
            ("1e999", "Invalid"),
            ("1,234", "Ambiguous"),
            ("-1,234.50", "-1234.50"),
            ("1,234,567", "1234567"),
            ("12,34,567.5", "1234567.5"),
            ("\u{2212}1'234", "-1234"),
            ("1\u{202f}234", "1234"),
            ("1 234.5", "1234.5"),
            ("200 404", "Invalid"),
            ("1,5", "Invalid"),
            ("0,123", "Invalid"),
            ("1234,567.5", "Invalid"),
            ("1,234 567.5", "Invalid"),
            ("1,234.567,8", "Invalid"),
            ("1,234.5e3", "Invalid"),
            ("1x234", "Invalid"),
            ("1.2.3", "Invalid"),
            ("--1", "Invalid"),
        ] {
            assert_eq!(read(text, DecimalMark::Point), expected, "{text:?}");
            let settled = match text {
                "1,234" => "1234",
                "200 404" => "200404",
                _ => expected,
            };
            assert_eq!(read(text, DecimalMark::CertainPoint), settled, "{text:?}");
        }
    }

    #[test]
    fn the_quick_ways_agree_with_the_general_one() {
        let mut random = dipnet_testkit::streams::random(2);
        let (alphabet, mut accepted) = (b"0123456789012345678901234567899..,-/: \xb0\xff", 0);
        for _ in 0..200_000 {
            let length = random.below(12);
            let text = Vec::from_iter(
                (0..length).map(|_| alphabet[random.below(alphabet.len() as u64) as usize]),
            );
            if let Some((units, places)) = parse_short(&text, DecimalMark::Point) {
                let quick = Number::scaled(units.into(), places);
                let general = parse_any(&text, DecimalMark::Point).map(|it| it.to_string());
                assert_eq!(Ok(quick.to_string()), general, "{text:?}");
                accepted += 1;
            }
        }
        assert!(accepted > 50_000, "{accepted}");
    }

    #[test]
    fn decimal_commas() {
        for (text, expected) in [
            ("1.234,5", "1234.5"),
            ("-1,234", "-1.234"),
            ("1.234.567", "1234567"),
            ("1.5", "1.5"),
            ("0.125", "0.125"),
            ("1234.567", "1234.567"),
            ("1,5e2", "150"),
            ("1 234,5", "1234.5"),
            ("1\u{a0}234", "1234"),
            ("1.234", "Ambiguous"),
            ("1.23,4", "Invalid"),
            ("1,234.5", "Invalid"),
            ("1.2.3", "Invalid"),
        ] {
            assert_eq!(read(text, DecimalMark::LikelyComma), expected, "{text:?}");
            let settled = if expected == "Ambiguous" {
                "1234"
            } else {
                expected
            };
            assert_eq!(read(text, DecimalMark::Comma), settled, "{text:?}");
        }
    }
}
