use std::io::Write;

use dipnet_query::{Clock, Field, Options, Plan, Question};
use dipnet_testkit::measure_allocations;
use flate2::write::GzEncoder;
use jiff::tz::TimeZone;
use tempfile::NamedTempFile;

use super::*;
use crate::input::{Format, Parser, TimeFormat, TimeParser};

struct Fixture {
    file: NamedTempFile,
    options: ReadOptions,
    plans: [Plan; 1],
}

impl Fixture {
    fn new(stored: &[u8], format: Format, [key, time]: [&str; 2]) -> Self {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(stored).unwrap();
        let mut plan = Options::new();
        plan.key(vec![Field::parse(key)])
            .clock(Clock::Field(Field::parse(time)))
            .window(Duration::from_secs(60));
        let options = ReadOptions {
            format: Some(format),
            delimiter: None,
            has_header: true,
            comment: Vec::new(),
            skip_lines: 0,
            decimal_mark: None,
            strict: true,
            words: None,
            times: TimeParser::new(TimeFormat::Detect, TimeZone::UTC, None),
            date_and_time: None,
            one_at_a_time: false,
            resume_at: Vec::new(),
            earlier: Default::default(),
        };
        Self {
            file,
            options,
            plans: [Plan::new(Question::Top, &plan).unwrap()],
        }
    }

    fn wanted(&self) -> Wanted {
        Wanted::new(&self.plans, &self.options)
    }

    fn open(&self) -> Source {
        let input = Input::new(self.file.path());
        let mut source =
            Source::open(&input, &self.options, &self.wanted(), &BytesRead::default()).unwrap();
        source.limit_blocks(20_000, 1_000);
        source
    }
}

/// Each block's bytes, and the position after it.
fn blocks(source: &mut Source) -> Result<Vec<(Vec<u8>, Position)>> {
    let (mut block, mut blocks) = (Block::default(), Vec::new());
    loop {
        match source.next(&mut block, Duration::MAX)? {
            Next::Block => blocks.push((block.bytes().to_vec(), block.end())),
            Next::End => return Ok(blocks),
            Next::Layout(_) | Next::Idle => {}
        }
    }
}

fn table() -> Vec<u8> {
    let rows: String = (0..12_000)
        .map(|row| format!("\n{row},\"two\nlines\""))
        .collect();
    format!("\u{feff}Title,\nt,k{rows}").into_bytes()
}

#[test]
fn reading_resumes_after_any_block() {
    let text = table();
    let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&text).unwrap();
    for stored in [text.clone(), gzip.finish().unwrap()] {
        let fixture = Fixture::new(&stored, Format::Csv, ["k", "t"]);
        let mut source = fixture.open();
        let all = blocks(&mut source).unwrap();
        let joined = |blocks: &[(Vec<u8>, Position)]| {
            blocks
                .iter()
                .flat_map(|block| block.0.clone())
                .collect::<Vec<_>>()
        };
        assert_eq!(
            [source.layout.as_ref().unwrap().head(), &joined(&all)].concat(),
            text
        );
        assert_eq!(
            source.position,
            Position {
                offset: text.len() as u64,
                lines: 24_002
            }
        );
        assert!(all.len() > 4);
        for (done, (_, position)) in all.iter().enumerate() {
            let mut resumed = fixture.open();
            resumed.resume_at(*position);
            assert_eq!(
                joined(&blocks(&mut resumed).unwrap()),
                joined(&all[done + 1..])
            );
            assert_eq!(resumed.position, source.position);
        }
        let mut beyond = fixture.open();
        beyond.resume_at(Position {
            offset: text.len() as u64 + 1,
            lines: 0,
        });
        assert!(format!("{:#}", blocks(&mut beyond).unwrap_err()).contains("shorter"));
    }
}

#[test]
fn reading_does_not_allocate_for_each_record() {
    const RECORDS: usize = 20_000;
    let pattern = crate::input::Pattern::new(r"(\d+) (\w+)").unwrap();
    for (format, head, line, fields) in [
        (Format::Plain, "", "2025-01-29 13:04:05 key\n", ["3", "1"]),
        (
            Format::Csv,
            "t,k\n",
            "1738155845,\"a \"\"b\"\"\nc\"\n",
            ["k", "t"],
        ),
        (
            Format::Jsonl,
            "",
            "{\"t\":5,\"a\":{\"k\":\"x\\ny\"}}\n",
            ["a.k", "t"],
        ),
        (
            Format::Combined,
            "",
            "h - - [29/Jan/2025:13:04:05 +0000] \"GET / HTTP/1.1\" 200 7\n",
            ["path", "time"],
        ),
        (Format::Logfmt, "", "t=5 k=\"x\\ty\"\n", ["k", "t"]),
        (Format::Regex(pattern), "", "5 key\n", ["2", "1"]),
    ] {
        let fixture = Fixture::new(
            (head.to_owned() + &line.repeat(RECORDS)).as_bytes(),
            format,
            fields,
        );
        let (mut source, mut block) = (fixture.open(), Block::default());
        let mut parser = Parser::new(&fixture.plans, &fixture.options, &fixture.wanted());
        let Next::Layout(layout) = source.next(&mut block, Duration::MAX).unwrap() else {
            panic!("{line}")
        };
        let mut records = 0;
        let allocations = measure_allocations(|| {
            while let Next::Block = source.next(&mut block, Duration::MAX).unwrap() {
                parser.start(&block, &layout);
                while parser.fill(&block) {
                    records += parser.batch().len();
                }
            }
        });
        assert_eq!(records, RECORDS, "{line}");
        assert!(allocations.count_total < 200, "{line}: {allocations:?}");
    }
}
