//! Lists the commands and their flags for `cargo xtask api`, which compares them with `api.txt`.

use clap::{Arg, ArgAction, Command, CommandFactory};

use super::Cli;

fn list(command: &Command, path: &str, kept: &str, lines: &mut Vec<String>) {
    lines.push(path.to_owned());
    let aliases = command.get_all_aliases();
    lines.extend(aliases.map(|alias| format!("{path} [alias: {alias}]")));
    let arguments = command.get_arguments();
    lines.extend(arguments.flat_map(|argument| lines_of(argument, path, kept)));
    for inner in command.get_subcommands() {
        if inner.get_name() != "help" {
            list(inner, &format!("{path} {}", inner.get_name()), kept, lines);
        }
    }
}

/// A line of the `kept` listing never changes. So if one has some of an argument's values, each of
/// the others gets a line of its own.
fn lines_of(argument: &Arg, path: &str, kept: &str) -> Vec<String> {
    let line = |values: &[&str]| format!("{path} {}", describe(argument, values));
    let allowed = argument.get_possible_values();
    let values = Vec::from_iter(allowed.iter().flat_map(|it| it.get_name_and_aliases()));
    let listed_in = |kept: &str| {
        let listed = kept
            .split_once("[values: ")
            .and_then(|it| it.1.split_once(']'));
        let listed = listed.map_or("", |it| it.0);
        let is_listed = |value: &&str| listed.split(", ").any(|it| it == *value);
        let (old, new): (Vec<&str>, Vec<&str>) = values.iter().copied().partition(is_listed);
        (line(&old) == kept).then_some((old, new))
    };
    let (old, new) = (kept.lines().find_map(listed_in)).unwrap_or((values.clone(), Vec::new()));
    let own_line = |value: &&str| format!("{path} {argument} [value: {value}]");
    [vec![line(&old)], new.iter().map(own_line).collect()].concat()
}

fn describe(argument: &Arg, values: &[&str]) -> String {
    let short = argument
        .get_short()
        .filter(|_| argument.get_long().is_some());
    let mut line = short.map_or(String::new(), |short| format!("-{short}, "));
    line += &argument.to_string();
    let mut note = |label: &str, values: Vec<String>| {
        if !values.is_empty() {
            line += &format!(" [{label}: {}]", values.join(", "));
        }
    };

    let aliases = argument.get_all_aliases().unwrap_or_default();
    note("alias", aliases.into_iter().map(String::from).collect());
    note(
        "position",
        Vec::from_iter(argument.get_index().map(|index| index.to_string())),
    );
    if argument.get_action().takes_values() {
        note("values", values.iter().copied().map(String::from).collect());
        note("default", defaults(argument));
    }
    if argument.is_required_set() {
        line += " [required]";
    }
    if matches!(argument.get_action(), ArgAction::Append) {
        line += " [repeats]";
    }
    line
}

/// A default that is worked out later is unknown to clap, and is stated only in the help.
fn defaults(argument: &Arg) -> Vec<String> {
    let help = argument
        .get_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let stated = help
        .split_once("[default: ")
        .and_then(|(_, rest)| rest.split_once(']'));
    let known = argument.get_default_values().iter();
    let known = known.map(|value| value.to_string_lossy().into_owned());
    known
        .chain(stated.map(|(value, _)| value.to_owned()))
        .collect()
}

#[test]
fn the_listing_has_names_values_and_defaults() {
    let mut command = Cli::command();
    command.build();
    let mut lines = Vec::new();
    let kept = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/api.txt")).unwrap();
    list(&command, "dipnet", &kept, &mut lines);

    let has = |start: &str, part: &str| {
        lines
            .iter()
            .any(|line| line.starts_with(start) && line.contains(part))
    };
    assert!(has("dipnet top -n", "[default: 10]"));
    assert!(has("dipnet completions <SHELL>", "[values: bash, "));
    for line in kept.lines() {
        assert!(lines.iter().any(|it| it == line), "gone: {line}");
    }
    if let Some(path) = std::env::var_os("DIPNET_LIST_FLAGS") {
        std::fs::write(path, lines.join("\n") + "\n").unwrap();
    }
}
