//! What `-h` prints: one screen with a command's chosen flags. `--help` has them all.

use clap::{Arg, Command};

/// The flags of each command that `-h` shows. A flag stays out until it is named here.
const CHOSEN: &[(&str, &str)] = &[
    (
        "top",
        "fields limit by where let weight format window last every bounds to save",
    ),
    (
        "distinct",
        "fields by where let format window last hashes-only bounds to save",
    ),
    (
        "freq",
        "fields key by where weight format window bounds to save",
    ),
    (
        "quantile",
        "fields percentiles by where let format time window last every bounds to save",
    ),
    (
        "hist",
        "fields bins log by where let weight format window every to save",
    ),
    (
        "count",
        "by where let weight format time window last fail-above every to save",
    ),
    ("describe", "fields where format memory bounds json to save"),
    ("trend", "fields limit rank where weight format bounds to"),
    (
        "overlap",
        "fields where format memory secret-file bounds json to",
    ),
    (
        "sample",
        "size rate fields by where weight format seed save",
    ),
    ("bloom", "fields output rate capacity where format"),
    ("filter", "fields invert where format"),
    ("uniq", "fields by where format memory"),
    (
        "query",
        "file stream into format time checkpoint every bounds json to",
    ),
    ("merge", "output secret-file"),
    ("show", "limit percentiles key bounds json to"),
];

/// Shorter help for the chosen flags whose own would take a second line.
const SHORTER: &[(&str, &str)] = &[
    ("bounds", "Add the least and the most of each answer"),
    ("by", "Answer for each value of these fields"),
    ("capacity", "How many keys to size the filter for"),
    ("checkpoint", "Keep the state here, and go on from it"),
    ("every", "Print the answer so far this often"),
    ("fail-above", "Exit with 1 if an answer may be above this"),
    ("fields", "Fields by name or from 1, as in 7 or ip,status"),
    ("file", "Read the statements from this file"),
    ("format", "csv, jsonl, combined and others in --help"),
    ("hashes-only", "Keep no raw keys, and suit `overlap`"),
    ("into", "Write the rows of INTO NAME to this file"),
    ("key", "A key to ask about; give it once for each"),
    ("last", "Answer for the last 1000 records, or the last 5m"),
    ("let", "Add a field, as in 'page=UrlPath(path)'"),
    ("limit", "How many rows to print"),
    ("memory", "The most memory to use, such as 256M"),
    ("output", "Where to save the result"),
    ("percentiles", "The percentiles to print, such as 50,99.9"),
    ("rank", "Order by volume, or by delta"),
    ("rate", "A share, such as 1%"),
    ("save", "Save the result, to show or merge later"),
    ("secret-file", "Hash with the secret in this file"),
    ("size", "Keep this many records"),
    ("stream", "Read what FROM calls NAME from here"),
    ("time", "The field with each record's time"),
    ("to", "Print csv or prometheus"),
    ("weight", "Count each record as this field's value"),
    ("where", "Use only these records, as in 'status >= 500'"),
    ("window", "Answer for each window, such as 1h or day"),
];

const EXAMPLES: usize = 2;
const WIDTH: usize = 80;

/// `root`, with its help and that of each command cut to one screen.
pub(super) fn brief(root: Command) -> Command {
    let names = Vec::from_iter(root.get_subcommands().map(|it| it.get_name().to_owned()));
    let root = root.disable_help_subcommand(true);
    let root = root.help_template("{usage-heading} {usage}\n\n{subcommands}{after-help}");
    (names.iter()).fold(root, |root, name| root.mut_subcommand(name, shorten))
}

fn shorten(command: Command) -> Command {
    let name = command.get_name().to_owned();
    let chosen = CHOSEN.iter().find(|(command, _)| *command == name);
    let chosen = Vec::from_iter(chosen.map_or("", |(_, flags)| flags).split(' '));
    let examples = command
        .get_before_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let examples = (examples.lines())
        .filter(|line| line.contains("dipnet") && line.len() <= WIDTH)
        .filter(|line| line.matches('\'').count() % 2 == 0 && !line.ends_with('\\'));
    let examples = Vec::from_iter(examples.take(EXAMPLES)).join("\n");
    let flags = chosen.iter().filter_map(|&flag| {
        let argument = command
            .get_arguments()
            .find(|it| it.get_long() == Some(flag))?;
        Some(line(argument, flag))
    });
    let flags = String::from_iter(flags);
    let heading = if examples.is_empty() {
        ""
    } else {
        "Examples:\n"
    };
    command.help_template(format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{flags}\n{heading}{examples}\n\n\
         `dipnet {name} --help` has every flag.\n"
    ))
}

fn line(argument: &Arg, long: &str) -> String {
    let short = (argument.get_short()).map_or(String::new(), |short| format!("-{short},"));
    let value = argument
        .get_value_names()
        .filter(|_| argument.get_action().takes_values());
    let value = value.map_or(String::new(), |names| {
        format!(" {}", names[0]).replace("[:FORMAT]", "")
    });
    let shorter = SHORTER.iter().find(|(flag, _)| *flag == long);
    let own = argument
        .get_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let help = shorter.map_or(&*own, |(_, help)| help);
    format!("  {short:3} {:22}  {help}\n", format!("--{long}{value}"))
}
