//! Takes batches of records, and keeps a plan's state.

mod batch;
mod first_rows;
mod groups;
mod missing;
mod order;
mod passthrough;
mod record;
mod stage;
mod state;
mod store;
mod window;

pub(crate) use batch::Records;
pub use batch::{Batch, Entry};
pub(crate) use groups::{Edge, Groups};
pub(crate) use missing::MissingValues;
pub(crate) use order::Sortable;
pub use record::Record;
pub(crate) use stage::Stage;
pub(crate) use state::{GroupState, Output, Pushed, State};
pub(crate) use store::{Slot, Store};
pub(crate) use window::{Closing, Gap};
