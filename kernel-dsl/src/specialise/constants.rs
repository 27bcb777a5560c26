//! Constants, which are worked out apart from the kernel with all their loops unrolled.

use super::value::Value;
use super::{FieldLayout, Options, Processor, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::item::Item;
use crate::scalar::Constant;
use crate::syntax::tree::{Type, TypeKind};
use std::collections::HashMap;

/// A value that belongs to no kernel.
#[derive(Clone)]
enum Fixed {
    Absent,
    Scalar(Constant),
    List(Vec<Fixed>),
    Constants(Vec<Fixed>),
}

#[derive(Default)]
pub(super) struct Known {
    /// `None` for a constant that only a kernel can work out.
    values: HashMap<*const Item, Option<Fixed>>,
    /// Spent on all constants together.
    steps: usize,
    /// Whether this specialiser works out a constant.
    pub is_apart: bool,
    /// The values in this specialiser's own terms.
    imported: HashMap<*const Item, Value>,
}

impl<'a> Specialiser<'a> {
    pub(super) fn constant_item(&mut self, span: Span, item: &'a Item) -> Result<Value> {
        if let Some(value) = self.constants.imported.get(&std::ptr::from_ref(item)) {
            return Ok(value.clone());
        }
        let Some(fixed) = self.work_out(item) else {
            return self.inline(span, item, Vec::new(), Vec::new(), &[]);
        };
        let value = self.import(&fixed);
        self.spend(span, value.size())?;
        self.constants.imported.insert(item, value.clone());
        Ok(value)
    }

    fn work_out(&mut self, item: &'a Item) -> Option<Fixed> {
        if let Some(known) = self.constants.values.get(&std::ptr::from_ref(item)) {
            return known.clone();
        }
        let mut apart = Specialiser::new(item, self.replacements.clone(), self.options);
        let spent =
            if self.constants.is_apart { &mut self.steps } else { &mut self.constants.steps };
        (apart.steps, apart.depth, apart.constants.is_apart) = (*spent, self.depth, true);
        apart.constants.values = std::mem::take(&mut self.constants.values);
        apart.builder.split();
        apart.locate(item.definition.span);
        let value = apart.inline(item.definition.span, item, Vec::new(), Vec::new(), &[]);
        let fixed = value
            .ok()
            .filter(|_| apart.builder.split().is_empty())
            .and_then(|it| apart.export(&it));
        *spent = apart.steps;
        self.constants.values = apart.constants.values;
        self.constants.values.insert(item, fixed.clone());
        fixed
    }

    fn export(&self, value: &Value) -> Option<Fixed> {
        let all =
            |parts: &[Value]| parts.iter().map(|part| self.export(part)).collect::<Option<_>>();
        match value {
            Value::Absent => Some(Fixed::Absent),
            Value::Scalar(scalar) => self.builder.kernel.constant(*scalar).map(Fixed::Scalar),
            Value::List(parts) => all(parts).map(Fixed::List),
            Value::Constants(parts) => all(parts).map(Fixed::Constants),
            Value::Memory(_) | Value::Reference(_) | Value::PerItem(_) => None,
        }
    }

    fn import(&mut self, fixed: &Fixed) -> Value {
        match fixed {
            Fixed::Absent => Value::Absent,
            Fixed::Scalar(constant) => Value::Scalar(self.builder.constant(*constant)),
            Fixed::List(parts) => Value::List(parts.iter().map(|part| self.import(part)).collect()),
            Fixed::Constants(parts) => {
                Value::Constants(parts.iter().map(|part| self.import(part)).collect())
            }
        }
    }
}

/// The length of each array that the type of the constant `item` spells out, and its scalars' bits.
pub(crate) fn evaluate(item: &Item) -> Option<(Vec<usize>, Vec<u64>)> {
    fn lengths(ty: &Type, value: &Value, into: &mut Vec<usize>) -> Option<()> {
        match &ty.kind {
            TypeKind::Tuple(types) => {
                types.iter().zip(value.parts()).try_for_each(|(ty, part)| lengths(ty, part, into))
            }
            TypeKind::Array(element, _) => {
                into.push(value.parts().len());
                lengths(element, value.parts().first()?, into)
            }
            TypeKind::Slice { .. } => None,
            _ => Some(()),
        }
    }
    let options = Options {
        fuse: false,
        native_functions: false,
        bounds_checks: true,
        processor: Processor::Interpreter,
        block_size: None,
        layout: FieldLayout::NodeMajor,
    };
    let work = || {
        let mut specialiser = Specialiser::new(item, Vec::new(), options);
        let (fixed, mut found) = (specialiser.work_out(item)?, Vec::new());
        let value = specialiser.import(&fixed);
        lengths(&item.definition.result, &value, &mut found)?;
        let bits = |scalar| specialiser.builder.kernel.constant(scalar).map(Constant::bits);
        Some((found, value.scalars().into_iter().map(bits).collect::<Option<_>>()?))
    };
    crate::with_deep_stack(work).ok()?
}
