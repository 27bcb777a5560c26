//! Collects the sources of the items that an item uses, then checks and defines it.

use crate::host::{self, Names};
use crate::{editor, launcher, manual, text};
use foehn_kernel_dsl::{Bundle, Diagnostic, Group, Item, Member, hint_for_name, syntax};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use std::hash::{DefaultHasher, Hash, Hasher};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;

/// A macro made by a macro may not shadow these without a path.
const PRELUDE_MACROS: &[&str] = &[
    "assert", "bench", "cfg", "cold", "column", "concat", "dbg", "derive", "env", "file", "format",
    "include", "inline", "line", "link", "matches", "panic", "path", "print", "test", "todo",
    "used", "vec", "write",
];

/// What passes from macro to macro: `"bundle" "path" ... is_kernel items`, the latest bundle first.
pub struct State {
    linked: Vec<[syn::LitStr; 2]>,
    is_kernel: bool,
    items: Vec<syn::Item>,
}

impl Parse for State {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let (mut linked, mut items) = (Vec::new(), Vec::new());
        while input.peek(syn::LitStr) {
            linked.push([input.parse()?, input.parse()?]);
        }
        let is_kernel = input.parse::<syn::LitBool>()?.value;
        while !input.is_empty() {
            items.push(input.parse()?);
        }
        Ok(State { linked, is_kernel, items })
    }
}

impl State {
    fn members(&self) -> Vec<Member> {
        let member = |item: &syn::Item| {
            let is_kernel = self.is_kernel || syntax::attribute(item, "kernel").is_some();
            let item = text::without_attributes(item);
            Member { source: text::source_of(&item.to_token_stream()), item, is_kernel }
        };
        self.items.iter().map(member).collect()
    }

    fn error(&self, mistakes: &Diagnostic) -> syn::Error {
        let (items, mut all) = (&self.items, None::<syn::Error>);
        for mistake in mistakes.each() {
            let error = text::error_at(&quote!(#(#items)*), &mistake);
            match &mut all {
                Some(all) => all.combine(error),
                None => all = Some(error),
            }
        }
        all.unwrap_or_else(|| syn::Error::new(Span::call_site(), &mistakes.message))
    }
}

/// A name that no other items of the crate have.
fn unique_name(members: &[Member]) -> Ident {
    let mut hasher = DefaultHasher::new();
    members
        .iter()
        .for_each(|it| (&it.source.file, it.source.first_line, &it.source.text).hash(&mut hasher));
    format_ident!("__foehn_{:016x}", hasher.finish())
}

pub fn start(
    arguments: TokenStream,
    item: TokenStream,
    is_kernel: bool,
) -> syn::Result<TokenStream> {
    if !arguments.is_empty() {
        return Err(syn::Error::new_spanned(arguments, "this attribute takes no arguments"));
    }
    match syn::parse2(item)? {
        syn::Item::Mod(module) if !is_kernel => start_module(module),
        syn::Item::Impl(block) if !is_kernel => Err(syn::Error::new(
            block.impl_token.span,
            "an `impl` block must be marked together with its type\nhelp: put both in a module, and mark that: `#[device] mod complex { pub struct Complex { .. } impl Complex { .. } }`",
        )),
        item => start_items(State { linked: Vec::new(), is_kernel, items: vec![item] }),
    }
}

fn start_module(module: syn::ItemMod) -> syn::Result<TokenStream> {
    let syn::ItemMod { mut attrs, vis, mod_token, ident, content: Some((_, content)), .. } = module
    else {
        return Err(syn::Error::new(
            module.ident.span(),
            "a `#[device]` module needs its items between braces",
        ));
    };
    let (uses, items): (Vec<_>, Vec<_>) =
        content.into_iter().partition(|item| matches!(item, syn::Item::Use(_)));
    if let Some(attribute) = items.iter().find_map(|item| syntax::attribute(item, "cfg")) {
        return Err(syn::Error::new_spanned(
            attribute,
            "`#[cfg]` must stand on the whole `#[device]` module",
        ));
    }
    attrs.iter_mut().for_each(|attribute| attribute.style = syn::AttrStyle::Outer);
    let linking = start_items(State { linked: Vec::new(), is_kernel: false, items })
        .unwrap_or_else(syn::Error::into_compile_error);
    // The operators' traits and the attributes are imported for the reader and the editor alone.
    Ok(quote!(#(#attrs)* #vis #mod_token #ident { #(#[allow(unused_imports)] #uses)* #linking }))
}

fn start_items(state: State) -> syn::Result<TokenStream> {
    let members = state.members();
    let paths =
        Group { members: &members, linked: &[] }.missing().map_err(|error| state.error(&error))?;
    let (unique, flags): (_, Vec<_>) =
        (unique_name(&members), (0..paths.len()).map(flag).collect());
    // rustc reports a name without `#[device]` as a missing macro. Each step of the linking sets a
    // flag, and the first that stays unset adds an error that says what to do.
    let complaint = |(path, flag): (&syn::Path, &Ident)| {
        let name = syntax::path_name(path);
        let advice = hint_for_name(&name).unwrap_or_else(|| {
            "put `#[device]` on its definition, which the host can still use if it is a constant or a type. Device items cannot use one another in a cycle".to_owned()
        });
        let message = format!("`{name}` is not a device item: {advice}")
            .replace('{', "{{")
            .replace('}', "}}");
        let panic = quote_spanned!(path.span()=> __complain!(#message));
        quote!(if !#unique::#flag { #panic })
    };
    let complaints = paths.iter().zip(&flags).map(complaint);
    let guard = (!paths.is_empty()).then(|| {
        quote! {
            #[allow(dead_code, non_camel_case_types)]
            enum #unique {}
            #[allow(dead_code, unexpected_cfgs, clippy::panic, clippy::manual_assert)]
            const _: () = {
                trait Unset { #(const #flags: bool = false;)* }
                impl Unset for #unique {}
                // An editor must not resolve the macro, which has the span of the author's path.
                #[cfg(not(rust_analyzer))]
                {
                    use ::core::panic as __complain;
                    #(#complaints)*
                }
            };
        }
    });
    let (editor, next) = (editor::shadow(&state.items, &members, &unique), resume(state)?);
    Ok(quote!(#editor #guard #next))
}

fn flag(position: usize) -> Ident {
    format_ident!("FOUND_{position}")
}

pub fn resume(state: State) -> syn::Result<TokenStream> {
    let (members, State { linked, is_kernel, items }) = (state.members(), &state);
    let mut paths =
        Group { members: &members, linked: &[] }.missing().map_err(|error| state.error(&error))?;
    let found = linked.len().checked_sub(1).filter(|&last| last < paths.len()).map(|last| {
        let (marker, flag) = (unique_name(&members), flag(last));
        quote!(impl #marker { const #flag: bool = true; })
    });
    // An item that has a mistake has no source. That has been reported there.
    let is_sound = linked.iter().all(|[bundle, _]| !bundle.value().is_empty());
    let mut bundles = Vec::new();
    if is_sound && linked.len() >= paths.len() {
        for [bundle, path] in linked {
            bundles.push((
                path.value(),
                Bundle::decode(&bundle.value()).map_err(|error| state.error(&error))?,
            ));
        }
    }
    let group = Group { members: &members, linked: &bundles };
    let next = match paths.get(linked.len()) {
        None if !bundles.is_empty() => {
            group.missing().map_err(|error| state.error(&error))?.into_iter().next()
        }
        next => next.cloned(),
    };
    if let Some(path) = next {
        let shadows =
            path.get_ident().is_some_and(|name| PRELUDE_MACROS.iter().any(|known| name == known));
        let (prefix, name, earlier) =
            (shadows.then(|| quote!(self::)), syntax::path_name(&path), linked.iter().flatten());
        return Ok(quote!(#found #prefix #path! { #name #(#earlier)* #is_kernel #(#items)* }));
    }
    paths.extend(items.iter().filter_map(syntax::ident_of).map(|ident| ident.clone().into()));
    let (names, mut defined) = (Names(paths), found.unwrap_or_default());
    let checked = match is_sound.then(|| group.check()).transpose() {
        Ok(checked) => checked.unwrap_or_default(),
        Err(mistakes) => {
            defined.extend(state.error(&mistakes).into_compile_error());
            Vec::new()
        }
    };
    for (position, (item, member)) in items.iter().zip(&members).enumerate() {
        let own = checked.get(position);
        defined
            .extend(own.iter().flat_map(|own| &own.1).map(|checked| text::warnings(item, checked)));
        let own = own.and_then(|(bundle, items)| Some((bundle, &**items.first()?)));
        defined.extend(
            define(item, member, own, &names).unwrap_or_else(syn::Error::into_compile_error),
        );
    }
    Ok(defined)
}

/// An item with a mistake is defined all the same, with no source, so that its users add no errors.
fn define(
    item: &syn::Item,
    member: &Member,
    checked: Option<(&Bundle, &Item)>,
    names: &Names,
) -> syn::Result<TokenStream> {
    let bundle = checked.map(|checked| checked.0.encode()).unwrap_or_default();
    let (attributes, visibility) = match (item, checked) {
        (syn::Item::Fn(function), Some((_, kernel))) if member.is_kernel => {
            return launcher::launcher(function, kernel, &bundle, names);
        }
        (syn::Item::Fn(item), _) if !member.is_kernel => (&item.attrs, &item.vis),
        (syn::Item::Struct(item), _) => (&item.attrs, &item.vis),
        (syn::Item::Enum(item), _) => (&item.attrs, &item.vis),
        (syn::Item::Type(item), _) => (&item.attrs, &item.vis),
        (syn::Item::Const(item), _) => (&item.attrs, &item.vis),
        _ => return Ok(TokenStream::new()),
    };
    let (name, hidden_name) = (syntax::ident_of(item), unique_name(std::slice::from_ref(member)));
    let on_host = match (item, checked) {
        (syn::Item::Fn(function), Some((_, checked))) => {
            manual::page(function, checked, &hidden_name, names)
        }
        (_, Some((_, checked))) => host::definition(item, checked, &hidden_name, names)?,
        (_, None) => None,
    };
    let docs = match on_host {
        Some(_) => quote!(#[doc(hidden)]),
        None => {
            let docs = manual::docs(attributes, member);
            quote!(#docs #[doc(inline)])
        }
    };
    let on_host = on_host.or_else(|| editor::stand_in(item, &hidden_name));
    let export = matches!(visibility, syn::Visibility::Public(_))
        .then(|| quote!(#[macro_export] #[doc(hidden)]));
    // An editor offers the macro as a definition of the name, so it stands in the same place.
    let macro_name = format_ident!("{hidden_name}_source", span = name.span());
    // The host may be the only user of a type or a constant, and a module that of its own items.
    Ok(quote! {
        #on_host
        #export
        #[allow(unused_macros, non_local_definitions)]
        macro_rules! #macro_name {
            ($($state:tt)*) => { ::foehn_backends::__private::link! { #bundle $($state)* } };
        }
        #docs
        #[allow(unused_imports)]
        #visibility use #macro_name as #name;
    })
}
