//! Resolves names and paths to the fields that they mean.

use sqlparser::ast::{self, AccessExpr, Subscript};

use super::bind::{Binder, Level};
use crate::base::{Field, MOST_FIELDS, Result, excerpt, intern};
use crate::expr::{Expr, Variable};

impl Binder<'_> {
    pub(super) fn bind_name(&mut self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        match self.path(expr) {
            Some(path)
                if path.eq_ignore_ascii_case("System.Timestamp")
                    && !matches!(expr, ast::Expr::Identifier(_)) =>
            {
                Ok(Expr::Variable(Variable::Timestamp))
            }
            Some(path)
                if path.eq_ignore_ascii_case("System.WindowStart")
                    && !matches!(expr, ast::Expr::Identifier(_)) =>
            {
                self.window_start(expr, level)
            }
            Some(path) => self.bind_field(expr, Field::Name(path), level),
            None => Err(self.unsupported(expr)),
        }
    }

    pub(super) fn bind_field(
        &mut self,
        expr: &ast::Expr,
        field: Field,
        level: Level,
    ) -> Result<Expr> {
        if level == Level::Group {
            let name = excerpt(field.to_string().as_bytes());
            return Err(self.refuse(
                expr,
                format_args!("field {name} must be in GROUP BY, or inside an aggregate"),
            ));
        }
        if let Some(bound) = self.computed_field(&field) {
            return bound.map_err(|why| self.refuse(expr, why));
        }
        if self.fields.len() > MOST_FIELDS {
            return Err(self.refuse(
                expr,
                format_args!("the statement reads more than {MOST_FIELDS} fields"),
            ));
        }
        Ok(Expr::field(intern(self.fields, field)))
    }

    /// A name or a path, spelled as `-f` takes it and without the stream's alias.
    pub(super) fn path(&self, expr: &ast::Expr) -> Option<String> {
        let steps: Vec<Step<'_>> = match expr {
            ast::Expr::Identifier(name) => vec![Step::Name(&name.value)],
            ast::Expr::CompoundIdentifier(names) => {
                names.iter().map(|name| Step::Name(&name.value)).collect()
            }
            ast::Expr::CompoundFieldAccess { root, access_chain } => {
                let rest = access_chain.iter().map(|access| match access {
                    AccessExpr::Dot(step)
                    | AccessExpr::Subscript(Subscript::Index { index: step }) => Step::of(step),
                    AccessExpr::Subscript(Subscript::Slice { .. }) => None,
                });
                std::iter::once(Step::of(root))
                    .chain(rest)
                    .collect::<Option<_>>()?
            }
            _ => return None,
        };
        let steps = match &steps[..] {
            [Step::Name(first), rest @ ..]
                if self.stream_alias == Some(first) && !rest.is_empty() =>
            {
                rest
            }
            steps => steps,
        };
        let [Step::Name(first), rest @ ..] = steps else {
            return None;
        };
        let is_plain = |name: &str| !name.is_empty() && !name.contains(['.', '[', ']', '"']);
        let bracketed =
            |name: &str| format!("[\"{}\"]", name.replace('\\', "\\\\").replace('"', "\\\""));
        let mut path = if rest.is_empty() || is_plain(first) {
            (*first).to_owned()
        } else {
            bracketed(first)
        };
        for step in rest {
            path += &match step {
                Step::Name(name) if is_plain(name) => format!(".{name}"),
                Step::Name(name) => bracketed(name),
                Step::Index(index) => format!("[{index}]"),
            };
        }
        Some(path)
    }
}

enum Step<'a> {
    Name(&'a str),
    Index(usize),
}

impl<'a> Step<'a> {
    fn of(expr: &'a ast::Expr) -> Option<Self> {
        match expr {
            ast::Expr::Identifier(name) => Some(Self::Name(&name.value)),
            ast::Expr::Value(value) => match &value.value {
                ast::Value::SingleQuotedString(name) => Some(Self::Name(name)),
                ast::Value::Number(digits, _) => digits.parse().ok().map(Self::Index),
                _ => None,
            },
            _ => None,
        }
    }
}
