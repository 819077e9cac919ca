//! The groups that a question answers for, with all that is known of each.

use std::cmp::Ordering;

use crate::aggregate::{Dropped, Evidence, Listed};
use crate::base::{Entry, Key, KeyLayout, Result, rank};
use crate::exec::{Edge, Groups};
use crate::plan::Plan;

/// The groups of a window, and those that only the pane at its edge has.
pub(super) struct Answers<'a, A> {
    groups: &'a Groups,
    states: &'a [A],
    /// With its accumulators, and an empty one for a group that only it has.
    edge: Option<(Edge<'a>, &'a [A], A)>,
    layout: KeyLayout,
}

/// One of those groups.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Group {
    Inside(Entry),
    AtEdge(Entry),
}

impl<'a, A: Listed> Answers<'a, A> {
    pub(super) fn new(groups: &'a Groups, edge: Option<Edge<'a>>, plan: &Plan) -> Result<Self> {
        let states = |groups: &'a Groups| groups.aggregates()[0].typed::<A>();
        let edge = edge.map(|edge| {
            let empty = A::new(&states(groups).parameters, plan.context())?;
            Result::<_>::Ok((edge, &states(edge.groups).groups[..], empty))
        });
        Ok(Self {
            groups,
            states: &states(groups).groups,
            edge: edge.transpose()?,
            layout: plan.steps().group_layout(),
        })
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = Group> {
        let at_edge = self
            .edge
            .iter()
            .flat_map(|(edge, ..)| edge.groups.entries().map(Group::AtEdge));
        let only_at_edge =
            at_edge.filter(|group| self.groups.find(Key::new(self.key(*group))).is_none());
        self.groups.entries().map(Group::Inside).chain(only_at_edge)
    }

    #[inline]
    pub(super) fn key(&self, group: Group) -> &'a [u8] {
        match (group, &self.edge) {
            (Group::AtEdge(entry), Some((edge, ..))) => edge.groups.key(entry),
            (Group::Inside(entry) | Group::AtEdge(entry), _) => self.groups.key(entry),
        }
    }

    pub(super) fn by_key(&self, a: Group, b: Group) -> Ordering {
        self.layout.compare(self.key(a), self.key(b))
    }

    pub(super) fn in_key_order(&self) -> impl Iterator<Item = Group> {
        rank::by_key(self.groups(), usize::MAX, self.layout, |group| {
            self.key(group)
        })
    }

    #[inline]
    pub(super) fn evidence(&self, group: Group) -> Evidence<'_, A> {
        let index = match group {
            Group::Inside(entry) => Some(self.groups.index(entry)),
            Group::AtEdge(_) => None,
        };
        let dropped = self.groups.dropped(index);
        let Some((edge, states, empty)) = &self.edge else {
            let held = &self.states[index.expect("only an edge has groups at the edge")];
            return Evidence {
                dropped,
                ..Evidence::complete(held)
            };
        };
        let key = || Key::new(self.key(group));
        let at_edge = (edge.share > 0.0)
            .then(|| edge.groups.find(key()))
            .flatten();
        Evidence {
            held: index.map_or(empty, |index| &self.states[index]),
            edge: at_edge.map(|index| &states[index]),
            edge_share: edge.share,
            dropped: dropped.and(edge.groups.dropped(at_edge)),
        }
    }

    /// Bounds any one group that is not among these.
    pub(super) fn absent(&self) -> Dropped {
        let at_edge = self
            .edge
            .as_ref()
            .map(|(edge, ..)| edge.groups.dropped(None));
        self.groups
            .dropped(None)
            .and(at_edge.unwrap_or(Dropped::NONE))
    }
}
