//! Takes items, and their weights, to a summary.

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use super::shared::Shared;
use crate::batch::{Batch, Piece, Run};
use crate::value::Value;

/// A summary that takes items. Whatever it refuses, it refuses before it changes.
pub(super) trait Feed: Clone + Send {
    /// Refuses an item that the summary cannot take, or gets ready for it.
    fn admit(&mut self, _item: &Value<'_>) -> PyResult<()> {
        Ok(())
    }

    /// The same for all the items of a piece.
    fn admit_all(&mut self, _piece: &Piece<'_>) -> PyResult<()> {
        Ok(())
    }

    fn add(&mut self, admitted: &Value<'_>);

    fn add_run(&mut self, admitted: Run<'_>);
}

pub(super) trait FeedWeighted: Feed {
    type Weight: Weight;

    fn add_weighted(&mut self, admitted: &Value<'_>, weight: Self::Weight);
}

/// Implements [`Feed`], and with a type of weight [`FeedWeighted`], for a summary that hashes.
macro_rules! feed_hashes {
    ($summary:ty $(, $weight:ty)?) => {
        const _: () = {
            use $crate::{batch::{Run, each_run}, summaries::feed, value::Value};

            impl feed::Feed for $summary {
                #[inline]
                fn add(&mut self, item: &Value<'_>) {
                    dipnet::Update::update(self, item);
                }

                fn add_run(&mut self, run: Run<'_>) {
                    each_run!(run, items => dipnet::Update::update_batch(self, items));
                }
            }

            $(impl feed::FeedWeighted for $summary {
                type Weight = $weight;

                #[inline]
                fn add_weighted(&mut self, item: &Value<'_>, weight: $weight) {
                    dipnet::UpdateWeighted::update_weighted(self, item, weight);
                }
            })?
        };
    };
}

pub(super) trait Weight: Copy + Send + Sync {
    /// As in "a weight is a number".
    const ALLOWED: &str;

    fn convert(value: &Value<'_>) -> Option<Self>;

    /// `None` for a null.
    fn of(value: &Value<'_>) -> PyResult<Option<Self>> {
        let message = || format!("a weight is {}, but this is {value}", Self::ALLOWED);
        match Self::convert(value) {
            Some(weight) => Ok(Some(weight)),
            None if matches!(value, Value::Null) => Ok(None),
            None if value.to_f64().is_some() => Err(PyValueError::new_err(message())),
            None => Err(PyTypeError::new_err(message())),
        }
    }
}

/// A whole float counts, since pandas makes floats of integers among which one is missing.
fn whole(value: &Value<'_>) -> Option<i128> {
    match *value {
        Value::Float(number) => (number.fract() == 0.0).then_some(number as i128),
        Value::Natural(number) => Some(number.into()),
        _ => value.to_i64().map(i128::from),
    }
}

impl Weight for u64 {
    const ALLOWED: &str = "a whole number from 0 to 2**64 - 1";

    fn convert(value: &Value<'_>) -> Option<Self> {
        whole(value)?.try_into().ok()
    }
}

impl Weight for i64 {
    const ALLOWED: &str = "a whole number from -2**63 to 2**63 - 1";

    fn convert(value: &Value<'_>) -> Option<Self> {
        whole(value)?.try_into().ok()
    }
}

impl Weight for f64 {
    const ALLOWED: &str = "a number";

    fn convert(value: &Value<'_>) -> Option<Self> {
        value.to_f64()
    }
}

impl<S: Feed> Shared<S> {
    #[inline(always)]
    pub(super) fn update(&self, item: &Bound<'_, PyAny>) -> PyResult<()> {
        Value::with(
            item.as_borrowed(),
            #[inline(always)]
            |value| {
                if !matches!(value, Value::Null) {
                    let mut summary = self.lock(item.py());
                    summary.admit(&value)?;
                    summary.add(&value);
                }
                Ok(())
            },
        )?
    }

    /// Returns the number of nulls.
    pub(super) fn update_batch(&self, items: &Bound<'_, PyAny>) -> PyResult<usize> {
        Batch::new(items)?.for_each(|piece| {
            let mut summary = self.lock_detached();
            summary.admit_all(piece)?;
            piece.for_each_run(&mut |run| summary.add_run(run));
            Ok(())
        })
    }
}

impl<S: FeedWeighted> Shared<S> {
    pub(super) fn update_weighted(
        &self,
        py: Python<'_>,
        item: &Value<'_>,
        weight: &Value<'_>,
    ) -> PyResult<()> {
        if let Some(weight) = Weight::of(weight)?.filter(|_| !matches!(item, Value::Null)) {
            let mut summary = self.lock(py);
            summary.admit(item)?;
            summary.add_weighted(item, weight);
        }
        Ok(())
    }

    /// Both batches are read whole first, so that their lengths can be compared. Returns the number
    /// of rows whose item or weight is null.
    pub(super) fn update_batch_weighted(
        &self,
        items: &Bound<'_, PyAny>,
        weights: &Bound<'_, PyAny>,
    ) -> PyResult<usize> {
        let (mut batch, mut chunks) = (Batch::new(items)?, Vec::new());
        let weights = read_weights::<S::Weight>(weights)?;
        let mut rows = 0;
        while let Some(chunk) = batch.next()? {
            rows += chunk.len();
            chunks.push(chunk);
        }
        if rows != weights.len() {
            return Err(PyValueError::new_err(format!(
                "there are {rows} items, but {} weights",
                weights.len()
            )));
        }
        let pieces = chunks.iter().map(|chunk| chunk.piece());
        let pieces = pieces.collect::<PyResult<Vec<_>>>()?;
        self.detached(items.py(), |summary| {
            pieces
                .iter()
                .try_for_each(|piece| summary.admit_all(piece))?;
            let presence = pieces.iter().flat_map(Piece::presence);
            let mut weights = weights
                .iter()
                .zip(presence)
                .filter(|(_, has_item)| *has_item);
            let mut skipped = rows;
            for piece in &pieces {
                piece.for_each(|item| {
                    if let Some((&Some(weight), _)) = weights.next() {
                        summary.add_weighted(item, weight);
                        skipped -= 1;
                    }
                });
            }
            Ok(skipped)
        })
    }
}

fn read_weights<W: Weight>(batch: &Bound<'_, PyAny>) -> PyResult<Vec<Option<W>>> {
    let mut weights = Vec::new();
    Batch::new(batch)?.for_each(|piece| {
        let first = weights.len();
        piece.for_each(|value| weights.push(W::convert(value)));
        if weights[first..].iter().any(Option::is_none) {
            return piece.check(|value| W::of(value).map(drop));
        } else if piece.null_count() > 0 {
            let mut present = weights.split_off(first).into_iter().flatten();
            weights.extend(
                piece
                    .presence()
                    .map(|is_present| is_present.then(|| present.next())?),
            );
        }
        Ok(())
    })?;
    Ok(weights)
}
