//! A log format as variables with fixed text between them, whichever server it is for.

use crate::time::TimeFormat;

/// Matching goes one call deeper for each variable.
const MAX_VARIABLES: usize = 256;

#[derive(Clone, Debug, Default)]
pub(super) struct Template {
    /// The text before the first variable.
    pub(super) prefix: String,
    pub(super) variables: Vec<Variable>,
    /// Whether the server leaves the quotes in a value as they are, as with `escape=none`.
    pub(super) has_bare_quotes: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Variable {
    pub(super) name: String,
    pub(super) shape: Shape,
    /// How it is written, if it is a time that the format spells out.
    pub(super) time_format: TimeFormat,
    /// The text between it and the next variable.
    pub(super) suffix: String,
}

/// What a variable's value can look like. This says where a value with blanks ends, and keeps a
/// line of another format from being read with its fields shifted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Number,
    /// It has no space.
    Word,
    /// Words joined by `, ` or ` : `, as nginx lists each upstream that it tried.
    List,
    /// A method, a path and a protocol.
    Request,
    /// A time of at least this many bytes.
    Time(usize),
    /// `?` or nothing.
    QuestionMark,
    Any,
}

impl Shape {
    fn of(name: &str) -> Self {
        match name {
            "status"
            | "original_status"
            | "body_bytes_sent"
            | "bytes_sent"
            | "bytes_received"
            | "request_length"
            | "request_time"
            | "request_time_ms"
            | "request_time_us"
            | "session_time"
            | "msec"
            | "connection"
            | "connection_requests"
            | "pid"
            | "remote_port"
            | "server_port"
            | "gzip_ratio" => Self::Number,
            "remote_logname"
            | "server_addr"
            | "server_name"
            | "host"
            | "scheme"
            | "request_method"
            | "server_protocol"
            | "request_id"
            | "pipe"
            | "ssl_protocol"
            | "ssl_cipher"
            | "upstream_cache_status" => Self::Word,
            "remote_addr"
            | "remote_host"
            | "http_x_forwarded_for"
            | "proxy_add_x_forwarded_for"
            | "upstream_addr"
            | "upstream_status"
            | "upstream_response_length"
            | "upstream_bytes_received"
            | "upstream_bytes_sent" => Self::List,
            _ if name.starts_with("upstream_") && name.ends_with("_time") => Self::List,
            "request" => Self::Request,
            "time_local" => Self::Time("29/Jan/2025:13:04:05 +0000".len()),
            "time_iso8601" => Self::Time("2025-01-29T13:04:05Z".len()),
            "is_args" => Self::QuestionMark,
            _ => Self::Any,
        }
    }
}

impl Variable {
    /// The byte that its value begins with, if it has one. That ends the variable before it, as in
    /// `$host$request_uri`.
    pub(super) fn first_byte(&self) -> Option<u8> {
        match &*self.name {
            "uri" | "request_uri" | "document_uri" => Some(b'/'),
            "is_args" | "query" => Some(b'?'),
            _ => None,
        }
    }
}

impl Template {
    pub(super) fn push_text(&mut self, text: &str) {
        let last = self.variables.last_mut();
        *last.map_or(&mut self.prefix, |last| &mut last.suffix) += text;
    }

    pub(super) fn push_variable(&mut self, name: &str) -> &mut Variable {
        let index = self.variables.len();
        self.variables.push(Variable {
            name: name.into(),
            shape: Shape::of(name),
            time_format: TimeFormat::Detect,
            suffix: String::new(),
        });
        &mut self.variables[index]
    }

    /// Refuses a format that can't be matched against a line.
    pub(super) fn checked(mut self) -> Result<Self, String> {
        let Some(last) = self.variables.last_mut() else {
            return Err(
                "expected nginx's variables, such as $remote_addr, or Apache's, such as \
                        %h; put the format in single quotes, so that the shell leaves them alone. \
                        A format with a name, such as combined, goes after --format"
                    .into(),
            );
        };
        last.suffix.truncate(last.suffix.trim_end().len());
        let mut texts = self.variables.iter().map(|it| &it.suffix);
        if self.prefix.contains('\n') || texts.any(|text| text.contains('\n')) {
            return Err(
                "the format has a line break, and a record must be one line; to give it \
                        on several lines, keep the quotes around each"
                    .into(),
            );
        } else if self.variables.len() > MAX_VARIABLES {
            return Err(format!("a format may have {MAX_VARIABLES} variables"));
        }
        Ok(self)
    }

    /// Whether a line shows where this variable begins and where it ends.
    pub(super) fn is_delimited(&self, index: usize) -> bool {
        let has_end = |index: usize| {
            let (this, next) = (&self.variables[index], self.variables.get(index + 1));
            !this.suffix.is_empty()
                || this.shape == Shape::QuestionMark
                || next.is_none_or(|next| next.first_byte().is_some())
        };
        has_end(index) && index.checked_sub(1).is_none_or(has_end)
    }
}

/// The string in quotes that `text` begins with, as it is written, and the text after it.
pub(super) fn split_quoted(text: &str) -> Option<(&str, &str)> {
    let quote = text.chars().next().filter(|it| matches!(it, '"' | '\''))?;
    let mut characters = text.char_indices().skip(1);
    loop {
        match characters.next()? {
            (_, '\\') => _ = characters.next(),
            (at, next) if next == quote => return Some((&text[1..at], &text[at + 1..])),
            _ => {}
        }
    }
}

/// Undoes the escapes that both servers allow in their configuration.
pub(super) fn unescape(text: &str) -> String {
    let (mut plain, mut characters) = (String::new(), text.chars().peekable());
    while let Some(next) = characters.next() {
        let escaped = characters.next_if(|&it| next == '\\' && "\"'\\trn".contains(it));
        plain.push(match escaped {
            Some('t') => '\t',
            Some('r') => '\r',
            Some('n') => '\n',
            _ => escaped.unwrap_or(next),
        });
    }
    plain
}
