//! The host's side of a kernel: its typed launcher, and the structs that it is passed.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;

pub fn launcher(function: &syn::ItemFn, bundle: &str) -> TokenStream {
    let (visibility, name) = (&function.vis, &function.sig.ident);
    let docs = function.attrs.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let (types, bounded) = type_parameters(&function.sig.generics);
    let (constants, generics) = generic_arguments(&function.sig.generics);
    let (parameters, pushes): (Vec<_>, Vec<_>) =
        function.sig.inputs.iter().filter_map(launch_parameter).unzip();
    let (stream, list) = (Ident::new("stream", Span::mixed_site()), argument_list());
    let count = parameters.len();
    let collect = quote! {
        #[allow(unused_mut)]
        let mut #list = ::std::vec::Vec::with_capacity(#count);
        #(#pushes)*
    };
    quote! {
        #(#docs)*
        #[allow(non_camel_case_types, dead_code)]
        #[derive(Clone, Debug)]
        #visibility struct #name<#(#types),*> {
            kernel: ::foehn_backends::Kernel,
            types: ::core::marker::PhantomData<fn() -> (#(#types,)*)>,
        }

        #[allow(dead_code, non_snake_case, clippy::too_many_arguments, clippy::fn_params_excessive_bools)]
        impl<#(#bounded),*> #name<#(#types),*> {
            /// Chooses the kernel's constants, in the order of their declaration.
            pub fn with(#(#constants),*) -> ::foehn_backends::Variant<Self> {
                static SOURCE: ::foehn_backends::__private::Embedded = ::foehn_backends::__private::Embedded::new(#bundle);
                SOURCE.variant(::std::vec![#(#generics),*])
            }

            /// Queues the kernel on the device's own stream.
            pub fn launch(&self, #(#parameters),*) -> ::foehn_backends::Result<()> {
                #collect
                self.kernel.launch(&#list)
            }

            /// Queues the kernel on another stream of the same device.
            pub fn launch_on(&self, #stream: &::foehn_backends::Stream, #(#parameters),*) -> ::foehn_backends::Result<()> {
                #collect
                self.kernel.launch_on(#stream, &#list)
            }
        }

        impl<#(#types),*> ::core::convert::From<::foehn_backends::Kernel> for #name<#(#types),*> {
            fn from(compiled: ::foehn_backends::Kernel) -> Self {
                Self { kernel: compiled, types: ::core::marker::PhantomData }
            }
        }
    }
}

/// The struct as ordinary Rust, so that a launch can take it by value.
pub fn host_struct(item: &syn::ItemStruct) -> TokenStream {
    let (attributes, visibility, name, fields) =
        (&item.attrs, &item.vis, &item.ident, item.fields.iter());
    let (types, bounded) = type_parameters(&item.generics);
    let (members, list) = (item.fields.members(), argument_list());
    quote! {
        #(#attributes)*
        #[allow(dead_code)]
        #visibility struct #name<#(#types),*> { #(#fields),* }

        impl<#(#bounded),*> ::foehn_backends::__private::ByValue for #name<#(#types),*> {
            fn push_to(&self, #list: &mut ::std::vec::Vec<::foehn_backends::Argument<'_>>) {
                #(::foehn_backends::__private::ByValue::push_to(&self.#members, #list);)*
            }
        }
    }
}

fn argument_list() -> Ident {
    Ident::new("arguments", Span::mixed_site())
}

/// The names of the type parameters, and the same with their bounds. The bounds are ours by full
/// path, so that kernel code needs no import for them.
fn type_parameters(generics: &syn::Generics) -> (Vec<&Ident>, Vec<TokenStream>) {
    let bounded = |parameter: &syn::TypeParam| {
        let (name, bounds) = (&parameter.ident, &parameter.bounds);
        let is_real = quote!(#bounds).to_string().ends_with("Real");
        let bound = if is_real { quote!(Real) } else { quote!(Number) };
        quote!(#name: ::foehn_backends::#bound)
    };
    generics.type_params().map(|parameter| (&parameter.ident, bounded(parameter))).unzip()
}

/// The parameters of `with`, and the expression for each generic argument.
fn generic_arguments(generics: &syn::Generics) -> (Vec<TokenStream>, Vec<TokenStream>) {
    let (mut constants, mut arguments, mut names) = (Vec::new(), Vec::new(), Vec::new());
    for generic in &generics.params {
        match generic {
            syn::GenericParam::Type(syn::TypeParam { ident, .. }) => {
                arguments.push(quote!(::foehn_backends::Generic::of_type::<#ident>()));
            }
            syn::GenericParam::Const(syn::ConstParam { ident, ty, .. }) => {
                // Not the constant's own name, which may also be a `const` of the module.
                let mut name = format_ident!("{}_", ident.unraw().to_string().to_lowercase());
                while names.contains(&name) {
                    name = format_ident!("{name}_");
                }
                let element = innermost(ty);
                if std::ptr::eq(element, ty) {
                    constants.push(quote!(#name: #ty));
                    arguments.push(quote!(::foehn_backends::__private::generic(&#name)));
                } else {
                    constants.push(quote!(#name: &[#element]));
                    arguments.push(quote!(::foehn_backends::Generic::array(#name)));
                }
                names.push(name);
            }
            syn::GenericParam::Lifetime(_) => {}
        }
    }
    (constants, arguments)
}

/// One parameter of `launch`, and the statement that adds it to the argument list.
fn launch_parameter(input: &syn::FnArg) -> Option<(TokenStream, TokenStream)> {
    let syn::FnArg::Typed(syn::PatType { pat, ty, .. }) = input else { return None };
    let syn::Pat::Ident(syn::PatIdent { ident: name, .. }) = &**pat else { return None };
    let list = argument_list();
    let syn::Type::Reference(syn::TypeReference { mutability, elem, .. }) = &**ty else {
        return Some((
            quote!(#name: #ty),
            quote!(::foehn_backends::__private::ByValue::push_to(&#name, &mut #list);),
        ));
    };
    let memory = match &**elem {
        syn::Type::Path(field) => {
            let syn::PathArguments::AngleBracketed(shape) = &field.path.segments.last()?.arguments
            else {
                return None;
            };
            let element = shape.args.first()?;
            quote!(::foehn_backends::Field<#element>)
        }
        rows => {
            let element = innermost(rows);
            quote!(::foehn_backends::Buffer<#element>)
        }
    };
    Some((
        quote!(#name: &#mutability #memory),
        quote!(#list.push(::foehn_backends::Argument::from(#name));),
    ))
}

fn innermost(ty: &syn::Type) -> &syn::Type {
    match ty {
        syn::Type::Array(syn::TypeArray { elem, .. })
        | syn::Type::Slice(syn::TypeSlice { elem, .. }) => innermost(elem),
        _ => ty,
    }
}
