//! The vector functions of the generated code. Each method gives the text of a call, and defines
//! the function on first use: by intrinsics where the instruction set has them, else lane by lane.

use super::expression::{scalar_binary, scalar_unary};
use super::intrinsics::Register;
use crate::cpu::Simd;
use foehn_kernel_dsl::ir::Atomic;
use foehn_kernel_dsl::{BinaryOp, Comparison, ScalarType, UnaryOp};
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub(super) struct VectorType {
    name: String,
    definition: String,
}

pub(super) fn vector_name(ty: ScalarType) -> String {
    if ty == ScalarType::Bool { "Mask".to_owned() } else { ty.name().to_uppercase() + "s" }
}

/// A parameter or result of a helper.
#[derive(Clone, Copy)]
enum Kind {
    Vector(ScalarType),
    Pointer(ScalarType),
    Mask,
    Nothing,
}

impl Kind {
    fn spelled(self) -> String {
        match self {
            Kind::Vector(ty) => vector_name(ty),
            Kind::Pointer(ty) => format!("*mut {ty}"),
            Kind::Mask => "Mask".to_owned(),
            Kind::Nothing => "()".to_owned(),
        }
    }
}

/// A parameter's name and kind, and the caller's argument for it.
type Argument<'a> = (&'static str, Kind, &'a str);

pub(super) struct Helpers {
    simd: Simd,
    width: u64,
    definitions: BTreeMap<String, String>,
}

impl Helpers {
    pub fn new(simd: Simd, width: u64) -> Helpers {
        Helpers { simd, width, definitions: BTreeMap::new() }
    }

    pub fn into_definitions(self) -> Vec<String> {
        self.definitions.into_iter().map(|(name, rest)| name + &rest).collect()
    }

    pub fn vector_types(&self) -> Vec<VectorType> {
        use ScalarType::*;
        let vector = |ty: ScalarType| VectorType {
            name: vector_name(ty),
            definition: match self.register(ty) {
                None => format!("[{ty}; W]"),
                Some(register) if register.parts == 1 => register.name(),
                Some(register) => format!("[{}; {}]", register.name(), register.parts),
            },
        };
        [I32, U32, I64, U64, F32, F64].map(vector).into()
    }

    fn register(&self, ty: ScalarType) -> Option<Register> {
        Register::holding(self.simd, ty, self.width)
    }

    /// `rest` is the definition from its parameter list on.
    fn plain(
        &mut self,
        name: String,
        arguments: &[&str],
        rest: impl FnOnce(&mut Self) -> String,
    ) -> String {
        if !self.definitions.contains_key(&name) {
            let rest = rest(self);
            self.definitions.insert(name.clone(), rest);
        }
        format!("{name}({})", arguments.join(", "))
    }

    /// A helper that treats each lane alike. `by_register` gives its body for one register of
    /// `ty`, and `by_lane` is its body for lane `l`.
    fn call(
        &mut self,
        (name, ty): (&str, ScalarType),
        arguments: &[Argument<'_>],
        result: Kind,
        by_register: impl FnOnce(&Register) -> Option<String>,
        by_lane: &str,
    ) -> String {
        let given: Vec<&str> = arguments.iter().map(|argument| argument.2).collect();
        self.plain(format!("{}_{ty}", name.to_lowercase()), &given, |this| {
            let native =
                this.register(ty).and_then(|register| Some((by_register(&register)?, register)));
            let body = match native {
                Some((body, register)) => over_parts(&register, arguments, result, &body),
                None => over_lanes(this.width, arguments, result, by_lane),
            };
            format!("({}) -> {} {{ {body} }}", parameters(arguments), result.spelled())
        })
    }

    pub fn splat(&mut self, ty: ScalarType, a: &str) -> String {
        if ty == ScalarType::Bool {
            return format!("splat_bool({a})");
        }
        self.plain(format!("splat_{ty}"), &[a], |this| {
            let body = this.register(ty).map_or("[a; W]".to_owned(), |register| {
                format!("cast([{}; {}])", register.splat("a"), register.parts)
            });
            format!("(a: {ty}) -> {} {{ {body} }}", vector_name(ty))
        })
    }

    /// `start + stride × lane`.
    pub fn ramp(&mut self, start: &str, stride: u64) -> String {
        let steps: Vec<i64> =
            (0..self.width).map(|lane| lane.wrapping_mul(stride) as i64).collect();
        let start = self.splat(ScalarType::U64, start);
        let steps =
            self.plain(format!("steps_{}", stride as i64).replace('-', "minus_"), &[], |_| {
                format!("() -> U64s {{ cast::<[i64; W], _>({steps:?}) }}")
            });
        self.binary(BinaryOp::Add, ScalarType::U64, &start, &steps)
    }

    pub fn extract(&mut self, ty: ScalarType, a: &str, lane: &str) -> String {
        self.plain(format!("lane_{ty}"), &[a, lane], |_| {
            format!("(a: {}, l: usize) -> {ty} {{ cast::<_, [{ty}; W]>(a)[l] }}", vector_name(ty))
        })
    }

    pub fn unary(&mut self, op: UnaryOp, ty: ScalarType, a: &str) -> String {
        if ty == ScalarType::Bool {
            return format!("({a} ^ ALL)");
        }
        let vector = Kind::Vector(ty);
        self.call(
            (&format!("{op:?}"), ty),
            &[("a", vector, a)],
            vector,
            |r| r.unary(op),
            &scalar_unary(op, ty, "a"),
        )
    }

    pub fn binary(&mut self, op: BinaryOp, ty: ScalarType, a: &str, b: &str) -> String {
        if ty == ScalarType::Bool {
            return format!("({a} {} {b})", op.symbol());
        }
        let (vector, by_lane) = (Kind::Vector(ty), scalar_binary(op, ty, "a", "b"));
        self.call(
            (&format!("{op:?}"), ty),
            &[("a", vector, a), ("b", vector, b)],
            vector,
            |r| r.binary(op),
            &by_lane,
        )
    }

    pub fn compare(&mut self, comparison: Comparison, ty: ScalarType, a: &str, b: &str) -> String {
        let (arguments, by_lane) = (
            [("a", Kind::Vector(ty), a), ("b", Kind::Vector(ty), b)],
            format!("a {} b", comparison.symbol()),
        );
        self.call(
            (&format!("{comparison:?}"), ty),
            &arguments,
            Kind::Mask,
            |r| Some(r.compare(comparison)),
            &by_lane,
        )
    }

    pub fn select(&mut self, ty: ScalarType, mask: &str, a: &str, b: &str) -> String {
        if ty == ScalarType::Bool {
            return format!("({mask} & {a} | !{mask} & {b})");
        }
        let vector = Kind::Vector(ty);
        let arguments = [("m", Kind::Mask, mask), ("a", vector, a), ("b", vector, b)];
        self.call(("select", ty), &arguments, vector, |r| Some(r.select()), "if m { a } else { b }")
    }

    pub fn mul_add(&mut self, ty: ScalarType, a: &str, b: &str, c: &str) -> String {
        let vector = Kind::Vector(ty);
        let arguments = [("a", vector, a), ("b", vector, b), ("c", vector, c)];
        self.call(("fma", ty), &arguments, vector, |r| Some(r.mul_add()), "a.mul_add(b, c)")
    }

    /// LLVM turns a conversion of every lane back into one instruction, where there is one.
    pub fn convert(&mut self, from: ScalarType, to: ScalarType, a: &str) -> String {
        if from.is_integer() && to.is_integer() && from.bytes() == to.bytes() {
            return format!("cast::<_, {}>({a})", vector_name(to));
        }
        let converted = self.call(
            (&format!("{from}_as"), to),
            &[("a", Kind::Vector(from), a)],
            Kind::Vector(to),
            |_| None,
            &format!("a as {to}"),
        );
        // In rustc 1.95, LLVM's SLP vectoriser can miscompile lane-by-lane code that extends a sign.
        match self.simd == Simd::Portable && from == ScalarType::I32 && to.is_integer() {
            true => format!("std::hint::black_box({converted})"),
            false => converted,
        }
    }

    /// Lanes that are switched off read nothing and give zero.
    pub fn load(&mut self, ty: ScalarType, pointer: &str, mask: Option<&str>) -> String {
        let Some(mask) = mask else {
            return self.plain(format!("load_{ty}"), &[pointer], |_| {
                format!(
                    "(p: *mut {ty}) -> {0} {{ (p as *const {0}).read_unaligned() }}",
                    vector_name(ty)
                )
            });
        };
        let arguments = [("p", Kind::Pointer(ty), pointer), ("m", Kind::Mask, mask)];
        let by_lane = format!("if m {{ *p.wrapping_add(l) }} else {{ 0 as {ty} }}");
        self.call(
            ("load_masked", ty),
            &arguments,
            Kind::Vector(ty),
            |r| Some(r.masked_load()),
            &by_lane,
        )
    }

    pub fn store(&mut self, ty: ScalarType, pointer: &str, a: &str, mask: Option<&str>) -> String {
        let Some(mask) = mask else {
            return self.plain(format!("store_{ty}"), &[pointer, a], |_| {
                format!(
                    "(p: *mut {ty}, a: {0}) {{ (p as *mut {0}).write_unaligned(a) }}",
                    vector_name(ty)
                )
            });
        };
        let arguments = [
            ("p", Kind::Pointer(ty), pointer),
            ("a", Kind::Vector(ty), a),
            ("m", Kind::Mask, mask),
        ];
        self.call(
            ("store_masked", ty),
            &arguments,
            Kind::Nothing,
            |r| Some(r.masked_store()),
            "if m { *p.wrapping_add(l) = a }",
        )
    }

    /// A store that bypasses the caches, if the launch is streaming and the vector whole and aligned.
    /// Otherwise it claims the line that the next block will write, `next` elements on, since stores
    /// wait in turn for lines that another core has read.
    pub fn stream(&mut self, ty: ScalarType, [pointer, a, mask, next]: [&str; 4]) -> String {
        self.plain(format!("stream_{ty}"), &[pointer, a, mask, next, "streaming"], |this| {
            let (name, ordinary) = (vector_name(ty), this.store(ty, "p", "a", Some("m")));
            let body = match this.register(ty).and_then(|register| register.streaming_store()) {
                Some(store) => format!(
                    "if streaming && m == ALL && p.cast::<{name}>().is_aligned() {{ {store} }} else {{ claim(at(p, next).cast()); {ordinary} }}"
                ),
                None => ordinary,
            };
            format!("(p: *mut {ty}, a: {name}, m: Mask, next: u64, streaming: bool) {{ {body} }}")
        })
    }

    pub fn gather(&mut self, ty: ScalarType, pointer: &str, indices: &str, mask: &str) -> String {
        self.plain(format!("gather_{ty}"), &[pointer, indices, mask], |this| {
            let arguments = [
                ("p", Kind::Pointer(ty), ""),
                ("i", Kind::Vector(ScalarType::U64), ""),
                ("m", Kind::Mask, ""),
            ];
            let by_lane = |load| over_lanes(this.width, &arguments, Kind::Vector(ty), load);
            let guarded = format!("if m {{ *at(p, i) }} else {{ 0 as {ty} }}");
            let body = match this.register(ScalarType::U64) {
                // AVX2's instruction takes about twice as long as a load for each lane.
                Some(register) if this.simd == Simd::Avx2 => {
                    format!(
                        "if m == ALL {{ {} }} else {{ {} }}",
                        by_lane("*at(p, i)"),
                        register.gather(ty)
                    )
                }
                Some(register) => register.gather(ty),
                None => by_lane(&guarded),
            };
            format!("(p: *mut {ty}, i: U64s, m: Mask) -> {} {{ {body} }}", vector_name(ty))
        })
    }

    /// Scatter instructions are no faster than separate stores.
    pub fn scatter(
        &mut self,
        ty: ScalarType,
        pointer: &str,
        indices: &str,
        a: &str,
        mask: &str,
    ) -> String {
        let arguments = lane_access(ty, [pointer, indices, a, mask]);
        self.call(("scatter", ty), &arguments, Kind::Nothing, |_| None, "if m { *at(p, i) = a }")
    }

    /// Lanes of a narrow type: adjacent ones without `indices`, and widened to `u32`.
    pub fn load_narrow(
        &mut self,
        ty: ScalarType,
        pointer: &str,
        indices: Option<&str>,
        mask: &str,
    ) -> String {
        let (wide, index) = (Kind::Vector(ScalarType::U32), Kind::Vector(ScalarType::U64));
        let (pointer, mask) = (("p", Kind::Pointer(ty), pointer), ("m", Kind::Mask, mask));
        match indices {
            Some(indices) => self.narrow(
                ("gather", ty),
                &[pointer, ("i", index, indices), mask],
                wide,
                "*at(p, i) as u32",
            ),
            None => self.narrow(("load", ty), &[pointer, mask], wide, "*p.wrapping_add(l) as u32"),
        }
    }

    pub fn store_narrow(
        &mut self,
        ty: ScalarType,
        pointer: &str,
        indices: Option<&str>,
        [a, mask]: [&str; 2],
    ) -> String {
        let all = [
            ("p", Kind::Pointer(ty), pointer),
            ("a", Kind::Vector(ScalarType::U32), a),
            ("m", Kind::Mask, mask),
        ];
        match indices.map(|indices| [("i", Kind::Vector(ScalarType::U64), indices)]) {
            Some(indices) => self.narrow(
                ("scatter", ty),
                &[&all[..], &indices].concat(),
                Kind::Nothing,
                "*at(p, i) = a as _",
            ),
            None => self.narrow(("store", ty), &all, Kind::Nothing, "*p.wrapping_add(l) = a as _"),
        }
    }

    /// Under a full mask, LLVM joins the accesses of adjacent lanes into one.
    fn narrow(
        &mut self,
        (name, ty): (&str, ScalarType),
        arguments: &[Argument<'_>],
        result: Kind,
        access: &str,
    ) -> String {
        let given: Vec<&str> = arguments.iter().map(|argument| argument.2).collect();
        self.plain(format!("{name}_{ty}"), &given, |this| {
            let otherwise = if matches!(result, Kind::Nothing) { "" } else { "0" };
            let [full, masked] =
                [access.to_owned(), format!("if m {{ {access} }} else {{ {otherwise} }}")]
                    .map(|body| over_lanes(this.width, arguments, result, &body));
            format!(
                "({}) -> {} {{ if m == ALL {{ {full} }} else {{ {masked} }} }}",
                parameters(arguments),
                result.spelled()
            )
        })
    }

    /// `given` is the pointer, indices, operand and mask. Only a buffer is `contended` by threads.
    pub fn atomic(
        &mut self,
        op: Atomic,
        ty: ScalarType,
        contended: bool,
        given: [&str; 4],
        expected: Option<&str>,
    ) -> String {
        let (verb, combined) = match op {
            Atomic::Combine(op) => (format!("{op:?}"), scalar_binary(op, ty, "old", "a")),
            Atomic::Swap => ("swap".to_owned(), "a".to_owned()),
            Atomic::CompareSwap(_) => (
                "cas".to_owned(),
                "if old.to_ne_bytes() == b.to_ne_bytes() { a } else { old }".to_owned(),
            ),
        };
        let expected = expected.map(|expected| ("b", Kind::Vector(ty), expected));
        let arguments: Vec<_> = lane_access(ty, given).into_iter().chain(expected).collect();
        let (name, update) = if contended {
            let cell = format!("AtomicU{}::from_ptr(at(p, i).cast())", ty.bits());
            let change = format!("|bits| {{ let old: {ty} = cast(bits); Some(cast({combined})) }}");
            (
                "atomic",
                format!("cast({cell}.fetch_update(Relaxed, Relaxed, {change}).unwrap_or(0))"),
            )
        } else {
            ("update", format!("let old = *at(p, i); *at(p, i) = {combined}; old"))
        };
        let by_lane = format!("if m {{ {update} }} else {{ 0 as {ty} }}");
        self.call((&format!("{name}_{verb}"), ty), &arguments, Kind::Vector(ty), |_| None, &by_lane)
    }

    /// Sorts the active lanes into runs; see `Route` in the template.
    pub fn route(&mut self, indices: &str, mask: &str) -> String {
        let u64 = ScalarType::U64;
        self.plain("route".to_owned(), &[indices, mask], |this| {
            let lanes = this.ramp("0", 1);
            let starts = this.binary(BinaryOp::Sub, u64, "indices", &lanes);
            let (start, spread) = (this.extract(u64, "starts", "first_on(m)"), this.splat(u64, "start"));
            let same = this.compare(Comparison::Eq, u64, "starts", &spread);
            format!(
                "(indices: U64s, m: Mask) -> Route {{
    let starts = {starts};
    let run = |m: Mask| {{ let start = {start}; (start, m & {same}) }};
    let first = run(m);
    let second = if first.1 == m {{ (first.0, 0) }} else {{ run(m & !first.1) }};
    Route {{ indices, starts: [first.0, second.0], runs: [first.1, second.1], all: m, scattered: first.1 | second.1 != m }}
}}"
            )
        })
    }

    /// Without mask registers, masks cost more than a branch that avoids them.
    pub fn are_masks_slow(&self) -> bool {
        self.simd != Simd::Avx512
    }

    /// For a route whose first run has every lane.
    pub fn load_whole_run(&mut self, ty: ScalarType, pointer: &str, route: &str) -> String {
        self.load(ty, &format!("at({pointer}, {route}.starts[0])"), None)
    }

    pub fn gather_by_route(&mut self, ty: ScalarType, pointer: &str, route: &str) -> String {
        self.gather(ty, pointer, &format!("{route}.indices"), &format!("{route}.all"))
    }

    pub fn load_by_route(&mut self, ty: ScalarType, pointer: &str, route: &str) -> String {
        self.plain(format!("load_runs_{ty}"), &[pointer, route], |this| {
            let [first, second] = [0, 1].map(|run| {
                this.load(ty, &format!("at(p, r.starts[{run}])"), Some(&format!("r.runs[{run}]")))
            });
            let body = this.select(ty, "r.runs[1]", &second, &first);
            format!("(p: *mut {ty}, r: Route) -> {} {{ {body} }}", vector_name(ty))
        })
    }

    /// Completes the array `loaded`, which holds the route's first two runs from each of `pointers`.
    pub fn load_other_runs(&mut self, ty: ScalarType, pointers: &str, route: &str) -> String {
        let u64 = ScalarType::U64;
        self.plain(format!("load_other_runs_{ty}"), &[pointers, route, "&mut loaded"], |this| {
            let lanes = this.ramp("0", 1);
            let starts = this.binary(BinaryOp::Sub, u64, "r.indices", &lanes);
            let (start, spread) =
                (this.extract(u64, "starts", "first_on(left)"), this.splat(u64, "start"));
            let same = this.compare(Comparison::Eq, u64, "starts", &spread);
            let load = this.load(ty, "at(p[k], start)", Some("run"));
            let merged = this.select(ty, "run", &load, "loaded[k]");
            format!(
                "<const K: usize>(p: [*mut {ty}; K], r: Route, loaded: &mut [{}; K]) {{
    let (starts, mut left) = ({starts}, r.all & !(r.runs[0] | r.runs[1]));
    while left != 0 {{
        let start = {start};
        let run = left & {same};
        let mut k = 0;
        while k < K {{ loaded[k] = {merged}; k += 1; }}
        left &= !run;
    }}
}}",
                vector_name(ty)
            )
        })
    }

    pub fn store_by_route(
        &mut self,
        ty: ScalarType,
        pointer: &str,
        route: &str,
        a: &str,
    ) -> String {
        self.plain(format!("store_runs_{ty}"), &[pointer, route, a], |this| {
            let [first, second] = [0, 1].map(|run| this.store(ty, &format!("at(p, r.starts[{run}])"), "a", Some(&format!("r.runs[{run}]"))));
            let scatter = this.scatter(ty, "p", "r.indices", "a", "r.all");
            let body = format!("if r.scattered {{ {scatter} }} else {{ {first}; if r.runs[1] != 0 {{ {second} }} }}");
            format!("(p: *mut {ty}, r: Route, a: {}) {{ {body} }}", vector_name(ty))
        })
    }
}

fn parameters(arguments: &[Argument<'_>]) -> String {
    let all = arguments.iter().map(|(name, kind, _)| format!("{name}: {}", kind.spelled()));
    all.collect::<Vec<_>>().join(", ")
}

fn lane_access(ty: ScalarType, [pointer, indices, a, mask]: [&str; 4]) -> [Argument<'_>; 4] {
    [
        ("p", Kind::Pointer(ty), pointer),
        ("i", Kind::Vector(ScalarType::U64), indices),
        ("a", Kind::Vector(ty), a),
        ("m", Kind::Mask, mask),
    ]
}

/// Spelled out for each lane: LLVM takes far longer to unroll a loop in every caller.
fn over_lanes(width: u64, arguments: &[Argument<'_>], result: Kind, body: &str) -> String {
    let (mut arrays, mut scalars) = (String::new(), String::new());
    for (name, kind, _) in arguments {
        match kind {
            Kind::Vector(ty) => {
                arrays += &format!("let {name}: [{ty}; W] = cast({name}); ");
                scalars += &format!("let {name} = {name}[l]; ");
            }
            Kind::Mask => scalars += &format!("let {name} = is_on({name}, l); "),
            Kind::Pointer(_) | Kind::Nothing => {}
        }
    }
    let lanes = (0..width).map(|lane| format!("{{ let l = {lane}; {scalars}{body} }}"));
    arrays
        + &match result {
            Kind::Vector(ty) => {
                format!("cast::<[{ty}; W], _>([{}])", lanes.collect::<Vec<_>>().join(", "))
            }
            Kind::Mask => lanes
                .enumerate()
                .map(|(lane, test)| format!("({test} as Mask) << {lane}"))
                .collect::<Vec<_>>()
                .join(" | "),
            Kind::Pointer(_) | Kind::Nothing => lanes.collect::<Vec<_>>().join("; "),
        }
}

/// 64-bit integers take two registers in a kernel whose lanes are sized for `f32`.
fn over_parts(register: &Register, arguments: &[Argument<'_>], result: Kind, body: &str) -> String {
    if register.parts == 1 {
        return body.to_owned();
    }
    let half = register.lanes();
    let [low, high] = [0, 1].map(|part| {
        let narrow = |(name, kind, _): &Argument<'_>| match kind {
            Kind::Vector(_) => format!("let {name} = {name}[{part}]; "),
            Kind::Pointer(_) => format!("let {name} = {name}.wrapping_add({}); ", part * half),
            Kind::Mask | Kind::Nothing => {
                format!("let {name} = {name} >> {} & {}; ", part * half, (1 << half) - 1)
            }
        };
        format!("{{ {}{body} }}", arguments.iter().map(narrow).collect::<String>())
    });
    match result {
        Kind::Vector(_) => format!("[{low}, {high}]"),
        Kind::Mask => format!("({low}) | ({high}) << {half}"),
        Kind::Pointer(_) | Kind::Nothing => format!("{low}; {high}"),
    }
}
