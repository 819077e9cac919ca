//! Messages name the engine's settings and the command's flags. Python's user knows keywords.

use dipnet_io::format::{self, Envelope};
use dipnet_query::internal::Setting;

/// The flags that take no value, of those that a message of the reader may name.
const SWITCHES: [(&str, &str); 6] = [
    ("--csv", "format='csv'"),
    ("--tsv", "format='tsv'"),
    ("--jsonl", "format='jsonl'"),
    ("--no-header", "no_header=True"),
    ("--strip-ansi", "strip_ansi=True"),
    ("--bounds", "bounds=True"),
];

/// The flags that take a value.
const FLAGS: [(&str, &str); 8] = [
    ("--format", "format"),
    ("--unwrap", "unwrap"),
    ("--log-format", "log_format"),
    ("--regex", "regex"),
    ("--skip-lines", "skip_lines"),
    ("--time", "time"),
    ("--last", "last"),
    ("--let", "let"),
];

pub(super) fn with_keywords(message: &str) -> String {
    let message = Setting::reword(message, |setting| match setting {
        Setting::Key => "`fields`",
        Setting::Filter => "`where`",
        Setting::Let => "`let`",
        Setting::IgnoreCase => "`ignore_case`",
        Setting::Clock => "`time`",
        Setting::Zone => "`tz`",
        Setting::TimeFormat => "`time_format`",
        Setting::Year => "`year`",
        Setting::Last => "`last`",
        Setting::Lateness => "`lateness`",
        Setting::LatenessEnd => "lateness='end'",
        Setting::Fill => "`fill`",
        Setting::Memory => "`memory`",
        Setting::Strict => "strict=True",
        Setting::DecimalMark => "`decimal_mark`",
        Setting::Bounds => "bounds=True",
        Setting::By => "GROUP BY",
        Setting::Limit => "LIMIT",
        Setting::Window => "a window",
        _ => "a setting of the command",
    });
    // A short flag may as well be part of a record that is quoted, so only these phrases change.
    let message = (message.replace("-d goes with", "`delimiter` goes with")).replace(
        "name other fields with -f, or select them in a query",
        "select other fields",
    );
    let mut words = message.split(' ').peekable();
    let mut reworded = Vec::new();
    while let Some(word) = words.next() {
        let (flag, mut rest) = without_punctuation(word);
        let switch = SWITCHES.iter().find(|it| it.0 == flag);
        let keyword = match (switch, FLAGS.iter().find(|it| it.0 == flag)) {
            (Some((_, keyword)), _) => keyword.to_string(),
            (_, Some((_, keyword))) => match words
                .next_if(|next| rest.is_empty() && is_value(without_punctuation(next).0))
            {
                Some(next) => {
                    let value;
                    (value, rest) = without_punctuation(next);
                    format!("{keyword}='{value}'")
                }
                None => format!("`{keyword}`"),
            },
            _ => flag.into(),
        };
        reworded.push(keyword + rest);
    }
    reworded.join(" ")
}

fn without_punctuation(word: &str) -> (&str, &str) {
    word.split_at(word.trim_end_matches([',', ';', ':', '.', ')']).len())
}

/// Whether `word` is the value of the flag before it, as in "read it with --format json".
fn is_value(word: &str) -> bool {
    format::by_name(word).is_some() || Envelope::ALL.iter().any(|it| it.name() == word)
}
