//! Collects the sources of the items that an item uses, then checks and defines it.

use crate::{launcher, text};
use foehn_kernel_dsl::syntax::{self, Definition};
use foehn_kernel_dsl::{Bundle, Source};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use std::hash::{DefaultHasher, Hash, Hasher};
use syn::parse::{Parse, ParseStream};

/// A macro made by a macro may not shadow these without a path.
const PRELUDE_MACROS: &[&str] = &[
    "assert", "bench", "cfg", "cold", "column", "concat", "dbg", "derive", "env", "file", "format",
    "include", "inline", "line", "link", "matches", "panic", "path", "print", "test", "todo",
    "used", "vec", "write",
];

/// What passes from macro to macro: `"bundle" ... is_kernel item`, the latest bundle first.
pub struct State {
    bundles: Vec<syn::LitStr>,
    is_kernel: bool,
    item: syn::Item,
}

impl Parse for State {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let mut bundles = Vec::new();
        while input.peek(syn::LitStr) {
            bundles.push(input.parse()?);
        }
        Ok(State { bundles, is_kernel: input.parse::<syn::LitBool>()?.value, item: input.parse()? })
    }
}

/// An item that the front end has parsed.
struct Parsed {
    /// Without its outer attributes.
    tokens: TokenStream,
    source: Source,
    definition: Definition,
    references: Vec<syn::Path>,
}

impl Parsed {
    fn new(item: &syn::Item, is_kernel: bool) -> syn::Result<Parsed> {
        let mut bare = item.clone();
        match &mut bare {
            syn::Item::Fn(item) => item.attrs.clear(),
            syn::Item::Const(item) => item.attrs.clear(),
            syn::Item::Struct(item) => {
                item.attrs.clear();
                item.fields.iter_mut().for_each(|field| field.attrs.clear());
            }
            _ => {}
        }
        let tokens = bare.to_token_stream();
        let (definition, references) =
            syntax::parse(&bare, is_kernel).map_err(|mistake| text::error_at(&tokens, &mistake))?;
        Ok(Parsed { source: text::source_of(&tokens), tokens, definition, references })
    }

    /// A name that no other item of the crate has.
    fn unique_name(&self) -> Ident {
        let mut hasher = DefaultHasher::new();
        (&self.source.file, self.source.first_line, &self.source.text).hash(&mut hasher);
        format_ident!("__foehn_{:016x}", hasher.finish())
    }
}

pub fn start(
    arguments: TokenStream,
    item: TokenStream,
    is_kernel: bool,
) -> syn::Result<TokenStream> {
    if !arguments.is_empty() {
        return Err(syn::Error::new_spanned(arguments, "this attribute takes no arguments"));
    }
    let item: syn::Item = syn::parse2(item)?;
    Parsed::new(&item, is_kernel)?;
    // rustc reports a name without `#[device]` as a missing macro. The marker, which only the last
    // step implements `Linked` for, adds an error that says what to do.
    let marker = marker_of(&item);
    let guard = quote_spanned! { name_of(&item).span()=>
        #[allow(dead_code, non_camel_case_types)]
        enum #marker {}
        const _: () = ::foehn_backends::__private::linked::<#marker>();
    };
    let next = resume(State { bundles: Vec::new(), is_kernel, item })?;
    Ok(quote!(#guard #next))
}

pub fn resume(State { bundles, is_kernel, item }: State) -> syn::Result<TokenStream> {
    let parsed = Parsed::new(&item, is_kernel)?;
    if let Some(path) = parsed.references.get(bundles.len()) {
        let shadows =
            path.get_ident().is_some_and(|name| PRELUDE_MACROS.iter().any(|known| name == known));
        let prefix = shadows.then(|| quote!(self::));
        return Ok(quote!(#prefix #path! { #(#bundles)* #is_kernel #item }));
    }
    let marker = marker_of(&item);
    let hidden_name = parsed.unique_name();
    let defined = match check(parsed, &bundles, is_kernel) {
        Ok(Some((bundle, is_plain_struct))) => {
            define(&item, is_kernel, &hidden_name, &bundle, is_plain_struct)
        }
        // The item is defined all the same, with no source, so that its users add no errors.
        failed => {
            let error = failed.err().map(syn::Error::into_compile_error);
            let defined = define(&item, is_kernel, &hidden_name, "", false);
            quote!(#error #defined)
        }
    };
    Ok(quote! {
        impl ::foehn_backends::__private::Linked for #marker {}
        #defined
    })
}

/// The item's encoded bundle, and whether it is a struct that the host can hold. Gives `None` if an
/// item that it uses has a mistake, which has been reported there.
fn check(
    parsed: Parsed,
    bundles: &[syn::LitStr],
    is_kernel: bool,
) -> syn::Result<Option<(String, bool)>> {
    let texts: Vec<String> = bundles.iter().rev().map(syn::LitStr::value).collect();
    if texts.iter().any(String::is_empty) {
        return Ok(None);
    }
    let Parsed { tokens, source, definition, .. } = parsed;
    let mistake = |mistake| text::error_at(&tokens, &mistake);
    let references: Result<Vec<_>, _> = texts.iter().map(|text| Bundle::decode(text)).collect();
    let bundle = Bundle::new(source, is_kernel, &references.map_err(mistake)?);
    let checked = bundle.check(definition).map_err(mistake)?;
    Ok(Some((bundle.encode(), checked.is_plain_struct())))
}

fn define(
    item: &syn::Item,
    is_kernel: bool,
    hidden_name: &Ident,
    bundle: &str,
    is_plain_struct: bool,
) -> TokenStream {
    let (attributes, visibility) = match item {
        // Without its source, a kernel's parameters may not be Rust types.
        syn::Item::Fn(_) if is_kernel && bundle.is_empty() => return TokenStream::new(),
        syn::Item::Fn(function) if is_kernel => return launcher::launcher(function, bundle),
        syn::Item::Fn(item) => (&item.attrs, &item.vis),
        syn::Item::Struct(item) => (&item.attrs, &item.vis),
        syn::Item::Const(item) => (&item.attrs, &item.vis),
        _ => return TokenStream::new(),
    };
    let host_type = match item {
        syn::Item::Struct(item) if is_plain_struct => launcher::host_struct(item),
        _ => TokenStream::new(),
    };
    let docs = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let export = matches!(visibility, syn::Visibility::Public(_))
        .then(|| quote!(#[macro_export] #[doc(hidden)]));
    let (name, unused) =
        (name_of(item), bundle.is_empty().then(|| quote!(#[allow(unused_imports)])));
    quote! {
        #host_type
        #export
        #[allow(unused_macros, non_local_definitions)]
        macro_rules! #hidden_name {
            ($($state:tt)*) => { ::foehn_backends::__private::link! { #bundle $($state)* } };
        }
        #(#docs)*
        #[doc(inline)]
        #unused
        #visibility use #hidden_name as #name;
    }
}

/// An error shows this name, so it has no hash.
fn marker_of(item: &syn::Item) -> Ident {
    format_ident!("__uses_of_{}", name_of(item), span = Span::call_site())
}

fn name_of(item: &syn::Item) -> Ident {
    match item {
        syn::Item::Fn(item) => item.sig.ident.clone(),
        syn::Item::Struct(item) => item.ident.clone(),
        syn::Item::Const(item) => item.ident.clone(),
        _ => Ident::new("item", Span::call_site()),
    }
}
