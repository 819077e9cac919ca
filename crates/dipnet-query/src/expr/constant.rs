//! Evaluates an expression that uses no record, while its plan is bound.

use std::cell::OnceCell;

use bumpalo::Bump;

use super::{Expr, Function, Scalar, Scope, Variable};
use crate::base::{Syntax, Time};

struct NoRecord<'a> {
    scratch: &'a Bump,
    unread: OnceCell<Vec<u8>>,
}

impl<'a> Scope<'a> for NoRecord<'a> {
    fn get(&self, _: Variable) -> Scalar<'a> {
        Scalar::Null
    }

    fn syntax(&self) -> Syntax {
        Syntax::default()
    }

    fn scratch(&self) -> &'a Bump {
        self.scratch
    }

    fn report_unread(&self, _: &'static Function, text: &[u8]) {
        self.unread.get_or_init(|| text.to_vec());
    }
}

impl Expr {
    /// The value, if it is a time. The error is what a function could not read.
    pub(crate) fn constant_time(&self) -> Result<Option<Time>, Vec<u8>> {
        let scope = NoRecord {
            scratch: &Bump::new(),
            unread: OnceCell::new(),
        };
        match (self.eval(&scope), scope.unread.into_inner()) {
            (_, Some(text)) => Err(text),
            (Scalar::Time(time), None) => Ok(Some(time)),
            (_, None) => Ok(None),
        }
    }
}
