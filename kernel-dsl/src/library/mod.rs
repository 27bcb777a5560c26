//! The built-in methods that are themselves written in the kernel language.
//!
//! Every back end therefore runs the same operations in the same order, and the CPU back end
//! vectorises them like any other code. The two source files are text, not modules of this crate.

use crate::item::Item;
use std::sync::{Arc, LazyLock};

const SOURCE: &str = concat!(include_str!("elementary.rs"), include_str!("reduce.rs"));

/// The function that implements the method `name`.
pub(crate) fn function(name: &str) -> &'static Item {
    static ITEMS: LazyLock<Vec<Arc<Item>>> = LazyLock::new(|| {
        crate::read_file("library", SOURCE)
            .unwrap_or_else(|error| panic!("the library is broken: {error}"))
    });
    ITEMS
        .iter()
        .find(|item| item.name() == name)
        .unwrap_or_else(|| panic!("the library lacks `{name}`"))
}
