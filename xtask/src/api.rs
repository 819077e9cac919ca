//! Compares each published crate with its `api.txt`, or rewrites that file.

use std::{collections::BTreeSet, fs};

use anyhow::{Context, Result, ensure};
use regex::{Captures, Regex};

use crate::workspace::{Package, Workspace, cargo, output, own_file};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Rewrite the listings
    #[arg(long)]
    write: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    let workspace = Workspace::read()?;
    // Selecting the whole workspace, here and below, reuses what CI's other steps have built.
    output(
        cargo("doc --workspace --all-features --no-deps --lib")
            .env("RUSTDOC", own_file("rustdoc-unstable"))
            .env("RUSTDOCFLAGS", "-Z unstable-options --output-format json"),
    )?;

    let mut are_current = true;
    for package in workspace.published() {
        let listing = if package.is_library() {
            library_listing(&workspace, package)?
        } else {
            command_listing(&workspace)?
        };
        let path = package.file("api.txt");
        let kept = fs::read_to_string(&path).unwrap_or_default();
        if arguments.write {
            fs::write(&path, in_kept_order(&kept, &listing))
                .with_context(|| format!("could not write {}", path.display()))?;
            continue;
        }
        for difference in differences(&kept, &listing) {
            eprintln!("{}: {difference}", package.name);
            are_current = false;
        }
    }
    ensure!(
        are_current,
        "the API differs from the api.txt files. What is listed is kept for good, so restore \
         anything that has gone; to list what is new, run `cargo xtask api --write`"
    );
    Ok(())
}

fn library_listing(workspace: &Workspace, package: &Package) -> Result<String> {
    let name = package.crate_name();
    let json = workspace.target_directory.join(format!("doc/{name}.json"));
    let api = public_api::Builder::from_rustdoc_json(&json)
        .omit_blanket_impls(true)
        .build()
        .with_context(|| {
            format!(
                "could not read {}; rustdoc's JSON changes between toolchains, so public-api may \
                 need an update",
                json.display()
            )
        })?;

    let defaults = package.features.get("default");
    let features = package.features.keys().filter(|name| *name != "default");
    let mut listing = String::from_iter(features.map(|feature| {
        let is_default = defaults.is_some_and(|defaults| defaults.contains(feature));
        let mark = if is_default { " (default)" } else { "" };
        format!("feature {feature}{mark}\n")
    }));

    // Marker traits that come and go with the toolchain, and traits of the `internal` modules.
    let noise =
        Regex::new(r"\b(Freeze|StructuralPartialEq|TrivialClone|UnsafeUnpin|\w*Plumbing) for ")?;
    let path = Regex::new(r"\b([a-z_][a-z0-9_]*)::(?:[a-z_][a-z0-9_]*::)*([A-Z]\w*)")?;
    let mut is_in_trait_impl = false;
    for item in api.items() {
        let line = item.to_string();
        // Items come grouped under their `impl`. The trait already fixes the methods' signatures.
        let is_method = line.starts_with("pub fn ") && item.parent_id().is_some();
        if is_method && is_in_trait_impl && path.is_match(name_of(&line)) {
            continue;
        }
        if !line.starts_with("pub type ") {
            is_in_trait_impl = line.starts_with("impl") && line.contains(" for ");
        }
        if noise.is_match(&line) {
            continue;
        }
        // Another crate's items are named by the private module that defines them, which may move.
        listing += &path.replace_all(&line, |parts: &Captures<'_>| match &parts[1] {
            "core" | "alloc" | "std" => parts[2].to_owned(),
            owner if owner == name && !parts[0].contains("::sealed::") => parts[0].to_owned(),
            owner => format!("{owner}::{}", &parts[2]),
        });
        listing.push('\n');
    }
    Ok(listing)
}

/// A function's line, up to its parameters.
fn name_of(line: &str) -> &str {
    line.split_once('(').map_or(line, |(name, _)| name)
}

/// The command has no library to link with, so one of its tests writes out its flags.
fn command_listing(workspace: &Workspace) -> Result<String> {
    let directory = tempfile::tempdir_in(&workspace.target_directory)?;
    let path = directory.path().join("flags.txt");
    output(
        cargo("test --workspace --all-features --bin dipnet listing::")
            .env("DIPNET_LIST_FLAGS", &path),
    )?;
    fs::read_to_string(path).context("the command's test did not list its flags")
}

/// The lines that only one listing has. A changed line is both gone and new.
fn differences(kept: &str, current: &str) -> Vec<String> {
    let [kept, current] = [kept, current].map(|listing| BTreeSet::from_iter(listing.lines()));
    let gone = kept
        .difference(&current)
        .map(|line| format!("gone: {line}"));
    let new = current
        .difference(&kept)
        .map(|line| format!("new:  {line}"));
    gone.chain(new).collect()
}

/// The `current` lines, with those that are `kept` in their old order. An item that moves to another
/// file moves in the listing, which would look like a removal in a diff.
fn in_kept_order(kept: &str, current: &str) -> String {
    let is_current = BTreeSet::from_iter(current.lines());
    let mut lines = Vec::from_iter(kept.lines().filter(|line| is_current.contains(line)));
    let mut next = 0;
    for line in current.lines() {
        let mut places = (next..lines.len()).chain(0..next);
        let place = places.find(|&place| lines[place] == line);
        if place.is_none() {
            lines.insert(next, line);
        }
        next = place.unwrap_or(next) + 1;
    }
    lines.iter().flat_map(|line| [line, "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use super::{differences, in_kept_order};

    #[test]
    fn rewriting_moves_no_line() {
        assert_eq!(in_kept_order("a\nb\nc\n", "b\nx\na\ny\n"), "a\ny\nb\nx\n");
    }

    #[test]
    fn every_difference_but_order_is_reported() {
        assert!(differences("a\nb\n", "b\r\na\r\n").is_empty());
        assert_eq!(differences("a\nb\n", "a\n"), ["gone: b"]);
        assert_eq!(differences("a\n", "a\nb\n"), ["new:  b"]);
        assert_eq!(differences("a\nb\n", "a\nc\n"), ["gone: b", "new:  c"]);
    }
}
