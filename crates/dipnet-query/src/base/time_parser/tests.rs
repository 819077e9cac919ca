use super::*;

fn parser(format: TimeFormat) -> TimeParser {
    TimeParser::new(format, TimeZone::UTC, Some(2025.into()))
}

fn read(text: &str) -> Result<String, TimeError> {
    parser(TimeFormat::Detect)
        .parse(text.as_bytes())
        .map(|time| time.to_string())
}

#[test]
fn every_spelling_of_one_instant_agrees() {
    for text in [
        "2025-01-29T13:04:05Z",
        "2025-01-29t13:04:05z",
        " 2025-01-29 13:04:05 ",
        "2025-01-29T18:34:05+05:30",
        "2025-01-29T14:04:05+0100",
        "2025-01-29 14:04:05+01",
        "2025-01-29 08:04:05 -0500",
        "2025-01-29 13:04:05 UTC",
        "20250129T130405Z",
        "20250129T140405.0+0100",
        "2025/01/29 13:04:05",
        "2025/01/29 - 13:04:05",
        "2025.01.29 1:04:05 PM",
        "29/Jan/2025:13:04:05 +0000",
        "[29/Jan/2025:05:04:05 -0800]",
        "29 Jan 2025 13:04:05,000",
        "29-JAN-2025 13:04:05",
        "Wed, 29 Jan 2025 13:04:05 GMT",
        "Wed Jan 29 13:04:05.000000 2025",
        "Wed Jan 29 13:04:05 UTC 2025",
        "January 29, 2025 1:04:05 pm",
        "Jan 29 13:04:05",
        "1738155845",
        "1738155845.0",
        "1.738155845e9",
        "1738155845000",
        "1738155845000000",
        "1738155845000000000",
    ] {
        assert_eq!(read(text).as_deref(), Ok("2025-01-29T13:04:05Z"), "{text}");
    }
}

#[test]
fn edges_of_the_calendar() {
    for (text, expected) in [
        ("2025-01-29", "2025-01-29T00:00:00Z"),
        ("2025-01-29 12:00:00,250", "2025-01-29T12:00:00.25Z"),
        ("2025-01-29+05:30", "2025-01-28T18:30:00Z"),
        ("2025-01-29 12:30 AM", "2025-01-29T00:30:00Z"),
        ("Feb  3 01:02:03", "2025-02-03T01:02:03Z"),
        ("1969-12-31T23:59:59.5Z", "1969-12-31T23:59:59.5Z"),
        ("-0.5", "1969-12-31T23:59:59.5Z"),
        ("5", "1970-01-01T00:00:05Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
    ] {
        assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
    }
}

#[test]
fn nothing_is_guessed() {
    for text in ["01/02/2025", "31/01/2025 10:00", "1.2.2025", "01-02-25"] {
        assert_eq!(read(text), Err(TimeError::Swappable), "{text}");
    }
    for text in [
        "",
        "soon",
        "2025-02-30",
        "2025-01-29 25:00",
        "13:04",
        "1e99",
    ] {
        assert_eq!(read(text), Err(TimeError::Unrecognised), "{text}");
    }
    for text in ["2025-01-29 13:04 EST", "Wed Jan 29 13:04:05 EST 2025"] {
        assert_eq!(read(text), Err(TimeError::OtherZone), "{text}");
    }
}

#[test]
fn the_time_before_changes_nothing() {
    let spellings = [
        "2025-01-29T13:04:_Z",
        "2025-01-29T13:05:_Z",
        "2025-01-29 13:04:_",
        "2025-01-29 13:04:_+01:00",
        "2025-01-29 01:04:_ PM",
        "2025-01-29 01:04:_ AM",
        "[29/Jan/2025:13:04:_ +0000]",
        "29/Jan/2025:13:_",
        "Wed Jan 29 13:04:_ 2025",
        "Wed Jan 29 13:04:_ 2024",
        "1969-12-31 23:59:_",
        "1738155_",
    ];
    let seconds = [
        "00",
        "05",
        "59.5",
        "07,123456789012",
        "60",
        "61",
        "5",
        "05.",
        "051",
    ];
    let texts: Vec<String> = (spellings.iter())
        .flat_map(|spelling| seconds.map(|seconds| spelling.replace('_', seconds)))
        .collect();
    let alone: Vec<_> = texts.iter().map(|text| read(text)).collect();
    let mut parser = parser(TimeFormat::Detect);
    for before in &texts {
        for (text, alone) in texts.iter().zip(&alone) {
            _ = parser.parse(before.as_bytes());
            let after = parser.parse(text.as_bytes()).map(|time| time.to_string());
            assert_eq!(after, *alone, "{text} after {before}");
        }
    }
}

#[test]
fn a_prefix_stops_where_the_time_does() {
    for text in [
        "2025-01-29 13:04:05 -12 x",
        "2025-01-29 13:04:05 AMQP x",
        "[29/Jan/2025:14:04:05 +0100] \"GET",
        "Jan 29 13:04:05 2001 sshd",
        "1738155845 7",
    ] {
        let time = parser(TimeFormat::Detect).parse_prefix(text.as_bytes(), 0);
        assert_eq!(time.unwrap().to_string(), "2025-01-29T13:04:05Z", "{text}");
    }
    assert!(
        parser(TimeFormat::Detect)
            .parse_prefix(b"198.18.0.1 - -", 0)
            .is_err()
    );
    assert!(
        parser(TimeFormat::Detect)
            .parse_prefix(b"13:04:05 x", 0)
            .is_err()
    );
}

#[test]
fn a_format_and_a_zone_apply() {
    let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    let mut parser = TimeParser::new("%d/%m/%Y %H:%M".parse().unwrap(), zone, None);
    assert_eq!(
        parser.parse(b"01/07/2025 02:00").unwrap().to_string(),
        "2025-07-01T00:00:00Z"
    );
    assert_eq!(parser.parse(b"2025-07-01"), Err(TimeError::NotInFormat));
}

#[test]
fn a_pattern_takes_any_offset_and_keeps_fractions() {
    for (pattern, text, expected) in [
        ("%F %R%z", "2025-01-29 18:34+0530", "2025-01-29T13:04:00Z"),
        ("%F %R%z", "2025-01-29 18:34+05:30", "2025-01-29T13:04:00Z"),
        ("%F %R%z", "2025-01-29 08:04-05", "2025-01-29T13:04:00Z"),
        ("%F %R%z", "2025-01-29 13:04Z", "2025-01-29T13:04:00Z"),
        ("%F%%z%z", "2025-01-29%zZ", "2025-01-29T00:00:00Z"),
        ("%a %b %d", "Wed Jan 29", "2025-01-28T23:00:00Z"),
        ("%s.%f", "1738155845.25", "2025-01-29T13:04:05.25Z"),
        ("%s%.f", "-1.25", "1969-12-31T23:59:58.75Z"),
    ] {
        let zone = TimeZone::fixed(jiff::tz::offset(1));
        let mut parser = TimeParser::new(pattern.parse().unwrap(), zone, Some(2025.into()));
        let time = parser.parse(text.as_bytes()).map(|time| time.to_string());
        assert_eq!(time.as_deref(), Ok(expected), "{pattern} on {text}");
    }
}

#[test]
fn a_pattern_that_no_time_fits_is_refused() {
    for (pattern, cause) in [
        ("%c", "locale"),
        ("%F %L", "`L`"),
        ("%H:%M", "date"),
        ("%Y-%m", "day"),
    ] {
        let refusal = pattern.parse::<TimeFormat>().unwrap_err();
        assert!(refusal.contains(cause), "{pattern}: {refusal}");
    }
}
