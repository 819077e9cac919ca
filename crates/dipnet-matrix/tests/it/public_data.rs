//! Known answers on real files.

use std::{collections::BTreeSet, fs};

use dipnet_matrix::{BipartiteGraph, ErrorKind, FrequentDirections, Graph, prelude::*};
use dipnet_testkit::{assert_refused, public_data};

#[test]
fn occupancy_has_the_reference_singular_values() {
    let Some(path) = public_data("occupancy/datatraining.txt") else {
        return;
    };
    let text = fs::read_to_string(path).unwrap();
    let measured = |line: &str| -> Vec<f64> {
        let fields = line.split(',').skip(2).take(5);
        fields.map(|field| field.parse().unwrap()).collect()
    };
    let rows: Vec<_> = text.lines().skip(1).map(measured).collect();
    let truth = crate::oracle::singular_values(&rows);
    // Each with half a unit of its last digit.
    let reference = [
        (63_581.5, 0.05),
        (13_804.0, 0.05),
        (1_100.12, 5e-3),
        (310.295, 5e-4),
        (0.01356, 5e-6),
    ];
    for (value, (printed, within)) in truth.iter().zip(reference) {
        assert!((value - printed).abs() <= within, "{value}");
    }
    for size in 1..=5 {
        let mut sketch = FrequentDirections::with_rows(5, size).unwrap();
        sketch.update_batch(rows.iter().map(Vec::as_slice));
        let spectrum = sketch.spectrum().unwrap();
        assert_eq!(crate::oracle::first_miss(&spectrum, &truth, 0.0), None);
        let last = spectrum.singular_values()[size - 1];
        println!("{size} rows: {last}");
        assert!(
            size < 3 || last.upper() - last.lower() < 0.05 * last.value(),
            "{last}"
        );
    }
}

#[test]
fn the_autonomous_systems_have_the_reference_density_and_score() {
    let Some(path) = public_data("snap-as20/as20graph.txt") else {
        return;
    };
    let text = fs::read_to_string(path).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    let listed: Vec<_> = lines.map(|line| line.split_once('\t').unwrap()).collect();
    let (density, score) = (12_572.0 / (6474.0 * 6473.0 / 2.0), 46.318 / 6473.0);

    let mut exact = Graph::with_spectrum(1 << 14, 16, 1, Seed::DEFAULT).unwrap();
    exact.update_batch(&listed);
    assert_eq!(
        format!(
            "{} {} {:.6}",
            exact.vertices(),
            exact.edges(),
            exact.density()
        ),
        "6474 12572 0.000600"
    );
    // The file has each edge both ways.
    assert_refused(exact.spectral_score(), ErrorKind::InvalidInput, "repeated");

    let mut small = Graph::with_spectrum(1024, 400, 1, Seed::DEFAULT).unwrap();
    small.extend(listed.iter().copied().filter(|(from, to)| from <= to));
    assert!(small.vertices().contains(6474) && small.edges().contains(12_572));
    assert!(small.density().contains(density) && !small.density().is_exact());
    let found = small.spectral_score().unwrap();
    println!("density {:.6}, score {found:.6}", small.density());
    // The graph is too sparse for this width, and the interval says so.
    assert!(
        found.contains(score) && found.upper() > 10.0 * found.lower(),
        "{found}"
    );
}

#[test]
fn a_day_of_sales_has_the_reference_shape() {
    let Some(path) = public_data("online-retail/2011-12-08.csv") else {
        return;
    };
    let records = csv::Reader::from_path(path)
        .unwrap()
        .into_records()
        .map(Result::unwrap);
    let sales: Vec<_> = records
        .map(|sale| (sale[0].to_owned(), sale[1].to_owned()))
        .collect();
    let density = 4844.0 / (145.0 * 1677.0);

    let mut exact = BipartiteGraph::with_error(0.01, Seed::DEFAULT).unwrap();
    exact.update_batch(&sales);
    let counts = [exact.left_vertices(), exact.right_vertices(), exact.edges()];
    assert_eq!(
        counts.map(|count| count.to_string()),
        ["145", "1677", "4844"]
    );
    assert!(exact.density().is_exact() && exact.density().value() == density);

    let once: BTreeSet<_> = sales.into_iter().collect();
    let mut small = BipartiteGraph::with_spectrum(512, 512, 1, Seed::DEFAULT).unwrap();
    small.update_batch(&once);
    assert!(small.right_vertices().contains(1677) && small.edges().contains(4844));
    assert!(small.density().contains(density));

    let sorted = |names: BTreeSet<&String>| -> Vec<String> { names.into_iter().cloned().collect() };
    let invoices = sorted(once.iter().map(|sale| &sale.0).collect());
    let codes = sorted(once.iter().map(|sale| &sale.1).collect());
    let mut whole = vec![vec![0.0; invoices.len()]; codes.len()];
    for (invoice, code) in &once {
        whole[codes.binary_search(code).unwrap()][invoices.binary_search(invoice).unwrap()] = 1.0;
    }
    let score = crate::oracle::singular_values(&whole)[0] / (145.0_f64 * 1677.0).sqrt();
    let found = small.spectral_score().unwrap();
    println!(
        "density {:.6}, score {found:.6} against {score:.6}",
        small.density()
    );
    assert!(found.contains(score), "{found} against {score}");
}
