//! The table of formats: `--log-format` and syslog, each beside `--format combined`.

use std::cell::LazyCell;

use anyhow::{anyhow, ensure};

use super::race::{Bench, COLUMNS, Check, Peer};
use super::records;
use super::table::Table;

const TABLE: Table = Table {
    name: "formats",
    columns: COLUMNS,
};

const NGINX: &str = r#"$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent""#;
const APACHE: &str = r#"%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-Agent}i""#;
/// Each may take 1.5 times as long as `combined`.
const MUST: f64 = 0.667;

pub(super) fn compare(bench: &Bench) {
    let (folder, count) = (&bench.folder, bench.records);
    let truth = LazyCell::new(|| {
        records::write_syslog(&folder.join("formats.syslog"), count)?;
        records::write_log(&folder.join("formats.log"), count)
    });
    let formats = [
        (
            "--log-format NGINX",
            format!("-f path --log-format '{NGINX}' formats.log"),
        ),
        (
            "--log-format APACHE",
            format!("-f path --log-format '{APACHE}' formats.log"),
        ),
        (
            "--format syslog",
            "-f program --format syslog --year 2025 formats.syslog".into(),
        ),
    ];
    for question in ["top", "top --window 1d"] {
        for (name, flags) in &formats {
            bench
                .report
                .row(&TABLE, &format!("`{question} {name}`"), || {
                    let truth = truth.as_ref().map_err(|error| anyhow!("{error}"))?;
                    let check: Check<'_> = &|answer| {
                        ensure!(answer.contains(&truth.top_path), "{answer:.500}");
                        Ok(None)
                    };
                    let combined = format!("{question} -f path --format combined formats.log");
                    let peer = Peer {
                        name: "`--format combined`",
                        contender: bench.ours(&combined),
                        check,
                    };
                    bench.compare(&format!("{question} {flags}"), check, &[peer], MUST)
                });
        }
    }
}
