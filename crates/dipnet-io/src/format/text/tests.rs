use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use dipnet_query::{Batch, Clock, Executor, Field, Options, Plan, Question};
use dipnet_testkit::measure_allocations;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use super::*;
use crate::format::csv::Csv;
use crate::format::{Block, BlockLimits, Next, Pattern, Position, by_name};
use crate::source::{BytesRead, Input};

fn named(name: &str) -> Arc<dyn Format> {
    by_name(name).unwrap()
}

struct Fixture {
    file: NamedTempFile,
    options: ReadOptions,
    plans: [Plan; 1],
}

impl Fixture {
    fn new(stored: &[u8], format: Arc<dyn Format>, [key, time]: [&str; 2]) -> Self {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(stored).unwrap();
        let mut plan = Options::new();
        plan.key(vec![Field::parse(key)])
            .clock(Clock::Field(Field::parse(time)))
            .window(Duration::from_secs(60));
        let options = ReadOptions {
            format: Some(format),
            strict: true,
            ..ReadOptions::default()
        };
        Self {
            file,
            options,
            plans: [Plan::new(Question::Top, &plan).unwrap()],
        }
    }

    fn open(&self, resume_at: Position) -> Box<dyn BlockReader> {
        let input = Input::new(self.file.path());
        let request = Request {
            input: &input,
            size: input.size().unwrap(),
            options: &self.options,
            wanted: &Wanted::new(&self.plans, &self.options),
            limits: BlockLimits {
                block_bytes: 20_000,
                block_records: 1_000,
                batch_records: 16 << 10,
            },
            resume_at,
            bytes_read: &BytesRead::default(),
        };
        self.options.format_of(&input).open(&request).unwrap()
    }

    /// The text before the first record, and each block's bytes with the position after it.
    fn blocks(&self, resume_at: Position) -> Result<(Vec<u8>, Blocks)> {
        let (mut reader, mut block) = (self.open(resume_at), Block::default());
        let (mut head, mut blocks) = (Vec::new(), Vec::new());
        loop {
            match reader.next(&mut block, Duration::MAX)? {
                Next::Schema(schema) => head.clone_from(&schema.head),
                Next::Block => blocks.push((block.bytes().to_vec(), block.end)),
                Next::End => return Ok((head, blocks)),
                Next::Idle => {}
                Next::Notice(notice) => panic!("{notice}"),
            }
        }
    }
}

type Blocks = Vec<(Vec<u8>, Position)>;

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
        let fixture = Fixture::new(&stored, named("csv"), ["k", "t"]);
        let (head, all) = fixture.blocks(Position::default()).unwrap();
        let joined = |blocks: &[(Vec<u8>, Position)]| {
            blocks
                .iter()
                .flat_map(|block| block.0.clone())
                .collect::<Vec<_>>()
        };
        assert_eq!([head, joined(&all)].concat(), text);
        let end = Position {
            offset: text.len() as u64,
            lines: 24_002,
        };
        assert_eq!(all.last().unwrap().1, end);
        assert!(all.len() > 4);
        for (done, (_, position)) in all.iter().enumerate() {
            let (_, rest) = fixture.blocks(*position).unwrap();
            assert_eq!(joined(&rest), joined(&all[done + 1..]));
            assert_eq!(rest.last().map_or(*position, |last| last.1), end);
        }
        let beyond = fixture.blocks(Position {
            offset: end.offset + 1,
            lines: 0,
        });
        assert!(beyond.unwrap_err().to_string().contains("shorter"));
    }
}

#[test]
fn reading_does_not_allocate_for_each_record() {
    const RECORDS: usize = 20_000;
    let pattern = Pattern::new(r"(\d+) (\w+)").unwrap();
    for (format, head, line, fields) in [
        (named("plain"), "", "2025-01-29 13:04:05 key\n", ["3", "1"]),
        (
            named("csv"),
            "t,k\n",
            "1738155845,\"a \"\"b\"\"\nc\"\n",
            ["k", "t"],
        ),
        (
            named("jsonl"),
            "",
            "{\"t\":5,\"a\":{\"k\":\"x\\ny\"}}\n",
            ["a.k", "t"],
        ),
        (
            named("combined"),
            "",
            "h - - [29/Jan/2025:13:04:05 +0000] \"GET / HTTP/1.1\" 200 7\n",
            ["path", "time"],
        ),
        (named("logfmt"), "", "t=5 k=\"x\\ty\"\n", ["k", "t"]),
        (Arc::new(pattern), "", "5 key\n", ["2", "1"]),
    ] {
        let fixture = Fixture::new(
            (head.to_owned() + &line.repeat(RECORDS)).as_bytes(),
            format,
            fields,
        );
        let (mut reader, mut block) = (fixture.open(Position::default()), Block::default());
        let first = reader.next(&mut block, Duration::MAX).unwrap();
        assert!(matches!(first, Next::Schema(_)), "{line}");
        let (mut decoder, mut batch) = (reader.decoder(), Batch::new(&fixture.plans));
        let mut records = 0;
        let allocations = measure_allocations(|| {
            while let Next::Block = reader.next(&mut block, Duration::MAX).unwrap() {
                decoder.start(&block);
                while decoder.fill(&block, &mut batch) {
                    batch.prepare(decoder.buffer(&block));
                    records += batch.len();
                    batch.clear();
                }
            }
        });
        assert_eq!(records, RECORDS, "{line}");
        assert!(allocations.count_total < 200, "{line}: {allocations:?}");
    }
}

/// CSV as it is read row by row.
#[derive(Clone, Debug)]
struct WithoutGrid;

impl TextFormat for WithoutGrid {
    fn describe(&self) -> FormatInfo {
        Csv.describe()
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        Ok(Csv.layout(head)?.map(|it| Layout { grid: None, ..it }))
    }
}

#[test]
fn a_grid_gives_what_the_splitter_does() {
    const ODD_ROWS: [&str; 15] = [
        "",
        ",,",
        ",a,b",
        " 1738108800,a,b",
        "t,k,v",
        "1,2,3",
        "\u{feff}1738108800,a,b",
        "#note,a,b",
        "1738108800,a",
        "1738108800\n1738108800,a",
        "1738108800,a,b,c",
        "1738108800,a,b,\n1738108800,a",
        "1738108800,\"a,\nb\",c",
        "never,a,b",
        "2025-01-29T00:00:01Z,,",
    ];
    let mut random = dipnet_testkit::streams::random(1);
    for round in 0..60 {
        let ending = ["\n", "\r\n"][round % 2];
        let mut text = format!("t,k,v{ending}");
        for row in 0..3_000 {
            match random.below([8, 300, 3_000][round % 3]) {
                0 => text += ODD_ROWS[random.below(ODD_ROWS.len() as u64) as usize],
                key => text += &format!("{},k{key},{}", 1_738_108_800 + row, "v".repeat(row % 5)),
            }
            text += ending;
        }
        let sql = [
            "SELECT v, t FROM s",
            "SELECT k, v, System.Timestamp FROM s TIMESTAMP BY t",
        ];
        let rows = |format: Arc<dyn Format>| {
            let mut fixture = Fixture::new(text.as_bytes(), format, ["k", "t"]);
            fixture.plans[0] = Plan::from_sql(sql[round / 2 % 2], &Options::new())
                .unwrap()
                .remove(0);
            (fixture.options.strict, fixture.options.comment) = (false, b"#".into());
            let (mut reader, mut block) = (fixture.open(Position::default()), Block::default());
            reader.next(&mut block, Duration::MAX).unwrap();
            let (mut decoder, mut batch) = (reader.decoder(), Batch::new(&fixture.plans));
            let (mut run, mut rows) = (Executor::new(&fixture.plans[0]).unwrap(), Vec::new());
            while let Next::Block = reader.next(&mut block, Duration::MAX).unwrap() {
                decoder.start(&block);
                while decoder.fill(&block, &mut batch) {
                    run.push(&mut batch, decoder.buffer(&block), &mut rows)
                        .unwrap();
                    batch.clear();
                }
            }
            (rows, format!("{:?}", decoder.counts()))
        };
        let (with, without) = (rows(named("csv")), rows(Arc::new(WithoutGrid)));
        assert!(with.0.len() > 2_500 && with == without, "round {round}");
    }
}

/// The lines that are made of `text`, without the empty ones.
fn rewritten(text: &[u8], options: &ReadOptions, framing: Framing) -> Vec<Vec<u8>> {
    let mut rewriter = rewrite::Rewriter::new(options, framing);
    let text = [text, b"\n"].concat();
    let text = text
        .strip_suffix(b"\n")
        .filter(|it| it.ends_with(b"\n"))
        .unwrap_or(&text);
    rewriter.rewrite(text);
    let lines = rewriter.lines(text).split(|&byte| byte == b'\n');
    lines
        .filter(|line| !line.is_empty())
        .map(Vec::from)
        .collect()
}

#[test]
fn records_do_not_depend_on_where_a_block_ends() {
    const JSON: &[&str] = &[
        "{",
        "}",
        "[",
        "]",
        ",",
        ":",
        "\"",
        "\\",
        "\n",
        " ",
        "1",
        "x",
        "\"a\":",
        "{\"a\":[1]}",
        "\x1b[0m",
    ];
    const CRI: &[&str] = &[
        "1 stdout P a\n",
        "1 stdout F b\n",
        "1 stderr P c\n",
        "1 stderr F d\n",
        "bare\n",
        "\n",
    ];
    let mut random = dipnet_testkit::streams::random(7);
    let mut cuts = 0;
    for (pieces, unwrap, framing) in [
        (JSON, None, Framing::Values),
        (CRI, Some(envelope::Envelope::Cri), Framing::Lines),
    ] {
        let options = ReadOptions {
            unwrap,
            ..ReadOptions::default()
        };
        for _ in 0..2000 {
            let text = String::from_iter(
                (0..20).map(|_| pieces[random.below(pieces.len() as u64) as usize]),
            );
            let (text, arrived) = (text.as_bytes(), random.below(text.len() as u64) as usize);
            let cut = match unwrap {
                Some(envelope) => envelope.whole_lines(&text[..arrived]),
                None => {
                    let mut values = values::Values::new(&text[..arrived], b"");
                    values.by_ref().for_each(drop);
                    values.whole
                }
            };
            let [all, first, second] =
                [text, &text[..cut], &text[cut..]].map(|it| rewritten(it, &options, framing));
            assert_eq!(
                [first, second].concat(),
                all,
                "{} at {cut}",
                text.escape_ascii()
            );
            cuts += usize::from(cut > 0);
        }
    }
    assert!(cuts > 2000, "{cuts}");
}
