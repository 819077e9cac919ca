//! Tests of items, seeds and kernels. Each family's independence is tested beside its code.

mod items;
mod kernels;
mod seeds;
mod vectors;
