//! Generated input: the same requests as an access log and as CSV, and readings of sensors.

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use dipnet_testkit::streams::{scatter, zipf};

const PATHS: u64 = 1_000_000;
const SENSORS: u64 = 1_000;
const AGENTS: [&str; 3] = [
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:133.0) Gecko/20100101 Firefox/133.0",
    "curl/8.11.1",
];

/// The exact answers.
pub(super) struct Truth {
    pub(super) top_path: String,
    pub(super) paths: usize,
}

struct Request {
    ip: String,
    clock: String,
    path: PathOf,
    status: u16,
    bytes: u64,
    agent: &'static str,
}

/// Prints as the path of a key. Tens of millions are written, so it makes no string.
pub(super) struct PathOf(pub(super) u64);

impl fmt::Display for PathOf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = ["/products/", "/blog/", "/static/img/", "/api/v2/users/"];
        f.write_str(sections[self.0 as usize % 4])?;
        fmt::LowerHex::fmt(&(scatter(self.0) >> 20), f)
    }
}

/// Writes a line for each of `count` requests.
fn write(
    path: &Path,
    header: &str,
    count: usize,
    line: impl Fn(&mut BufWriter<File>, Request) -> io::Result<()>,
) -> io::Result<Truth> {
    let mut file = BufWriter::with_capacity(1 << 20, File::create(path)?);
    file.write_all(header.as_bytes())?;
    let mut counts = vec![0_u32; PATHS as usize + 1];
    for (index, key) in zipf(PATHS, 1.1, 0).take(count).enumerate() {
        counts[key as usize] += 1;
        let (noise, second) = (scatter(index as u64), index * 86_400 / count);
        let request = Request {
            ip: format!("198.18.{}.{}", noise & 255, noise >> 8 & 255),
            clock: clock_of(second),
            path: PathOf(key),
            status: [200, 200, 200, 200, 200, 301, 404, 500][(noise >> 16 & 7) as usize],
            bytes: (noise >> 20 & 0xf_ffff) >> (noise >> 40 & 7),
            agent: AGENTS[(noise >> 44) as usize % AGENTS.len()],
        };
        line(&mut file, request)?;
    }
    // Otherwise the disk would be busy writing while the first contender runs.
    file.into_inner()?.sync_all()?;
    let top = (0..=PATHS)
        .max_by_key(|&key| counts[key as usize])
        .unwrap_or_default();
    Ok(Truth {
        top_path: PathOf(top).to_string(),
        paths: counts.iter().filter(|&&count| count > 0).count(),
    })
}

pub(super) fn write_log(path: &Path, count: usize) -> io::Result<Truth> {
    write(path, "", count, |file, it| {
        write!(file, "{} - - [29/Jan/2025:{} +0000] ", it.ip, it.clock)?;
        write!(file, r#""GET {} HTTP/1.1" {} "#, it.path, it.status)?;
        writeln!(file, r#"{} "-" "{}""#, it.bytes, it.agent)
    })
}

/// The same requests as a server would send them to syslog, with the path in place of the program.
/// A line then is about as long as in the access log, and `top` has the same keys to count.
pub(super) fn write_syslog(path: &Path, count: usize) -> io::Result<Truth> {
    write(path, "", count, |file, it| {
        write!(
            file,
            "Jan 29 {} web-frontend-01 {}[812]: ",
            it.clock, it.path
        )?;
        write!(file, "{} GET {} {} ", it.ip, it.status, it.bytes)?;
        writeln!(file, r#""-" "{}""#, it.agent)
    })
}

pub(super) fn write_csv(path: &Path, count: usize) -> io::Result<Truth> {
    let header = "time,ip,method,path,status,bytes\n";
    write(path, header, count, |file, it| {
        write!(file, "2025-01-29T{}Z,{},GET,", it.clock, it.ip)?;
        writeln!(file, "{},{},{}", it.path, it.status, it.bytes)
    })
}

/// Writes a day of readings, and returns how many pairs of a 30-second window and a sensor have a
/// mean above 100.
pub(super) fn write_readings(path: &Path, count: usize) -> io::Result<usize> {
    let mut file = BufWriter::with_capacity(1 << 20, File::create(path)?);
    writeln!(file, "time,dspl,temp,hmdt")?;
    let mut excess: HashMap<(usize, u64), i64> = HashMap::new();
    for (index, sensor) in zipf(SENSORS, 1.1, 0).take(count).enumerate() {
        let (noise, millisecond) = (scatter(index as u64), index * 86_400_000 / count);
        // In quarters of a degree, which a peer that sums floats also adds up exactly.
        let quarters = 200 + (noise % 220) as i64;
        *excess
            .entry((millisecond.div_ceil(30_000), sensor))
            .or_default() += quarters - 400;
        let (clock, fraction) = (clock_of(millisecond / 1000), millisecond % 1000);
        let (temperature, humidity) = (quarters as f64 / 4.0, noise >> 32 & 63);
        writeln!(
            file,
            "2025-01-29T{clock}.{fraction:03}Z,sensor{sensor},{temperature},{humidity}"
        )?;
    }
    file.into_inner()?.sync_all()?;
    Ok(excess.values().filter(|&&excess| excess > 0).count())
}

fn clock_of(second: usize) -> String {
    let (hour, minute) = (second / 3600, second / 60 % 60);
    format!("{hour:02}:{minute:02}:{:02}", second % 60)
}
