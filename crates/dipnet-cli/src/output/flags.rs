//! The engine's messages name its own settings. The command's user knows them as flags.

use dipnet_query::internal::Setting;

pub(super) fn with_flags(message: &str) -> String {
    Setting::reword(message, |setting| match setting {
        Setting::Key => "-f",
        Setting::By => "--by",
        Setting::Filter => "--where",
        Setting::Let => "--let",
        Setting::Weight => "--weight",
        Setting::Decimals => "--decimals",
        Setting::IgnoreCase => "-i",
        Setting::Clock => "--time",
        Setting::Zone => "--tz",
        Setting::TimeFormat => "--time-format",
        Setting::Year => "--year",
        Setting::Window => "--window",
        Setting::Last => "--last",
        Setting::Lateness => "--lateness",
        Setting::LatenessEnd => "--lateness end",
        Setting::Fill => "--fill",
        Setting::Invert => "--invert",
        Setting::Exact => "--exact",
        Setting::Memory => "--memory",
        Setting::Strict => "--strict",
        Setting::Limit => "-n",
        Setting::DecimalMark => "--decimal-mark",
        Setting::Words => "--words",
        Setting::Percents => "-p",
        Setting::AskedKeys => "--key",
        Setting::Sketch => "--save",
        Setting::Signed => "--signed",
        Setting::Rate => "--rate",
        Setting::Bins => "--bins",
        Setting::HashesOnly => "--hashes-only",
        Setting::Capacity => "--capacity",
        Setting::Bounds => "--bounds",
        Setting::Sample => "`sample -n`",
        Setting::SampleRate => "`sample --rate`",
    })
}
