//! `query` and `describe`, on the same driver as the command.
//!
//! | Module | Holds |
//! |---|---|
//! | `options`, `wording` | keywords as the driver's settings, and its messages in those keywords |
//! | `table` | an Arrow stream as an input |
//! | `cell`, `collect` | the values of a result, and the writer that gathers them |
//! | `rows`, `export` | the result as Python's objects, and as Arrow |

mod cell;
mod collect;
mod export;
mod options;
mod rows;
mod table;
mod wording;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{io, thread};

use dipnet_io::format::TableFormat;
use dipnet_io::run::{Job, Run, Settings, StreamSpec};
use dipnet_io::source::Input;
use dipnet_io::{ErrorKind, Observer};
use dipnet_query::Question;
use pyo3::exceptions::{PyRuntimeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use self::collect::Collector;
use self::options::Request;
pub(crate) use self::rows::Rows;
use self::table::ArrowTable;
use self::wording::with_keywords;
use crate::arrow::Arrays;
use crate::error::error;

/// How often the calling thread looks for Ctrl-C.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);
/// As much as the command's main thread has.
const STACK_BYTES: usize = 8 << 20;

/// Runs `sql`, or without it describes every field. `source` is a list of paths, or an Arrow stream.
#[pyfunction]
#[pyo3(name = "_run")]
pub(crate) fn run(
    sql: Option<&str>,
    source: &Bound<'_, PyAny>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Rows> {
    let py = source.py();
    let mut request = Request::new(keywords, sql.is_some())?;
    let inputs = if source.is_instance_of::<PyList>() {
        Vec::from_iter(
            source
                .extract::<Vec<PathBuf>>()?
                .into_iter()
                .map(Input::Path),
        )
    } else if let Some(arrays) = Arrays::of(source)? {
        if request.read.format.is_some() {
            return Err(error(
                "Options",
                "a table has columns, so it takes no format",
            ));
        }
        request.read.format = Some(Arc::new(TableFormat::new(ArrowTable::new(arrays))));
        vec![Input::Table]
    } else {
        return Err(PyTypeError::new_err(format!(
            "the source is a path, a list of paths, or a table that has __arrow_c_stream__, but this \
             is of type {}",
            source.get_type().name()?
        )));
    };
    let watcher = Watcher::default();
    let outcome =
        py.detach(|| watcher.interruptibly(|| execute(sql, inputs, request, &watcher)))?;
    let notices = watcher
        .notices
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner);
    match outcome {
        Ok(columns) => Ok(Rows { columns, notices }),
        Err(failure) => {
            let exception = exception(&failure);
            let pointer = failure
                .place()
                .map(|it| format!("{}\n{:>2$}", it.text, '^', it.column.min(1000)));
            for note in pointer.into_iter().chain(notices) {
                exception.add_note(py, note)?;
            }
            Err(exception)
        }
    }
}

fn execute(
    sql: Option<&str>,
    inputs: Vec<Input>,
    request: Request,
    watcher: &Watcher,
) -> dipnet_io::Result<Vec<rows::Column>> {
    let Request {
        options,
        read,
        timing,
        key,
        threads,
        bounds,
    } = request;
    let stream = StreamSpec {
        name: None,
        inputs,
        read,
        flags: String::new(),
    };
    let job = match sql {
        Some(sql) => Job::sql(sql, options, &timing, vec![stream], &[], watcher)?,
        None => Job::question(Question::Describe, options, key, &timing, stream, watcher)?,
    };
    let [plan] = job.plans() else {
        let why = "query takes one statement, since it returns one table";
        return Err(dipnet_io::Error::new(ErrorKind::Options, why));
    };
    let collector = Collector::new(plan, bounds)?;
    let settings = Settings {
        threads,
        ..Settings::default()
    };
    let mut run = Run::open(&job, job.executors()?, settings, &collector, watcher, None)?;
    run.read()?;
    if !watcher.should_stop() {
        run.finish()?;
    }
    drop(run);
    Ok(collector.into_columns())
}

/// Keeps the notices, and stops the run at a signal.
#[derive(Default)]
struct Watcher {
    notices: Mutex<Vec<String>>,
    is_interrupted: AtomicBool,
}

impl Observer for Watcher {
    fn notice(&self, message: &str) {
        let message = with_keywords(message);
        let mut notices = self.notices.lock().unwrap_or_else(PoisonError::into_inner);
        if !notices.contains(&message) {
            notices.push(message);
        }
    }

    fn should_stop(&self) -> bool {
        self.is_interrupted.load(Relaxed)
    }
}

impl Watcher {
    /// Does `work` on another thread, since Python handles signals only on its main one.
    fn interruptibly<T: Send>(&self, work: impl FnOnce() -> T + Send) -> PyResult<T> {
        thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel::<()>();
            let worker = thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, || {
                    let _disconnects_when_done = sender;
                    work()
                })?;
            let mut signal = Ok(());
            while signal.is_ok()
                && receiver.recv_timeout(SIGNAL_PERIOD) == Err(RecvTimeoutError::Timeout)
            {
                signal = Python::attach(|py| py.check_signals());
            }
            self.is_interrupted.store(signal.is_err(), Relaxed);
            let outcome = worker.join();
            signal?;
            outcome.map_err(|_| {
                PyRuntimeError::new_err("dipnet failed, which is a bug; standard error says where")
            })
        })
    }
}

fn exception(failure: &dipnet_io::Error) -> PyErr {
    let message = with_keywords(&failure.to_string());
    match failure.kind() {
        ErrorKind::Io(kind) => io::Error::new(kind, message).into(),
        ErrorKind::Engine(dipnet_query::ErrorKind::Plan) => error("Plan", message),
        ErrorKind::Engine(dipnet_query::ErrorKind::Memory) => error("Memory", message),
        ErrorKind::Options => error("Options", message),
        _ => error("Input", message),
    }
}
