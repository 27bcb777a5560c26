//! A device function from a kernel file, standing in for one that a kernel was built with.

use crate::check::signature_text;
use crate::diagnostic::{Diagnostic, Result};
use crate::item::Item;
use crate::syntax::tree::{GenericKind, Kind};
use std::sync::Arc;

/// Checks that `replacement` can stand in for the function of the same name that `kernel` uses.
///
/// It has the same type parameters and result, and takes any of the original's parameters, by
/// name and in any order. So the original can offer more in a later version.
pub fn check_replacement(kernel: &Item, replacement: &Item) -> Result<()> {
    let (name, new) = (replacement.name(), &replacement.definition);
    let refuse = |span, message: String| Diagnostic::new(span, message).within(&replacement.source);
    let Some(original) = find(kernel, name, &mut Vec::new()) else {
        return Err(refuse(new.span, format!("`{}` calls no function `{name}`", kernel.name())));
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

fn find<'a>(item: &'a Item, name: &str, seen: &mut Vec<*const Item>) -> Option<&'a Item> {
    item.links.iter().find_map(|link| {
        if seen.contains(&Arc::as_ptr(link)) {
            return None;
        }
        seen.push(Arc::as_ptr(link));
        if link.kind() == Kind::Function && link.name() == name {
            Some(&**link)
        } else {
            find(link, name, seen)
        }
    })
}
