//! How near an edge list is to the complete graph, in one pass and fixed memory.
//!
//! ```text
//! cargo run --release -p dipnet --features matrix --example graph_completeness [FILE [bipartite]]
//! ```
//!
//! An edge is the first two fields of a line, separated by tabs, commas, semicolons or else spaces.
//! Lines that start with `#` or `%` are comments. A `.csv` file starts with a header, unless it
//! starts with two numbers. Without a file, the graph is a made-up club that grows closer.

use std::{
    env,
    fs::File,
    io::{self, BufRead, BufReader, Write},
    process::ExitCode,
};

use dipnet::{
    Error, Estimate, Fingerprinter,
    matrix::{BipartiteGraph, Graph},
    prelude::*,
};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Counts are exact up to this, and then have a standard error of 0.4%.
const CAPACITY: usize = 1 << 16;
const WIDTH: usize = 1024;
const DEPTH: usize = 3;

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let outcome = match &arguments[..] {
        [] => club(),
        [path] => undirected(path),
        [path, form] if form == "bipartite" => bipartite(path),
        _ => Err("the arguments are [FILE [bipartite]]".into()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(why) if why.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(why) => {
            eprintln!("error: {why}");
            ExitCode::FAILURE
        }
    }
}

/// Of 600 members, the first 150 all know each other from the start. The rest meet over four years.
fn club() -> Outcome {
    let hasher = Fingerprinter::new(Seed::DEFAULT);
    let year_met = |(a, b): (u32, u32)| {
        if a < 150 {
            0
        } else {
            1 + hasher.fingerprint(&(a, b)) % 4
        }
    };
    let mut graph = Graph::with_spectrum(CAPACITY, WIDTH, DEPTH, Seed::DEFAULT)?;
    (0..600).for_each(|member| graph.add_vertex(&member));
    for year in 0..=4 {
        let pairs = (0..600).flat_map(|a| (0..a).map(move |b| (a, b)));
        graph.extend(pairs.filter(|&pair| year_met(pair) == year));
        writeln!(io::stdout(), "\nyear {year}")?;
        report(graph.edges(), graph.density(), graph.spectral_score())?;
    }
    Ok(())
}

fn undirected(path: &str) -> Outcome {
    let mut graph = Graph::with_spectrum(CAPACITY, WIDTH, DEPTH, Seed::DEFAULT)?;
    // Many files list each edge both ways, and the score needs it once.
    let mut one_way = graph.clone();
    read_edges(path, |from, to| {
        graph.add_edge(from, to);
        if from <= to {
            one_way.add_edge(from, to);
        }
    })?;
    if one_way.edges() == graph.edges() && one_way.vertices() == graph.vertices() {
        graph = one_way;
    }
    writeln!(io::stdout(), "vertices        {}", graph.vertices())?;
    report(graph.edges(), graph.density(), graph.spectral_score())?;
    Ok(())
}

fn bipartite(path: &str) -> Outcome {
    let mut graph = BipartiteGraph::with_spectrum(CAPACITY, WIDTH, DEPTH, Seed::DEFAULT)?;
    read_edges(path, |left, right| graph.add_edge(left, right))?;
    writeln!(io::stdout(), "left vertices   {}", graph.left_vertices())?;
    writeln!(io::stdout(), "right vertices  {}", graph.right_vertices())?;
    report(graph.edges(), graph.density(), graph.spectral_score())?;
    Ok(())
}

fn report(
    edges: Estimate<u64>,
    density: Estimate<f64>,
    score: Result<Estimate<f64>, Error>,
) -> Outcome {
    writeln!(io::stdout(), "edges           {edges}")?;
    writeln!(io::stdout(), "density         {density:.6}")?;
    match score {
        Ok(score) => writeln!(io::stdout(), "spectral score  {score:.6}")?,
        Err(why) => writeln!(io::stdout(), "spectral score  unknown: {why}")?,
    }
    Ok(())
}

fn read_edges(path: &str, add: impl FnMut(&[u8], &[u8])) -> Outcome {
    for_each_edge(path, add).map_err(|why| format!("{path}: {why}").into())
}

fn for_each_edge(path: &str, mut add: impl FnMut(&[u8], &[u8])) -> Outcome {
    let is_comment = |line: &[u8]| matches!(line.trim_ascii_start(), [b'#' | b'%', ..]);
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    let start = file.fill_buf()?;
    let mut lines = start
        .strip_prefix(b"\xef\xbb\xbf")
        .unwrap_or(start)
        .split(|&byte| byte == b'\n');
    let line = lines.find(|line| !line.trim_ascii().is_empty() && !is_comment(line));
    let delimiter = b"\t,;"
        .iter()
        .find(|byte| line.is_some_and(|line| line.contains(byte)));
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(*delimiter.unwrap_or(&b' '))
        .quoting(matches!(delimiter, Some(b',' | b';')))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(file);

    let mut may_be_header = path.to_lowercase().ends_with(".csv");
    for record in reader.byte_records() {
        let record = record?;
        if record.as_slice().is_empty() || is_comment(record.as_slice()) {
            continue;
        }
        // A run of spaces is one separator.
        let mut fields = record
            .iter()
            .filter(|field| delimiter.is_some() || !field.is_empty());
        let (Some(from @ [_, ..]), Some(to @ [_, ..])) = (fields.next(), fields.next()) else {
            let line = record.position().map_or(0, csv::Position::line);
            return Err(format!("line {line} does not start with two vertices").into());
        };
        if std::mem::take(&mut may_be_header) && !from.iter().chain(to).all(u8::is_ascii_digit) {
            eprintln!("header: {}, {}", from.escape_ascii(), to.escape_ascii());
        } else {
            add(from, to);
        }
    }
    Ok(())
}
