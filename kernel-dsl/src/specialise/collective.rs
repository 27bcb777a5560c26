//! What the work-items of a sub-group or a block do together.

use super::Specialiser;
use super::place::Place;
use super::value::{Value, View};
use crate::builtin::Access;
use crate::diagnostic::{Result, Span};
use crate::ir::{Address, Space};
use crate::scalar::ScalarType;
use crate::syntax::tree::Expr;

/// The bits of a ballot.
const MAX_VOTERS: u64 = 64;
/// The library's block reductions end in shuffles among so many work-items.
const WARP: u64 = 32;

impl<'a> Specialiser<'a> {
    pub(super) fn subgroup(&mut self, span: Span, name: &str, values: &[Value]) -> Result<Value> {
        let depth = self.builder.depth();
        let (lane, size) = match &self.items {
            Some(items) if items.is_map => {
                return Err(self.error(span, "a plain map has no sub-groups").help(
                    "give the outer loop an inner loop, whose last extent is the sub-group",
                ));
            }
            Some(items) if items.depth == depth => {
                (items.indices[items.indices.len() - 1], items.extents[items.extents.len() - 1])
            }
            Some(_) => {
                return Err(self
                    .error(span, format!("some work-items may not reach this `{name}`: it depends on a condition, an exit or a loop length that is known only at launch"))
                    .help("compute the operand under the condition, as in `(if inside { x[i] } else { 0.0 }).subgroup_sum()`; or put the condition or loop around the inner loop"));
            }
            None => return Err(self.error(span, format!("`{name}` must stand in an inner loop"))),
        };
        if name == "subgroup_ballot" && size > MAX_VOTERS {
            return Err(self.error(
                span,
                format!(
                    "a ballot has at most {MAX_VOTERS} work-items, but this sub-group has {size}"
                ),
            ));
        }
        let position = [Value::Scalar(lane), Value::Scalar(self.builder.constant(size))];
        let mut results = Vec::new();
        for scalar in values[0].scalars() {
            // A shuffle moves each scalar of any value, and a `bool` as a number.
            let is_moved_flag = self.builder.ty(scalar) == ScalarType::Bool && values.len() > 1;
            let offered =
                if is_moved_flag { self.builder.cast(scalar, ScalarType::U32) } else { scalar };
            let arguments = [&[Value::Scalar(offered)], &values[1..], &position].concat();
            let result =
                self.call_library(span, name, self.builder.ty(offered), &arguments)?.scalar();
            results.push(if is_moved_flag { self.is_set(result) } else { result });
        }
        Ok(values[0].with_scalars(results))
    }

    pub(super) fn block_method(
        &mut self,
        span: Span,
        (name, access): (&str, Access),
        ty: ScalarType,
        view: View,
        address: Address,
    ) -> Result<Value> {
        let kernel = &self.builder.kernel;
        if let Some(private) = view
            .memories
            .iter()
            .map(|&it| kernel.memory(it))
            .find(|it| matches!(it.space, Space::Private { .. }))
        {
            return Err(self
                .error(span, format!("`{name}` needs memory that the block shares, but each work-item has its own `{}`", private.name))
                .help("reduce a `#[private] let` variable, or copy the values into `shared(N)` first"));
        }
        let view = if view.extents.len() > 1 { self.flatten(span, view)? } else { view };
        if self.builder.kernel.constant(view.extents[0].count).is_none_or(|count| count.bits() == 0)
        {
            return Err(self
                .error(span, format!("`{name}` needs a constant length above 0"))
                .help("copy the block's values into `shared(N)`; `Device::sum` and its like take a whole buffer"));
        }
        let mut arguments = vec![self.refer_to(Place::Memory(view, address))];
        if access == Access::Reduce {
            arguments.push(Value::Scalar(
                self.builder.constant(self.options.shuffling().widest >= WARP),
            ));
        }
        self.call_library(span, name, ty, &arguments)
    }

    /// Reduces a `#[private]` variable, or a part of one, over the work-items that have it.
    pub(super) fn reduce_per_item(
        &mut self,
        span: Span,
        name: &str,
        ty: ScalarType,
        operand: &'a Expr,
    ) -> Result<Value> {
        let extents = match operand.root().map(|root| &self.frame.slots[root]) {
            Some(Value::PerItem(variable)) => {
                variable.1.first().map(|&memory| self.owners(memory)).unwrap_or_default()
            }
            _ => Vec::new(),
        };
        if extents.is_empty() {
            return Err(
                self.error(span, format!("`{name}` needs a variable that an inner loop has used"))
            );
        }
        let all = self.scratch(self.name_of(operand.root()), ty, &extents);
        let Place::Memory(view, address) = self.target(all) else {
            unreachable!("scratch is memory")
        };
        self.work_items(extents, |this, indices| {
            let value = this.eval(operand)?;
            let own =
                this.at_indices(span, Place::Memory(view.clone(), address.clone()), indices)?;
            this.put(span, &own, &value)
        })?;
        self.block_method(span, (name, Access::Reduce), ty, view, address)
    }
}
