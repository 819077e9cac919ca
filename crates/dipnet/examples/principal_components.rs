//! The principal components of sensor readings, in one pass and fixed memory.
//!
//! ```text
//! cargo run --release -p dipnet --features matrix --example principal_components [FILE [COLUMN…]]
//! ```
//!
//! FILE is separated by commas, semicolons or tabs. Without names, every column of numbers is used.
//! Without a file, the readings are those of 64 made-up thermometers. Columns keep their units, so
//! one with large numbers weighs more.

use std::{
    env,
    f64::consts::TAU,
    fs::File,
    io::{self, BufRead, BufReader, Write},
    process::ExitCode,
};

use csv::ByteRecord;
use dipnet::{Fingerprinter, matrix::FrequentDirections, prelude::*};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const COMPONENTS: usize = 3;
/// How many records decide which columns hold numbers.
const PREVIEW: usize = 100;

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let analysis = match arguments.split_first() {
        None => thermometers(),
        Some((path, names)) => read(path, names).map_err(|why| format!("{path}: {why}").into()),
    };
    match analysis.and_then(|analysis| analysis.report()) {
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

/// A sketch of readings less their mean.
struct Analysis {
    names: Vec<String>,
    mean: Vec<f64>,
    sketch: FrequentDirections,
}

impl Analysis {
    fn new(names: Vec<String>) -> Outcome<Self> {
        let columns = names.len();
        Ok(Self {
            sketch: FrequentDirections::with_error(columns, COMPONENTS.min(columns), 0.2)?,
            mean: vec![0.0; columns],
            names,
        })
    }

    /// The final mean is not yet known. But the n-th reading adds (n − 1)/n·d·dᵀ to the scatter
    /// about it, where d is its distance from the mean so far, and so that is the row to sketch.
    fn add(&mut self, readings: &[f64]) -> Outcome<()> {
        let count = self.sketch.total() as f64 + 1.0;
        let scale = (1.0 - 1.0 / count).sqrt();
        let mut row = Vec::with_capacity(readings.len());
        for (reading, mean) in readings.iter().zip(&mut self.mean) {
            row.push((reading - *mean) * scale);
            *mean += (reading - *mean) / count;
        }
        Ok(self.sketch.try_update(&row)?)
    }

    fn report(&self) -> Outcome<()> {
        let (count, columns) = (self.sketch.total(), self.names.len());
        writeln!(
            io::stdout(),
            "{count} readings of {columns} columns, in {} bytes",
            self.sketch.memory_bytes()
        )?;
        let spectrum = self.sketch.spectrum()?;
        let energy = spectrum.energy().value();
        if energy == 0.0 {
            return Err("the readings never vary, so they have no components".into());
        }
        let basis = self.sketch.basis(COMPONENTS.min(columns))?;
        for (index, (direction, value)) in basis.iter().zip(spectrum.singular_values()).enumerate()
        {
            let percent = |value: f64| 100.0 * value * value / energy;
            let (least, most) = (percent(value.lower()), percent(value.upper()));
            writeln!(
                io::stdout(),
                "\ncomponent {}: {least:.2}% to {most:.2}% of the variance",
                index + 1
            )?;
            let mut weights: Vec<_> = direction.iter().zip(&self.names).collect();
            weights.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
            for (weight, name) in weights.iter().take(4) {
                writeln!(io::stdout(), "  {weight:+.3} {}", name.escape_debug())?;
            }
        }
        let rest = spectrum.residual(basis.len());
        let (least, most) = (100.0 * rest.lower() / energy, 100.0 * rest.upper() / energy);
        writeln!(io::stdout(), "\nthe rest: {least:.2}% to {most:.2}%")?;
        Ok(())
    }
}

/// Thermometers along a hall. All follow the day, those near a door feel its draught, and each has
/// its own noise.
fn thermometers() -> Outcome<Analysis> {
    const SENSORS: u32 = 64;
    let hasher = Fingerprinter::new(Seed::DEFAULT);
    let noise =
        |minute, sensor| hasher.fingerprint(&(minute, sensor)) as f64 / 2_f64.powi(64) - 0.5;
    let mut analysis = Analysis::new((0..SENSORS).map(|at| format!("sensor {at}")).collect())?;
    for minute in 0..100_000_u32 {
        let day = 3.0 * (TAU * f64::from(minute) / 1440.0).sin();
        let door = 20.0 * noise(minute / 10, SENSORS);
        let reading = |at| 19.0 + day + door / f64::from(at + 1) + noise(minute, at);
        analysis.add(&(0..SENSORS).map(reading).collect::<Vec<_>>())?;
    }
    Ok(analysis)
}

fn read(path: &str, wanted: &[String]) -> Outcome<Analysis> {
    let mut file = BufReader::new(File::open(path)?);
    let first_line = file
        .fill_buf()?
        .split(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default();
    let delimiter = [b'\t', b';']
        .into_iter()
        .find(|byte| first_line.contains(byte));
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter.unwrap_or(b','))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(file);
    let number = |record: &ByteRecord, at: usize| {
        let text = str::from_utf8(record.get(at)?).ok()?;
        // Semicolons go with decimal commas.
        let point = if delimiter == Some(b';') { "." } else { "," };
        text.replace(',', point)
            .parse()
            .ok()
            .filter(|x: &f64| x.is_finite())
    };

    let mut records = reader.byte_records();
    let mut preview: Vec<_> = records.by_ref().take(PREVIEW).collect::<Result<_, _>>()?;
    let width = preview
        .iter()
        .map(ByteRecord::len)
        .max()
        .ok_or("the file is empty")?;
    let is_numeric = |at: usize| {
        let numbers = preview.iter().filter(|record| number(record, at).is_some());
        2 * numbers.count() >= preview.len()
    };
    let numeric: Vec<usize> = (0..width).filter(|&at| is_numeric(at)).collect();
    let is_name = |&at: &usize| {
        preview[0].get(at).is_some_and(|field| !field.is_empty())
            && number(&preview[0], at).is_none()
    };
    let named: Vec<(usize, String)> = if numeric.iter().any(is_name) {
        let header = preview.remove(0);
        // R writes row labels, and no name for them.
        let labels = usize::from(
            preview
                .iter()
                .all(|record| record.len() == header.len() + 1),
        );
        let names = header
            .iter()
            .map(|name| String::from_utf8_lossy(name).into_owned());
        (labels..).zip(names).collect()
    } else {
        (0..width).map(|at| (at, (at + 1).to_string())).collect()
    };
    if let Some(name) = wanted
        .iter()
        .find(|&name| named.iter().all(|(_, other)| other != name))
    {
        return Err(format!("no column is named {name:?}").into());
    }
    let is_chosen = |(at, name): &(usize, String)| match wanted {
        [] => numeric.contains(at) && !name.is_empty(),
        _ => wanted.contains(name),
    };
    let (places, names): (Vec<_>, Vec<_>) = named.into_iter().filter(is_chosen).unzip();
    if places.is_empty() {
        return Err("no column holds numbers".into());
    }

    let (mut analysis, mut skipped) = (Analysis::new(names)?, 0_u64);
    for record in preview.into_iter().map(Ok).chain(records) {
        let record = record?;
        let readings: Option<Vec<f64>> = places.iter().map(|&at| number(&record, at)).collect();
        match readings {
            Some(readings) => analysis.add(&readings)?,
            None => skipped += 1,
        }
    }
    if skipped > 0 {
        eprintln!("records skipped because a reading is missing or not a number: {skipped}");
    }
    Ok(analysis)
}
