//! Expressions other than blocks and loops.

use super::tree::{Argument, Expr, ExprKind, Method, Storage, Type, TypeKind};
use super::{Parser, inferred, member_name, name_of, path_span, simple_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::{BinaryOp, Comparison};
use syn::spanned::Spanned;

pub(super) const BUILT_IN_FUNCTIONS: &[&str] = &["outer", "inner", "shared", "private"];

/// Methods of Rust and functions of C that we lack. The nearest spelling would often be the wrong
/// function.
const SUBSTITUTES: &[(&str, &str)] = &[
    ("tan", "x.sin() / x.cos()"),
    ("asin", "(x / (1.0 - x * x).sqrt()).atan()"),
    ("acos", "2.0 * ((1.0 - x) / (1.0 + x)).sqrt().atan()"),
    ("sinh", "0.5 * (x.exp_m1() - (-x).exp_m1())"),
    ("cosh", "0.5 * (x.exp() + (-x).exp())"),
    ("atanh", "0.5 * (x.ln_1p() - (-x).ln_1p())"),
    ("exp2", "(2.0).powf(x)"),
    ("cbrt", "x.abs().powf(1.0 / 3.0).copysign(x)"),
    ("log", "x.ln()"),
    ("log1p", "x.ln_1p()"),
    ("fma", "x.mul_add(a, b)"),
    ("clamp", "x.max(least).min(greatest)"),
    ("round", "x.round_ties_even()"),
];

impl Parser {
    /// An expression whose value another expression uses.
    pub(super) fn operand(&mut self, expr: &syn::Expr) -> Result<Expr> {
        let allowed = std::mem::replace(&mut self.exits_allowed, false);
        let operand = self.expr(expr);
        self.exits_allowed = allowed;
        operand
    }

    fn boxed(&mut self, expr: &syn::Expr) -> Result<Box<Expr>> {
        self.operand(expr).map(Box::new)
    }

    fn operands<'a>(&mut self, all: impl IntoIterator<Item = &'a syn::Expr>) -> Result<Vec<Expr>> {
        all.into_iter().map(|expr| self.operand(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &syn::Expr) -> Result<Expr> {
        use syn::Expr as E;
        let (span, kind) = match expr {
            E::Paren(inner) => return self.expr(&inner.expr),
            E::Group(inner) => return self.expr(&inner.expr),
            E::Lit(literal) => return self.literal(&literal.lit, false),
            E::Path(path) if path.qself.is_none() => return self.path(&path.path),
            E::Unary(unary) => return self.unary(unary),
            E::Binary(binary) => return self.binary(binary),
            E::Call(call) => return self.call(call),
            E::MethodCall(call) => return self.method(call),
            E::Struct(literal) => return self.struct_literal(literal),
            E::Assign(assign) => {
                return self.assignment(
                    None,
                    assign.eq_token.span.into(),
                    &assign.left,
                    &assign.right,
                );
            }
            E::Cast(cast) => {
                (cast.as_token.span, ExprKind::Cast(self.boxed(&cast.expr)?, self.ty(&cast.ty)?))
            }
            E::Reference(borrow) => {
                let (mutable, operand) = (borrow.mutability.is_some(), self.boxed(&borrow.expr)?);
                (borrow.and_token.span, ExprKind::Borrow { mutable, operand })
            }
            E::Tuple(tuple) => {
                (tuple.paren_token.span.join(), ExprKind::Tuple(self.operands(&tuple.elems)?))
            }
            E::Array(array) => {
                (array.bracket_token.span.join(), ExprKind::Array(self.operands(&array.elems)?))
            }
            E::Repeat(repeat) => {
                let kind = ExprKind::Repeat(self.boxed(&repeat.expr)?, self.boxed(&repeat.len)?);
                (repeat.bracket_token.span.join(), kind)
            }
            E::Index(index) => {
                let kind = ExprKind::Index(self.boxed(&index.expr)?, self.boxed(&index.index)?);
                (index.bracket_token.span.join(), kind)
            }
            E::Field(field) => {
                let (name, span) = member_name(&field.member);
                let base = self.boxed(&field.base)?;
                return Ok(self.node(span, ExprKind::Member(base, name)));
            }
            _ => return self.control(expr),
        };
        Ok(self.node(span, kind))
    }

    fn literal(&mut self, literal: &syn::Lit, negative: bool) -> Result<Expr> {
        let span = Span::from(literal.span());
        let ty = match literal.suffix() {
            "" => inferred(span),
            suffix => match self.scalar_type(suffix) {
                Some(kind @ (TypeKind::Scalar(_) | TypeKind::Usize)) => Type { kind, span },
                _ => return Err(unsupported(literal, &format!("the type `{suffix}`"))),
            },
        };
        let float = |digits: &str, ty: Type| {
            let signed = format!("{}{digits}", if negative { "-" } else { "" });
            match (signed.parse(), signed.parse()) {
                (Ok(single), Ok(double)) => Ok(ExprKind::Float(single, double, ty)),
                _ => Err(Diagnostic::new(span, "this is not a number")),
            }
        };
        let kind = match literal {
            syn::Lit::Bool(value) => ExprKind::Bool(value.value),
            syn::Lit::Float(value) => float(value.base10_digits(), ty)?,
            syn::Lit::Int(value) if value.suffix().starts_with('f') => {
                float(value.base10_digits(), ty)?
            }
            syn::Lit::Int(value) => {
                let magnitude: i128 = value.base10_parse()?;
                ExprKind::Integer(if negative { -magnitude } else { magnitude }, ty)
            }
            _ => return Err(unsupported(literal, "text").help("kernels compute with numbers only")),
        };
        Ok(self.node(span, kind))
    }

    pub(super) fn path(&mut self, path: &syn::Path) -> Result<Expr> {
        let span = path_span(path);
        if let Some(name) = simple_name(path) {
            if let Some(local) = self.find_local(&name) {
                return Ok(self.node(span, ExprKind::Local(local)));
            }
            // Constants are capitalised by convention; this keeps a typo from being sought elsewhere.
            if !name.starts_with(char::is_uppercase) {
                let known = self.visible.iter().map(|&local| self.locals[local].name.as_str());
                return Err(Diagnostic::new(span, format!("there is no variable `{name}` here"))
                    .help("declare it with `let`; an inner loop's variables end with that loop")
                    .suggest(&name, known));
            }
        }
        let kind = match self.associated(path) {
            Some((ty, name)) => ExprKind::TypeConstant(ty, name),
            None => ExprKind::Constant(self.reference(path)),
        };
        Ok(self.node(span, kind))
    }

    /// Splits `T::NAME`, `f64::NAME` and `std::f64::consts::NAME` into the type and the name.
    fn associated(&self, path: &syn::Path) -> Option<(Type, String)> {
        let names: Vec<String> = path.segments.iter().map(|s| name_of(&s.ident)).collect();
        let (ty, name) = match names.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [ty, name] | ["std" | "core", ty, "consts", name] => (ty, name),
            _ => return None,
        };
        Some((Type { kind: self.scalar_type(ty)?, span: path_span(path) }, name.to_owned()))
    }

    fn unary(&mut self, unary: &syn::ExprUnary) -> Result<Expr> {
        let kind = match (&unary.op, &*unary.expr) {
            // Folded here so that `-2147483648` is in range.
            (syn::UnOp::Neg(_), syn::Expr::Lit(number))
                if matches!(number.lit, syn::Lit::Int(_) | syn::Lit::Float(_)) =>
            {
                return self.literal(&number.lit, true);
            }
            (syn::UnOp::Neg(_), operand) => ExprKind::Negate(self.boxed(operand)?),
            (syn::UnOp::Not(_), operand) => ExprKind::Not(self.boxed(operand)?),
            (op, _) => return Err(unsupported(op, "dereferencing").help("index instead: `a[i]`")),
        };
        Ok(self.node(unary.op.span(), kind))
    }

    fn binary(&mut self, binary: &syn::ExprBinary) -> Result<Expr> {
        use syn::BinOp as B;
        let span = Span::from(binary.op.span());
        if let Some((op, assigns)) = arithmetic(&binary.op) {
            if assigns {
                return self.assignment(Some(op), span, &binary.left, &binary.right);
            }
            let kind = ExprKind::Binary(op, self.boxed(&binary.left)?, self.boxed(&binary.right)?);
            return Ok(self.node(span, kind));
        }
        let (left, right) = (self.boxed(&binary.left)?, self.boxed(&binary.right)?);
        let (comparison, swapped) = match binary.op {
            B::And(_) => return Ok(self.node(span, ExprKind::Logic(true, left, right))),
            B::Or(_) => return Ok(self.node(span, ExprKind::Logic(false, left, right))),
            B::Eq(_) => (Comparison::Eq, false),
            B::Ne(_) => (Comparison::Ne, false),
            B::Lt(_) => (Comparison::Lt, false),
            B::Le(_) => (Comparison::Le, false),
            B::Gt(_) => (Comparison::Lt, true),
            B::Ge(_) => (Comparison::Le, true),
            _ => return Err(unsupported(&binary.op, "this operator")),
        };
        Ok(self.node(span, ExprKind::Compare { comparison, swapped, left, right }))
    }

    fn assignment(
        &mut self,
        op: Option<BinaryOp>,
        span: Span,
        place: &syn::Expr,
        value: &syn::Expr,
    ) -> Result<Expr> {
        let (place, value) = (self.boxed(place)?, self.boxed(value)?);
        let Some(root) = place.root() else {
            return Err(Diagnostic::new(place.span, "this cannot be assigned to")
                .help("assign to one variable, or to an element or field of one"));
        };
        self.note_assignment(root);
        Ok(self.node(span, ExprKind::Assign(op, place, value)))
    }

    fn call(&mut self, call: &syn::ExprCall) -> Result<Expr> {
        let syn::Expr::Path(syn::ExprPath { qself: None, path, .. }) = &*call.func else {
            return Err(unsupported(&call.func, "a call of a computed function")
                .help("call a `#[device]` function by name"));
        };
        let span = path_span(path);
        let kind = match simple_name(path).as_deref() {
            Some("shared") => self.allocation(Storage::Shared, path, call)?,
            Some("private") => self.allocation(Storage::Private, path, call)?,
            Some(name @ ("outer" | "inner")) => {
                return Err(Diagnostic::new(span, format!("`{name}` only heads a loop"))
                    .help(format!("write `for i in {name}(n) {{ .. }}`")));
            }
            _ => match self.associated(path) {
                Some((Type { kind: TypeKind::Scalar(ty), .. }, name))
                    if name == "from_bits" && ty.is_float() && call.args.len() == 1 =>
                {
                    ExprKind::FromBits(ty, self.boxed(&call.args[0])?)
                }
                Some((_, name)) => {
                    return Err(Diagnostic::new(
                        span,
                        format!("the function `{name}` is not built in"),
                    )
                    .help("convert with `x as T`, and write methods as `x.sqrt()`"));
                }
                None => ExprKind::Call(
                    self.reference(path),
                    self.generic_arguments(path)?,
                    self.operands(&call.args)?,
                ),
            },
        };
        Ok(self.node(span, kind))
    }

    fn allocation(
        &mut self,
        storage: Storage,
        path: &syn::Path,
        call: &syn::ExprCall,
    ) -> Result<ExprKind> {
        let span = path_span(path);
        let mut arguments = self.generic_arguments(path)?.into_iter();
        let element = match (arguments.next(), arguments.next()) {
            (None | Some(Argument::Infer), None) => inferred(span),
            (Some(Argument::Type(ty)), None) => ty,
            _ => {
                return Err(Diagnostic::new(span, "the only generic argument is the element type"));
            }
        };
        Ok(ExprKind::Allocate(storage, element, self.extents(call)?))
    }

    /// The argument of `shared`, `private`, `inner` or `outer`: `n` or `[a, b, c]`.
    pub(super) fn extents(&mut self, call: &syn::ExprCall) -> Result<Vec<Expr>> {
        match (call.args.first(), call.args.len()) {
            (Some(syn::Expr::Array(list)), 1) if !list.elems.is_empty() => {
                self.operands(&list.elems)
            }
            (Some(syn::Expr::Array(_)), _) | (None, _) | (_, 2..) => Err(Diagnostic::new(
                call.paren_token.span.join(),
                "expected one extent or a list of them",
            )
            .help("write `(n)` or `([a, b, c])`")),
            (Some(single), _) => Ok(vec![self.operand(single)?]),
        }
    }

    fn method(&mut self, call: &syn::ExprMethodCall) -> Result<Expr> {
        let (name, span) = (name_of(&call.method), call.method.span());
        let Some(&method) = Method::ALL.iter().find(|method| method.name() == name) else {
            let error = Diagnostic::new(span, format!("the method `{name}` is not built in"));
            return Err(match SUBSTITUTES.iter().find(|(missing, _)| *missing == name) {
                Some((_, substitute)) => error.help(format!("write `{substitute}`")),
                None => error
                    .help("write a `#[device]` function for it")
                    .suggest(&name, Method::ALL.iter().map(|method| method.name())),
            });
        };
        if let Some(turbofish) = &call.turbofish {
            return Err(Diagnostic::new(
                turbofish.span(),
                format!("`{name}` takes no generic arguments"),
            ));
        }
        let operands = self.operands([&*call.receiver].into_iter().chain(&call.args))?;
        Ok(self.node(span, ExprKind::Method(method, operands)))
    }

    fn struct_literal(&mut self, literal: &syn::ExprStruct) -> Result<Expr> {
        if let Some(dots) = &literal.dot2_token {
            return Err(unsupported(dots, "`..`").help("list every field"));
        }
        let (reference, generics) =
            (self.reference(&literal.path), self.generic_arguments(&literal.path)?);
        let mut fields = Vec::new();
        for field in &literal.fields {
            let (name, span) = member_name(&field.member);
            fields.push((name, span, self.operand(&field.expr)?));
        }
        Ok(self.node(path_span(&literal.path), ExprKind::Struct(reference, generics, fields)))
    }
}

/// The operation, and whether it is the assigning form.
fn arithmetic(op: &syn::BinOp) -> Option<(BinaryOp, bool)> {
    use syn::BinOp as B;
    macro_rules! table {
        ($($plain:ident $assigning:ident $op:ident,)+) => {
            match op {
                $(B::$plain(_) => Some((BinaryOp::$op, false)),
                B::$assigning(_) => Some((BinaryOp::$op, true)),)+
                _ => None,
            }
        };
    }
    table! {
        Add AddAssign Add, Sub SubAssign Sub, Mul MulAssign Mul, Div DivAssign Div,
        Rem RemAssign Rem, BitAnd BitAndAssign And, BitOr BitOrAssign Or, BitXor BitXorAssign Xor,
        Shl ShlAssign Shl, Shr ShrAssign Shr,
    }
}
