//! Online models beside the exact method, which keeps every row and factors them all.
//!
//! An item is a row. Each dense case runs at two lengths, which take the same time for each row if
//! time grows in proportion.

use std::collections::HashMap;

use dipnet::{
    learn::{HashedSgd, LeastSquares, Loss, Rate, Sgd, SgdOptions},
    prelude::*,
};
use dipnet_testkit::streams;
use faer::{Mat, linalg::solvers::SolveLstsq};

use crate::{Case, Race, peer_hasher::FoldHash, workloads};

const RATE: f64 = 0.01;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (len, columns) in [(100_000, 10), (1_000_000, 10), (100_000, 100)] {
        let name = |model| format!("learn/{model}/{len}x{columns}");
        cases.push(Case::new(name("least-squares"), 1.0, move || {
            race(len, columns, |rows| {
                let mut model = LeastSquares::new(rows.columns).unwrap();
                rows.iter()
                    .for_each(|(row, label)| model.learn(row, label).unwrap());
                model.fit().unwrap().intercept()
            })
        }));
        cases.push(Case::new(name("sgd"), 1.0, move || {
            race(len, columns, |rows| {
                descend(
                    Sgd::new(rows.columns, options(Loss::Squared)).unwrap(),
                    rows,
                )
            })
        }));
        cases.push(Case::new(name("sgd-standardised"), 1.0, move || {
            race(len, columns, |rows| {
                descend(
                    Sgd::standardised(rows.columns, options(Loss::Squared)).unwrap(),
                    rows,
                )
            })
        }));
    }
    cases.push(Case::new("learn/hashed-sgd/20-words", 1.0, words));
    cases
}

fn options(loss: Loss) -> SgdOptions {
    SgdOptions::new(loss, Rate::Constant(RATE))
}

/// Rows of uniform numbers, each followed by a noisy linear label.
struct Rows {
    columns: usize,
    cells: Vec<f64>,
}

impl Rows {
    fn new(len: usize, columns: usize) -> Self {
        let mut random = streams::random(0);
        let mut cells: Vec<f64> = (0..len * (columns + 1))
            .map(|_| random.unit() - 0.5)
            .collect();
        for row in cells.chunks_exact_mut(columns + 1) {
            row[columns] = row.iter().sum();
        }
        Self { columns, cells }
    }

    fn iter(&self) -> impl ExactSizeIterator<Item = (&[f64], f64)> {
        let rows = self.cells.chunks_exact(self.columns + 1);
        rows.map(|row| (&row[..self.columns], row[self.columns]))
    }
}

fn descend(mut model: Sgd, rows: &Rows) -> f64 {
    for (row, label) in rows.iter() {
        model.learn(row, label).unwrap();
    }
    model.intercept()
}

/// Races `fit` against faer's QR, whose matrices are filled before the clock starts.
fn race(len: usize, columns: usize, fit: fn(&Rows) -> f64) -> Race {
    let rows = Rows::new(len, columns);
    let cell = |row: usize, column: usize| rows.cells[row * (columns + 1) + column];
    let matrix = Mat::from_fn(len, columns + 1, |row, column| {
        if column < columns {
            cell(row, column)
        } else {
            1.0
        }
    });
    let labels = Mat::from_fn(len, 1, |row, _| cell(row, columns));
    Race::new(len).ours(rows, move |rows| fit(rows)).peer(
        "faer batch QR",
        (matrix, labels),
        |(matrix, labels)| matrix.qr().solve_lstsq(&*labels),
    )
}

/// Logistic regression on rows of 20 words, beside a table with a weight for every word.
fn words() -> Race {
    let rows = || {
        let rows = workloads::zipf_text().chunks_exact(20);
        rows.map(|words| (words, words[0] < words[1]))
    };
    let model = HashedSgd::new(1 << 18, options(Loss::Logistic), Seed::DEFAULT).unwrap();
    let table = HashMap::<String, f64, _>::with_hasher(FoldHash);
    Race::new(rows().len())
        .ours(model, move |model| {
            for (words, label) in rows() {
                model
                    .learn(words.iter().map(|word| (word, 1.0)), label)
                    .unwrap();
            }
        })
        .peer("HashMap", table, move |table| {
            for (words, label) in rows() {
                let value: f64 = words.iter().filter_map(|word| table.get(word)).sum();
                let step = RATE * (f64::from(label) - 1.0 / (1.0 + (-value).exp()));
                for word in words {
                    match table.get_mut(word) {
                        Some(weight) => *weight += step,
                        None => _ = table.insert(word.clone(), step),
                    }
                }
            }
        })
}
