//! Feeds text to the front end, which must give a kernel or a diagnostic, and never panic.

#![no_main]

mod mutator;

use foehn_kernel_dsl::{
    Constant, Diagnostic, FieldLayout, GenericArgument, GenericRole, HostType, Item, Options,
    Processor, ScalarType, read_file, specialise, syntax::Kind,
};
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};

/// With `text.len()`, which a mutation mostly changes, an input picks one of so many settings.
const SETTINGS: usize = 12;

fuzz_target!(|data: &[u8]| -> Corpus {
    let Ok(text) = std::str::from_utf8(data) else { return Corpus::Reject };
    if std::env::var_os("FOEHN_FUZZ_EXPECT_VALID").is_some() {
        for setting in 0..SETTINGS {
            compile(text, setting).unwrap_or_else(|error| panic!("a seed is refused:\n{error}"));
        }
    } else if let Err(error) = compile(text, text.len() % SETTINGS) {
        std::hint::black_box(error.to_string());
    }
    Corpus::Keep
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mutated =
        std::str::from_utf8(&data[..size]).ok().and_then(|text| mutator::mutate(text, seed));
    match mutated.filter(|text| text.len() <= max_size) {
        Some(text) => {
            data[..text.len()].copy_from_slice(text.as_bytes());
            text.len()
        }
        None => libfuzzer_sys::fuzzer_mutate(data, size, max_size),
    }
});

fn compile(text: &str, setting: usize) -> Result<(), Diagnostic> {
    let mut outcome = Ok(());
    for item in read_file("input.rs", text)? {
        std::hint::black_box(item.warnings().map(|it| it.to_string()).collect::<String>());
        match item.kind() {
            Kind::Kernel => {
                let kernel = specialise(&item, &arguments(&item, setting), &[], options(setting));
                outcome = outcome.and(kernel.map(|kernel| drop(kernel.without_shuffles())));
            }
            // The macros ask this of every constant that has a name of its own.
            Kind::Constant if !item.is_member() => drop(item.host_value()),
            _ => {}
        }
    }
    outcome
}

fn options(setting: usize) -> Options {
    let processor = [
        Processor::Vectors,
        Processor::Threads { warp: 32 },
        Processor::Threads { warp: 1 },
        Processor::Interpreter,
    ][setting % 4];
    let is_gpu = matches!(processor, Processor::Threads { .. });
    Options {
        fuse: setting < 6,
        native_functions: is_gpu && setting < 6,
        bounds_checks: setting % 5 != 4,
        processor,
        block_size: [None, Some(64), Some(6)][setting % 3],
        layout: if is_gpu { FieldLayout::ComponentMajor } else { FieldLayout::NodeMajor },
    }
}

/// An array gets one value, which fits only if that is its length.
fn arguments(kernel: &Item, setting: usize) -> Vec<GenericArgument> {
    let float = [ScalarType::F32, ScalarType::F64][setting / 3 % 2];
    let number = [4, 3, 8][setting / 4];
    let constant = |ty: ScalarType| match ty {
        ScalarType::Bool => Constant::from(setting.is_multiple_of(2)),
        _ => Constant::integer(ScalarType::I32, number).cast(ty.held()),
    };
    let argument = |(_, role)| match role {
        GenericRole::Type => GenericArgument::Type(float),
        GenericRole::Constant(ty) => GenericArgument::Constant(vec![constant(ty)]),
        GenericRole::ConstantOf(_) => GenericArgument::Constant(vec![constant(float)]),
        GenericRole::Compound(ty) => {
            let types = ty.map(|ty| scalars(&ty, float)).unwrap_or_default();
            GenericArgument::Constant(types.into_iter().map(constant).collect())
        }
    };
    kernel.generics().map(argument).collect()
}

/// The scalars of a value in order, with `float` for every type parameter. Leaves out long arrays.
fn scalars(ty: &HostType<'_>, float: ScalarType) -> Vec<ScalarType> {
    match ty {
        HostType::Scalar(_, scalar) => vec![*scalar],
        HostType::Generic(..) => vec![float],
        HostType::Tuple(parts) => parts.iter().flat_map(|part| scalars(part, float)).collect(),
        HostType::Array(element, length @ ..=4) => scalars(element, float).repeat(*length),
        HostType::Named { item, .. } => {
            let variant = (item.kind() == Kind::Enum).then_some(ScalarType::U32);
            let fields = item.host_parameters().filter_map(|field| field.1);
            variant.into_iter().chain(fields.flat_map(|field| scalars(&field, float))).collect()
        }
        HostType::Array(..) | HostType::Memory { .. } | HostType::Mutable(_) => Vec::new(),
    }
}
