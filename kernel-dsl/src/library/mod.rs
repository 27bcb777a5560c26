//! The built-in methods that are themselves written in the kernel language.
//!
//! Every back end therefore runs the same operations in the same order, and the CPU back end
//! vectorises them like any other code. The other files here are text, not modules of this crate.

use crate::item::Item;
use crate::scalar::ScalarType;
use crate::syntax::Role;
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

const SOURCE: &str = concat!(
    include_str!("elementary.rs"),
    include_str!("error.rs"),
    include_str!("exponential.rs"),
    include_str!("half.rs"),
    include_str!("hyperbolic.rs"),
    include_str!("numbers.rs"),
    include_str!("random.rs"),
    include_str!("reduce.rs"),
    include_str!("roots.rs"),
    include_str!("rounding.rs"),
    include_str!("subgroup.rs"),
    include_str!("trigonometric.rs"),
);

static ITEMS: LazyLock<HashMap<String, Arc<Item>>> = LazyLock::new(|| {
    let items = crate::file::read("library", SOURCE, Role::Library)
        .unwrap_or_else(|error| panic!("the library is broken: {error}"));
    items.into_iter().map(|item| (item.name().to_owned(), item)).collect()
});

/// The function that implements the method `name` of `ty`.
pub(crate) fn function(name: &str, ty: ScalarType) -> &'static Item {
    let for_integers = ty.is_integer().then(|| ITEMS.get(&format!("integer_{name}"))).flatten();
    for_integers.or(ITEMS.get(name)).unwrap_or_else(|| panic!("the library lacks `{name}`"))
}

#[cfg(test)]
mod tests {
    use crate::builtin::{self, Access, Body};

    #[test]
    fn every_entry_of_the_table_has_its_body() {
        for builtin in builtin::public() {
            let is_written = matches!(
                builtin.body,
                Body::Library
                    | Body::Native(..)
                    | Body::Associated
                    | Body::Power
                    | Body::Subgroup
                    | Body::Memory(Access::Reduce | Access::Scan)
            );
            assert!(!is_written || super::ITEMS.contains_key(builtin.name), "{}", builtin.name);
        }
    }
}
