//! What rustdoc shows of kernel code.

use crate::host::{Names, type_parameters};
use crate::text;
use foehn_kernel_dsl::{HostType, Item, Member};
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};

const PLAIN_TYPES: &[&str] =
    &["bool", "u8", "u16", "i32", "u32", "i64", "u64", "isize", "usize", "f32", "f64"];

/// The author's comments, then the `declaration`.
fn with_declaration(attributes: &[syn::Attribute], declaration: &TokenStream) -> TokenStream {
    let comments = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let written = text::source_of(declaration).text;
    let indent = written.len() - written.trim_start().len();
    let lines = written.lines().map(|line| {
        line.get(indent..).filter(|_| line.starts_with(&written[..indent])).unwrap_or(line)
    });
    let block = format!("```text\n{}\n```", lines.collect::<Vec<_>>().join("\n"));
    quote!(#(#comments)* #[doc = ""] #[doc = "In kernel code:"] #[doc = ""] #[doc = #block])
}

pub fn function_docs(function: &syn::ItemFn) -> TokenStream {
    with_declaration(&function.attrs, &function.sig.to_token_stream())
}

/// For an item that the host knows only as a macro.
pub fn docs(attributes: &[syn::Attribute], member: &Member) -> TokenStream {
    match &member.item {
        syn::Item::Fn(function) => with_declaration(attributes, &function.sig.to_token_stream()),
        item => with_declaration(attributes, &item.to_token_stream()),
    }
}

/// A function that exists only for rustdoc, if Rust can read its signature.
pub fn page(
    function: &syn::ItemFn,
    checked: &Item,
    unique: &Ident,
    names: &Names,
) -> Option<TokenStream> {
    let (syn::ItemFn { attrs, vis, sig, .. }, module) = (function, format_ident!("{unique}_page"));
    let (generics, ident) = (&sig.generics, &sig.ident);
    let spell = |written: &syn::Type, on_host: Option<HostType<'_>>| match on_host {
        _ if is_plain(written, generics) => Some(written.to_token_stream()),
        // A relative path would start from the wrong module.
        Some(ty) if !ty.holds_memory() => Some(names.spell(&ty, &TokenStream::new()))
            .filter(|it| !["super", "self"].iter().any(|word| it.to_string().contains(word))),
        _ => None,
    };
    let parameter = |(input, (_, on_host)): (&syn::FnArg, _)| {
        let syn::FnArg::Typed(syn::PatType { pat, ty, .. }) = input else { return None };
        let (name, ty) = (
            if let syn::Pat::Ident(it) = &**pat { it.ident.to_token_stream() } else { quote!(_) },
            spell(ty, on_host)?,
        );
        Some(quote!(#name: #ty))
    };
    let parameters: Vec<_> =
        sig.inputs.iter().zip(checked.host_parameters()).map(parameter).collect::<Option<_>>()?;
    let result = match &sig.output {
        syn::ReturnType::Type(arrow, ty) => {
            spell(ty, checked.host_target()).map(|ty| quote!(#arrow #ty))?
        }
        syn::ReturnType::Default => TokenStream::new(),
    };
    let is_integer = |ty: &syn::Type| {
        PLAIN_TYPES[..9].iter().any(|name| ty.to_token_stream().to_string() == *name)
    };
    let mut bounded = type_parameters(generics).1.into_iter();
    let generic = |parameter: &syn::GenericParam| match parameter {
        syn::GenericParam::Type(_) => bounded.next(),
        syn::GenericParam::Const(constant) if !is_integer(&constant.ty) => None,
        other => Some(other.to_token_stream()),
    };
    let generics: Vec<_> = generics.params.iter().map(generic).collect::<Option<_>>()?;
    let comments = attrs.iter().filter(|attribute| attribute.path().is_ident("doc"));
    Some(quote! {
        mod #module {
            #[cfg(doc)]
            use super::*;
            #(#comments)*
            #[doc = ""]
            #[doc = "A device function: only kernel code can call it."]
            #[cfg(doc)]
            pub fn #ident<#(#generics),*>(#(#parameters),*) #result { loop {} }
        }
        #[allow(unused_imports)]
        #vis use #module::*;
    })
}

/// Whether the type names only numbers and the function's own generic parameters.
fn is_plain(ty: &syn::Type, generics: &syn::Generics) -> bool {
    match ty {
        syn::Type::Reference(syn::TypeReference { elem, .. })
        | syn::Type::Slice(syn::TypeSlice { elem, .. }) => is_plain(elem, generics),
        syn::Type::Tuple(tuple) => tuple.elems.iter().all(|part| is_plain(part, generics)),
        syn::Type::Array(syn::TypeArray { elem, len, .. }) => {
            let is_own =
                |path: &syn::Path| generics.const_params().any(|it| path.is_ident(&it.ident));
            is_plain(elem, generics)
                && (matches!(len, syn::Expr::Lit(_))
                    || matches!(len, syn::Expr::Path(it) if is_own(&it.path)))
        }
        syn::Type::Path(syn::TypePath { path, .. }) => {
            PLAIN_TYPES.iter().any(|name| path.is_ident(name))
                || generics.type_params().any(|it| path.is_ident(&it.ident))
        }
        _ => false,
    }
}
