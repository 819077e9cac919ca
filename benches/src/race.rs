use std::{fmt, hint::black_box};

/// A named race, which is set up only if it is to be run.
pub struct Case {
    /// Such as `count-min/272x25/batch`.
    pub name: String,
    /// The least speed, as a multiple of the fastest peer's, that dipnet aims for.
    pub target: f64,
    /// The speed that is worth tuning for. The main cases have one.
    pub goal: Option<f64>,
    /// Generates the input and builds the entrants.
    pub set_up: Box<dyn Fn() -> Race>,
}

impl Case {
    pub(crate) fn new(
        name: impl Into<String>,
        target: f64,
        set_up: impl Fn() -> Race + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            target,
            goal: None,
            set_up: Box::new(set_up),
        }
    }

    pub(crate) fn with_goal(self, goal: impl Into<Option<f64>>) -> Self {
        Self {
            goal: goal.into(),
            ..self
        }
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// Several implementations of the same work, on the same input.
#[derive(Debug)]
pub struct Race {
    /// How many items one pass handles.
    pub items: usize,
    /// What to time a pass by.
    pub clock: Clock,
    /// dipnet, its peers, and perhaps the floor.
    pub entrants: Vec<Entrant>,
}

impl Race {
    pub(crate) fn new(items: usize) -> Self {
        Self {
            items,
            clock: Clock::Thread,
            entrants: Vec::new(),
        }
    }

    /// Enters dipnet. `state` lasts from one pass to the next, so setting it up is not timed.
    pub(crate) fn ours<S: 'static, R>(
        self,
        state: S,
        pass: impl FnMut(&mut S) -> R + 'static,
    ) -> Self {
        self.enter("dipnet", Role::Ours, state, pass)
    }

    pub(crate) fn peer<S: 'static, R>(
        self,
        name: &'static str,
        state: S,
        pass: impl FnMut(&mut S) -> R + 'static,
    ) -> Self {
        self.enter(name, Role::Peer, state, pass)
    }

    pub(crate) fn floor<S: 'static, R>(
        self,
        state: S,
        pass: impl FnMut(&mut S) -> R + 'static,
    ) -> Self {
        self.enter("floor", Role::Floor, state, pass)
    }

    fn enter<S: 'static, R>(
        mut self,
        name: &'static str,
        role: Role,
        mut state: S,
        mut pass: impl FnMut(&mut S) -> R + 'static,
    ) -> Self {
        let pass = Box::new(move || {
            black_box(pass(black_box(&mut state)));
        });
        self.entrants.push(Entrant { name, role, pass });
        self
    }
}

/// What a pass is timed by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(clippy::exhaustive_enums, reason = "not published")]
pub enum Clock {
    /// The CPU time of the calling thread, which other processes disturb least.
    Thread,
    /// Elapsed time, for work on several threads.
    Wall,
}

/// Why an entrant is in a race.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(clippy::exhaustive_enums, reason = "not published")]
pub enum Role {
    /// dipnet.
    Ours,
    /// What dipnet is compared with.
    Peer,
    /// The least that the work can take: see the `floor` module.
    Floor,
}

/// One implementation in a [`Race`].
pub struct Entrant {
    /// The crate's name.
    pub name: &'static str,
    /// Why it is in the race.
    pub role: Role,
    /// Does the work once.
    pub pass: Box<dyn FnMut()>,
}

impl fmt::Debug for Entrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
