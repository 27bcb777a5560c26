//! Written types, and the rules for an item's parameters and result.

use super::pattern::Origin;
use super::ty::{Class, Inference, Memory, Ty};
use super::{Checker, consequence};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::item::Item;
use crate::syntax::tree::{
    Argument, Expr, ExprKind, GenericKind, Header, Kind, Parameter, Pattern, Statement, Type,
    TypeKind,
};
use std::sync::Arc;

/// What a type holds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Contents {
    pub memory: bool,
    /// The host can hold it as an ordinary Rust type.
    pub has_host_type: bool,
}

impl<'a> Checker<'a> {
    pub(super) fn signature(&mut self) -> Result<()> {
        let definition = self.definition;
        for generic in &definition.generics {
            if let GenericKind::Constant(local, ty) = &generic.kind {
                self.locals[*local].ty = Some(self.stated(ty, false)?);
                let is_numeric = matches!(
                    ty.innermost().kind,
                    TypeKind::Scalar(_) | TypeKind::Usize | TypeKind::Isize | TypeKind::Generic(_)
                );
                let contents = self.contents(ty);
                if !is_numeric
                    && (matches!(ty.kind, TypeKind::Array(..))
                        || contents.memory
                        || !contents.has_host_type)
                {
                    self.mistakes.note(Diagnostic::new(ty.span, "this type cannot be a `const` parameter")
                        .help("use a number, a `bool`, an array of them, or a struct or enum without `const` parameters"))?;
                }
            }
        }
        if let Some(owner) = &definition.owner {
            self.stated(&owner.ty, false)?;
        }
        for parameter in &definition.parameters {
            let is_function = matches!(definition.kind, Kind::Kernel | Kind::Function);
            let ty = self.stated(&parameter.ty, is_function)?;
            let run_time = definition.kind == Kind::Kernel && !self.inference.holds_memory(&ty);
            self.bind(
                parameter.ty.span,
                &parameter.pattern,
                &ty,
                Origin { sources: &[], run_time },
            )?;
            let outcome = match definition.kind {
                Kind::Kernel => self.launch_parameter(parameter),
                Kind::Enum if self.inference.holds_memory(&ty) => {
                    Err(Diagnostic::new(parameter.ty.span, "an enum cannot hold memory")
                        .help("put both in a struct"))
                }
                _ => Ok(()),
            };
            self.tolerate(outcome)?;
        }
        if matches!(definition.kind, Kind::Struct | Kind::Enum) {
            let fields = self.joined(definition.parameters.iter().map(|field| &field.ty));
            // The constants of a struct that holds memory only describe shapes, which a launch checks.
            let is_plain = fields.memory || definition.constants().next().is_none();
            self.out.contents =
                Contents { has_host_type: fields.has_host_type && is_plain, ..fields };
        }
        if definition.kind != Kind::Alias {
            self.result = self.stated(&definition.result, false)?;
        }
        let outcome = if definition.kind == Kind::Kernel { self.kernel_shape() } else { Ok(()) };
        self.tolerate(outcome)
    }

    /// A type of a signature, which leaves nothing to inference.
    fn stated(&mut self, ty: &'a Type, is_parameter: bool) -> Result<Ty> {
        match explicit(ty, self.links, is_parameter) {
            Ok(()) => self.written(ty),
            Err(error) => self.mistakes.note(error).map(|()| Ty::Mistake),
        }
    }

    fn joined(&self, parts: impl Iterator<Item = &'a Type>) -> Contents {
        parts.map(|part| self.contents(part)).fold(
            Contents { memory: false, has_host_type: true },
            |a, b| Contents {
                memory: a.memory || b.memory,
                has_host_type: a.has_host_type && b.has_host_type,
            },
        )
    }

    fn contents(&self, ty: &'a Type) -> Contents {
        let memory = |element: &'a Type, is_whole: bool| {
            let is_named = !matches!(element.kind, TypeKind::Tuple(_));
            Contents {
                memory: true,
                has_host_type: is_whole && is_named && self.contents(element).has_host_type,
            }
        };
        match &ty.kind {
            TypeKind::Tuple(parts) => self.joined(parts.iter()),
            TypeKind::Array(element, length) => {
                let inner = self.contents(element);
                Contents {
                    has_host_type: inner.has_host_type && length.literal_length().is_some(),
                    ..inner
                }
            }
            TypeKind::Named(named) if self.links[named.reference].kind() != Kind::Broken => {
                self.links[named.reference].checked.contents
            }
            TypeKind::Mutable(target) => self.contents(target),
            TypeKind::Slice { element, extents, .. } => {
                memory(element, extents[1..].iter().all(Option::is_some))
            }
            TypeKind::Field { element, shape, .. } => memory(element, !shape.is_empty()),
            _ => Contents { memory: false, has_host_type: true },
        }
    }

    fn launch_parameter(&self, parameter: &'a Parameter) -> Result<()> {
        let contents = self.contents(&parameter.ty);
        let (problem, help) = match &parameter.ty.kind {
            _ if !matches!(parameter.pattern, Pattern::Bind(_)) => {
                ("a kernel's parameters need plain names", "take the value apart with `let`")
            }
            TypeKind::Field { shape, .. } if shape.is_empty() => (
                "a kernel must state its fields' shapes",
                "write `Field<T, COMPONENTS, NODES, NK>`",
            ),
            TypeKind::Slice { extents, .. } if extents[1..].iter().any(Option::is_none) => (
                "only the first extent of a kernel's array can be left open",
                "write `&[[T; N]]`, or take a flat `&[T]` and `reshape` it",
            ),
            TypeKind::Mutable(_) if !contents.memory => (
                "a kernel cannot change a value of the host",
                "write the result to a buffer, as `&mut [T; 1]`",
            ),
            _ if contents.has_host_type => return Ok(()),
            _ if contents.memory => (
                "this cannot be passed at launch",
                "state the shape of every field and row, give small arrays literal lengths, and fill buffers with numbers, structs or enums",
            ),
            _ => (
                "the size of a value passed at launch cannot depend on a constant",
                "pass it in device memory, as `&[T; N]`",
            ),
        };
        Err(Diagnostic::new(parameter.ty.span, problem).help(help))
    }

    fn kernel_shape(&self) -> Result<()> {
        let definition = self.definition;
        if !matches!(&self.result, Ty::Tuple(parts) if parts.is_empty()) {
            return Err(Diagnostic::new(definition.result.span, "a kernel returns nothing")
                .help("write results through a `&mut [T]` parameter"));
        }
        match self.outer_loop() {
            None if !definition.mistakes.any() => {
                Err(Diagnostic::new(definition.span, "a kernel must end with its outer loop")
                    .help("make `for i in outer(count) { .. }` the last statement"))
            }
            _ => Ok(()),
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
        self.spelled_out(ty).or_else(|error| self.mistakes.note(error).map(|()| Ty::Mistake))
    }

    fn spelled_out(&mut self, ty: &'a Type) -> Result<Ty> {
        let memory = |checker: &mut Self, written: &'a Type, rank, mutable, is_field| {
            let element = checker.written(written)?;
            checker.check_element(written.span, &element)?;
            if is_field {
                checker.require(written.span, &element, Class::Number, "Field")?;
                if element.scalar().is_some_and(|scalar| scalar.is_narrow()) {
                    return Err(Diagnostic::new(
                        written.span,
                        "a field holds numbers of 32 or 64 bits",
                    ));
                }
            }
            Ok(Ty::Memory(Box::new(Memory { element, rank, mutable, is_field })))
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
            TypeKind::Named(named) => {
                let item = self.link(named.reference, &[Kind::Struct, Kind::Enum])?;
                Ok(Ty::Named(Arc::clone(item), self.instantiate(item, &named.arguments, ty.span)?))
            }
            TypeKind::Mutable(target) => match self.written(target)? {
                Ty::Memory(_) | Ty::Mutable(_) => Err(Diagnostic::new(
                    ty.span,
                    "a reference to a reference cannot be used in kernel code",
                )),
                target => Ok(Ty::Mutable(Box::new(target))),
            },
            TypeKind::Slice { element, extents, mutable } => {
                extents
                    .iter()
                    .flatten()
                    .try_for_each(|extent| self.constant(extent, &Ty::Usize))?;
                memory(self, element, extents.len(), *mutable, false)
            }
            TypeKind::Field { element, shape, mutable } => {
                shape.iter().try_for_each(|extent| self.constant(extent, &Ty::Usize))?;
                memory(self, element, 3, *mutable, true)
            }
            TypeKind::Mistake => Err(consequence()),
            TypeKind::Unsized(_) | TypeKind::BareField(..) => {
                Err(Diagnostic::new(ty.span, "a slice or a field is passed by reference"))
            }
            TypeKind::Scalar(_) | TypeKind::Usize | TypeKind::Isize | TypeKind::Generic(_) => {
                Ok(substitute(ty, self.links, &self.own_instance()))
            }
        }
    }

    /// The linked item, which must be of a `wanted` kind.
    pub(super) fn link(&self, reference: usize, wanted: &[Kind]) -> Result<&'a Arc<Item>> {
        let item = &self.links[reference];
        let noun = |kind| match kind {
            Kind::Kernel => "a kernel",
            Kind::Function => "a device function",
            Kind::Struct | Kind::Enum | Kind::Alias | Kind::Broken => "a type",
            Kind::Constant => "a constant",
        };
        match item.kind() {
            Kind::Broken => Err(consequence()),
            kind if wanted.contains(&kind) => Ok(item),
            kind => {
                let message = format!(
                    "expected {}, but `{}` is {}",
                    noun(wanted[0]),
                    item.name(),
                    noun(kind)
                );
                Err(Diagnostic::new(self.definition.references[reference].span, message))
            }
        }
    }

    /// Gives each of `item`'s type parameters the written argument or a fresh unknown. Those of its
    /// `impl` block are never written.
    pub(super) fn instantiate(
        &mut self,
        item: &Item,
        arguments: &'a [Argument],
        span: Span,
    ) -> Result<Vec<Ty>> {
        let instance = self.inference.fresh_instance(&item.definition.generics);
        let first = item.definition.owner.as_ref().map_or(0, |owner| owner.generics);
        let generics = &item.definition.generics[first..];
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
        for ((generic, argument), ty) in generics.iter().zip(arguments).zip(&instance[first..]) {
            match (&generic.kind, argument) {
                (_, Argument::Infer) => {}
                (GenericKind::Type(_), Argument::Type(given)) => {
                    let given_ty = self.written(given)?;
                    self.unify(given.span, &given_ty, ty)?;
                }
                (GenericKind::Constant(_, wanted), Argument::Constant(given)) => {
                    self.constant(given, &substitute(wanted, &item.links, &instance))?;
                }
                (kind, _) => {
                    let role = if matches!(kind, GenericKind::Type(_)) {
                        "a number type"
                    } else {
                        "a constant"
                    };
                    return Err(Diagnostic::new(
                        span,
                        format!("`{}` of `{}` must be {role}", generic.name, item.name()),
                    ));
                }
            }
        }
        Ok(instance)
    }
}

/// A type from the signature of an item with these `links`, given its type parameters.
pub(crate) fn substitute(ty: &Type, links: &[Arc<Item>], instance: &[Ty]) -> Ty {
    let inner = |ty: &Type| substitute(ty, links, instance);
    let memory = |element: &Type, rank, mutable, is_field| {
        Ty::Memory(Box::new(Memory { element: inner(element), rank, mutable, is_field }))
    };
    match &ty.kind {
        TypeKind::Scalar(scalar) => Ty::Scalar(*scalar),
        TypeKind::Usize => Ty::Usize,
        TypeKind::Isize => Ty::Isize,
        TypeKind::Generic(position) => instance.get(*position).cloned().unwrap_or(Ty::Mistake),
        TypeKind::Tuple(parts) => Ty::Tuple(parts.iter().map(inner).collect()),
        TypeKind::Array(element, length) => {
            Ty::Array(Box::new(inner(element)), length.literal_length())
        }
        TypeKind::Named(named) => {
            let argument = |argument: &Argument| match argument {
                Argument::Type(ty) => inner(ty),
                _ => Ty::UNIT,
            };
            let is_fit = |item: &&Arc<Item>| {
                matches!(item.kind(), Kind::Struct | Kind::Enum)
                    && item.definition.generics.len() == named.arguments.len()
            };
            let whole =
                |item| Ty::Named(Arc::clone(item), named.arguments.iter().map(argument).collect());
            links.get(named.reference).filter(is_fit).map_or(Ty::Mistake, whole)
        }
        TypeKind::Mutable(target) => Ty::Mutable(Box::new(inner(target))),
        TypeKind::Slice { element, extents, mutable } => {
            memory(element, extents.len(), *mutable, false)
        }
        TypeKind::Field { element, mutable, .. } => memory(element, 3, *mutable, true),
        TypeKind::Infer | TypeKind::Unsized(_) | TypeKind::BareField(..) | TypeKind::Mistake => {
            Ty::Mistake
        }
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

/// Only a whole parameter can be a `&mut` to a value.
fn explicit(ty: &Type, links: &[Arc<Item>], is_parameter: bool) -> Result<()> {
    let unstated = || Diagnostic::new(ty.span, "a signature must state its types in full");
    match &ty.kind {
        TypeKind::Infer => Err(unstated()),
        TypeKind::Named(named) => {
            let is_short = named.arguments.len() < links[named.reference].definition.generics.len();
            named.arguments.iter().try_for_each(|argument| match argument {
                Argument::Type(ty) => explicit(ty, links, false),
                Argument::Infer => Err(unstated()),
                Argument::Constant(_) => Ok(()),
            })?;
            if is_short { Err(unstated().help("give every generic argument")) } else { Ok(()) }
        }
        TypeKind::Tuple(parts) => parts.iter().try_for_each(|part| explicit(part, links, false)),
        TypeKind::Mutable(_) if !is_parameter => {
            Err(Diagnostic::new(ty.span, "only a parameter can be a `&mut` to a value")
                .help("return the new value, or hold a slice such as `&mut [T; 1]`"))
        }
        TypeKind::Array(inner, _)
        | TypeKind::Mutable(inner)
        | TypeKind::Slice { element: inner, .. }
        | TypeKind::Field { element: inner, .. } => explicit(inner, links, false),
        _ => Ok(()),
    }
}
