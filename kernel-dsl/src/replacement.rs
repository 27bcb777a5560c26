//! A device function from a kernel file, standing in for one that a kernel was built with.

use crate::check::signature_text;
use crate::diagnostic::{Diagnostic, Result};
use crate::item::Item;
use crate::syntax::tree::{GenericKind, Kind, Type, TypeKind};
use std::collections::HashSet;

/// Checks that `replacement` can stand in for the function of the same name that `kernel` uses.
///
/// It has the same type parameters and result, and takes any of the original's parameters, by
/// name and in any order. So the original can offer more in a later version.
pub fn check_replacement(kernel: &Item, replacement: &Item) -> Result<()> {
    let (name, new) = (replacement.name(), &replacement.definition);
    let refuse = |span, message: String| Diagnostic::new(span, message).within(&replacement.source);
    let original = match originals(kernel, name)[..] {
        [only] => only,
        ref found => {
            let count = if found.is_empty() { "no" } else { "more than one" };
            let message = format!("`{}` calls {count} function `{name}`", kernel.name());
            return Err(refuse(new.span, message));
        }
    };
    let bounds = |item: &Item| -> Option<Vec<_>> {
        let bound = |kind: &GenericKind| {
            if let GenericKind::Type(bound) = kind { Some(*bound) } else { None }
        };
        item.definition.generics.iter().map(|generic| bound(&generic.kind)).collect()
    };
    let (offered, result) = signature_text(original, original);
    let listed: Vec<String> = offered.iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
    let generics = original.definition.generics.iter().zip(bounds(original).unwrap_or_default());
    let generics: Vec<String> =
        generics.map(|(generic, bound)| format!("{}: {bound:?}", generic.name)).collect();
    let help = format!(
        "write `fn {name}<{}>({}) -> {result}`; any parameter can be left out",
        generics.join(", "),
        listed.join(", ")
    );
    if bounds(original).is_none() || bounds(original) != bounds(replacement) {
        return Err(
            refuse(new.span, format!("`{name}` has the wrong generic parameters")).help(help)
        );
    }
    let (taken, new_result) = signature_text(replacement, original);
    for (parameter, taken) in new.parameters.iter().zip(&taken) {
        if !offered.contains(taken) {
            return Err(refuse(
                parameter.ty.span,
                format!("`{name}` is not given `{}: {}`", taken.0, taken.1),
            )
            .help(help));
        }
    }
    if new_result != result {
        return Err(refuse(new.result.span, format!("`{name}` must return `{result}`")).help(help));
    }
    // Fields are found by position, so a file's copy of a struct must match the original's.
    let old_structs = structs_of(original);
    for copy in structs_of(replacement) {
        for old in old_structs.iter().filter(|old| old.name() == copy.name()) {
            let fields = signature_text(old, old).0;
            let same_generics = copy.definition.generics.len() == old.definition.generics.len();
            if !same_generics
                || !copy.variants().eq(old.variants())
                || signature_text(copy, old).0 != fields
            {
                let listed: Vec<_> =
                    fields.iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
                let message =
                    format!("`{}` differs from the struct that the kernel uses", old.name());
                return Err(refuse(copy.definition.span, message)
                    .help(format!("its fields are, in order, `{}`", listed.join(", "))));
            }
        }
    }
    if replacement.checked.needs_block.is_some() {
        return Err(refuse(
            new.span,
            format!(
                "`{name}` runs in one work-item, so it cannot have inner loops or shared memory"
            ),
        ));
    }
    Ok(())
}

/// The functions called `name` that `kernel` uses.
pub(crate) fn originals<'a>(kernel: &'a Item, name: &str) -> Vec<&'a Item> {
    let mut found = reachable(kernel, |item| item.uses().collect());
    found.retain(|item| item.kind() == Kind::Function && !item.is_member() && item.name() == name);
    found
}

/// The structs that the signature of `function` names, and those within them.
fn structs_of(function: &Item) -> Vec<&Item> {
    fn named<'a>(ty: &Type, owner: &'a Item) -> Vec<&'a Item> {
        match &ty.innermost().kind {
            TypeKind::Named(it) => vec![&owner.links[it.reference]],
            TypeKind::Mutable(inner) | TypeKind::Slice { element: inner, .. } => {
                named(inner, owner)
            }
            TypeKind::Tuple(parts) => parts.iter().flat_map(|part| named(part, owner)).collect(),
            _ => Vec::new(),
        }
    }
    reachable(function, |item| {
        let parameters = item.definition.parameters.iter().map(|parameter| &parameter.ty);
        parameters.chain([&item.definition.result]).flat_map(|ty| named(ty, item)).collect()
    })
}

/// Each item that `next` leads to from `start`, once.
fn reachable<'a>(start: &'a Item, next: impl Fn(&'a Item) -> Vec<&'a Item>) -> Vec<&'a Item> {
    let (mut pending, mut seen, mut found) = (next(start), HashSet::new(), Vec::new());
    while let Some(item) = pending.pop() {
        if seen.insert(std::ptr::from_ref(item)) {
            pending.extend(next(item));
            found.push(item);
        }
    }
    found
}
