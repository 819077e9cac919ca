//! Runs the commands in the README and in `docs/`, as a shell would.
//!
//! A `console` block has commands after `$ `, each followed by its output. An `sh` block must succeed,
//! and print the `text` block that comes straight after it, if any. In it, the lines after each prompt
//! such as `web1$ ` run at the same time as those of the other hosts.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use dipnet_testkit::loopback::Port;
use dipnet_testkit::public_data;

use crate::harness::{Folder, Ran, binary, gzip};

/// Stand-ins for what would never end or would leave this machine. The other tasks of `cargo` are what
/// runs this test, or what `.ci/run` runs beside it.
const STAND_INS: &str = r#"
dipnet() { for word; do shift; [ "$word" = --follow ] || set -- "$@" "$word"; done; command dipnet "$@"; }
ssh() { case $1 in -*) ;; *) shift; "$@" ;; esac; }
scp() { cp "${1#*:}" "$2"; }
cargo() { case "$*" in 'run --release -p dipnet-cli -- '*) shift 5; dipnet "$@" ;; esac; }
"#;

pub(crate) struct Example {
    pub(crate) script: String,
    pub(crate) output: Option<String>,
}

pub(crate) fn examples(page: &str) -> Vec<Example> {
    let parts: Vec<&str> = page.split("```").collect();
    let mut examples = Vec::new();
    for (index, block) in parts.iter().enumerate().skip(1).step_by(2) {
        if let Some(script) = block.strip_prefix("sh\n") {
            let next = parts
                .get(index + 2)
                .filter(|_| parts[index + 1].trim().is_empty());
            let output = next.and_then(|next| next.strip_prefix("text\n"));
            examples.push(Example {
                script: script.into(),
                output: output.map(String::from),
            });
        } else if let Some(session) = block.strip_prefix("console") {
            examples.extend(session.trim_end().split("\n$ ").skip(1).map(|exchange| {
                let lines: Vec<&str> = exchange.lines().collect();
                let continued = lines[1..]
                    .iter()
                    .take_while(|line| line.starts_with("    "));
                let (script, output) = lines.split_at(1 + continued.count());
                Example {
                    script: script.join("\n"),
                    output: Some(String::from_iter(
                        output.iter().flat_map(|line| [line, "\n"]),
                    )),
                }
            }));
        }
    }
    examples
}

fn scripts_by_host(script: &str) -> Vec<String> {
    let mut scripts = BTreeMap::<&str, String>::new();
    for line in script.lines().filter(|line| !line.is_empty()) {
        let prompt = line
            .split_once("$ ")
            .filter(|(host, _)| host.starts_with("web"));
        let (host, command) = prompt.unwrap_or(("", line));
        *scripts.entry(host).or_default() += &format!("{command}\n");
    }
    scripts.into_values().collect()
}

/// The files that the manual speaks of.
fn furnished(root: &Path, log: &[u8], addresses: &[String]) -> Folder {
    let folder = Folder::with("hosts.txt", addresses.join("\n"));
    folder.write(
        "LICENSE-APACHE",
        fs::read(root.join("LICENSE-APACHE")).unwrap(),
    );
    folder.write("access.log", log);
    folder.write("access.log.1.gz", gzip(log));
    folder.write("monday.log", log);
    folder
        .run("distinct -f ip --format combined --save tuesday.dip monday.log")
        .exits(0);
    folder.write("sensors.csv", "at,temp\n1,20\n2,30\n");
    folder.write(
        "rules.sql",
        "SELECT Count(*) FROM web; SELECT temp INTO alerts FROM sensors WHERE temp > 25",
    );
    folder
}

/// A shell in `folder` that will run `script`, and finds the command under test as `dipnet`.
pub(crate) fn shell(script: &str, folder: &Folder) -> Command {
    let path = format!(
        "{}:{}",
        binary().parent().unwrap().display(),
        env::var("PATH").unwrap()
    );
    let mut shell = Command::new("sh");
    shell
        .arg("-ec")
        .arg(script)
        .env("PATH", path)
        .current_dir(folder.path(""));
    shell
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    shell
}

fn check(example: &Example, root: &Path, log: &[u8]) {
    let scripts = scripts_by_host(&example.script);
    let ports: Vec<Port> = scripts.iter().map(|_| Port::reserve()).collect();
    let addresses: Vec<String> = ports
        .iter()
        .map(|port| port.address().to_string())
        .collect();
    let mut hosts = Vec::new();
    for script in scripts {
        let mut script = script.replace("/var/log/nginx/", "");
        for (address, port) in addresses.iter().zip(7700..) {
            script = script.replace(&format!("127.0.0.1:{port}"), address);
        }
        let folder = furnished(root, log, &addresses);
        let started = shell(&format!("{STAND_INS}{script}"), &folder).spawn();
        hosts.push((started.unwrap(), script, folder));
    }
    for (shell, script, _folder) in hosts {
        let ran = Ran::new(&script, shell.wait_with_output().unwrap());
        ran.exits(0);
        if let Some(output) = &example.output {
            assert_eq!(ran.text(), output, "{script}");
        }
    }
}

#[test]
fn the_commands_in_the_manual_work_as_written() {
    let Some(log) = public_data("access-log/access.log") else {
        return;
    };
    let log = fs::read(log).unwrap();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let pages = fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    // The cookbook has a test of its own, which makes its inputs.
    let pages = pages.filter(|path| !path.ends_with("cookbook.md"));
    let mut with_output = 0;
    for page in pages.chain([root.join("README.md")]) {
        for example in examples(&fs::read_to_string(page).unwrap()) {
            check(&example, &root, &log);
            with_output += usize::from(example.output.is_some());
        }
    }
    assert!(with_output >= 5, "only {with_output} outputs were found");
}
