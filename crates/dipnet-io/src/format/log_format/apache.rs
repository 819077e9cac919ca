//! Apache's `LogFormat "STRING" [NICKNAME]`, or its string alone.

use jiff::civil::date;
use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use super::nginx;
use super::template::{Shape, Template, split_quoted, unescape};

/// Whether `text` is Apache's, and not nginx's.
pub(super) fn is_meant(text: &str) -> bool {
    let is_nginx = text.trim_start().starts_with(nginx::DIRECTIVE);
    !is_nginx && text.matches('%').count() > text.matches('$').count()
}

pub(super) fn parse(text: &str) -> Result<Template, String> {
    // A backslash at the end of a line continues it.
    let text = text.replace("\\\r\n", "").replace("\\\n", "");
    let format = unescape(string_of(&text)?);
    let mut template = Template::default();
    // The pattern of the last variable, if it is a time that the next directive may add to.
    let mut time: Option<String> = None;
    let mut rest = &*format;
    while let Some((before, after)) = rest.split_once('%') {
        template.push_text(before);
        let (directive, after) = Directive::read(after)?;
        rest = after;
        match (directive.letters, directive.argument) {
            ("%", _) => template.push_text("%"),
            ("t", argument) => time = push_time(&mut template, argument, time),
            _ => {
                template.push_variable(&directive.name()?);
                time = None;
            }
        }
    }
    template.push_text(rest);
    Ok(template)
}

/// The format itself, without the directive and the quotes that may be around it.
fn string_of(text: &str) -> Result<&str, String> {
    let (first, rest) = (text.trim().split_once(char::is_whitespace)).unwrap_or_default();
    let rest = rest.trim_start();
    let arguments = match &*first.to_ascii_lowercase() {
        "logformat" => rest,
        "customlog" | "globallog" => {
            let after_file = split_quoted(rest).or_else(|| rest.split_once(char::is_whitespace));
            after_file.unwrap_or_default().1.trim_start()
        }
        // In `"%r" %>s` the quotes are part of each line of the log.
        _ => {
            let is_whole = |it: &(&str, &str)| it.0.matches('%').count() > 1 && !it.1.contains('%');
            return Ok((split_quoted(text.trim()).filter(is_whole)).map_or(text, |it| it.0));
        }
    };
    let quoted = split_quoted(arguments).map(|(string, _)| string);
    quoted.ok_or_else(|| "expected the directive's format in quotes".into())
}

/// What follows a `%`.
struct Directive<'a> {
    /// Whether it has `>`, which asks about the last request of an internal redirect.
    is_final: bool,
    argument: &'a str,
    letters: &'a str,
}

impl<'a> Directive<'a> {
    /// Also returns the text after it.
    fn read(mut text: &'a str) -> Result<(Self, &'a str), String> {
        let (mut is_final, mut argument) = (false, "");
        loop {
            let len = match text.as_bytes() {
                // A list of statuses makes the value `-` for the others.
                [modifier @ (b'<' | b'>' | b'!' | b',' | b'0'..=b'9'), ..] => {
                    is_final |= *modifier == b'>';
                    text = &text[1..];
                    continue;
                }
                [b'{', ..] => {
                    (argument, text) = (text[1..].split_once('}')).ok_or("a `{` is not closed")?;
                    continue;
                }
                [b'^', ..] => 3,
                _ => 1,
            };
            let (letters, rest) = (text.split_at_checked(len))
                .ok_or("expected a letter after each `%`; write %% for the sign itself")?;
            let directive = Self {
                is_final,
                argument,
                letters,
            };
            return Ok((directive, rest));
        }
    }

    /// The name of nginx's variable for the same thing, where there is one.
    fn name(&self) -> Result<String, String> {
        let argument = self.argument.to_ascii_lowercase().replace('-', "_");
        let name = match (self.letters, &*argument) {
            ("i", _) => return Ok(format!("http_{argument}")),
            ("o", _) => return Ok(format!("sent_http_{argument}")),
            ("C", _) => return Ok(format!("cookie_{argument}")),
            ("e", _) => return Ok(format!("env_{argument}")),
            ("n", _) => return Ok(format!("note_{argument}")),
            ("c", _) => return Ok(format!("ssl_{argument}")),
            ("^ti", _) => return Ok(format!("trailer_{argument}")),
            ("^to", _) => return Ok(format!("sent_trailer_{argument}")),
            ("x", name) => name,
            ("a" | "h", "c") => "realip_remote_addr",
            ("a", _) => "remote_addr",
            ("A", _) => "server_addr",
            ("b" | "B", _) => "body_bytes_sent",
            ("D", _) | ("T", "us") => "request_time_us",
            ("T", "ms") => "request_time_ms",
            ("T", _) => "request_time",
            ("f", _) => "request_filename",
            ("h", _) => "remote_host",
            ("H", _) => "server_protocol",
            ("I", _) => "request_length",
            ("k", _) => "keepalive_requests",
            ("l", _) => "remote_logname",
            ("L", _) => "log_id",
            ("m", _) => "request_method",
            ("O", _) => "bytes_sent",
            ("p", "remote") => "remote_port",
            ("p", _) => "server_port",
            ("P", "tid" | "hextid") => "tid",
            ("P", _) => "pid",
            ("q", _) => "query",
            ("r", _) => "request",
            ("R", _) => "handler",
            ("s", _) if self.is_final => "status",
            ("s", _) => "original_status",
            ("S", _) => "bytes_transferred",
            ("u", _) => "remote_user",
            ("U", _) => "uri",
            ("v", _) => "server_name",
            ("V", _) => "host",
            ("X", _) => "connection_status",
            ("^FB", _) => "first_byte_time_us",
            (letters, _) => return Err(format!("%{letters} is not one of Apache's directives")),
        };
        Ok(name.into())
    }
}

/// Adds `%{argument}t`, and returns its pattern. One time may be written by several directives, as
/// in `%{%F %T}t.%{msec_frac}t %{%z}t`, so this may only add to the `earlier` pattern.
fn push_time(template: &mut Template, argument: &str, earlier: Option<String>) -> Option<String> {
    let argument = (["begin:", "end:"].iter())
        .find_map(|moment| argument.strip_prefix(moment))
        .unwrap_or(argument);
    let mut pattern = match argument {
        "" | "begin" | "end" => {
            template.push_text("[");
            template.push_variable("time_local");
            template.push_text("]");
            return None;
        }
        "msec" | "usec" => {
            template.push_variable("time_local").shape = Shape::Number;
            return None;
        }
        "sec" => "%s",
        "msec_frac" | "usec_frac" => "%f",
        pattern => pattern,
    }
    .to_owned();
    // A pattern that repeats part of the earlier one is another time.
    let adds_to = |earlier: &String| {
        let mut letters = pattern.split('%').skip(1).filter_map(|it| it.get(..1));
        letters.all(|letter| letter != "s" && !earlier.contains(&format!("%{letter}")))
    };
    if let Some(earlier) = earlier.filter(adds_to)
        && let Some(last) = template.variables.pop()
    {
        pattern = format!("{earlier}{}{pattern}", last.suffix.replace('%', "%%"));
    }
    // No month or weekday has a shorter name than this day's.
    let shortest = date(2006, 5, 1)
        .at(0, 0, 0, 0)
        .to_zoned_datetime(TimeZone::UTC)
        .ok()?;
    let shortest = strtime::format(&pattern, &shortest).map_or(0, |it| it.len());
    let variable = template.push_variable("time_local");
    variable.shape = Shape::Time(shortest);
    variable.time_format = pattern.parse().unwrap_or_default();
    Some(pattern)
}
