//! Written types, and the rules for an item's parameters and result.

use super::Checker;
use super::ty::{Class, Inference, Memory, Ty};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::item::Item;
use crate::syntax::tree::{
    Argument, Definition, Expr, ExprKind, GenericKind, Header, Kind, Parameter, Pattern, Statement,
    Type, TypeKind,
};
use std::sync::Arc;

impl<'a> Checker<'a> {
    pub(super) fn signature(&mut self) -> Result<()> {
        let definition = self.definition;
        for generic in &definition.generics {
            if let GenericKind::Constant(local, ty) = &generic.kind {
                explicit(ty, self.links, false)?;
                let is_numeric = matches!(
                    ty.innermost().kind,
                    TypeKind::Scalar(_) | TypeKind::Usize | TypeKind::Generic(_)
                );
                let is_plain =
                    !matches!(ty.kind, TypeKind::Array(..)) && has_fixed_size(ty, self.links);
                if !is_numeric && !is_plain {
                    return Err(Diagnostic::new(ty.span, "this type cannot be a `const` parameter")
                        .help("use a number, a `bool`, an array of them, or a struct without `const` parameters"));
                }
                self.locals[*local].ty = self.written(ty)?;
            }
        }
        for parameter in &definition.parameters {
            explicit(&parameter.ty, self.links, definition.kind != Kind::Struct)?;
            let ty = self.written(&parameter.ty)?;
            let is_launch_value = definition.kind == Kind::Kernel && !matches!(ty, Ty::Memory(_));
            self.bind(&parameter.pattern, &ty, &[], is_launch_value)?;
            if definition.kind == Kind::Kernel {
                self.launch_parameter(parameter)?;
            }
        }
        explicit(&definition.result, self.links, false)?;
        self.result = self.written(&definition.result)?;
        if definition.kind == Kind::Kernel {
            self.kernel_shape()?;
        }
        Ok(())
    }

    fn launch_parameter(&self, parameter: &Parameter) -> Result<()> {
        let span = parameter.ty.span;
        if !matches!(parameter.pattern, Pattern::Bind(_)) {
            return Err(Diagnostic::new(span, "a kernel's parameters need plain names"));
        }
        match &parameter.ty.kind {
            TypeKind::Field { shape, .. } if shape.is_empty() => {
                Err(Diagnostic::new(span, "a kernel must state its fields' shapes")
                    .help("write `Field<T, COMPONENTS, NODES, NK>`"))
            }
            TypeKind::Slice { extents, .. } if extents[1..].iter().any(Option::is_none) => Err(
                Diagnostic::new(span, "only the first extent of a kernel's array can be left open")
                    .help("write `&[[T; N]]`, or index a flat `&[T]`"),
            ),
            TypeKind::Field { .. } | TypeKind::Slice { .. } => Ok(()),
            _ if has_fixed_size(&parameter.ty, self.links) => Ok(()),
            _ => Err(Diagnostic::new(
                span,
                "the size of a value passed at launch cannot depend on a constant",
            )
            .help("pass it in device memory, as `&[T; N]`")),
        }
    }

    fn kernel_shape(&self) -> Result<()> {
        let definition = self.definition;
        if !matches!(&self.result, Ty::Tuple(parts) if parts.is_empty()) {
            return Err(Diagnostic::new(definition.result.span, "a kernel returns nothing")
                .help("write results through a `&mut [T]` parameter"));
        }
        match self.outer_loop() {
            Some(_) => Ok(()),
            None => Err(Diagnostic::new(definition.span, "a kernel must end with its outer loop")
                .help("make `for block in outer(count) { .. }` the last statement")),
        }
    }

    /// The kernel's last statement, if it is an outer loop.
    pub(super) fn outer_loop(&self) -> Option<&'a Expr> {
        let ExprKind::Block(body) = &self.definition.body.as_ref()?.kind else { return None };
        let last = match (body.tail.as_deref(), body.statements.last()) {
            (Some(last), _) | (None, Some(Statement::Expr(last))) => last,
            _ => return None,
        };
        let is_outer =
            matches!(&last.kind, ExprKind::Loop(whole) if matches!(whole.header, Header::Outer(_)));
        (is_outer && self.definition.kind == Kind::Kernel).then_some(last)
    }

    /// Checks a type that this item spells out, with the expressions inside it.
    pub(super) fn written(&mut self, ty: &'a Type) -> Result<Ty> {
        let memory = |checker: &mut Self, element: &'a Type, rank, mutable, is_field| {
            let element_ty = checker.written(element)?;
            if checker.inference.class(&element_ty) == Class::Any {
                return Err(Diagnostic::new(element.span, "device memory holds numbers only")
                    .help("use one array for each member, and `u32` for flags"));
            }
            Ok(Ty::Memory(Box::new(Memory { element: element_ty, rank, mutable, is_field })))
        };
        match &ty.kind {
            TypeKind::Infer => Ok(self.inference.fresh(Class::Any)),
            TypeKind::Tuple(parts) => {
                Ok(Ty::Tuple(parts.iter().map(|part| self.written(part)).collect::<Result<_>>()?))
            }
            TypeKind::Array(element, length) => {
                self.constant(length, &Ty::Usize)?;
                Ok(Ty::Array(Box::new(self.written(element)?), length.literal_length()))
            }
            TypeKind::Struct(reference, arguments) => {
                let item = self.link(*reference, Kind::Struct)?;
                Ok(Ty::Struct(Arc::clone(item), self.instantiate(item, arguments, ty.span)?))
            }
            TypeKind::Slice { element, extents, mutable } => {
                for extent in extents.iter().flatten() {
                    self.constant(extent, &Ty::Usize)?;
                }
                memory(self, element, extents.len(), *mutable, false)
            }
            TypeKind::Field { element, shape, mutable } => {
                for extent in shape {
                    self.constant(extent, &Ty::Usize)?;
                }
                memory(self, element, 3, *mutable, true)
            }
            TypeKind::Scalar(_) | TypeKind::Usize | TypeKind::Generic(_) => {
                Ok(substitute(ty, self.links, &self.own_instance()))
            }
        }
    }

    /// The linked item, which must be of the `wanted` kind.
    pub(super) fn link(&self, reference: usize, wanted: Kind) -> Result<&'a Arc<Item>> {
        let item = &self.links[reference];
        if item.kind() == wanted {
            return Ok(item);
        }
        let noun = |kind| match kind {
            Kind::Kernel => "a kernel",
            Kind::Function => "a device function",
            Kind::Struct => "a struct",
            Kind::Constant => "a constant",
        };
        let message =
            format!("expected {}, but `{}` is {}", noun(wanted), item.name(), noun(item.kind()));
        Err(Diagnostic::new(self.definition.references[reference].1, message))
    }

    /// Gives each of `item`'s type parameters the written argument or a fresh unknown.
    pub(super) fn instantiate(
        &mut self,
        item: &Item,
        arguments: &'a [Argument],
        span: Span,
    ) -> Result<Vec<Ty>> {
        let generics = &item.definition.generics;
        if !arguments.is_empty() && arguments.len() != generics.len() {
            let names: Vec<&str> = generics.iter().map(|generic| generic.name.as_str()).collect();
            let message = format!(
                "`{}` takes {} generic arguments, found {}",
                item.name(),
                names.len(),
                arguments.len()
            );
            return Err(Diagnostic::new(span, message).help(format!(
                "they are <{}>; write `_` for one that can be inferred",
                names.join(", ")
            )));
        }
        let mut instance = Vec::new();
        for (position, generic) in generics.iter().enumerate() {
            let ty = match generic.kind {
                GenericKind::Type(bound) => self.inference.fresh(bound.into()),
                GenericKind::Constant(..) => Ty::UNIT,
            };
            match (&generic.kind, arguments.get(position)) {
                (_, None | Some(Argument::Infer)) => {}
                (GenericKind::Type(_), Some(Argument::Type(given))) => {
                    let given_ty = self.written(given)?;
                    self.unify(given.span, &given_ty, &ty)?;
                }
                (GenericKind::Constant(_, wanted), Some(Argument::Constant(given))) => {
                    self.constant(given, &substitute(wanted, &item.links, &instance))?;
                }
                (kind, _) => {
                    let role =
                        if matches!(kind, GenericKind::Type(_)) { "a type" } else { "a constant" };
                    return Err(Diagnostic::new(
                        span,
                        format!("`{}` of `{}` must be {role}", generic.name, item.name()),
                    ));
                }
            }
            instance.push(ty);
        }
        Ok(instance)
    }
}

/// A type from the signature of an item with these `links`, given its type parameters.
pub(super) fn substitute(ty: &Type, links: &[Arc<Item>], instance: &[Ty]) -> Ty {
    let inner = |ty: &Type| substitute(ty, links, instance);
    let memory = |element: &Type, rank, mutable, is_field| {
        Ty::Memory(Box::new(Memory { element: inner(element), rank, mutable, is_field }))
    };
    match &ty.kind {
        TypeKind::Infer => Ty::UNIT,
        TypeKind::Scalar(scalar) => Ty::Scalar(*scalar),
        TypeKind::Usize => Ty::Usize,
        TypeKind::Generic(position) => instance[*position].clone(),
        TypeKind::Tuple(parts) => Ty::Tuple(parts.iter().map(inner).collect()),
        TypeKind::Array(element, length) => {
            Ty::Array(Box::new(inner(element)), length.literal_length())
        }
        TypeKind::Struct(reference, arguments) => {
            let argument = |argument: &Argument| match argument {
                Argument::Type(ty) => inner(ty),
                _ => Ty::UNIT,
            };
            Ty::Struct(Arc::clone(&links[*reference]), arguments.iter().map(argument).collect())
        }
        TypeKind::Slice { element, extents, mutable } => {
            memory(element, extents.len(), *mutable, false)
        }
        TypeKind::Field { element, mutable, .. } => memory(element, 3, *mutable, true),
    }
}

/// The names and types of `item`'s parameters, and its result type, spelled with the names of the
/// type parameters of `like`, which has as many.
pub(crate) fn signature_text(item: &Item, like: &Item) -> (Vec<(String, String)>, String) {
    let generics = &like.definition.generics;
    let (names, instance): (_, Vec<Ty>) =
        (Inference::new(generics), (0..generics.len()).map(Ty::Generic).collect());
    let spell = |ty: &Type| names.spell(&substitute(ty, &item.links, &instance));
    let parameters = item
        .definition
        .parameters
        .iter()
        .map(|parameter| (parameter.name.clone(), spell(&parameter.ty)));
    (parameters.collect(), spell(&item.definition.result))
}

/// A signature leaves nothing to inference, and holds memory only as a whole parameter.
fn explicit(ty: &Type, links: &[Arc<Item>], memory_allowed: bool) -> Result<()> {
    let unstated = || Diagnostic::new(ty.span, "a signature must state its types in full");
    match &ty.kind {
        TypeKind::Infer => Err(unstated()),
        TypeKind::Struct(reference, arguments)
            if arguments.len() < links[*reference].definition.generics.len()
                || arguments.iter().any(|argument| matches!(argument, Argument::Infer)) =>
        {
            Err(unstated().help("give every generic argument"))
        }
        TypeKind::Tuple(parts) => parts.iter().try_for_each(|part| explicit(part, links, false)),
        TypeKind::Array(element, _) => explicit(element, links, false),
        TypeKind::Slice { .. } | TypeKind::Field { .. } if !memory_allowed => Err(Diagnostic::new(
            ty.span,
            "device memory cannot be returned or put inside another value",
        )
        .help("pass it as a parameter of its own")),
        _ => Ok(()),
    }
}

/// Whether the host can hold the value as an ordinary Rust type.
fn has_fixed_size(ty: &Type, links: &[Arc<Item>]) -> bool {
    match &ty.kind {
        TypeKind::Tuple(parts) => parts.iter().all(|part| has_fixed_size(part, links)),
        TypeKind::Array(element, length) => {
            length.literal_length().is_some() && has_fixed_size(element, links)
        }
        TypeKind::Struct(reference, _) => links[*reference].is_plain_struct(),
        _ => true,
    }
}

impl Item {
    /// Whether this is a struct that also exists as an ordinary Rust type, to be passed at launch.
    pub fn is_plain_struct(&self) -> bool {
        self.checked.is_plain_struct
    }
}

pub(super) fn is_plain_struct(definition: &Definition, links: &[Arc<Item>]) -> bool {
    definition.kind == Kind::Struct
        && definition.generics.iter().all(|generic| matches!(generic.kind, GenericKind::Type(_)))
        && definition.parameters.iter().all(|field| has_fixed_size(&field.ty, links))
}
