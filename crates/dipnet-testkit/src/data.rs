use std::{
    env, fs,
    io::{self, Write},
    path::{Path, PathBuf},
    thread,
};

/// The path of a public data set's file, or `None` after saying that the test is skipped.
///
/// The data is in `$DIPNET_DATA`, or else in `../shared/data` beside the checkout.
///
/// # Panics
///
/// If the file is missing and `$DIPNET_REQUIRE_DATA` is set.
pub fn public_data(relative: &str) -> Option<PathBuf> {
    let beside_checkout = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    let path = env::var_os("DIPNET_DATA")
        .map_or_else(beside_checkout, PathBuf::from)
        .join(relative);
    if path.exists() {
        return Some(path);
    }
    assert!(
        env::var_os("DIPNET_REQUIRE_DATA").is_none(),
        "{} is missing",
        path.display()
    );
    // Not `eprintln!`, whose output the test harness hides when a test passes.
    let thread = thread::current();
    let test = thread.name().unwrap_or("a test");
    let _ = writeln!(
        io::stderr(),
        "skipped {test}: the public data {relative} is not here"
    );
    None
}

/// The lower-cased runs of letters and digits in Herman Melville's *Moby-Dick*, in order.
pub fn moby_dick_words() -> Option<Vec<String>> {
    let text = fs::read_to_string(public_data("moby-dick/2701-0.txt")?).expect("the text is UTF-8");
    let words = text
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty());
    Some(words.map(str::to_lowercase).collect())
}
