//! Numbers the names that repeat, since the programs that read our rows go by name.

use std::collections::HashSet;

/// `wanted`, with a number after it if it is `taken`, alone or with any of the `suffixes`.
pub(super) fn unique(wanted: String, taken: &mut HashSet<String>, suffixes: &[&str]) -> String {
    let mut name = wanted.clone();
    for number in 2.. {
        let forms = Vec::from_iter([""].iter().chain(suffixes).map(|end| name.clone() + end));
        if !forms.iter().any(|form| taken.contains(form)) {
            taken.extend(forms);
            break;
        }
        name = format!("{wanted}_{number}");
    }
    name
}

/// `names`, with a number after each that an earlier one has. A name that is there once stays.
pub(super) fn all_different(names: Vec<String>) -> Vec<String> {
    let (mut taken, mut seen) = (HashSet::from_iter(names.clone()), HashSet::new());
    let numbered = names.into_iter().map(|name| {
        if seen.insert(name.clone()) {
            name
        } else {
            unique(name, &mut taken, &[])
        }
    });
    numbered.collect()
}
