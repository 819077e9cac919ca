//! What is on the terminal only for now: a progress bar or a refreshed answer. Notices and lasting
//! output clear it first.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dipnet_io::Progress;
use indicatif::{ProgressBar, ProgressStyle};
use terminal_size::{Height, Width};

use super::escape;
use super::flags::with_flags;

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
        escape::message(with_flags(&message.to_string()).as_bytes())
    );
    let mut screen = screen();
    if !screen.said.contains(&line) {
        screen.clear_bar();
        screen.clear_frame();
        // With standard error closed, there is nobody to tell.
        _ = io::stderr().write_all(line.as_bytes());
        screen.said.insert(line);
    }
}

/// Clears the bar and the last refresh, before output that stays.
pub(super) fn clear_for_output() {
    let mut screen = screen();
    if !screen.has_output && !stdout_is_file() {
        screen.has_output = true;
        screen.clear_bar();
    }
    screen.clear_frame();
}

fn stdout_is_file() -> bool {
    static IS_FILE: LazyLock<bool> =
        LazyLock::new(|| std::fs::metadata("/dev/stdout").is_ok_and(|found| found.is_file()));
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

/// `text`, fainter than the rest if the terminal has colours.
pub(super) fn faint(text: &str) -> String {
    match has_colour() {
        true => format!("\x1b[2m{text}\x1b[0m"),
        false => text.into(),
    }
}

/// Shows a bar on standard error, once reading has taken a while.
pub(crate) fn show_progress(progress: Progress) {
    const DELAY: Duration = Duration::from_secs(1);
    static HAS_SCREEN: LazyLock<bool> =
        LazyLock::new(|| io::stderr().is_terminal() && can_redraw());
    if progress.elapsed < DELAY || !*HAS_SCREEN {
        return;
    }
    let is_typed = progress.total_bytes.is_none() && io::stdin().is_terminal();
    let mut screen = screen();
    if progress.is_over {
        screen.clear_bar();
    } else if !screen.has_output && !is_typed {
        let bar = screen.bar.get_or_insert_with(|| new_bar(progress));
        bar.set_position(progress.bytes_read);
    }
}

fn new_bar(progress: Progress) -> ProgressBar {
    let (bar, template) = match progress.total_bytes {
        Some(total) => (
            ProgressBar::new(total),
            "{wide_bar} {percent}% of {total_bytes}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{bytes} read"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = bar.with_style(style).with_position(progress.bytes_read);
    bar.reset_eta();
    bar
}
