//! Output to a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Stdio};

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{Winsize, tcsetwinsize};
use unicode_width::UnicodeWidthStr;

use crate::harness::{Folder, numbers};

/// A terminal `columns` wide, and its screen.
fn terminal(columns: u16) -> (File, File) {
    let screen = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    rustix::io::fcntl_setfd(&screen, rustix::io::FdFlags::CLOEXEC).unwrap();
    grantpt(&screen).and_then(|()| unlockpt(&screen)).unwrap();
    let name = ptsname(&screen, Vec::new()).unwrap().into_string().unwrap();
    let terminal = File::options().write(true).open(name).unwrap();
    tcsetwinsize(
        &terminal,
        Winsize {
            ws_row: 10,
            ws_col: columns,
            ws_xpixel: 0,
            ws_ypixel: 0,
        },
    )
    .unwrap();
    (terminal, screen.into())
}

/// Starts a command whose output is a terminal `columns` wide, and returns that terminal's screen.
fn start(folder: &Folder, line: &str, columns: u16) -> (Child, File) {
    let (terminal, screen) = terminal(columns);
    let mut command = folder.command(line);
    command
        .env("NO_COLOR", "1")
        .env("TERM", "xterm")
        .stdin(Stdio::piped())
        .stdout(terminal);
    (command.spawn().unwrap(), screen)
}

fn shown(line: &str, input: impl AsRef<[u8]>, columns: u16) -> String {
    let folder = Folder::with("in", input);
    let (mut child, mut screen) = start(&folder, &format!("{line} in"), columns);
    let mut bytes = Vec::new();
    // Linux reports the end of a terminal's output as an error.
    _ = screen.read_to_end(&mut bytes);
    assert!(child.wait().unwrap().success());
    String::from_utf8(bytes).unwrap().replace("\r\n", "\n")
}

#[test]
fn an_error_in_sql_points_at_its_place_on_a_terminal_alone() {
    let folder = Folder::new();
    for (line, pointer) in [
        (
            "query 'SELECT a\nFROM s JOIN t'",
            "  FROM s JOIN t\n         ^\n",
        ),
        ("top --where 'a = Lag(b)'", "  a = Lag(b)\n      ^\n"),
        (
            "top --let 'a=RegexMatch(b, `(`)'",
            "  RegexMatch(b, '(')\n                ^\n",
        ),
    ] {
        let (terminal, mut screen) = terminal(80);
        let status = folder.command(line).stderr(terminal).status().unwrap();
        let mut shown = String::new();
        _ = screen.read_to_string(&mut shown);
        let piped = folder.run(line).stderr;
        assert_eq!((status.code(), piped.lines().count()), (Some(2), 1));
        assert_eq!(shown.replace("\r\n", "\n"), piped + pointer);
    }
}

#[test]
fn a_table_has_aligned_columns_and_bars() {
    let input = format!(
        "k,g\n{}{},y\n",
        "日本,x\n".repeat(1200),
        "abc,x\n".repeat(300)
    );
    let expected = "\
count  share                        k        g
1,200  79.9%  ████████████████████  日本     x
  300  20.0%  █████                 abc      x
    1   0.1%  ▏                     (empty)  y
";
    assert_eq!(shown("top --csv -f k,g", input, 46), expected);
    assert_eq!(shown("count", "a\n", 80), "1\n");
    assert!(shown("distinct --memory 16K", numbers(0..20_000), 80).contains('±'));
}

#[test]
fn shares_are_of_each_group_and_count_the_keys_not_shown() {
    let table = shown(
        "top -f 2 --by 1 --weight 3 --decimals 1 -n 1",
        "a x 1.5\na y 0.5\nb x 2\n",
        24,
    );
    assert_eq!(
        table,
        "total   share  2  1\n  1.5   75.0%  x  a\n  2.0  100.0%  x  b\n"
    );
}

#[test]
fn a_group_has_its_percentiles_in_one_row_and_means_are_rounded() {
    let input = "a 1\na 2\na 7\nb 1000\n";
    let expected = "1     p0    p50\na      1      2\nb  1,000  1,000\n";
    assert_eq!(shown("quantile -f 2 --by 1 -p 0,50", input, 80), expected);
    let sql = "query 'SELECT Avg($2) AS m FROM s WHERE $1 = `a`'";
    assert_eq!(shown(sql, input, 80), "      m\n3.33333\n");
}

#[test]
fn a_description_has_a_few_lines_for_each_field() {
    let expected = "\
n: integer
  count 3  missing 0  distinct 2
  min 1  max 2  mean 1.33333
  p25 1  median 1  p75 2
  commonest 1 (2), 2 (1)
";
    assert_eq!(shown("describe", "n\n1\n1\n2\n", 40), expected);
}

#[test]
fn keys_cannot_alter_the_terminal_or_shift_a_column() {
    let keys = [
        "\x1b[2J\x1b]0;title\x07",
        "a\tb",
        "a\nb",
        "\r\x08",
        "\u{9b}31m\u{202e}",
        &"long/".repeat(50),
        &"語".repeat(90),
    ];
    let input = keys.iter().fold("k,end\n".to_owned(), |input, key| {
        input + &format!("\"{key}\",$\n")
    });
    for columns in [31, 60, 200] {
        let table = shown("top --csv -f k,end", &input, columns);
        let widths: Vec<_> = table
            .lines()
            .skip(1)
            .map(|line| line.strip_suffix('$').unwrap().width())
            .collect();
        assert_eq!(widths, [widths[0]; 7], "{table}");
        assert!(
            table.lines().all(|line| line.width() <= columns.into()),
            "{table}"
        );
    }
    for command in [
        "top --csv -f k",
        "top --csv -f k --json",
        "top --csv -f k --to csv",
        "top --csv -f k --to prometheus",
        "describe --csv",
        "uniq --csv",
        "sample -n 9 --csv",
    ] {
        let text = shown(command, &input, 80).replace("\r\n", "\n");
        assert!(
            !text.contains(|c: char| (c.is_control() && !"\n\t".contains(c)) || c == '\u{202e}'),
            "{text:?}"
        );
    }
    let refusal = Folder::with("in", "\x1b[2J\n").run("count --jsonl in");
    assert!(!refusal.fails(r"\x1b[2J").stderr.contains('\x1b'));
}

#[test]
fn every_redraws_in_place_within_the_screen() {
    let folder = Folder::new();
    let (mut child, mut screen) = start(&folder, "top -n 50 --every 20ms", 80);
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(numbers(0..50).as_bytes()).unwrap();
    // The status, a heading, six rows, and the line that counts the rest.
    let redraw = "… and 44 more\r\n\x1b[J\x1b[?7h\r\x1b[9A";
    let mut bytes = Vec::new();
    while !String::from_utf8_lossy(&bytes).contains(redraw) {
        assert!(bytes.len() < 100_000, "{}", String::from_utf8_lossy(&bytes));
        let mut chunk = [0; 4096];
        let len = screen.read(&mut chunk).unwrap();
        bytes.extend(&chunk[..len]);
    }
    drop(stdin);
    _ = screen.read_to_end(&mut bytes);
    assert!(child.wait().unwrap().success());
    let text = String::from_utf8(bytes).unwrap();
    assert!(text.contains("Z  50 records read\r\n"), "{text}");
    assert_eq!(text.rsplit_once("\x1b[J").unwrap().1.lines().count(), 51);
}
