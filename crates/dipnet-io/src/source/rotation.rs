//! The names that a log's older files get.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::decode::COMPRESSED_EXTENSIONS;
use super::fingerprint::FileId;
use super::{folder_of, identity};

/// Whether `path` is in the folder of `log`, and is named as a rotated file of it would be.
pub(crate) fn is_rotation_of(path: &Path, log: &Path) -> bool {
    let names = path.file_name().zip(log.file_name());
    names.is_some_and(|(name, of)| is_rotated_name(&name.to_string_lossy(), &of.to_string_lossy()))
        && (folder_of(path) == folder_of(log)
            || identity(folder_of(path)) == identity(folder_of(log)))
}

fn is_rotated_name(name: &str, log: &str) -> bool {
    let bare = match name.rsplit_once('.') {
        Some((bare, extension)) if COMPRESSED_EXTENSIONS.contains(&extension) => bare,
        _ => name,
    };
    let digits = |text: &str| text.bytes().filter(u8::is_ascii_digit).count();
    let is_stamp = |text: &str| {
        let is_part = |byte: u8| byte.is_ascii_digit() || b".-_:TZ".contains(&byte);
        text.starts_with(['.', '-', '_']) && digits(text) > 0 && text.bytes().all(is_part)
    };
    if let Some(suffix) = bare.strip_prefix(log) {
        return name != log && (matches!(suffix, "" | ".old") || is_stamp(suffix));
    }
    let (stem, extension) = log.split_at(log.rfind('.').unwrap_or(log.len()));
    let inside = (bare.strip_prefix(stem)).and_then(|rest| rest.strip_suffix(extension));
    // `app-2.log` is more likely the log of a second worker, so that form needs a date.
    inside.is_some_and(|it| is_stamp(it) && (it.starts_with('.') || digits(it) >= 6))
}

/// The regular files in the folder of `log` that are `wanted`, in the order of their paths.
pub(crate) fn files_beside(
    log: &Path,
    wanted: impl Fn(&Path) -> bool,
) -> io::Result<Vec<(PathBuf, FileId)>> {
    let entries = match fs::read_dir(folder_of(log)) {
        Ok(entries) => entries,
        // A log can be followed in a folder that may not be listed, or that is briefly missing.
        Err(error) if is_unavailable(&error) => return Ok(Vec::new()),
        Err(error) => return Err(error),
    };
    let mut files = Vec::new();
    for entry in entries {
        let path = log.with_file_name(entry?.file_name());
        if wanted(&path)
            && let Ok(found) = fs::metadata(&path)
            && found.is_file()
        {
            files.push((path, FileId::of(&found)));
        }
    }
    files.sort();
    Ok(files)
}

pub(crate) fn is_unavailable(error: &io::Error) -> bool {
    use io::ErrorKind::{NotFound, PermissionDenied};
    matches!(error.kind(), NotFound | PermissionDenied)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_names_are_told_from_other_logs() {
        let rotated = "app.log.1 app.log.12.gz app.log-20250129.xz app.log.2025-01-29_13 app.log.zst \
            app.log.old app.1.log app-2025-01-29T13-04-05.000.log.gz app.log.20250129-130405.bz2";
        let others = "app.log app-2.log app.log.errors app.log2 app.log.bak myapp.log.1 app.csv.1";
        for (names, expected) in [(rotated, true), (others, false)] {
            for name in names.split_whitespace() {
                assert_eq!(is_rotated_name(name, "app.log"), expected, "{name}");
            }
        }
    }
}
