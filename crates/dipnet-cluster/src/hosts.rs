//! The list of processes, from a file as people save it.

use std::collections::HashMap;
use std::net::{Ipv6Addr, SocketAddrV6};

use crate::error::{Error, ErrorKind, Result};

/// Each process has a connection and three threads for each of the others.
const MOST_HOSTS: usize = 1024;

/// Where each process listens. A process's number is its place in the list, from 0.
///
/// ```
/// let hosts = dipnet_cluster::Hosts::parse(b"# front ends\r\nweb1:7700\r\n[2001:db8::2]:7700\r\n")?;
/// assert_eq!(hosts.addresses(), ["web1:7700", "[2001:db8::2]:7700"]);
/// # Ok::<(), dipnet_cluster::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hosts {
    addresses: Vec<String>,
}

impl Hosts {
    /// Reads one `host:port` from each line, and looks up no name.
    ///
    /// The text is UTF-8 or UTF-16, with any line endings. Empty lines and all after a `#` are
    /// ignored, as are blanks, quotes, commas and semicolons around an address.
    ///
    /// Fails, naming the line, on anything else or on an address that comes twice. There must be
    /// 1 to 1,024 addresses.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let refuse = |why| Error::new(ErrorKind::Hosts, why);
        let text = decode(text).replace("\r\n", "\n");
        let (mut addresses, mut lines) = (Vec::new(), HashMap::new());
        for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
            let entry = line
                .split('#')
                .next()
                .unwrap_or(line)
                .trim_matches(is_padding);
            if entry.is_empty() {
                continue;
            }
            let at_fault = |why: &str| {
                let shown: String = entry.chars().take(60).collect();
                refuse(format!("line {number}: {shown:?} {why}"))
            };
            let address = address(entry).map_err(at_fault)?;
            if let Some(first) = lines.insert(address.to_lowercase(), number) {
                return Err(at_fault(&format!(
                    "is also on line {first}; processes on one host need a port each"
                )));
            }
            if addresses.len() == MOST_HOSTS {
                return Err(refuse(format!(
                    "there are more than {MOST_HOSTS} hosts; save and merge their results instead"
                )));
            }
            addresses.push(address);
        }
        if addresses.is_empty() {
            return Err(refuse(
                "there are no hosts; put one host:port on each line".into(),
            ));
        }
        Ok(Self { addresses })
    }

    /// Each process's `host:port`.
    pub fn addresses(&self) -> &[String] {
        &self.addresses
    }

    /// What messages call a process.
    pub(crate) fn name(&self, process: usize) -> String {
        match self.addresses.get(process) {
            Some(address) => format!("process {process} ({address})"),
            None => format!("process {process}"),
        }
    }
}

/// Without a byte-order mark, UTF-16 shows by the zero half of its first letter.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    // An odd byte at the end becomes a letter that no address has, so a cut port is not misread.
    let units = bytes
        .chunks(2)
        .map(|pair| pair.try_into().map_or(0xfffd, unit));
    String::from_utf16_lossy(&units.collect::<Vec<_>>())
}

/// What editors and spreadsheets put around a value.
fn is_padding(letter: char) -> bool {
    letter.is_whitespace() || "\"',;\u{feff}\u{200b}\u{1a}".contains(letter)
}

/// The entry in a standard spelling, or what is wrong with it.
fn address(entry: &str) -> std::result::Result<String, &'static str> {
    const IN_BRACKETS: &str = "needs brackets and a port, as in [2001:db8::2]:7700";
    if entry.parse::<Ipv6Addr>().is_ok() {
        return Err(IN_BRACKETS);
    }
    let Some((host, port)) = entry.rsplit_once(':').filter(|_| !entry.ends_with(']')) else {
        return Err("has no port; write host:port, as in web1:7700");
    };
    let (host, port) = (host.trim_end(), port.trim_start());
    let is_name = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    let is_ipv6 = format!("{host}:1").parse::<SocketAddrV6>().is_ok();
    if host.parse::<Ipv6Addr>().is_ok() {
        return Err(IN_BRACKETS);
    } else if host.is_empty() || !(is_ipv6 || host.chars().all(is_name)) {
        return Err("is not one host:port, such as web1:7700");
    }
    match port.parse::<u16>() {
        Ok(port @ 1..) => Ok(format!("{host}:{port}")),
        _ => Err("does not end in a port from 1 to 65535"),
    }
}
