//! What is on the terminal only for now, a progress bar or a refreshed answer, and the notices
//! that have to get past it.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use terminal_size::{Height, Width};

use super::escape;

struct Screen {
    bar: Option<ProgressBar>,
    /// Once there is output to watch, a bar would only get in its way.
    has_output: bool,
    frame_lines: usize,
    said: BTreeSet<String>,
}

fn screen() -> MutexGuard<'static, Screen> {
    static SCREEN: Mutex<Screen> = Mutex::new(Screen {
        bar: None,
        has_output: false,
        frame_lines: 0,
        said: BTreeSet::new(),
    });
    SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Screen {
    fn clear_bar(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }

    /// What moves the cursor to the top of the frame, which then counts as gone.
    fn rewind_frame(&mut self) -> String {
        match std::mem::take(&mut self.frame_lines) {
            0 => String::new(),
            lines => format!("\r\x1b[{lines}A"),
        }
    }

    fn clear_frame(&mut self) {
        if self.frame_lines > 0 {
            _ = write!(io::stdout(), "{}\x1b[J", self.rewind_frame());
            _ = io::stdout().flush();
        }
    }
}

/// Tells the user something on standard error, unless the same has been said before.
pub(crate) fn notice(message: impl Display) {
    let line = format!(
        "dipnet: {}\n",
        escape::message(message.to_string().as_bytes())
    );
    if cfg!(test) {
        // The test harness holds back only what the macros print.
        return eprint!("{line}");
    }
    let mut screen = screen();
    if !screen.said.contains(&line) {
        screen.clear_bar();
        screen.clear_frame();
        // With standard error closed, there is nobody to tell.
        _ = io::stderr().write_all(line.as_bytes());
        screen.said.insert(line);
    }
}

/// Clears the screen of passing things, before lasting output.
pub(super) fn make_way() {
    let mut screen = screen();
    if !screen.has_output && !stdout_is_file() {
        screen.has_output = true;
        screen.clear_bar();
    }
    screen.clear_frame();
}

fn stdout_is_file() -> bool {
    static IS_FILE: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        std::fs::metadata("/dev/stdout").is_ok_and(|found| found.is_file())
    });
    *IS_FILE
}

/// Draws whole `lines` over the last frame.
pub(super) fn draw_frame(lines: &[u8]) -> io::Result<()> {
    let mut screen = screen();
    screen.has_output = true;
    screen.clear_bar();
    // With wrapping off each line takes one row, so the next frame knows how far up to go.
    let mut frame = (screen.rewind_frame() + "\x1b[?7l").into_bytes();
    for line in lines.split_inclusive(|&byte| byte == b'\n') {
        frame.extend([b"\x1b[K", line].concat());
        screen.frame_lines += 1;
    }
    frame.extend(b"\x1b[J\x1b[?7h");
    io::stdout()
        .write_all(&frame)
        .and_then(|()| io::stdout().flush())
}

/// The columns and rows of the terminal on standard output.
pub(super) fn size() -> (usize, usize) {
    let size = terminal_size::terminal_size_of(io::stdout());
    size.map_or((80, 24), |(Width(columns), Height(rows))| {
        (columns.into(), rows.into())
    })
}

pub(super) fn can_redraw() -> bool {
    std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub(super) fn has_colour() -> bool {
    can_redraw() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// A bar on standard error, which appears once the work has taken a while.
pub(crate) struct Progress {
    /// `None` if it is never to appear.
    started: Option<Instant>,
    total_bytes: Option<u64>,
}

impl Progress {
    const DELAY: Duration = Duration::from_secs(1);

    pub(crate) fn new(total_bytes: Option<u64>) -> Self {
        let is_typed = total_bytes.is_none() && io::stdin().is_terminal();
        let is_shown = io::stderr().is_terminal() && can_redraw() && !is_typed;
        Self {
            started: is_shown.then(Instant::now),
            total_bytes,
        }
    }

    pub(crate) fn show(&self, bytes_read: u64) {
        let Some(elapsed) = self.started.map(|started| started.elapsed()) else {
            return;
        };
        let mut screen = screen();
        if elapsed >= Self::DELAY && !screen.has_output {
            screen
                .bar
                .get_or_insert_with(|| self.bar(bytes_read))
                .set_position(bytes_read);
        }
    }

    fn bar(&self, bytes_read: u64) -> ProgressBar {
        let (bar, template) = match self.total_bytes {
            Some(total) => (
                ProgressBar::new(total),
                "{wide_bar} {percent}% of {total_bytes}, {eta} left",
            ),
            None => (ProgressBar::no_length(), "{bytes} read"),
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = bar.with_style(style).with_position(bytes_read);
        bar.reset_eta();
        bar
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        screen().clear_bar();
    }
}
