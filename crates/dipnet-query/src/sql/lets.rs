//! Computed fields. Each use of one is bound as its expression, written out in its place.

use super::Origin;
use super::bind::{Binder, Level};
use super::parse::{ClauseParser, Parsed};
use crate::base::{CLOCK, Clock, Error, FILTER, Field, LET, Result, excerpt, intern};
use crate::expr::{Compiler, Expr, Type, Variable};
use crate::plan::{Computed, Options};

const MOST_LETS: usize = 256;

/// What all the expressions of some plans share.
pub(crate) struct Definitions<'a> {
    pub(super) lets: Vec<(&'a str, Parsed)>,
    pub(super) compiler: Compiler<'a>,
    /// Whether any of the computed fields reads text as a time.
    reads_times: bool,
}

impl<'a> Definitions<'a> {
    /// Checks every computed field, even one that no plan goes on to use.
    pub(crate) fn new(options: &'a Options) -> Result<Self> {
        if options.lets.len() > MOST_LETS {
            return Err(Error::plan(format!(
                "{LET} is given more than {MOST_LETS} times"
            )));
        }
        let mut definitions = Self {
            lets: Vec::new(),
            reads_times: false,
            compiler: Compiler::new(options.zone.as_deref(), &options.times),
        };
        for (name, text) in &options.lets {
            let shown = excerpt(name.as_bytes());
            if name.is_empty()
                || name.contains(',')
                || Field::parse(name) != Field::Name(name.clone())
            {
                return Err(Error::plan(format!(
                    "{LET} cannot call a field {shown}: a name has no comma, and is not a number"
                )));
            }
            let check = || {
                let parsed = ClauseParser::new(text, Origin::Caller)?.lone_expression()?;
                let mut fields = Vec::new();
                let mut binder = Binder::new(&mut fields, None, &definitions);
                binder.value(&parsed, Level::Record)?;
                Ok((parsed, binder.computed.reads_times))
            };
            let (parsed, reads_times) = check().map_err(|error: Error| {
                error.in_text(text).within(format_args!("{LET} {shown}"))
            })?;
            definitions.reads_times |= reads_times;
            definitions.lets.push((name, parsed));
        }
        Ok(definitions)
    }
}

impl Binder<'_> {
    /// The computed field of this name, if there is one. Its own expression sees only those before
    /// it, so `path=UrlPath(path)` reads the input's `path`.
    pub(super) fn computed_field(&mut self, field: &Field) -> Option<Result<Expr>> {
        let lets = &self.definitions.lets[..self.visible_lets];
        let index = lets.iter().rposition(|(name, _)| field.is_called(name))?;
        let outer = (self.visible_lets, self.stream_alias.take());
        self.visible_lets = index;
        let (name, parsed) = &lets[index];
        let bound = (self.expand(parsed)).and_then(|()| self.bind(&parsed.expr, Level::Record));
        (self.visible_lets, self.stream_alias) = outer;
        // It was checked alone, so only a limit on the whole can have refused it here.
        Some(bound.map_err(|_| {
            let name = excerpt(name.as_bytes());
            Error::plan(format!(
                "the expression is too long or too deep, once {name} is written out"
            ))
        }))
    }

    /// A field that a question names, which may be computed.
    pub(crate) fn field(&mut self, field: &Field) -> Result<Expr> {
        let Some(bound) = self.computed_field(field).transpose()? else {
            return Ok(Expr::field(intern(self.fields, field.clone())));
        };
        if !matches!(bound, Expr::Variable(Variable::Field(_))) {
            intern(&mut self.computed.names, field.to_string());
        }
        Ok(bound)
    }

    /// The same, for a field that is used as a number.
    pub(crate) fn numeric_field(&mut self, field: &Field) -> Result<Expr> {
        let bound = self.field(field)?;
        if bound.type_of(&[]) == Type::Time {
            let name = excerpt(field.to_string().as_bytes());
            return Err(Error::plan(format!(
                "field {name} is a time, and not a number: DatePart('epoch', t) gives its seconds"
            )));
        }
        Ok(bound)
    }

    /// A question's condition.
    pub(crate) fn filter(&mut self, text: &str) -> Result<Expr> {
        let parsed =
            ClauseParser::new(text, Origin::Caller).and_then(ClauseParser::lone_expression);
        (parsed.and_then(|parsed| self.condition(&parsed, Level::Record)))
            .map_err(|error| error.in_text(text).within(FILTER))
    }

    /// Has the plan work out each record's time from `bound`, which is read as a time if need be.
    pub(super) fn compute_clock(&mut self, bound: Expr) -> Result<(), String> {
        if bound.uses_timestamp() || bound.type_of(&[]) == Type::Truth {
            return Err("a record's time cannot be a condition, or depend on itself".into());
        }
        self.computed.clock = Some(match bound.type_of(&[]) {
            Type::Time => bound,
            _ => self.read_as_time(bound)?,
        });
        Ok(())
    }

    /// The clock that `TIMESTAMP BY` names: a field, or an expression that is a time.
    pub(super) fn timestamp_by(&mut self, parsed: &Parsed) -> Result<Clock> {
        let known_fields = self.fields.len();
        let bound = self.value(parsed, Level::Record)?;
        let path = self.path(&parsed.expr).map(Field::Name);
        let is_computed = path
            .as_ref()
            .is_some_and(|it| self.computed_field(it).is_some());
        if let (Expr::Variable(Variable::Field(index)), false) = (&bound, is_computed) {
            // The reader finds the clock's field apart from the others.
            let field = self.fields[*index].clone();
            self.fields.truncate(known_fields);
            return Ok(Clock::Field(field));
        }
        let written = &parsed.expr;
        if !is_computed && (bound.type_of(&[]) != Type::Time || bound.uses_timestamp()) {
            let why = "TIMESTAMP BY takes a field, or a time such as Time(x, '%d/%m/%Y')";
            return Err(self.refuse(written, why));
        }
        (self.compute_clock(bound)).map_err(|why| self.refuse(written, why))?;
        Ok(Clock::Field(
            path.unwrap_or_else(|| Field::Name(written.to_string())),
        ))
    }

    /// What the plan computes, once all else is bound and its `clock` is known.
    pub(crate) fn finish(&mut self, clock: Option<&Clock>) -> Result<Computed> {
        if let (Some(Clock::Field(field)), None) = (clock, &self.computed.clock)
            && let Some(bound) = self.computed_field(field).transpose()?
        {
            (self.compute_clock(bound)).map_err(|why| Error::plan(why).within(CLOCK))?;
        }
        let mut computed = std::mem::take(&mut self.computed);
        computed.partial.sort_by_key(|function| function.names[0]);
        computed.reads_times |= self.definitions.reads_times;
        Ok(computed)
    }
}
