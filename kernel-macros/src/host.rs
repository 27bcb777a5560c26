//! The host's own form of a struct, an enum, an alias or a constant.

use foehn_kernel_dsl::{HostType, Item, ScalarType, syntax};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};

/// The paths in an item's text. Their own tokens resolve as the author meant.
pub struct Names(pub Vec<syn::Path>);

impl Names {
    /// `lifetime` is that of the memory in it.
    pub fn spell(&self, ty: &HostType<'_>, lifetime: &TokenStream) -> TokenStream {
        let inner = |ty: &HostType<'_>| self.spell(ty, lifetime);
        match ty {
            HostType::Scalar(_, ScalarType::F16) => quote!(::foehn_backends::f16),
            HostType::Scalar(name, _) | HostType::Generic(name, _) => {
                format_ident!("{name}").into_token_stream()
            }
            HostType::Tuple(parts) => {
                let parts = parts.iter().map(inner);
                quote!((#(#parts,)*))
            }
            HostType::Array(element, length) => {
                let (element, length) =
                    (inner(element), proc_macro2::Literal::usize_unsuffixed(*length));
                quote!([#element; #length])
            }
            HostType::Named { path, arguments, item } => {
                let known = self.0.iter().find(|known| syntax::path_name(known) == *path);
                let path = known
                    .map_or_else(|| path.parse().unwrap_or_default(), ToTokens::to_token_stream);
                let arguments = item
                    .holds_memory()
                    .then(|| lifetime.clone())
                    .into_iter()
                    .chain(arguments.iter().map(inner));
                quote!(#path<#(#arguments),*>)
            }
            HostType::Memory { element, mutable, is_field } => {
                let (element, mutable) = (inner(element), mutable.then(|| quote!(mut)));
                let container = if *is_field { quote!(Field) } else { quote!(Slice) };
                quote!(&#lifetime #mutable ::foehn_backends::#container<#element>)
            }
            HostType::Mutable(target) => {
                let target = inner(target);
                quote!(&mut #target)
            }
        }
    }

    /// An expression that takes a value of type `ty` from `bits`, also in a constant.
    fn read(&self, ty: &HostType<'_>, bits: &Ident) -> TokenStream {
        let spelled = self.spell(ty, &TokenStream::new());
        match ty {
            HostType::Tuple(parts) => {
                let parts = parts.iter().map(|part| self.read(part, bits));
                quote!((#(#parts,)*))
            }
            HostType::Array(element, length) => {
                let elements = std::iter::repeat_n(self.read(element, bits), *length);
                quote!([#(#elements),*])
            }
            HostType::Named { .. } => quote!(<#spelled>::__from_bits(#bits)),
            _ => quote!(#bits.take::<#spelled>()),
        }
    }
}

pub fn hygienic(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

pub fn known<'i>(ty: Option<HostType<'i>>, at: &impl ToTokens) -> syn::Result<HostType<'i>> {
    ty.ok_or_else(|| {
        let message = "the host cannot name this type: an alias hides a struct inside it\nhelp: name the struct here, in place of the alias";
        syn::Error::new_spanned(at, message)
    })
}

/// The names of the type parameters, and the same with their bounds. The bounds are ours by full
/// path, so that kernel code needs no import for them.
pub fn type_parameters(generics: &syn::Generics) -> (Vec<&Ident>, Vec<TokenStream>) {
    let bounded = |parameter: &syn::TypeParam| {
        let (name, bounds) = (&parameter.ident, &parameter.bounds);
        let is_real = quote!(#bounds).to_string().ends_with("Real");
        let bound = if is_real { quote!(Real) } else { quote!(Number) };
        quote!(#name: ::foehn_backends::#bound)
    };
    generics.type_params().map(|parameter| (&parameter.ident, bounded(parameter))).unzip()
}

/// Statements that add the value at `place` to a launch's arguments. It may lend its memory for
/// writing only if the place `is_mutable`.
pub fn push(place: &TokenStream, ty: &HostType<'_>, is_mutable: bool) -> TokenStream {
    let (list, mutable) = (hygienic("arguments"), is_mutable.then(|| quote!(mut)));
    match ty {
        _ if !ty.holds_memory() => quote!(::foehn_backends::__private::push_value(&#place, #list);),
        HostType::Memory { mutable: written, .. } => {
            let mutable = mutable.filter(|_| *written);
            quote!(#list.push(::foehn_backends::Argument::from(&#mutable *#place));)
        }
        HostType::Tuple(parts) => {
            let part = |(position, part): (usize, _)| {
                let position = syn::Index::from(position);
                push(&quote!(#place.#position), part, is_mutable)
            };
            parts.iter().enumerate().map(part).collect()
        }
        HostType::Array(element, _) => {
            let each = hygienic("each");
            let inner = push(&quote!((*#each)), element, is_mutable);
            quote!(for #each in &#mutable #place { #inner })
        }
        HostType::Mutable(target) => push(&quote!((*#place)), target, is_mutable),
        _ if is_mutable => quote!(::foehn_backends::__private::Holder::lend(&mut #place, #list);),
        _ => quote!(::foehn_backends::__private::Holder::show(&#place, #list);),
    }
}

/// `None` if the host has nothing like the item.
pub fn definition(
    item: &syn::Item,
    checked: &Item,
    unique: &Ident,
    names: &Names,
) -> syn::Result<Option<TokenStream>> {
    Ok(match item {
        syn::Item::Struct(item) if checked.has_host_type() => Some(host_struct(item.clone(), checked, names)?),
        syn::Item::Enum(item) if checked.has_host_type() => Some(host_enum(item.clone(), checked, names)?),
        syn::Item::Type(syn::ItemType { attrs, vis, ident, generics, .. }) => checked.host_target().map(|target| {
            let (types, lifetime) = (type_parameters(generics).0, target.holds_memory().then(|| quote!('a,)));
            let (attrs, target) = (own_attributes(attrs), names.spell(&target, &quote!('a)));
            quote!(#attrs #[allow(dead_code)] #vis type #ident<#lifetime #(#types),*> = #target;)
        }),
        syn::Item::Const(item) => checked.host_value().map(|(ty, bits)| constant(item, &ty, &bits, unique, names)),
        _ => None,
    })
}

/// Less a `#[device]` that is repeated inside a `#[device]` module.
fn own_attributes(attributes: &[syn::Attribute]) -> TokenStream {
    let is_ours =
        |it: &&syn::Attribute| it.path().segments.last().is_some_and(|last| last.ident == "device");
    attributes.iter().filter(|it| !is_ours(it)).map(ToTokens::to_token_stream).collect()
}

/// It comes by a glob import, which gives way to a host constant of the same name.
fn constant(
    item: &syn::ItemConst,
    ty: &HostType<'_>,
    values: &[u64],
    unique: &Ident,
    names: &Names,
) -> TokenStream {
    let (syn::ItemConst { attrs, vis, ident, .. }, module) =
        (item, format_ident!("{unique}_value"));
    let (docs, bits) = (attrs.iter().filter(|it| it.path().is_ident("doc")), hygienic("bits"));
    let (spelled, value) = (names.spell(ty, &TokenStream::new()), names.read(ty, &bits));
    let value =
        quote!({ let #bits = &mut ::foehn_backends::__private::Bits(&[#(#values),*]); #value });
    // The module cannot see the types of a function around it, so those reach it through a trait.
    let (own, outside) = match has_names(ty) {
        false => (quote!(#spelled = #value), TokenStream::new()),
        true => {
            let known = quote!(::foehn_backends::__private::Known);
            (
                quote!(<Marker as #known>::Type = <Marker as #known>::VALUE),
                quote!(impl #known for #module::Marker { type Type = #spelled; const VALUE: #spelled = #value; }),
            )
        }
    };
    quote! {
        #[allow(dead_code, non_upper_case_globals, private_interfaces, clippy::large_const_arrays)]
        mod #module {
            pub(super) enum Marker {}
            pub mod only { use super::*; #(#docs)* pub const #ident: #own; }
        }
        #outside
        #[allow(unused_imports)]
        #vis use #module::only::*;
    }
}

fn has_names(ty: &HostType<'_>) -> bool {
    match ty {
        HostType::Tuple(parts) => parts.iter().any(has_names),
        HostType::Array(element, _) => has_names(element),
        other => matches!(other, HostType::Named { .. }),
    }
}

/// Gives the fields the host's types, and returns those.
fn retype<'f, 'i>(
    fields: impl Iterator<Item = &'f mut syn::Field>,
    checked: &'i Item,
    names: &Names,
) -> syn::Result<Vec<HostType<'i>>> {
    let retype = |(field, (_, ty)): (&mut syn::Field, _)| {
        let ty = known(ty, &field.ty)?;
        field.ty = syn::Type::Verbatim(names.spell(&ty, &quote!('a)));
        Ok(ty)
    };
    fields.zip(checked.host_parameters()).map(retype).collect()
}

fn host_struct(
    mut item: syn::ItemStruct,
    checked: &Item,
    names: &Names,
) -> syn::Result<TokenStream> {
    let field_types = retype(item.fields.iter_mut(), checked, names)?;
    let syn::ItemStruct { attrs, vis, ident, generics, fields, semi_token, .. } = &item;
    let ((types, bounded), members) =
        (type_parameters(generics), fields.members().collect::<Vec<_>>());
    let (attrs, list) = (own_attributes(attrs), hygienic("arguments"));
    if checked.holds_memory() {
        let [lend, show] = [true, false].map(|is_mutable| -> TokenStream {
            members
                .iter()
                .zip(&field_types)
                .map(|(member, ty)| push(&quote!(self.#member), ty, is_mutable))
                .collect()
        });
        let arguments = quote!(::std::vec::Vec<::foehn_backends::Argument<'b>>);
        return Ok(quote! {
            #attrs #[allow(dead_code)] #vis struct #ident<'a, #(#bounded),*> #fields #semi_token
            impl<#(#bounded),*> ::foehn_backends::__private::Holder for #ident<'_, #(#types),*> {
                fn lend<'b>(&'b mut self, #list: &mut #arguments) { #lend }
                fn show<'b>(&'b self, #list: &mut #arguments) { #show }
            }
        });
    }
    let (bits, sink) = (hygienic("bits"), hygienic("sink"));
    let reads = field_types.iter().map(|ty| names.read(ty, &bits));
    let parts = fields.iter().map(|field| field.ty.to_token_stream()).collect::<Vec<_>>();
    let write = quote!(#(::foehn_backends::Element::__write(&self.#members, #sink);)*);
    let element = element(ident, generics, &parts, &write, &quote!(Self { #(#members: #reads),* }));
    Ok(
        quote!(#attrs #[allow(dead_code)] #vis struct #ident<#(#types),*> #fields #semi_token #element),
    )
}

fn host_enum(mut item: syn::ItemEnum, checked: &Item, names: &Names) -> syn::Result<TokenStream> {
    let field_types =
        retype(item.variants.iter_mut().flat_map(|variant| &mut variant.fields), checked, names)?;
    let syn::ItemEnum { attrs, vis, ident, generics, variants, .. } = &item;
    let (bits, sink, number) = (hygienic("bits"), hygienic("sink"), hygienic("number"));
    let locals: Vec<_> =
        (0..field_types.len()).map(|position| hygienic(&format!("field{position}"))).collect();
    let types: Vec<_> =
        variants.iter().flat_map(|it| &it.fields).map(|field| field.ty.to_token_stream()).collect();
    let (mut writes, mut choices, mut first) = (TokenStream::new(), TokenStream::new(), 0);
    for (position, syn::Variant { ident, fields, .. }) in (0u32..).zip(variants) {
        let (members, end) = (fields.members(), first + fields.len());
        let (before, own, after) = (&types[..first], &locals[first..end], &types[end..]);
        let shape = quote!(Self::#ident { #(#members: #own),* });
        writes.extend(quote!(#shape => {
            ::foehn_backends::Element::__write(&#position, #sink);
            #(::foehn_backends::__private::write_zeros::<#before>(#sink);)*
            #(::foehn_backends::Element::__write(#own, #sink);)*
            #(::foehn_backends::__private::write_zeros::<#after>(#sink);)*
        }));
        // A kernel too takes any other number for the last variant.
        let pattern =
            if position as usize + 1 == variants.len() { quote!(_) } else { quote!(#position) };
        choices.extend(quote!(#pattern => #shape,));
        first = end;
    }
    let reads = field_types.iter().map(|ty| names.read(ty, &bits));
    let read = quote!(let #number = #bits.take::<u32>(); #(let #locals = #reads;)* match #number { #choices });
    let element = element(
        ident,
        generics,
        &[vec![quote!(u32)], types].concat(),
        &quote!(match self { #writes }),
        &read,
    );
    let (attrs, types) = (own_attributes(attrs), type_parameters(generics).0);
    Ok(quote!(#attrs #[allow(dead_code)] #vis enum #ident<#(#types),*> { #variants } #element))
}

/// Lets a launch and a buffer take a type that consists of `parts`.
fn element(
    name: &Ident,
    generics: &syn::Generics,
    parts: &[TokenStream],
    write: &TokenStream,
    read: &TokenStream,
) -> TokenStream {
    let ((types, bounded), bits, sink) =
        (type_parameters(generics), hygienic("bits"), hygienic("sink"));
    let private = quote!(::foehn_backends::__private);
    quote! {
        #[allow(dead_code, unused_variables, clippy::all)]
        impl<#(#bounded),*> #name<#(#types),*> {
            #[doc(hidden)]
            pub const fn __from_bits(#bits: &mut #private::Bits<'_>) -> Self { #read }
        }

        #[allow(unused_variables)]
        impl<#(#bounded),*> ::foehn_backends::Element for #name<#(#types),*> {
            fn __layout() -> #private::Layout {
                #private::Layout::List(::std::vec![#(<#parts as ::foehn_backends::Element>::__layout()),*])
            }
            fn __write(&self, #sink: &mut dyn ::core::ops::FnMut(#private::Constant)) { #write }
            fn __read(#bits: &mut #private::Bits<'_>) -> Self { Self::__from_bits(#bits) }
        }
    }
}
