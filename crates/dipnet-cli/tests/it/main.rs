//! Tests that run the real binary.

mod alerts;
mod bounds;
#[cfg(unix)]
mod cluster;
mod commands;
mod compressed;
mod computed;
#[cfg(unix)]
mod cookbook;
mod describe;
mod directives;
mod envelopes;
mod failures;
mod first_release;
#[cfg(unix)]
mod follow;
mod forms;
mod harness;
mod hist;
mod json;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(unix)]
mod live;
mod log_format;
#[cfg(unix)]
mod manual;
mod misread;
mod outputs;
mod overlap;
#[cfg(feature = "parquet")]
mod parquet;
mod public_data;
mod query;
#[cfg(unix)]
mod resume;
mod rows;
mod syslog;
#[cfg(unix)]
mod terminal;
mod text_forms;
mod windows;
#[cfg(unix)]
mod writers;
