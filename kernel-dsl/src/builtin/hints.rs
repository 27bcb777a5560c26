//! What to write for a name from C, CUDA or OpenCL. Each hint is an exact equivalent: the nearest
//! spelling would often be another function.

use super::{Access, Body, Builtin, Receiver, public};

/// Other names of our methods, in lower case and without underscores.
const SYNONYMS: &[(&str, &str)] = &[
    ("fabs", "abs"),
    ("fmin", "min"),
    ("fmax", "max"),
    ("fma", "mul_add"),
    ("rint", "round_ties_even"),
    ("nearbyint", "round_ties_even"),
    ("isinf", "is_infinite"),
    ("signbit", "is_sign_negative"),
    ("popc", "count_ones"),
    ("popcount", "count_ones"),
    ("clz", "leading_zeros"),
    ("ctz", "trailing_zeros"),
    ("brev", "reverse_bits"),
    ("atomicexch", "atomic_swap"),
    ("atomicxchg", "atomic_swap"),
    ("atomiccmpxchg", "atomic_cas"),
    ("compareandswap", "atomic_cas"),
    ("atomiccompareexchange", "atomic_cas"),
    ("fetchadd", "atomic_add"),
    ("shflsync", "subgroup_shuffle"),
    ("shflxorsync", "subgroup_shuffle_xor"),
    ("shflupsync", "subgroup_shuffle_up"),
    ("shfldownsync", "subgroup_shuffle_down"),
    ("ballotsync", "subgroup_ballot"),
    ("anysync", "subgroup_any"),
    ("allsync", "subgroup_all"),
];

const BARRIERS: &str = "barriers are implied: end the inner loop here and start another, which sees all that the first wrote";
const INDICES: &str = "the loops give the indices: `for block in outer(n) { for item in inner(N) { .. } }`, or `for i in outer(n)` alone for a plain map";

fn plain(name: &str) -> String {
    name.chars().filter(|&c| c != '_').flat_map(char::to_lowercase).collect()
}

/// The built-in that `name` is another spelling of. C's names win, so `log` is `ln`.
fn equivalent(name: &str) -> Option<&'static Builtin> {
    let exactly = |name: &str| {
        let name = SYNONYMS
            .iter()
            .find(|pair| pair.0 == name)
            .map_or(name.to_owned(), |pair| plain(pair.1));
        let in_c = public().find(|it| matches!(it.body, Body::Native(c, _) if c == name));
        in_c.or_else(|| public().find(|it| plain(it.name) == name))
    };
    let name = plain(name);
    exactly(&name).or_else(|| exactly(name.strip_suffix('f')?))
}

fn usage(builtin: &Builtin) -> String {
    let (name, count) = (builtin.name, builtin.arguments.len());
    let list = |names: &[&str]| names[..count].join(", ");
    match (builtin.body, builtin.receiver) {
        (Body::Associated, _) if name != "philox" => format!("T::{name}(seed, counter)"),
        (Body::Associated | Body::FromBits, _) => format!("T::{name}(..)"),
        (Body::Memory(Access::CompareSwap), _) => format!("a.{name}(index, expected, new)"),
        (_, Receiver::Memory) => format!("a.{name}({})", list(&["index", "value"])),
        _ => format!("x.{name}({})", list(&["y", "z"])),
    }
}

/// For a function, variable or constant that is not defined.
pub fn for_name(name: &str) -> Option<String> {
    Some(match plain(name).as_str() {
        "syncthreads" | "syncwarp" | "barrier" | "threadfenceblock" => BARRIERS.to_owned(),
        "threadidx" | "blockidx" | "blockdim" | "griddim" | "getglobalid" | "getlocalid"
        | "getgroupid" => INDICES.to_owned(),
        "printf" => "write `println!(\"{x}\")`".to_owned(),
        "fmod" | "fmodf" => "write `x % y`".to_owned(),
        "mpi" => "write `T::PI`".to_owned(),
        "some" | "none" => "there is no `Option`; define an enum of your own".to_owned(),
        _ => format!("write `{}`", usage(equivalent(name)?)),
    })
}

/// For a method that is not built in. Two swapped letters are the only typo that is guessed at.
pub(crate) fn for_method(name: &str) -> String {
    let is_swapped = |builtin: &&Builtin| {
        name.len() == builtin.name.len()
            && strsim::damerau_levenshtein(name, builtin.name) == 1
            && strsim::levenshtein(name, builtin.name) == 2
    };
    match equivalent(name).or_else(|| public().find(is_swapped)) {
        Some(builtin) => format!("write `{}`", usage(builtin)),
        None if name.starts_with("iter") => {
            "loop over the indices, as in `for i in 0..x.len()`".to_owned()
        }
        None => {
            "the language reference lists the methods; write a `#[device]` function for any other"
                .to_owned()
        }
    }
}
