//! Reads any bytes as records or as times, and checks what must hold of all. The fuzzer shares this.

use std::fs::{self, File};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex};

use dipnet_query::{Clock, Executor, Field, Options, Plan, Value};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Consumer, Delivery, Reading};
use crate::error::Result;
use crate::format::{Envelope, Format, LogFormat, Pattern, ReadOptions, Schema, by_name};
use crate::source::{Input, text_of};
use crate::time::{TimeFormat, TimeParser};

/// Each way of reading, and a statement that reads its fields.
static FORMATS: LazyLock<Vec<(ReadOptions, Plan)>> = LazyLock::new(|| {
    let of = |format: Arc<dyn Format>| ReadOptions {
        format: Some(format),
        ..ReadOptions::default()
    };
    let named = |name| of(by_name(name).unwrap());
    let log_format = |text| of(Arc::new(LogFormat::new(text).unwrap()));
    let unwrapped = |envelope, name| ReadOptions {
        unwrap: Some(envelope),
        strip_ansi: true,
        ..named(name)
    };
    let escaped = ReadOptions {
        escape: Some(b'\\'),
        nulls: vec![br"\N".into()],
        ..named("csv")
    };
    let nginx = r#"<$time_local $request $upstream_addr "$http_x" $host$uri$is_args$args $status"#;
    let pattern = Pattern::new(r"(\S+) (?<k>\w*)( .*)?").unwrap();
    let formats = [
        (named("plain"), ["$1", "$2", "$4"]),
        (named("csv"), ["$1", "$2", "$2 + 0"]),
        (named("csv"), ["t", "k", "k + 0"]),
        (named("tsv"), ["$1", "$2", "$1"]),
        (named("jsonl"), ["t", "a.k", "a.b[1]"]),
        (named("combined"), ["time", "path", "agent"]),
        (named("logfmt"), ["t", "k", "k + 0"]),
        (of(Arc::new(pattern)), ["$1", "k", "$3"]),
        (named("syslog"), ["time", "program", "message"]),
        (log_format(nginx), ["time", "path", "args"]),
        (
            log_format("%{%F %T}t.%{msec_frac}t %h %U%q %D"),
            ["time", "args", "request_time"],
        ),
        (named("json"), ["t", "a.k", "a"]),
        (named("w3c"), ["time", "k", "$2"]),
        (named("zeek"), ["ts", "k", "$2"]),
        (unwrapped(Envelope::Docker, "logfmt"), ["t", "k", "k + 0"]),
        (unwrapped(Envelope::Cri, "csv"), ["t", "k", "k + 0"]),
        (escaped, ["t", "k", "k + 0"]),
        #[cfg(feature = "parquet")]
        (named("parquet"), ["t", "k", "a.b + 0"]),
    ];
    let plans = |(format, [time, first, second]): (ReadOptions, [&str; 3])| {
        let mut options = Options::new();
        options.clock(Clock::Field(Field::parse(time.trim_start_matches('$'))));
        ["", ", System.Timestamp"].map(|stamp| {
            let sql = format!("SELECT {first}, {second}{stamp} FROM s");
            let plan = Plan::from_sql(&sql, &options).unwrap().remove(0);
            (format.clone(), plan)
        })
    };
    formats.into_iter().flat_map(plans).collect()
});

struct Collector {
    run: Executor,
    rows: Vec<Vec<Value<'static>>>,
    text: Vec<u8>,
}

impl Consumer for Collector {
    fn begin(&mut self, schema: &Arc<Schema>) -> Result<()> {
        self.text.extend(&schema.head);
        Ok(())
    }

    fn records(&mut self, delivery: &mut Delivery<'_, '_>) -> Result<()> {
        self.text.extend(delivery.block().bytes());
        delivery.for_each(|batch, buffer| {
            self.run.push(batch, buffer, &mut self.rows)?;
            Ok(ControlFlow::Continue(()))
        })
    }

    fn pause(&mut self, _: bool) -> Result<()> {
        Ok(())
    }
}

/// The first two bytes choose a format and flags, and the rest is a file. Returns its rows' count.
///
/// The rows must not depend on the size of batches, and no byte of the file may be lost.
pub fn records(bytes: &[u8], scratch: &Path) -> usize {
    let [format, flags, stored @ ..] = bytes else {
        return 0;
    };
    let (format, plan) = &FORMATS[usize::from(*format) % FORMATS.len()];
    let flag = |bit: u8| flags >> bit & 1 == 1;
    // A file system may write a file out to disk when it is overwritten in place.
    _ = fs::remove_file(scratch);
    fs::write(scratch, stored).unwrap();
    let read = |one_at_a_time| {
        let options = ReadOptions {
            delimiter: flag(0).then_some(b';'),
            no_header: flag(1),
            comment: if flag(2) { b"#".into() } else { Vec::new() },
            skip_lines: flag(3).into(),
            decimal_mark: None,
            strict: flag(4),
            words: flag(5).then(|| Vec::from_iter(flag(6).then(|| Field::parse("2")))),
            times: TimeParser::new(TimeFormat::Detect, TimeZone::UTC, Some(2025.into())),
            date_and_time: match plan.clock() {
                Some(Clock::Field(date)) if flag(7) => Some([date.clone(), Field::parse("2")]),
                _ => None,
            },
            ..format.clone()
        };
        let mut collector = Collector {
            run: Executor::new(plan).unwrap(),
            rows: Vec::new(),
            text: Vec::new(),
        };
        let (inputs, plans) = ([Input::new(scratch)], std::slice::from_ref(plan));
        let notices = Mutex::new(Vec::new());
        let mut reading = Reading::new(&inputs, &options, plans, &notices);
        reading.one_at_a_time = one_at_a_time;
        let counts = reading.run(&mut collector);
        let is_whole = counts.and_then(|counts| counts.finish()).is_ok();
        (collector.rows, is_whole.then_some(collector.text))
    };
    let (rows, text) = read(false);
    assert_eq!(read(true), (rows.clone(), text.clone()));
    if let Some(text) = text.filter(|_| format.format_of(&Input::Stdin).is_text()) {
        let mut expected = Vec::new();
        let mut decoded = text_of(Box::new(File::open(scratch).unwrap())).unwrap();
        decoded.read_to_end(&mut expected).unwrap();
        let without_cr = |text: &[u8]| {
            Vec::from_iter(text.iter().map(|&it| if it == b'\r' { b'\n' } else { it }))
        };
        assert_eq!(without_cr(&text), without_cr(&expected));
    }
    rows.len()
}

/// The first line is a `--time-format`, or else empty, and each other line a time. Returns how many
/// were read.
///
/// A time must not depend on those before it, must agree with jiff's, and must read back as printed.
pub fn times(bytes: &[u8]) -> usize {
    let mut lines = bytes.split(|&byte| byte == b'\n');
    let format = match String::from_utf8_lossy(lines.next().unwrap_or_default()) {
        format if format.is_empty() => TimeFormat::Detect,
        format => match format.parse() {
            Ok(format) => format,
            Err(_) => return 0,
        },
    };
    static ZONE: LazyLock<TimeZone> =
        LazyLock::new(|| TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap());
    let parser = |format: &TimeFormat| {
        TimeParser::new(format.clone(), ZONE.clone(), None).as_of(Timestamp::now())
    };
    let mut seasoned = parser(&format);
    let is_read = |line: &&[u8]| {
        let shown = line.escape_ascii();
        let time = seasoned.parse(line);
        assert_eq!(time, parser(&format).parse(line), "{shown}");
        let prefix = seasoned.parse_prefix(line, 0);
        assert_eq!(prefix, parser(&format).parse_prefix(line, 0), "{shown}");
        let Ok(time) = time else { return false };
        if format == TimeFormat::Detect
            && let Ok(Ok(theirs)) = str::from_utf8(line).map(str::parse::<Timestamp>)
        {
            assert_eq!(time.as_nanos(), theirs.as_nanosecond(), "{shown}");
        }
        let printed = time.to_string();
        if let Ok(again) = parser(&TimeFormat::Detect).parse(printed.as_bytes()) {
            assert_eq!(again, time, "{shown}");
        }
        true
    };
    lines.filter(is_read).count()
}

/// Inputs for [`records`] to start from.
pub fn record_samples() -> Vec<Vec<u8>> {
    let files = [
        "2025-01-29 13:04:05 k\t1.5\r\n# note\n\n5 b c d",
        "\u{feff}Title,\nt,k\n5,\"a \"\"b\"\"\nc\"\r\n6,2.5\nt,k\n7,\"open\n",
        "sep=;\r\nt;k\r\n2025-01-29;1,5\r\n;\r\n6;\"1.000,5\"\r\n",
        "t\tk\n5\t\"a\tb\"\n6\tx\"y\n",
        "{\"t\":5,\"a\":{\"k\":\"x\\ny\\ud83d\\ude00\",\"b\":[1.5e3,null,{}]}}\n{\"t\":\"Jan 2 03:04:05\",\"a\":{\"b\":[0,true]}}\n",
        "h - A B [29/Jan/2025:13:04:05 +0000] \"GET /a HTTP/1.1\" 200 7 \"-\" \"\\\"x\"\n",
        "t=5 k=\"x\\ty\" flag\nt=6 k=2.5\n",
        "5 key rest\n6 \n",
        "<34>Oct  1 22:14:15 h su[7]: x\n<1>1 2003-10-11T22:14:15Z h p - id [a b=\"\\]\"][c] \u{feff}m\n",
        "<29/Jan/2025:13:04:05 +0000 GET /a HTTP/1.1 a:1, b:2 : c \"x\\\"y\" h/p?q 200\n",
        "2025-01-29 13:04:05.250 ::1 /a?b 1500\n\0\0\x002025-01-29 13:04:06.000 h / -\n",
        "[\n {\"t\": 5, \"a\": {\"k\": \"x]\\\"\"}},\n [1], 7,{\"t\":6,\"a\":\n[true ]}\n]\x1b[0m{\"t\":7}",
        "#Date: 2025-01-29 00:00:00\n#Fields: time k\n13:04:05 \"a \"\"b\"\n#Fields: k date time\n-\t2025-01-30\t01:00\n",
        "#separator \\x09\n#unset_field\t-\n#fields\tts\tk\n5.5\ta\\x09\\\\\n#fields,k,ts\n(empty),6\n#close\n",
        "{\"log\":\"t=5 \",\"stream\":\"stdout\"}\n{\"log\":\"t=6 k=1\\n\",\"stream\":\"stderr\"}\n{\"log\":\"k=\\u001b[1m2\\r\\n\"}\n",
        "5Z stdout P t,\n5Z stdout F k\nbare\n6Z stderr F 6,\x1b]8;;a\x07\"x\"\n7Z stdout P 7,1",
        "t,k\n5,\"a\\\"\\\\\"\n6,b\\,\\\nc\n7,\\N\n8,\"1,200.5\"\n",
    ];
    let forms = |(format, file): (u8, &str)| {
        let utf_16 = Vec::from_iter(file.encode_utf16().flat_map(u16::to_le_bytes));
        [
            [&[2 * format, 0], file.as_bytes()].concat(),
            [&[2 * format + 1, 4], file.as_bytes()].concat(),
            [&[2 * format, 0], &utf_16[..]].concat(),
        ]
    };
    (0..).zip(files).flat_map(forms).collect()
}

/// More of them, from the files in `folder` whose names begin with `fuzz-`: Parquet, and plain lines
/// that are compressed.
pub fn stored_samples(folder: &Path) -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let name = path.file_name().unwrap().to_string_lossy();
        let format = if name.ends_with(".parquet") {
            "parquet"
        } else {
            "plain"
        };
        let place = FORMATS
            .iter()
            .position(|it| it.0.format_of(&Input::Stdin).info().name == format);
        if let Some(place) = place.filter(|_| name.starts_with("fuzz-")) {
            // With the time, and then with the words of whole records.
            for start in [[place as u8 + 1, 0], [place as u8, 1 << 5]] {
                samples.push([&start[..], &fs::read(&path).unwrap()].concat());
            }
        }
    }
    samples.sort();
    samples
}

/// Inputs for [`times`] to start from.
pub fn time_samples() -> Vec<Vec<u8>> {
    let samples = [
        "\n2025-01-29T18:34:05.25+05:30\n2025-01-29T18:34:06.75+05:30\n2016-12-31t23:59:60z",
        "\n2025-10-26 02:30:00,5\n2025-10-26 02:30:59,5\n2025.03.30 2:30 AM UTC+1",
        "\n[29/Jan/2025:05:04:05 -0800]\n[29/Jan/2025:05:04:06 -0800]\nWed, 29 Jan 2025 13:04:05 GMT",
        "\nFeb 29 13:04:05\nWed Jan 29 13:04:05 UTC 2025\nJanuary 29, 2025 1:04:05 pm",
        "\n1738155845\n-1.738155845e9\n1738155845000000000",
        "unix-ms\n1738155845000.5\n9e18",
        "%d/%m/%Y %I:%M:%S%.f %p %z\n01/07/2025 02:00:01.5 PM +0100",
        "%b %e %T\nJan  2 03:04:05",
        "%a %b %e %T %Z %Y\nSunday October 26 02:30:00 CEST 2025\nSun Oct 26 02:30:00 GMT+1 2025",
        "\n2025-10-26 02:30:00 CET\n2025-01-29 05:04:05 -0800 PST m=+0.1\nWed Jan 29 13:04:05 CET 2025",
        "%s.%f\n1738155845.25",
    ];
    samples.map(Vec::from).into()
}
