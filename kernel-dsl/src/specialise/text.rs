//! `println!` and `assert!`. Printing becomes ordinary writes to a hidden buffer, so every back end has it.

use super::Specialiser;
use super::value::Value;
use crate::check::{Ty, substitute};
use crate::diagnostic::{Diagnostic, Nature, Result, Span};
use crate::format::{Format, Piece, Style};
use crate::ir::builder::Builder;
use crate::ir::{self, Address, Atomic, MemoryId, Op, Shape, Space, Statement, Variable};
use crate::item::Item;
use crate::layout::Layout;
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use crate::syntax::Kind;
use crate::syntax::tree::{Expr, Text, TextPiece};

pub(super) struct Log {
    memory: Option<MemoryId>,
    /// Counts the block's inner loops that print, by which the host orders the lines.
    loops: Variable,
    /// Whether the inner loop that is being built prints.
    is_written: bool,
}

impl Log {
    pub fn new(builder: &mut Builder) -> Log {
        let zero = builder.constant(0u32);
        Log { memory: None, loops: builder.declare(zero), is_written: false }
    }

    /// Follows each inner loop.
    pub fn end_loop(&mut self, builder: &mut Builder) {
        if std::mem::take(&mut self.is_written) {
            let (count, one) = (builder.read(self.loops), builder.constant(1u32));
            let next = builder.binary(BinaryOp::Add, count, one);
            builder.push(Statement::Assign(self.loops, next));
        }
    }
}

/// A format, and the bits of its values so far.
#[derive(Default)]
struct Message {
    format: Format,
    values: Vec<ir::Value>,
}

impl<'a> Specialiser<'a> {
    fn message(&mut self, text: &'a Text) -> Result<Message> {
        let values: Vec<Value> =
            text.arguments.iter().map(|argument| self.eval(argument)).collect::<Result<_>>()?;
        let mut message = Message::default();
        for piece in &text.pieces {
            match piece {
                TextPiece::Words(words) => message.format.words(words),
                TextPiece::Argument(position, style) => {
                    let argument = &text.arguments[*position];
                    self.show(
                        (argument.span, style),
                        &values[*position],
                        self.ty(argument),
                        &mut message,
                    )?;
                }
            }
        }
        Ok(message)
    }

    fn record(&mut self, scalar: ir::Value, into: &mut Message) -> usize {
        let bits = self.bits_of(scalar);
        into.values.push(self.builder.cast(bits, ScalarType::U64));
        into.values.len() - 1
    }

    /// Adds `value` as `#[derive(Debug)]` shows it.
    fn show(
        &mut self,
        how: (Span, &Style),
        value: &Value,
        ty: &Ty,
        into: &mut Message,
    ) -> Result<()> {
        self.spend(how.0, 1)?;
        let unnamed = |ty: &Ty| (None, ty.clone());
        match ty {
            Ty::Mutable(target) => self.show(how, value, target, into),
            Ty::Memory(memory) => self
                .follow(how.0, value.clone())
                .and_then(|copy| self.show(how, &copy, &memory.as_array(), into)),
            Ty::Array(element, _) => self.show_all(
                how,
                ["[", "]"],
                value.parts(),
                std::iter::repeat(unnamed(element)),
                into,
            ),
            Ty::Tuple(types) => {
                let close = if types.len() == 1 { ",)" } else { ")" };
                self.show_all(how, ["(", close], value.parts(), types.iter().map(unnamed), into)
            }
            Ty::Named(item, instance) if item.kind() == Kind::Enum => {
                let (position, outside) = (
                    self.record(value.parts()[0].scalar(), into),
                    std::mem::take(&mut into.format),
                );
                let mut variants = Vec::new();
                for variant in 0..item.definition.variants.len() {
                    self.show_fields(how, (item, instance, Some(variant)), value, into)?;
                    variants.push(std::mem::take(&mut into.format));
                }
                into.format = outside;
                into.format.0.push(Piece::Variant(position, variants));
                Ok(())
            }
            Ty::Named(item, instance) => self.show_fields(how, (item, instance, None), value, into),
            _ if !how.1.suits(self.scalar_type(ty)) => {
                Err(self.error(how.0, format!("this format is not for `{}`", self.scalar_type(ty))))
            }
            _ => {
                let position = self.record(value.scalar(), into);
                into.format.0.push(Piece::Value(position, self.scalar_type(ty), how.1.clone()));
                Ok(())
            }
        }
    }

    fn show_fields(
        &mut self,
        how: (Span, &Style),
        (item, instance, variant): (&Item, &[Ty], Option<usize>),
        value: &Value,
        into: &mut Message,
    ) -> Result<()> {
        let definition = &item.definition;
        into.format.words(variant.map_or(&definition.name, |at| &definition.variants[at].name));
        let Some((first, field)) = definition.fields(variant).next() else { return Ok(()) };
        let is_named = field.name != "0";
        let fields = definition.fields(variant).map(|it| {
            (is_named.then_some(&*it.1.name), substitute(&it.1.ty, &item.links, instance))
        });
        self.show_all(
            how,
            if is_named { [" { ", " }"] } else { ["(", ")"] },
            &value.parts()[first..],
            fields,
            into,
        )
    }

    fn show_all<'n>(
        &mut self,
        how: (Span, &Style),
        [open, close]: [&str; 2],
        values: &[Value],
        parts: impl Iterator<Item = (Option<&'n str>, Ty)>,
        into: &mut Message,
    ) -> Result<()> {
        into.format.words(open);
        for (position, (value, (name, ty))) in values.iter().zip(parts).enumerate() {
            into.format.words(if position == 0 { "" } else { ", " });
            into.format.words(name.map_or(String::new(), |name| format!("{name}: ")));
            self.show(how, value, &ty, into)?;
        }
        into.format.words(close);
        Ok(())
    }

    pub(super) fn print(&mut self, span: Span, text: &'a Text) -> Result<()> {
        let message = self.message(text)?;
        self.locate(span);
        match self.items {
            Some(_) => self.write_record(span, message),
            None => self.work_items(vec![1], |this, _| this.write_record(span, message)),
        }
    }

    fn write_record(&mut self, span: Span, Message { format, values }: Message) -> Result<()> {
        use ScalarType::{U32, U64};
        let log = self.log.memory.unwrap_or_else(|| {
            let space =
                Space::Global { mutable: true, shape: Shape::Rows { count: None, length: 1 } };
            let log = self.new_memory("log", &Layout::Scalar(U32), space);
            self.builder.kernel.parameters.push(ir::Parameter::Memory(log));
            log
        });
        (self.log.memory, self.log.is_written) = (Some(log), true);
        let (builder, mut item) = (&mut self.builder, Address::default());
        for (&index, &extent) in
            self.items.iter().flat_map(|items| items.indices.iter().zip(&items.extents))
        {
            item = builder.address(index).plus(&item, extent);
        }
        builder.kernel.prints.push(format);
        let (number, block, item) = (
            builder.constant(builder.kernel.prints.len()),
            builder.pure(U64, Op::Block),
            builder.sum(&item),
        );
        let head: [_; ir::log::HEAD_WORDS] =
            [number, block, builder.read(self.log.loops), item].map(|word| builder.cast(word, U32));
        let words = builder.constant((head.len() + 2 * values.len()) as u32);
        let before = builder.effect(
            U32,
            Op::Atomic(Atomic::Combine(BinaryOp::Add), log, Address::default(), words),
        );
        let [before, words] = [before, words].map(|count| builder.cast(count, U64));
        let (last, length) =
            (builder.binary(BinaryOp::Add, before, words), builder.pure(U64, Op::Length(log)));
        let (fits, start) =
            (builder.compare(Comparison::Lt, last, length), builder.address(before));
        let write = |this: &mut Self| {
            let mut offset = 4;
            for word in head.into_iter().chain(values) {
                let ty = this.builder.ty(word);
                this.store_scalar(log, &start, (ty, offset), word);
                offset += ty.bytes() as u64;
            }
            Ok(Value::unit())
        };
        self.branch(span, fits, write, |_| Ok(Value::unit())).map(drop)
    }

    /// Without a condition, it panics.
    pub(super) fn assert(
        &mut self,
        span: Span,
        holds: Option<&'a Expr>,
        text: &'a Text,
    ) -> Result<Value> {
        let never = self.builder.constant(false);
        let holds = holds.map_or(Ok(never), |holds| self.scalar(holds))?;
        let check = |this: &mut Self, holds| {
            let Message { format, values } = this.message(text)?;
            if values.len() > ir::FAULT_VALUES {
                let message = format!(
                    "a fault shows at most {} numbers, not {}",
                    ir::FAULT_VALUES,
                    values.len()
                );
                return Err(this.error(span, message).help("print the rest with `println!`"));
            }
            let known =
                values.iter().map(|&value| Some(this.builder.kernel.constant(value)?.bits()));
            if let (0, true, Some(bits)) =
                (this.guards, holds == never, known.collect::<Option<Vec<_>>>())
            {
                return Err(this.error(span, format.render(&bits)));
            }
            this.locate(span);
            this.builder.check(holds, &values, || format);
            if holds == never {
                Err(Diagnostic::of_nature(Nature::Panic, span))
            } else {
                Ok(Value::unit())
            }
        };
        if text.arguments.is_empty() {
            return check(self, holds);
        }
        // As in Rust, the arguments are evaluated only on failure.
        let outcome = self.branch(span, holds, |_| Ok(Value::unit()), |this| check(this, never))?;
        self.builder.assume(holds, true);
        Ok(outcome)
    }
}
