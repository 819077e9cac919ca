//! Builds and tests for machines other than this one: the oldest supported Rust, targets without
//! `std`, and aarch64 under qemu.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Instant,
};

use anyhow::{Context, Result, ensure};

use crate::workspace::{Package, Workspace, cargo, output, own_file};

const AARCH64: &str = "aarch64-unknown-linux-gnu";
const WASM: &str = "wasm32-unknown-unknown";
/// An x86-64 target with no SSE2, as kernels and firmware use.
const SOFT_FLOAT: &str = "x86_64-unknown-none";

/// Parts of the names of the tests that read the hashing vectors and the golden files.
const LIBRARY_TESTS: [&str; 3] = ["vectors::", "golden", "contract"];
/// The same for the command. Its reader has vector code for aarch64, so some formats are read too.
const COMMAND_TESTS: [&str; 6] = [
    "golden",
    "first_release",
    "quoted_newlines",
    "the_other_formats",
    "every_layout",
    "three_writers",
];

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The checks to run, by default all
    checks: Vec<Check>,
    /// The folder of the oldest supported Rust, by default rustup's
    #[arg(long, value_name = "DIR")]
    oldest: Option<PathBuf>,
    /// The folder of a Rust that has rust-src and the targets wasm32 and aarch64, by default this one
    #[arg(long, value_name = "DIR")]
    cross: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Check {
    /// Build every published crate with the oldest supported Rust
    Oldest,
    /// Build the crates that need no `std` for wasm32, and for x86-64 with no SSE2
    NoStd,
    /// Run the hashing vectors, the golden files and the reader on aarch64
    Aarch64,
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    let workspace = Workspace::read()?;
    let checks = match arguments.checks.as_slice() {
        [] => clap::ValueEnum::value_variants(),
        chosen => chosen,
    };
    let cross = || Toolchain::at(arguments.cross.as_deref(), None, &workspace);
    for check in checks {
        let started = Instant::now();
        let done = match check {
            Check::Oldest => oldest(arguments.oldest.as_deref(), &workspace),
            Check::NoStd => no_std(&cross()?, &workspace),
            Check::Aarch64 => aarch64(&cross()?, &workspace),
        }?;
        println!("{done} ({} s)", started.elapsed().as_secs());
    }
    Ok(())
}

fn oldest(folder: Option<&Path>, workspace: &Workspace) -> Result<String> {
    let stated = env!("CARGO_PKG_RUST_VERSION");
    let toolchain = Toolchain::at(folder, Some(stated), workspace)?;
    let version = &toolchain.version;
    ensure!(
        version.starts_with(&format!("{stated}.")),
        "--oldest must be Rust {stated}, and is {version}"
    );
    output(&mut toolchain.cargo("build --all-features", workspace.published()))?;
    Ok(format!("Every published crate builds with Rust {version}."))
}

fn no_std(toolchain: &Toolchain, workspace: &Workspace) -> Result<String> {
    let crates = || workspace.published().filter(|package| package.is_no_std());
    let build = |target| format!("build --no-default-features --target {target}");
    output(&mut toolchain.cargo(&build(WASM), crates()))?;
    // Its `core` is built from source, since conda-forge has no package of it.
    let mut soft_float = toolchain.cargo(&build(SOFT_FLOAT), crates());
    soft_float.env("RUSTC_BOOTSTRAP", "1");
    output(soft_float.arg("-Zbuild-std=core,alloc"))?;
    let count = crates().count();
    Ok(format!("{count} crates build for {WASM} and {SOFT_FLOAT}."))
}

fn aarch64(toolchain: &Toolchain, workspace: &Workspace) -> Result<String> {
    let runner = own_file("qemu-aarch64");
    let cross_cargo = |task: &str, packages: &[&Package]| {
        let arguments = format!("{task} --all-features --target {AARCH64}");
        let mut command = toolchain.cargo(&arguments, packages.iter().copied());
        let setting = |name| format!("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_{name}");
        command.env(setting("LINKER"), "aarch64-linux-gnu-gcc");
        command.env(setting("RUNNER"), &runner);
        command.env("DIPNET_SKIP_FORGERIES", "1");
        command
    };
    let has_saved_values = |package: &&Package| {
        package.file("tests/golden").exists() || package.file("tests/it/vectors.rs").exists()
    };
    let (libraries, command): (Vec<_>, Vec<_>) = workspace
        .published()
        .filter(has_saved_values)
        .partition(|package| package.is_library());
    let mut tests = passed(
        &mut cross_cargo("test --test it", &libraries),
        &LIBRARY_TESTS,
    )?;

    // Only the command is emulated. Its tests start it, which they could not do under qemu.
    output(&mut cross_cargo("build", &command))?;
    let built = toolchain.target.join(AARCH64).join("debug/dipnet");
    let emulated = built.with_file_name("emulated");
    // The copy is a script that may be run, and runs whatever `QEMU_PROGRAM` names.
    fs::copy(&runner, &emulated)?;
    let mut native = cargo("test --workspace --all-features --test command");
    native.env("DIPNET_BINARY", emulated);
    tests += passed(native.env("QEMU_PROGRAM", built), &COMMAND_TESTS)?;
    Ok(format!("{tests} tests pass on {AARCH64}."))
}

/// Runs the tests whose names have one of `filters`, and counts them. Each filter must find a test, and
/// each program must have one, so that renaming cannot switch a check off.
fn passed(tests: &mut Command, filters: &[&str]) -> Result<usize> {
    let printed = output(tests.args(["--", "--format=pretty"]).args(filters))?;
    let passed = Vec::from_iter(printed.lines().filter(|line| line.ends_with("... ok")));
    ensure!(
        !printed.contains("ok. 0 passed")
            && (filters.iter()).all(|filter| passed.iter().any(|test| test.contains(filter))),
        "some of {filters:?} name no test, or a crate has none of them"
    );
    Ok(passed.len())
}

/// An installed Rust, with a build folder of its own.
struct Toolchain {
    bin: PathBuf,
    version: String,
    target: PathBuf,
}

impl Toolchain {
    /// The one in `folder`, or else rustup's of that `name`, or else the default.
    fn at(folder: Option<&Path>, name: Option<&str>, workspace: &Workspace) -> Result<Self> {
        let folder = match folder {
            Some(folder) => std::path::absolute(folder)?,
            None => {
                let mut rustc = Command::new("rustc");
                rustc.args(name.map(|name| format!("+{name}")));
                let folder = output(rustc.args(["--print", "sysroot"]));
                let hint = "that Rust was not found: install it with rustup, or give its folder";
                folder.context(hint)?.trim().into()
            }
        };
        let bin = folder.join("bin");
        let version = output(Command::new(bin.join("rustc")).arg("--version"))?;
        let version = version.split(' ').nth(1).context("rustc gave no version")?;
        Ok(Self {
            target: workspace.target_directory.join("platforms").join(version),
            version: version.into(),
            bin,
        })
    }

    /// A quiet cargo command for `packages`. It does not optimise, which halves the time to build.
    fn cargo<'a>(&self, arguments: &str, packages: impl Iterator<Item = &'a Package>) -> Command {
        let mut command = Command::new(self.bin.join("cargo"));
        command
            .args(["--quiet", "--locked"])
            .args(arguments.split_whitespace())
            .args(packages.flat_map(|package| ["--package", &package.name]))
            .env("RUSTC", self.bin.join("rustc"))
            .env("CARGO_TARGET_DIR", &self.target)
            .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0");
        command
    }
}
