//! A summary that holds keys, whose type Rust fixes when compiling and Python by the first item.

use std::borrow::Borrow;
use std::fmt;

use dipnet::{Error, ErrorKind, Fresh, Merge, Persist, Update, UpdateWeighted};
use pyo3::prelude::*;

use super::feed::Feed;
use super::key::{Held, KeyType};
use crate::batch::{Piece, Run};
use crate::error::{error, from_library};
use crate::value::Value;

/// One of the library's generic summaries, for each type of key.
#[derive(Clone)]
pub(super) enum Keyed<N, T, B, I, U, F, O> {
    Untyped(N),
    Text(T),
    Bytes(B),
    I64(I),
    U64(U),
    F64(F),
    Bool(O),
}

/// The [`Keyed`] of a summary, with the type in which it holds floats.
macro_rules! keyed {
    ($($summary:ident)::+, $float:ty) => {
        $crate::summaries::keyed::Keyed<
            $($summary)::+<$crate::summaries::key::NoKey>,
            $($summary)::+<String>,
            $($summary)::+<Vec<u8>>,
            $($summary)::+<i64>,
            $($summary)::+<u64>,
            $($summary)::+<$float>,
            $($summary)::+<bool>,
        >
    };
}

/// Evaluates `$work` with the summary inside a [`Keyed`].
macro_rules! each_key {
    ($keyed:expr, $summary:ident => $work:expr) => {
        match $keyed {
            $crate::summaries::keyed::Keyed::Untyped($summary) => $work,
            $crate::summaries::keyed::Keyed::Text($summary) => $work,
            $crate::summaries::keyed::Keyed::Bytes($summary) => $work,
            $crate::summaries::keyed::Keyed::I64($summary) => $work,
            $crate::summaries::keyed::Keyed::U64($summary) => $work,
            $crate::summaries::keyed::Keyed::F64($summary) => $work,
            $crate::summaries::keyed::Keyed::Bool($summary) => $work,
        }
    };
}

/// Implements for every [`Keyed`] whose summaries all have these bounds.
macro_rules! impl_keyed {
    ([$($bounds:tt)+] $($trait:path)?, $body:tt) => {
        impl<N, T, B, I, U, F, O> $($trait for)? Keyed<N, T, B, I, U, F, O>
        where
            N: $($bounds)+, T: $($bounds)+, B: $($bounds)+, I: $($bounds)+,
            U: $($bounds)+, F: $($bounds)+, O: $($bounds)+,
        $body
    };
}

/// A summary of the library that holds keys.
pub(super) trait Holds: Persist + Clone + Send {
    type Key: Held;
    /// Whether ints become floats unless the caller chooses, so that 2 may be followed by 2.5.
    const PREFERS_FLOATS: bool = false;

    /// `value` as this summary's methods take it.
    fn key<'a>(&self, value: &'a Value<'_>) -> Option<<Self::Key as Held>::Ref<'a>> {
        Self::Key::of(value)
    }
}

impl_keyed!([Holds], {
    pub(super) fn new(untyped: N, key_type: Option<KeyType>) -> Result<Self, Error> {
        let mut keyed = Self::Untyped(untyped);
        key_type.map_or(Ok(()), |it| keyed.take_on(it))?;
        Ok(keyed)
    }

    #[inline]
    pub(super) fn key_type(&self) -> Option<KeyType> {
        Some(match self {
            Self::Untyped(_) => return None,
            Self::Text(_) => KeyType::Text,
            Self::Bytes(_) => KeyType::Bytes,
            Self::I64(_) => KeyType::I64,
            Self::U64(_) => KeyType::U64,
            Self::F64(_) => KeyType::F64,
            Self::Bool(_) => KeyType::Bool,
        })
    }

    /// Gives an untyped summary a type. Its saved form opens as any.
    fn take_on(&mut self, key_type: KeyType) -> Result<(), Error> {
        if let Self::Untyped(untyped) = self {
            *self = Self::open_as(Some(key_type), &untyped.to_bytes(), None)?;
        }
        Ok(())
    }

    fn open_as(
        key_type: Option<KeyType>,
        bytes: &[u8],
        secret: Option<[u8; 16]>,
    ) -> Result<Self, Error> {
        use dipnet::internal::persist::open_nested as open;
        match key_type {
            None => open(bytes, secret).map(Self::Untyped),
            Some(KeyType::Text) => open(bytes, secret).map(Self::Text),
            Some(KeyType::Bytes) => open(bytes, secret).map(Self::Bytes),
            Some(KeyType::I64) => open(bytes, secret).map(Self::I64),
            Some(KeyType::U64) => open(bytes, secret).map(Self::U64),
            Some(KeyType::F64) => open(bytes, secret).map(Self::F64),
            Some(KeyType::Bool) => open(bytes, secret).map(Self::Bool),
        }
    }

    /// Tries each type of key. If none fits, the error is that for text.
    fn open(bytes: &[u8], secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let key_types = [None].into_iter().chain(KeyType::ALL.map(Some));
        let mut outcomes = key_types.map(|it| Self::open_as(it, bytes, secret));
        let fits = |outcome: &Result<Self, Error>| {
            !outcome
                .as_ref()
                .is_err_and(|it| it.kind() == ErrorKind::WrongType)
        };
        (outcomes.find(fits)).unwrap_or_else(|| Self::open_as(Some(KeyType::Text), bytes, secret))
    }

    fn preferred(key_type: KeyType) -> KeyType {
        if N::PREFERS_FLOATS && key_type.is_integer() {
            KeyType::F64
        } else {
            key_type
        }
    }

    /// Refuses `key` unless the summary can hold it. An untyped one takes on its type.
    #[inline]
    pub(super) fn admit_key(&mut self, key: &Value<'_>) -> PyResult<()> {
        if let Some(key_type) = self.key_type() {
            return key_type.check(key);
        }
        let key_type = Self::preferred(KeyType::of(key)?);
        key_type.check(key)?;
        self.take_on(key_type).map_err(from_library)
    }

    /// Asks about `key`, which leaves an untyped summary as it is.
    pub(super) fn ask<A>(
        &self,
        key: &Value<'_>,
        ask: impl FnOnce(&Self) -> PyResult<A>,
    ) -> PyResult<A> {
        if let Some(key_type) = self.key_type() {
            return key_type.check(key.present()?).and_then(|()| ask(self));
        }
        let mut typed = self.clone();
        typed.admit_key(key.present()?)?;
        ask(&typed)
    }
});

impl_keyed!([Holds] Persist, {
    fn to_bytes(&self) -> Vec<u8> {
        each_key!(self, summary => summary.to_bytes())
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        Self::open(bytes, None)
    }

    fn from_bytes_with_secret(bytes: &[u8], secret: [u8; 16]) -> Result<Self, Error> {
        Self::open(bytes, Some(secret))
    }
});

impl_keyed!([Holds + fmt::Debug] fmt::Debug, {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = each_key!(self, summary => format!("{summary:?}"));
        match self.key_type() {
            Some(it) => f.write_str(&text.replace(", ..", &format!(", key_type: '{}', ..", it.name()))),
            None => f.write_str(&text),
        }
    }
});

impl_keyed!([Fresh] Fresh, {
    fn fresh(&self, part: u64) -> Self {
        match self {
            Self::Untyped(summary) => Self::Untyped(summary.fresh(part)),
            Self::Text(summary) => Self::Text(summary.fresh(part)),
            Self::Bytes(summary) => Self::Bytes(summary.fresh(part)),
            Self::I64(summary) => Self::I64(summary.fresh(part)),
            Self::U64(summary) => Self::U64(summary.fresh(part)),
            Self::F64(summary) => Self::F64(summary.fresh(part)),
            Self::Bool(summary) => Self::Bool(summary.fresh(part)),
        }
    }
});

impl_keyed!([Holds + Merge], {
    pub(super) fn merge(&mut self, other: &Self) -> PyResult<()> {
        let typed = |untyped: &Self, key_type| {
            let mut typed = untyped.clone();
            typed
                .take_on(key_type)
                .map(|()| typed)
                .map_err(from_library)
        };
        let merged = match (&mut *self, other) {
            (Self::Untyped(ours), Self::Untyped(theirs)) => ours.merge(theirs),
            (Self::Text(ours), Self::Text(theirs)) => ours.merge(theirs),
            (Self::Bytes(ours), Self::Bytes(theirs)) => ours.merge(theirs),
            (Self::I64(ours), Self::I64(theirs)) => ours.merge(theirs),
            (Self::U64(ours), Self::U64(theirs)) => ours.merge(theirs),
            (Self::F64(ours), Self::F64(theirs)) => ours.merge(theirs),
            (Self::Bool(ours), Self::Bool(theirs)) => ours.merge(theirs),
            _ => {
                return match (self.key_type(), other.key_type()) {
                    (Some(ours), None) => self.merge(&typed(other, ours)?),
                    (None, Some(theirs)) => {
                        let mut ours = typed(self, theirs)?;
                        ours.merge(other).map(|()| *self = ours)
                    }
                    (ours, theirs) => {
                        let [ours, theirs] =
                            [ours, theirs].map(|it| it.map_or("none", KeyType::name));
                        Err(error(
                            "Incompatible",
                            format_args!(
                                "cannot merge: the keys are {ours} in one and {theirs} in the other"
                            ),
                        ))
                    }
                };
            }
        };
        merged.map_err(from_library)
    }
});

type Borrowed<S> = <<S as Holds>::Key as Held>::Borrowed;

/// A key as the methods of `_summary` take it.
pub(super) fn borrowed<'k, S: Holds>(
    _summary: &S,
    key: &'k <S::Key as Held>::Ref<'_>,
) -> &'k Borrowed<S> {
    key.borrow()
}

/// A summary that takes its keys as items.
pub(super) trait Takes: Holds + Update<Borrowed<Self>> {
    #[inline]
    fn take(&mut self, item: &Value<'_>) {
        if let Some(key) = self.key(item) {
            self.update(key.borrow());
        }
    }

    fn take_run(&mut self, run: Run<'_>) {
        if !Self::Key::update_in_place(self, run) {
            run.for_each(|item| self.take(item));
        }
    }
}

impl<S: Holds + Update<Borrowed<S>>> Takes for S {}

impl_keyed!([Takes] Feed, {
    #[inline]
    fn admit(&mut self, item: &Value<'_>) -> PyResult<()> {
        self.admit_key(item)
    }

    fn admit_all(&mut self, piece: &Piece<'_>) -> PyResult<()> {
        let key_type = match self.key_type() {
            None => KeyType::of_all(piece)?.map(Self::preferred),
            known => known,
        };
        let Some(key_type) = key_type else { return Ok(()) };
        key_type.check_all(piece)?;
        self.take_on(key_type).map_err(from_library)
    }

    #[inline]
    fn add(&mut self, item: &Value<'_>) {
        each_key!(self, summary => summary.take(item));
    }

    fn add_run(&mut self, run: Run<'_>) {
        each_key!(self, summary => summary.take_run(run));
    }
});

/// Implements [`FeedWeighted`] for a [`Keyed`].
macro_rules! feed_weighted_keys {
    ($keyed:ty, $weight:ty) => {
        impl $crate::summaries::feed::FeedWeighted for $keyed {
            type Weight = $weight;

            #[inline]
            fn add_weighted(&mut self, item: &$crate::value::Value<'_>, weight: $weight) {
                each_key!(self, summary => $crate::summaries::keyed::take_weighted(summary, item, weight));
            }
        }
    };
}

#[inline]
pub(super) fn take_weighted<S>(
    summary: &mut S,
    item: &Value<'_>,
    weight: <S::Model as dipnet::StreamModel>::Weight,
) where
    S: Holds + UpdateWeighted<Borrowed<S>>,
{
    if let Some(key) = summary.key(item) {
        summary.update_weighted(key.borrow(), weight);
    }
}
