//! What cargo knows of the workspace, and how to ask it more.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

#[derive(Deserialize)]
pub(crate) struct Workspace {
    /// The members and all that they depend on.
    pub(crate) packages: Vec<Package>,
    pub(crate) target_directory: PathBuf,
    workspace_members: Vec<String>,
}

#[derive(Deserialize)]
pub(crate) struct Package {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) rust_version: Option<String>,
    pub(crate) features: BTreeMap<String, Vec<String>>,
    pub(crate) dependencies: Vec<Dependency>,
    categories: Vec<String>,
    id: String,
    manifest_path: PathBuf,
    publish: Option<Vec<String>>,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
pub(crate) struct Dependency {
    pub(crate) name: String,
    pub(crate) req: String,
    /// `None` for a normal dependency.
    pub(crate) kind: Option<String>,
    pub(crate) path: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Target {
    kind: Vec<String>,
}

impl Workspace {
    pub(crate) fn read() -> Result<Self> {
        let metadata = output(&mut cargo("metadata --format-version 1 --all-features"))?;
        serde_json::from_str(&metadata).context("could not read cargo's metadata")
    }

    pub(crate) fn published(&self) -> impl Iterator<Item = &Package> {
        self.packages.iter().filter(|package| {
            self.workspace_members.contains(&package.id) && package.publish.is_none()
        })
    }
}

impl Package {
    pub(crate) fn is_library(&self) -> bool {
        self.targets.iter().any(|target| target.kind == ["lib"])
    }

    pub(crate) fn is_no_std(&self) -> bool {
        self.categories.iter().any(|name| name == "no-std")
    }

    /// The name that Rust code uses.
    pub(crate) fn crate_name(&self) -> String {
        self.name.replace('-', "_")
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.manifest_path.with_file_name(name)
    }
}

/// A file of this package.
pub(crate) fn own_file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// A quiet cargo command, whose `arguments` are separated by spaces.
pub(crate) fn cargo(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.arg("--quiet").args(arguments.split_whitespace());
    command
}

/// Runs `command` and returns what it printed. Its errors go straight to the user.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let result = command.stderr(Stdio::inherit()).output();
    let result = result.with_context(|| format!("could not start {command:?}"))?;
    let printed = String::from_utf8_lossy(&result.stdout).into_owned();
    ensure!(result.status.success(), "{command:?} failed\n{printed}");
    Ok(printed)
}
