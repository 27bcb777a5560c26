//! From syn's tree to ours: refuses what the language lacks, and resolves local names.

mod control;
mod expression;
pub(crate) mod tree;
mod types;

use crate::diagnostic::{Diagnostic, Result, Span};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use tree::{
    Bound, Expr, ExprKind, Generic, GenericKind, Local, LocalId, Parameter, Pattern, ReferenceId,
    Type, TypeKind,
};
pub use tree::{Definition, Kind};

/// Parses one item. Also gives the paths of the other items that it names, in the order in which
/// [`Item::new`](crate::Item::new) wants them.
pub fn parse(item: &syn::Item, is_kernel: bool) -> Result<(Definition, Vec<syn::Path>)> {
    let mut parser = Parser { exits_allowed: true, ..Parser::default() };
    let (kind, ident, parameters, result, body) = match item {
        syn::Item::Fn(function) => {
            let signature = &function.sig;
            parser.signature_is_plain(signature)?;
            parser.generics(&signature.generics)?;
            let parameters = parser.parameters(signature)?;
            let result = match &signature.output {
                syn::ReturnType::Default => unit(signature.ident.span().into()),
                syn::ReturnType::Type(_, ty) => parser.ty(ty)?,
            };
            let body = parser.block(&function.block)?;
            let kind = if is_kernel { Kind::Kernel } else { Kind::Function };
            (kind, &signature.ident, parameters, result, Some(body))
        }
        _ if is_kernel => {
            return Err(Diagnostic::new(item.span(), "only a function can be a kernel")
                .help("mark structs and constants with `#[device]`"));
        }
        syn::Item::Struct(item) => {
            parser.generics(&item.generics)?;
            let fields = parser.fields(item)?;
            (Kind::Struct, &item.ident, fields, unit(item.ident.span().into()), None)
        }
        syn::Item::Const(item) => {
            let (ty, value) = (parser.ty(&item.ty)?, parser.operand(&item.expr)?);
            (Kind::Constant, &item.ident, Vec::new(), ty, Some(value))
        }
        _ => {
            return Err(unsupported(item, "this kind of item")
                .help("kernel code consists of functions, structs and constants"));
        }
    };
    let (name, span) = (name_of(ident), Span::from(ident.span()));
    if !is_kernel && expression::BUILT_IN_FUNCTIONS.contains(&name.as_str()) {
        return Err(Diagnostic::new(span, format!("`{name}` is built into the kernel language"))
            .help("choose another name"));
    }
    if let Some((_, span)) = parser.references.iter().find(|(path, _)| *path == name) {
        return Err(recursion(&name, *span));
    }
    let definition = Definition {
        kind,
        name,
        span,
        generics: parser.generics,
        parameters,
        result,
        body,
        locals: parser.locals,
        references: parser.references,
        expression_count: parser.expression_count,
    };
    Ok((definition, parser.paths))
}

pub(crate) fn recursion(name: &str, span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("`{name}` refers to itself, and kernels cannot recurse"))
        .help("use a loop")
}

fn unsupported(node: &impl Spanned, what: &str) -> Diagnostic {
    Diagnostic::new(node.span(), format!("{what} cannot be used in kernel code"))
}

fn name_of(ident: &syn::Ident) -> String {
    ident.unraw().to_string()
}

fn unit(span: Span) -> Type {
    Type { kind: TypeKind::Tuple(Vec::new()), span }
}

fn inferred(span: Span) -> Type {
    Type { kind: TypeKind::Infer, span }
}

#[derive(Default)]
struct Parser {
    generics: Vec<Generic>,
    locals: Vec<Local>,
    /// The locals in scope, innermost last.
    visible: Vec<LocalId>,
    references: Vec<(String, Span)>,
    paths: Vec<syn::Path>,
    expression_count: usize,
    /// The enclosing loops, innermost last.
    loops: Vec<control::OpenLoop>,
    /// Whether `break`, `continue` and `return` may stand here: not in the middle of an expression.
    exits_allowed: bool,
}

impl Parser {
    fn signature_is_plain(&self, signature: &syn::Signature) -> Result<()> {
        let plain = signature.asyncness.is_none()
            && signature.abi.is_none()
            && signature.variadic.is_none()
            && matches!(signature.safety, syn::Safety::Default);
        if plain {
            return Ok(());
        }
        Err(unsupported(&signature.ident, "an `async`, `unsafe` or `extern` function")
            .help("write a plain `fn`"))
    }

    fn generics(&mut self, generics: &syn::Generics) -> Result<()> {
        if let Some(clause) = &generics.where_clause {
            return Err(unsupported(&clause.where_token, "a `where` clause")
                .help("write the bound on the parameter: `T: Real`"));
        }
        for parameter in &generics.params {
            let (ident, kind) = match parameter {
                syn::GenericParam::Type(parameter) => {
                    (&parameter.ident, GenericKind::Type(bound_of(parameter)?))
                }
                syn::GenericParam::Const(parameter) => {
                    let ty = self.ty(&parameter.ty)?;
                    let local = self.declare(&parameter.ident, false);
                    (&parameter.ident, GenericKind::Constant(local, ty))
                }
                syn::GenericParam::Lifetime(lifetime) => {
                    return Err(unsupported(lifetime, "a lifetime").help("remove it"));
                }
            };
            self.generics.push(Generic { name: name_of(ident), kind });
        }
        Ok(())
    }

    /// All types are parsed before any name is bound, so that a length cannot name a parameter.
    fn parameters(&mut self, signature: &syn::Signature) -> Result<Vec<Parameter>> {
        let mut typed = Vec::new();
        for input in &signature.inputs {
            let syn::FnArg::Typed(input) = input else {
                return Err(unsupported(input, "`self`").help("write a free function"));
            };
            typed.push((&*input.pat, self.ty(&input.ty)?));
        }
        let mut parameters: Vec<Parameter> = Vec::new();
        for (position, (pattern, ty)) in typed.into_iter().enumerate() {
            let name = match pattern {
                syn::Pat::Ident(binding) => name_of(&binding.ident),
                _ => format!("#{}", position + 1),
            };
            if parameters.iter().any(|earlier| earlier.name == name) {
                return Err(Diagnostic::new(
                    pattern.span(),
                    format!("two parameters are called `{name}`"),
                ));
            }
            parameters.push(Parameter { name, pattern: self.pattern(pattern)?, ty });
        }
        Ok(parameters)
    }

    fn fields(&mut self, item: &syn::ItemStruct) -> Result<Vec<Parameter>> {
        let mut names = std::collections::HashSet::new();
        let field = |field: &syn::Field| {
            let Some(ident) = &field.ident else {
                return Err(unsupported(&item.ident, "a tuple struct").help("name the fields"));
            };
            if !names.insert(name_of(ident)) {
                return Err(Diagnostic::new(
                    ident.span(),
                    format!("two fields are called `{ident}`"),
                ));
            }
            Ok(Parameter {
                name: name_of(ident),
                pattern: Pattern::Ignore,
                ty: self.ty(&field.ty)?,
            })
        };
        item.fields.iter().map(field).collect()
    }

    fn pattern(&mut self, pattern: &syn::Pat) -> Result<Pattern> {
        Ok(match pattern {
            syn::Pat::Wild(_) => Pattern::Ignore,
            syn::Pat::Paren(inner) => self.pattern(&inner.pat)?,
            syn::Pat::Ident(binding) if binding.by_ref.is_none() && binding.subpat.is_none() => {
                Pattern::Bind(self.declare(&binding.ident, binding.mutability.is_some()))
            }
            syn::Pat::Tuple(tuple) => {
                Pattern::Tuple(self.patterns(&tuple.elems)?, tuple.paren_token.span.join().into())
            }
            syn::Pat::Slice(slice) => {
                Pattern::Array(self.patterns(&slice.elems)?, slice.bracket_token.span.join().into())
            }
            syn::Pat::Struct(fields) => {
                let reference = self.reference(&fields.path);
                let mut members = Vec::new();
                for field in &fields.fields {
                    let (name, span) = member_name(&field.member);
                    members.push((name, span, self.pattern(&field.pat)?));
                }
                Pattern::Struct(reference, members)
            }
            _ => {
                return Err(unsupported(pattern, "this pattern")
                    .help("use a name, `_`, or a tuple, array or struct of them"));
            }
        })
    }

    fn patterns<'a>(
        &mut self,
        all: impl IntoIterator<Item = &'a syn::Pat>,
    ) -> Result<Vec<Pattern>> {
        all.into_iter().map(|pattern| self.pattern(pattern)).collect()
    }

    fn declare(&mut self, ident: &syn::Ident, mutable: bool) -> LocalId {
        self.locals.push(Local { name: name_of(ident), mutable });
        self.visible.push(self.locals.len() - 1);
        self.locals.len() - 1
    }

    fn find_local(&self, name: &str) -> Option<LocalId> {
        self.visible.iter().rev().copied().find(|&local| self.locals[local].name == name)
    }

    fn reference(&mut self, path: &syn::Path) -> ReferenceId {
        let names: Vec<String> = path.segments.iter().map(|s| name_of(&s.ident)).collect();
        let name = names.join("::");
        if let Some(known) = self.references.iter().position(|(other, _)| *other == name) {
            return known;
        }
        let mut bare = path.clone();
        for segment in &mut bare.segments {
            segment.arguments = syn::PathArguments::None;
        }
        self.references.push((name, path_span(path)));
        self.paths.push(bare);
        self.references.len() - 1
    }

    fn node(&mut self, span: impl Into<Span>, kind: ExprKind) -> Expr {
        self.expression_count += 1;
        Expr { id: self.expression_count - 1, span: span.into(), kind }
    }
}

fn bound_of(parameter: &syn::TypeParam) -> Result<Bound> {
    let mut bounds = parameter.bounds.iter();
    if let (Some(syn::TypeParamBound::Trait(only)), None) = (bounds.next(), bounds.next()) {
        match only.path.segments.last().map(|last| name_of(&last.ident)).as_deref() {
            Some("Real") => return Ok(Bound::Real),
            Some("Number") => return Ok(Bound::Number),
            _ => {}
        }
    }
    let name = &parameter.ident;
    Err(Diagnostic::new(
        name.span(),
        format!("the type parameter `{name}` needs exactly one bound"),
    )
    .help(format!("write `{name}: Real` for floats, or `{name}: Number` for integers too")))
}

fn member_name(member: &syn::Member) -> (String, Span) {
    match member {
        syn::Member::Named(ident) => (name_of(ident), ident.span().into()),
        syn::Member::Unnamed(index) => (index.index.to_string(), index.span.into()),
    }
}

/// The last segment's name.
fn path_span(path: &syn::Path) -> Span {
    path.segments.last().map(|last| last.ident.span().into()).unwrap_or_default()
}

/// The name of a one-segment path.
fn simple_name(path: &syn::Path) -> Option<String> {
    (path.segments.len() == 1 && path.leading_colon.is_none())
        .then(|| name_of(&path.segments[0].ident))
}
