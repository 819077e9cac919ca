//! `index.html`: every experiment of a run on one page that needs no network and no script.

use std::fmt::{self, Write};

use dipnet_testkit::verdict::FALSE_ALARM;

use super::{
    Experiment,
    findings::{Findings, Verdict},
    keys::Keys,
    setup::{Effort, Setup},
};

/// Longer tables are left to their CSV file.
const MAX_ROWS_SHOWN: usize = 80;

pub(super) fn page(
    setup: &Setup,
    keys: &Keys,
    results: &[(&Experiment, Findings)],
) -> Result<String, fmt::Error> {
    let claims = || results.iter().flat_map(|(_, findings)| &findings.claims);
    let tested = claims()
        .filter(|claim| claim.verdict != Verdict::Observed)
        .count();
    let broken = claims()
        .filter(|claim| claim.verdict == Verdict::Broken)
        .count();
    let effort = match setup.effort {
        Effort::Quick => "a quick run",
        Effort::Usual => "a usual run",
        Effort::Full => "a full run",
    };
    let mut html = String::new();
    writeln!(
        html,
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dipnet: promised against measured</title>
<style>
{style}</style>
<h1>dipnet: promised against measured</h1>
<p><strong>{held} of {tested} promises hold</strong> in {effort} with seed {seed}.
A promise without exceptions is broken by one. A promised rate or mean is broken when chance would explain the
measurement with probability under {FALSE_ALARM:e}. Rows marked “seen” promise nothing.</p>
<p>Experiments that take keys ran on {source}: {total} keys, {different} of them different.</p>"#,
        style = include_str!("report.css"),
        held = tested - broken,
        seed = setup.seed,
        source = escaped(&keys.source),
        total = keys.total(),
        different = keys.ranked.len(),
    )?;
    let contents = results
        .iter()
        .map(|(Experiment { name, question, .. }, findings)| {
            let verdict = if findings.all_hold() {
                Verdict::Holds
            } else {
                Verdict::Broken
            };
            vec![
                format!(r##"<a href="#{name}">{name}</a>"##),
                escaped(question),
                badge(verdict),
            ]
        });
    write_table(&mut html, &["Experiment", "Question", "Verdict"], contents)?;
    results
        .iter()
        .try_for_each(|(experiment, findings)| write_section(&mut html, experiment, findings))?;
    Ok(html)
}

fn write_section(html: &mut String, experiment: &Experiment, findings: &Findings) -> fmt::Result {
    let (name, question, title) = (
        experiment.name,
        escaped(experiment.question),
        escaped(&findings.plot.title),
    );
    writeln!(
        html,
        r#"<h2 id="{name}">{name}</h2><p>{question}</p><img src="{name}.svg" alt="{title}">"#
    )?;
    let claims = findings.claims.iter().map(|claim| {
        vec![
            escaped(&claim.promised),
            escaped(&claim.measured),
            badge(claim.verdict),
        ]
    });
    write_table(html, &["Promised", "Measured", "Verdict"], claims)?;
    let table = &findings.table;
    if table.rows.len() <= MAX_ROWS_SHOWN {
        // A table that only repeats the plot stays folded.
        let open = if table.header.len() > 3 { " open" } else { "" };
        writeln!(html, "<details{open}><summary>Figures</summary>")?;
        let rows = table
            .rows
            .iter()
            .map(|row| row.iter().map(|cell| escaped(&cell.to_string())).collect());
        write_table(html, &table.header, rows)?;
        writeln!(html, "</details>")?;
    }
    writeln!(html, r#"<p><a href="{name}.csv">{name}.csv</a></p>"#)
}

/// The cells of `rows` are HTML already.
fn write_table(
    html: &mut String,
    header: &[&str],
    mut rows: impl Iterator<Item = Vec<String>>,
) -> fmt::Result {
    let header: Vec<String> = header.iter().map(|name| escaped(name)).collect();
    writeln!(
        html,
        r#"<div class="scrolls"><table><tr><th>{}</th></tr>"#,
        header.join("</th><th>")
    )?;
    rows.try_for_each(|row| writeln!(html, "<tr><td>{}</td></tr>", row.join("</td><td>")))?;
    writeln!(html, "</table></div>")
}

fn badge(verdict: Verdict) -> String {
    format!(r#"<span class="{0}">{0}</span>"#, verdict.word())
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
