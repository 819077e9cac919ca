use dipnet::window::Dgim;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "dgim-memory",
    question: "How does DGIM's memory grow with the window?",
    run: Run::Generated(run),
};

fn run(_: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        "DGIM on a window full of ones",
        Axis::log("Window, N (ticks)"),
        Axis::log("Memory (bytes)"),
    );
    let mut is_logarithmic = Vec::new();
    let mut claims = Vec::new();
    for per_size in [2, 11, 101] {
        for window in (2..=9).map(|power| 10_u64.pow(power)) {
            let mut dgim = Dgim::with_buckets(window, per_size)?;
            // The number of buckets depends on the ones alone, so they may share ticks.
            let run = window.div_ceil(1000);
            for tick in (1..=2 * window / run).map(|step| step * run) {
                dgim.update_weighted_at(tick, &true, run);
                is_logarithmic.push(dgim.buckets() <= per_size * (window.ilog2() as usize + 1));
            }
            let bytes = dgim.memory_bytes();
            plot.line(&format!("r = {per_size}"), window as f64, bytes as f64);
            if per_size == 11 {
                plot.bound(
                    "The least for an exact count, N/8",
                    window as f64,
                    window as f64 / 8.0,
                );
            }
            if (per_size, window) == (11, 1_000_000_000) {
                claims.push(Claim::tested(
                    "N = 10⁹ and ε = 0.1 take under 4 KiB",
                    format!("{bytes} bytes"),
                    bytes < 4096,
                ));
            }
        }
    }
    claims.push(Claim::always(
        "There are at most r·(log₂ N + 1) buckets",
        is_logarithmic,
    ));
    Ok(Findings::plotted(plot, claims))
}
