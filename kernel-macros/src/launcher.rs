//! The host's side of a kernel: its typed launcher.

use crate::host::{self, Names, hygienic, type_parameters};
use crate::manual;
use foehn_kernel_dsl::{HostType, Item};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;

pub fn launcher(
    function: &syn::ItemFn,
    kernel: &Item,
    bundle: &str,
    names: &Names,
) -> syn::Result<TokenStream> {
    let (visibility, name) = (&function.vis, &function.sig.ident);
    let docs = manual::function_docs(function);
    let (types, bounded) = type_parameters(&function.sig.generics);
    let (constants, generics) = generic_arguments(&function.sig.generics, kernel, names)?;
    let (stream, list) = (hygienic("stream"), hygienic("arguments"));
    let (mut parameters, mut pushes) = (Vec::new(), TokenStream::new());
    for (input, (_, ty)) in function.sig.inputs.iter().zip(kernel.host_parameters()) {
        let (parameter, push) = launch_parameter(input, &host::known(ty, input)?, names)?;
        parameters.push(parameter);
        pushes.extend(push);
    }
    let count = parameters.len();
    let collect = quote! {
        let #list = &mut ::std::vec::Vec::with_capacity(#count);
        #pushes
    };
    Ok(quote! {
        #docs
        #[allow(non_camel_case_types, dead_code)]
        #[derive(Clone, Debug)]
        #visibility struct #name<#(#types),*> {
            kernel: ::foehn_backends::Kernel,
            types: ::core::marker::PhantomData<fn() -> (#(#types,)*)>,
        }

        #[allow(dead_code, non_snake_case, unused_mut, clippy::too_many_arguments, clippy::fn_params_excessive_bools)]
        impl<#(#bounded),*> #name<#(#types),*> {
            /// Chooses the kernel's constants, in the order of their declaration.
            pub fn with(#(#constants),*) -> ::foehn_backends::Variant<Self> {
                static SOURCE: ::foehn_backends::__private::Embedded = ::foehn_backends::__private::Embedded::new(#bundle);
                SOURCE.variant(::std::vec![#(#generics),*])
            }

            /// Queues the kernel on the device's own stream.
            pub fn launch(&self, #(#parameters),*) -> ::foehn_backends::Result<()> {
                #collect
                self.kernel.launch(#list)
            }

            /// Queues the kernel on another stream of the same device.
            pub fn launch_on(&self, #stream: &::foehn_backends::Stream, #(#parameters),*) -> ::foehn_backends::Result<()> {
                #collect
                self.kernel.launch_on(#stream, #list)
            }
        }

        impl<#(#types),*> ::core::convert::From<::foehn_backends::Kernel> for #name<#(#types),*> {
            fn from(compiled: ::foehn_backends::Kernel) -> Self {
                Self { kernel: compiled, types: ::core::marker::PhantomData }
            }
        }
    })
}

/// The parameters of `with`, and the expression for each generic argument.
fn generic_arguments(
    generics: &syn::Generics,
    kernel: &Item,
    names: &Names,
) -> syn::Result<(Vec<TokenStream>, Vec<TokenStream>)> {
    let (mut constants, mut arguments, mut taken) = (Vec::new(), Vec::new(), Vec::new());
    let mut types = kernel.host_constants();
    for generic in &generics.params {
        match generic {
            syn::GenericParam::Type(syn::TypeParam { ident, .. }) => {
                arguments.push(quote!(::foehn_backends::Generic::of_type::<#ident>()));
            }
            syn::GenericParam::Const(syn::ConstParam { ident, ty: written, .. }) => {
                // Not the constant's own name, which may also be a `const` of the module.
                let mut name = ident.unraw().to_string().to_lowercase();
                while ident == &name
                    || taken.contains(&name)
                    || syn::parse_str::<syn::Ident>(&name).is_err()
                    || name == "gen"
                {
                    name.push('_');
                }
                let (parameter, (ty, is_array)) =
                    (format_ident!("{name}"), types.next().unwrap_or_default());
                let ty = names.spell(&host::known(ty, written)?, &TokenStream::new());
                let values = if is_array { quote!(#parameter) } else { quote!(&[#parameter]) };
                constants.push(if is_array {
                    quote!(#parameter: &[#ty])
                } else {
                    quote!(#parameter: #ty)
                });
                arguments.push(quote!(::foehn_backends::__private::generic(#values)));
                taken.push(name);
            }
            syn::GenericParam::Lifetime(_) => {}
        }
    }
    Ok((constants, arguments))
}

/// One parameter of `launch`, and the statements that add it to the argument list.
fn launch_parameter(
    input: &syn::FnArg,
    ty: &HostType<'_>,
    names: &Names,
) -> syn::Result<(TokenStream, TokenStream)> {
    let (name, written) = match input {
        syn::FnArg::Typed(syn::PatType { pat, ty, .. }) => match &**pat {
            syn::Pat::Ident(binding) => (&binding.ident, &**ty),
            _ => {
                return Err(syn::Error::new_spanned(pat, "a kernel's parameters need plain names"));
            }
        },
        receiver => return Err(syn::Error::new_spanned(receiver, "only a method takes `self`")),
    };
    let spelled = names.spell(ty, &quote!('_));
    Ok(match (ty, written) {
        (HostType::Memory { mutable, is_field, element }, _) => {
            let (element, mutability) =
                (names.spell(element, &TokenStream::new()), mutable.then(|| quote!(mut)));
            let container = if *is_field { quote!(Field) } else { quote!(Slice) };
            (
                quote!(#name: &#mutability ::foehn_backends::#container<#element>),
                host::push(&quote!(#name), ty, true),
            )
        }
        (_, syn::Type::Reference(syn::TypeReference { mutability: None, .. })) => {
            (quote!(#name: &#spelled), host::push(&quote!((*#name)), ty, false))
        }
        _ => (quote!(mut #name: #spelled), host::push(&quote!(#name), ty, true)),
    })
}
