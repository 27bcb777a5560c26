//! Ordinary Rust with the author's own tokens, which only rust-analyzer reads.
//!
//! Each function is there twice. Its callers see the generic signature. Its body stands in a copy
//! whose type parameters are `f64`, as Rust gives a literal no generic type.

use foehn_kernel_dsl::Member;
use proc_macro2::{Group, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::visit_mut::VisitMut;

pub fn shadow(items: &[syn::Item], members: &[Member], unique: &Ident) -> TokenStream {
    let (mut outward, mut inward, mut imports) =
        (TokenStream::new(), TokenStream::new(), TokenStream::new());
    let module = format_ident!("{unique}_editor");
    for (item, member) in items.iter().zip(members) {
        match item {
            syn::Item::Fn(syn::ItemFn { attrs, vis, sig, block, .. }) => {
                inward.extend(body(&sig.generics, sig, block, None));
                if !member.is_kernel {
                    let (own, signature) = (
                        format_ident!("{}", sig.ident, span = Span::call_site()),
                        signature(attrs, sig),
                    );
                    outward.extend(quote!(pub mod #own { use super::*; #signature }));
                    imports.extend(quote!(#[allow(unused_imports, unexpected_cfgs)] #vis use #module::#own::*;));
                }
            }
            syn::Item::Impl(block) => {
                inward.extend(signatures(block));
                for member in &block.items {
                    if let syn::ImplItem::Fn(function) = member {
                        let mut generics = block.generics.clone();
                        generics.params.extend(function.sig.generics.params.clone());
                        inward.extend(body(&generics, &function.sig, &function.block, Some(block)));
                    }
                }
            }
            syn::Item::Const(syn::ItemConst { ty, expr, .. }) => {
                let mut value = expr.clone();
                Unmark.visit_expr_mut(&mut value);
                inward.extend(quote!(const _: #ty = #value;))
            }
            _ => {}
        }
    }
    if inward.is_empty() {
        return inward;
    }
    let prelude = quote!(
        use ::foehn_backends::__private::editor::prelude::*;
    );
    quote! {
        #[allow(warnings, clippy::all)]
        mod #module {
            #[cfg(rust_analyzer)] pub use super::*;
            #[cfg(rust_analyzer)] pub use ::foehn_backends::__private::editor::{Field, Number, Real, f16};
            #outward
        }
        #imports
        #[allow(warnings, clippy::all)]
        const _: () = { #[cfg(rust_analyzer)] const _: () = { #prelude #inward }; };
    }
}

/// Declares a type or a constant that the host does not have.
pub fn stand_in(item: &syn::Item, unique: &Ident) -> Option<TokenStream> {
    let (mut item, public) = (item.clone(), || syn::Visibility::Public(Default::default()));
    let (attributes, visibility) = match &mut item {
        syn::Item::Struct(item) => {
            item.fields.iter_mut().for_each(|field| field.vis = public());
            (&mut item.attrs, &mut item.vis)
        }
        syn::Item::Const(item) => {
            *item.expr = syn::parse_quote!(loop {});
            (&mut item.attrs, &mut item.vis)
        }
        syn::Item::Enum(item) => (&mut item.attrs, &mut item.vis),
        syn::Item::Type(item) => (&mut item.attrs, &mut item.vis),
        _ => return None,
    };
    attributes.retain(|it| it.path().is_ident("doc"));
    let (visibility, module) =
        (std::mem::replace(visibility, public()), format_ident!("{unique}_stand_in"));
    Some(quote! {
        #[allow(warnings, clippy::all)]
        mod #module {
            #[cfg(rust_analyzer)] use super::*;
            #[cfg(rust_analyzer)] use ::foehn_backends::__private::editor::{Field, Number, Real, f16};
            #[cfg(rust_analyzer)] #item
        }
        #[allow(unused_imports)]
        #visibility use #module::*;
    })
}

/// A copy that the editor does not trace back to the author's tokens.
fn anonymous(tokens: TokenStream) -> TokenStream {
    let token = |mut token: TokenTree| {
        if let TokenTree::Group(group) = &token {
            token = Group::new(group.delimiter(), anonymous(group.stream())).into();
        }
        token.set_span(Span::call_site());
        token
    };
    tokens.into_iter().map(token).collect()
}

/// A function without a body, of which only the name is the author's.
fn declaration(
    attributes: &[syn::Attribute],
    visibility: &TokenStream,
    signature: &syn::Signature,
) -> TokenStream {
    let syn::Signature { ident, generics, inputs, output, .. } = signature;
    let (docs, rest) = (
        attributes.iter().filter(|it| it.path().is_ident("doc")),
        anonymous(quote!(#generics(#inputs) #output)),
    );
    quote!(#(#docs)* #visibility fn #ident #rest { loop {} })
}

fn signature(attributes: &[syn::Attribute], signature: &syn::Signature) -> TokenStream {
    let declaration = declaration(attributes, &quote!(pub), signature);
    quote!(#[cfg(rust_analyzer)] #declaration)
}

fn signatures(block: &syn::ItemImpl) -> TokenStream {
    let member = |member: &syn::ImplItem| match member {
        syn::ImplItem::Fn(function) => {
            declaration(&function.attrs, &function.vis.to_token_stream(), &function.sig)
        }
        syn::ImplItem::Const(syn::ImplItemConst { vis, ident, ty, .. }) => {
            quote!(#vis const #ident: #ty = loop {};)
        }
        other => other.to_token_stream(),
    };
    let (generics, owner, members) =
        (&block.generics, &block.self_ty, block.items.iter().map(member));
    let of_trait = block.trait_.as_ref().map(|(path, keyword)| quote!(#path #keyword));
    quote!(impl #generics #of_trait #owner { #(#members)* })
}

fn body(
    generics: &syn::Generics,
    signature: &syn::Signature,
    block: &syn::Block,
    owner: Option<&syn::ItemImpl>,
) -> TokenStream {
    let (mut block, syn::Signature { inputs, output, .. }) = (block.clone(), signature);
    Unmark.visit_block_mut(&mut block);
    let types = generics.type_params().map(|parameter| &parameter.ident);
    let constants = generics
        .const_params()
        .map(|syn::ConstParam { ident, ty, .. }| quote!(const #ident: #ty = loop {};));
    let lifetimes = generics.lifetimes();
    let mut function = quote!(fn __body<#(#lifetimes),*>(#inputs) #output #block);
    if let Some(owner) = owner {
        let (ty, others) = (
            anonymous(owner.self_ty.to_token_stream()),
            owner.items.iter().filter(|it| matches!(it, syn::ImplItem::Type(_))),
        );
        let others: Vec<_> = others.map(|it| anonymous(it.to_token_stream())).collect();
        let (declared, inputs) = (
            others.iter().filter_map(|it| it.clone().into_iter().nth(1)),
            anonymous(inputs.to_token_stream()),
        );
        let output = anonymous(output.to_token_stream());
        function = quote! {
            trait Body { #(type #declared;)* fn __body(#inputs) #output { loop {} } }
            impl Body for #ty { #(#others)* #function }
        };
    }
    quote!(const _: () = { #(type #types = f64;)* #(#constants)* #function };)
}

/// Rewrites what only the kernel language knows.
struct Unmark;

/// Lets memory stand for a reference of any shape.
fn pass(value: &mut syn::Expr) {
    *value = syn::Expr::Verbatim(quote!(__Operand(&(#value)).__pass()));
}

impl VisitMut for Unmark {
    fn visit_expr_mut(&mut self, expr: &mut syn::Expr) {
        syn::visit_mut::visit_expr_mut(self, expr);
        match expr {
            syn::Expr::Cast(syn::ExprCast { expr: value, ty, .. }) => {
                *expr = syn::Expr::Verbatim(quote!(__Operand(&(#value)).__cast::<#ty>()));
            }
            syn::Expr::Index(syn::ExprIndex { expr: base, index, .. }) => {
                let base = match &**base {
                    syn::Expr::Field(field) => quote!(__Operand(&#field).__place()),
                    other => other.to_token_stream(),
                };
                let indices: Vec<_> = match &**index {
                    syn::Expr::Array(list) => list.elems.iter().collect(),
                    single => vec![single],
                };
                *expr = syn::Expr::Verbatim(quote!(#base #([#indices])*));
            }
            syn::Expr::Call(syn::ExprCall { func, args, .. }) => {
                let is_loop = matches!(&**func, syn::Expr::Path(it) if it.path.is_ident("outer") || it.path.is_ident("inner"));
                match args.first_mut() {
                    // Numbers and ranges may be mixed.
                    Some(syn::Expr::Array(list)) if is_loop => {
                        list.elems
                            .iter_mut()
                            .for_each(|it| *it = syn::Expr::Verbatim(quote!(__extent(#it))));
                    }
                    _ if is_loop => {}
                    _ => args.iter_mut().for_each(pass),
                }
            }
            syn::Expr::MethodCall(syn::ExprMethodCall { receiver, method, args, .. }) => {
                // In Rust the elements of `[[T; N]]` are rows, so the operation moves to the row.
                if let Some(syn::Expr::Array(list)) = args.first()
                    && method.to_string().starts_with("atomic_")
                    && let [rows @ .., last] = &list.elems.iter().cloned().collect::<Vec<_>>()[..]
                {
                    **receiver = syn::Expr::Verbatim(quote!(#receiver #([#rows])*));
                    args[0] = last.clone();
                }
                args.iter_mut().for_each(pass);
            }
            syn::Expr::Struct(literal) => {
                for field in &mut literal.fields {
                    field.colon_token.get_or_insert_default();
                    pass(&mut field.expr);
                }
            }
            _ => {}
        }
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        syn::visit_mut::visit_local_mut(self, local);
        if let (syn::Pat::Type(typed), Some(value)) = (&local.pat, &mut local.init)
            && matches!(*typed.ty, syn::Type::Reference(_))
        {
            pass(&mut value.expr);
        }
    }

    /// In Rust these two also have a parameter for their shape.
    fn visit_expr_path_mut(&mut self, function: &mut syn::ExprPath) {
        if let Some(syn::PathSegment { ident, arguments: syn::PathArguments::AngleBracketed(list) }) =
            function.path.segments.first_mut()
            && (ident == "shared" || ident == "private")
        {
            list.args.push(syn::parse_quote!(_));
        }
    }

    fn visit_attributes_mut(&mut self, attributes: &mut Vec<syn::Attribute>) {
        attributes.retain(|it| !it.path().is_ident("unroll") && !it.path().is_ident("private"));
    }
}
