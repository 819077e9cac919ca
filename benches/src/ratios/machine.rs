//! What a table must say of the machine for its figures to be compared.

use std::{env, fs};

use dipnet::internal::Backend;

/// One sentence. Whatever the system does not tell is left out.
pub(crate) fn describe(backend: Backend) -> String {
    let cpu = cpu_model().unwrap_or_else(|| env::consts::ARCH.to_owned());
    let pages = huge_page_mode().map_or_else(String::new, |mode| {
        format!(", transparent huge pages set to `{mode}`")
    });
    format!("{cpu}, {} back end{pages}.", backend.name())
}

fn cpu_model() -> Option<String> {
    let info = fs::read_to_string("/proc/cpuinfo").ok()?;
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields.find_map(|(key, value)| (key.trim() == name).then(|| value.trim()))
    };
    let (name, family, model) = (field("model name")?, field("cpu family")?, field("model")?);
    Some(format!("{name} (family {family}, model {model})"))
}

/// Under `madvise`, dipnet's large tables get huge pages because they ask, and the peers' do not.
fn huge_page_mode() -> Option<String> {
    let modes = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").ok()?;
    Some(modes.split_once('[')?.1.split_once(']')?.0.to_owned())
}
