//! Checks what a user of one published crate would find, which building the workspace as a whole
//! cannot show: there, every crate gets the features that any other asks for.

use std::{collections::BTreeSet, fs, path::PathBuf, process::Command};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::workspace::{Package, Workspace, cargo, output};

/// The most crates that a program gets by depending on `dipnet-linear`, that one included.
const MOST_CRATES_FOR_LINEAR: usize = 25;

pub(crate) fn run() -> Result<()> {
    let workspace = Workspace::read()?;
    for package in workspace.published() {
        let check = || {
            check_files(package)?;
            check_pins(package)?;
            check_rust_version(&workspace, package)?;
            check_features(package)?;
            check_no_std(&workspace, package)
        };
        check().with_context(|| format!("{} is not fit to publish", package.name))?;
    }

    let crates = crates_for("dipnet-linear")?.len();
    ensure!(
        crates <= MOST_CRATES_FOR_LINEAR,
        "dipnet-linear brings {crates} crates, and may bring {MOST_CRATES_FOR_LINEAR}"
    );
    println!("The packages are in order. dipnet-linear brings {crates} crates.");
    Ok(())
}

fn check_files(package: &Package) -> Result<()> {
    let name = &package.name;
    let files = output(&mut cargo(&format!(
        "package --list --allow-dirty -p {name}"
    )))?;
    for needed in ["README.md", "LICENSE-APACHE", "LICENSE-MIT"] {
        ensure!(
            files.lines().any(|file| file == needed),
            "it lacks {needed}"
        );
    }
    let test = files.lines().find(|file| file.starts_with("tests"));
    ensure!(
        test.is_none(),
        "it holds tests, which need the unpublished test kit; set `include.workspace`"
    );
    Ok(())
}

fn check_pins(package: &Package) -> Result<()> {
    let pin = format!("={}", package.version);
    for sibling in &package.dependencies {
        ensure!(
            sibling.path.is_none() || sibling.kind.is_some() || sibling.req == pin,
            "it takes {} {}, but siblings share their internals and so need {pin}",
            sibling.name,
            sibling.req
        );
    }
    Ok(())
}

fn check_rust_version(workspace: &Workspace, package: &Package) -> Result<()> {
    let numbers = |version: &str| {
        let mut parts = version.split('.').map(|part| part.parse().unwrap_or(0));
        [(); 3].map(|()| parts.next().unwrap_or(0_u32))
    };
    let stated = package.rust_version.as_deref();
    let stated = stated.context("it states no rust-version")?;
    let crates = crates_for(&package.name)?;
    for other in &workspace.packages {
        let id = format!("{} v{}", other.name, other.version);
        if let Some(needed) = &other.rust_version {
            ensure!(
                !crates.contains(&id) || numbers(needed) <= numbers(stated),
                "its rust-version is {stated}, but {id} needs {needed}"
            );
        }
    }
    Ok(())
}

/// Builds the crate with each of its features alone.
fn check_features(package: &Package) -> Result<()> {
    let name = &package.name;
    for feature in package.features.keys().filter(|name| *name != "default") {
        let check = format!("check -p {name} --no-default-features --features {feature}");
        output(&mut cargo(&check))?;
    }
    Ok(())
}

/// Uses a `no-std` crate from one with a panic handler, which clashes with that of `std` if any
/// dependency brings it in. That needs no embedded target to be installed.
fn check_no_std(workspace: &Workspace, package: &Package) -> Result<()> {
    #[derive(Deserialize)]
    struct Message {
        #[serde(default)]
        filenames: Vec<PathBuf>,
    }

    if !package.is_no_std() {
        return Ok(());
    }
    let name = &package.name;
    let check =
        format!("check -p {name} --no-default-features --message-format json-render-diagnostics");
    let messages = output(&mut cargo(&check))?;
    // The crate itself is the last thing built.
    let library = messages
        .lines()
        .rev()
        .find_map(|line| serde_json::from_str::<Message>(line).ok()?.filenames.pop())
        .context("cargo named no library")?;

    let directory = tempfile::tempdir_in(&workspace.target_directory)?;
    let probe = "#![no_std]
        extern crate probed;
        #[panic_handler]
        fn panic(_: &core::panic::PanicInfo) -> ! { loop {} }";
    fs::write(directory.path().join("probe.rs"), probe)?;
    output(
        Command::new("rustc")
            .current_dir(directory.path())
            .args(["probe.rs", "--crate-type=lib", "--emit=metadata"])
            .arg(format!("--extern=probed={}", library.display()))
            .arg("-L")
            .arg(library.parent().context("the library is in no directory")?),
    )
    .context("it needs `std` without its `std` feature")?;
    Ok(())
}

/// The name and version of each crate that building the package `name` takes on this platform.
fn crates_for(name: &str) -> Result<BTreeSet<String>> {
    let tree = format!("tree -p {name} --all-features --edges normal,build --prefix none");
    let name_and_version = |line: &str| Vec::from_iter(line.split(' ').take(2)).join(" ");
    Ok(output(&mut cargo(&tree))?
        .lines()
        .map(name_and_version)
        .collect())
}
