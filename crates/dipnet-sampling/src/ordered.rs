use alloc::{collections::BinaryHeap, vec::Vec};
use core::cmp::Ordering;

/// A value in a heap, compared by its `order` alone. No two in one heap have the same order, so
/// nothing depends on how the heap is laid out.
#[derive(Clone)]
pub(crate) struct Ordered<O, V> {
    pub(crate) order: O,
    pub(crate) value: V,
}

impl<O: Ord, V> Ordered<O, V> {
    /// The entries of `heap`, ending with its top.
    pub(crate) fn sorted(heap: &BinaryHeap<Self>) -> Vec<&Self> {
        let mut entries: Vec<_> = heap.iter().collect();
        entries.sort_unstable();
        entries
    }

    /// The memory of `heap`, where `owned` gives what one value has allocated.
    pub(crate) fn heap_bytes(heap: &BinaryHeap<Self>, owned: impl Fn(&V) -> usize) -> usize {
        let owned: usize = heap.iter().map(|entry| owned(&entry.value)).sum();
        heap.capacity() * size_of::<Self>() + owned
    }
}

impl<O: Ord, V> Ord for Ordered<O, V> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.order.cmp(&other.order)
    }
}

impl<O: Ord, V> PartialOrd for Ordered<O, V> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<O: Ord, V> PartialEq for Ordered<O, V> {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl<O: Ord, V> Eq for Ordered<O, V> {}
