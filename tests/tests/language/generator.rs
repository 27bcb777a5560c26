//! Random well-typed kernel text that has no race, no fault and no endless loop.

use fastrand::Rng;
use std::fmt::Write;

/// The length of each table of inputs.
pub const TABLE: usize = 256;
pub const BLOCKS: usize = 3;
pub const NUMBERS: [&str; 7] = ["i32", "u32", "i64", "u64", "usize", "f32", "f64"];

/// What the random functions call. The sign and payload of a NaN are unspecified, so `tame` keeps
/// them out of whatever looks at bits.
const PRELUDE: &str = "
#[derive(Clone, Copy, PartialEq)]
struct Pair { whole: i32, real: f32 }
impl Pair {
    fn new(whole: i32, real: f32) -> Self { Self { whole, real } }
    fn bumped(mut self, by: i32) -> Self { self.bump(by); self }
    fn bump(&mut self, by: i32) { if by > 0 { self.whole += by; } else { self.real *= 0.5; } }
}
impl std::ops::Sub for Pair {
    type Output = Pair;
    fn sub(self, other: Pair) -> Pair { Pair { whole: self.whole - other.whole, ..other } }
}
type Byte = u8;
#[derive(Clone, Copy)]
enum Tag { Empty, Whole(i32), Both { pair: Pair, small: Byte } }
fn tag(whole: i32, real: f32) -> Tag {
    match whole % 5 {
        0 | -4 => Tag::Empty,
        1..=2 | -1 => Tag::Whole(whole / 5),
        _ => Tag::Both { pair: Pair::new(whole, real), small: real as u8 },
    }
}
struct Window<'a> { from: &'a [u32], step: usize }
fn peek(window: Window, at: usize) -> u32 { window.from[at * window.step % window.from.len()] }
const PRIMES: [u32; 11] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31];
fn tame_f32(x: f32) -> f32 { if x.is_nan() { 1.25 } else { x } }
fn tame_f64(x: f64) -> f64 { if x.is_nan() { 1.25 } else { x } }
";

/// Something that can be read, and perhaps assigned. `#` stands for an index below 3.
#[derive(Clone)]
struct Place {
    text: String,
    ty: &'static str,
    mutable: bool,
}

/// The work-items of a block, and the element types of their shared and per-item arrays.
struct Team {
    items: usize,
    /// The head of an inner loop.
    inner: String,
    common: &'static str,
    own: &'static str,
}

pub struct Generator {
    rng: Rng,
    numbers: &'static [&'static str],
    /// Leaves out what ordinary Rust may round differently.
    plain_rust: bool,
    /// Whether the kernel is a plain map.
    is_map: bool,
    places: Vec<Place>,
    names: usize,
    /// The exits that may stand here.
    exits: Vec<&'static str>,
}

impl Generator {
    pub fn new(seed: u64, with_f64: bool, plain_rust: bool) -> Generator {
        let numbers = &NUMBERS[..NUMBERS.len() - usize::from(!with_f64)];
        let (rng, is_map) = (Rng::with_seed(seed), seed % 5 == 3);
        Generator {
            rng,
            numbers,
            plain_rust,
            is_map,
            places: Vec::new(),
            names: 0,
            exits: Vec::new(),
        }
    }

    /// The tables, as parameters and as arguments.
    pub fn tables(&self) -> (String, String) {
        let list = |each: fn(&&str) -> String| self.numbers.iter().map(each).collect::<String>();
        (list(|ty| format!("t_{ty}: &[{ty}], ")), list(|ty| format!("t_{ty}, ")))
    }

    /// Functions `f0`, `f1` and so on, each of which digests its variables into a `u64`.
    pub fn functions(&mut self, count: usize) -> String {
        let mut text = PRELUDE.to_owned();
        for number in 0..count {
            self.exits = vec!["return h"];
            let (tables, body) = (self.tables().0, self.block(3, 5));
            writeln!(
                text,
                "fn f{number}(b: usize, i: usize, {tables}) -> u64 {{\nlet mut h = 1u64;\n{body}h\n}}"
            )
            .unwrap();
        }
        text
    }

    /// The kernel `random`, and its number of work-items in all blocks. Row `k` of `out` is from
    /// function `k`, and the last row from inner loops that work together.
    pub fn kernel(&mut self, functions: usize) -> (String, usize) {
        let (rows, columns) =
            self.pick(&[(1, 16), (2, 32), (3, 5), (1, 37), (2, 19), (5, 8), (4, 1)]);
        let (items, (parameters, arguments)) = (rows * columns, self.tables());
        let inner = format!(
            "for (r, c) in inner([{rows}, {columns}]) {{\nlet n = r * {columns} + c;\nlet i = b * {items} + n;"
        );
        let call = |k| format!("out[[{k}, i]] = f{k}(b, i, {arguments});\n");
        let calls: String = (0..functions).map(call).collect();
        if self.is_map {
            let total = BLOCKS * items;
            let kernel = format!(
                "#[kernel] fn random({parameters}out: &mut [[u64; {total}]]) {{
for (b, n) in outer([0..{BLOCKS}, 2..{items} + 2]) {{\nlet i = b * {items} + n - 2;\n{calls}out[{functions}][i] = 0;\n}} }}"
            );
            return (self.functions(functions) + &kernel, total);
        }
        let team = Team { items, inner, common: self.number(), own: self.number() };
        let Team { inner, common, own, .. } = &team;
        let [first, last] = [(); 2].map(|()| self.permutation(items));
        let [s0, p0, p1, p2] = [common, own, own, own].map(|ty| self.expr(ty, 1));
        let phases = self.phase(&team, 2);
        let (own_digest, shared_digest) = (digest("p[k]", own), digest("s[n]", common));
        let total = BLOCKS * items;
        self.places.clear();
        let kernel = format!(
            "#[kernel]
fn random({parameters}out: &mut [[u64; {total}]]) {{
for b in outer({BLOCKS}) {{
let mut s = shared::<{common}>({items});
let mut p = private::<{own}>(3);
#[private] let mut digest = 0u64;
{inner}\n{calls}s[{first}] = {s0};\np[0] = {p0};\np[1] = {p1};\np[2] = {p2};\n}}
{phases}{inner}\nlet mut h = digest;\nfor k in 0..3 {{ {own_digest} }}\n{shared_digest}
out[[{functions}, b * {items} + {last}]] = h;\n}}
}}
}}"
        );
        (self.functions(functions) + &kernel, total)
    }

    /// Inner loops that read and write the shared array in turn, under branches and loops that
    /// differ from block to block.
    fn phase(&mut self, team: &Team, depth: u32) -> String {
        let Team { items, inner, common, own } = team;
        if depth > 0 {
            let [first, second] =
                [0, 1].map(|less| self.phase(team, depth.saturating_sub(1 + less)));
            let (name, at) = (self.name(), self.rng.usize(..*items));
            let conditions = ["b == 1".to_owned(), "b != 0".to_owned(), format!("s[{at}] > s[0]")];
            let condition = self.rng.choice(conditions).unwrap();
            let (trips, exit) =
                (self.pick(&["b", "b + 1", "2"]), self.pick(&["break", "continue"]));
            return match self.rng.u8(..5) {
                0 => first + &second,
                1 => format!("if {condition} {{\n{first}}}\n{second}"),
                2 => format!("if {condition} {{\n{first}}} else {{\n{second}}}\n"),
                3 => format!("for _ in 0..{trips} {{\n{first}{second}}}\n"),
                _ => format!(
                    "for {name} in 0..{trips} {{\n{first}if {name} == 1 || {condition} {{ {exit}; }}\n{second}}}\n"
                ),
            };
        }
        self.places = vec![Place { text: "p[#]".to_owned(), ty: own, mutable: true }];
        if self.rng.bool() {
            return self.collective(team);
        }
        if self.rng.bool() {
            let (condition, value) = (self.expr("bool", 1), self.expr(common, 2));
            return format!(
                "{inner}\nif {condition} {{ s[{}] = {value}; }}\n}}\n",
                self.permutation(*items)
            );
        }
        let neighbour = format!("s[(n + # * {}) % {items}]", self.rng.usize(1..9));
        self.exits = vec!["continue"];
        let (assigned, seen) = (self.expr(own, 1), digest(&neighbour.replace('#', "1"), common));
        self.declare(neighbour, common, false);
        let body = self.block(1, 2);
        format!(
            "{inner}\nlet mut h = digest;\n{seen}\np[n % 3] = {assigned};\n{body}digest = h;\n}}\n"
        )
    }

    /// Work-items that combine their values: by sub-group, by block or by atomics.
    fn collective(&mut self, Team { items, inner, common, own }: &Team) -> String {
        let name = self.name();
        let (before, form, ty) = match self.rng.u8(..8) {
            0 => {
                let op = self.pick(&["sum", "min", "max", "scan", "exclusive_scan"]);
                (format!("let {name} = s.block_{op}();"), name, *common)
            }
            1 if !common.starts_with('f') => {
                let op = self.pick(&["add", "sub", "min", "max", "and", "or", "xor"]);
                let update =
                    format!("{inner}\ns.atomic_{op}(n % 3, {});\n}}", self.expr(common, 1));
                (update, format!("s[(n + 1) % {items}]"), *common)
            }
            1..=3 => {
                let op = self.pick(&["", "_xor", "_up", "_down"]);
                let lane = self.pick(&["1", "3", "b", "(<usize> % 9)"]);
                (String::new(), format!("<>.subgroup_shuffle{op}({lane})"), *own)
            }
            4 => {
                let op = self.pick(&["ballot", "any", "all"]);
                (String::new(), format!("(<bool>.subgroup_{op}() as u64)"), "u64")
            }
            _ => {
                let op = self.pick(&["sum", "min", "max", "scan", "exclusive_scan"]);
                (String::new(), format!("<>.subgroup_{op}()"), *own)
            }
        };
        let (seen, next) = (digest(&self.fill(&form, ty, 1), ty), self.expr(own, 1));
        format!("{before}\n{inner}\nlet mut h = digest;\n{seen}\np[1] = {next};\ndigest = h;\n}}\n")
    }

    /// No number of work-items is a multiple of 7.
    fn permutation(&mut self, items: usize) -> String {
        format!("(n * {} + {}) % {items}", self.pick(&[1, 7]), self.rng.usize(..items))
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn number(&mut self) -> &'static str {
        self.pick(self.numbers)
    }

    fn integer(&mut self) -> &'static str {
        self.pick(&NUMBERS[..5])
    }

    fn any_type(&mut self) -> &'static str {
        if self.rng.u8(..8) == 0 { "bool" } else { self.number() }
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn declare(&mut self, text: String, ty: &'static str, mutable: bool) {
        self.places.push(Place { text, ty, mutable });
    }

    /// Ends by digesting its variables, so that none is dead code.
    fn block(&mut self, depth: u32, statements: usize) -> String {
        let outside = self.places.len();
        let mut text: String = (0..statements).map(|_| self.statement(depth) + "\n").collect();
        for place in self.places.split_off(outside) {
            text += &(digest(&self.spell(&place, 1), place.ty) + "\n");
        }
        text
    }

    fn statement(&mut self, depth: u32) -> String {
        let (ty, name) = (self.any_type(), self.name());
        match self.rng.u8(..if depth == 0 { 9 } else { 16 }) {
            0 | 1 => {
                let value = self.expr(ty, 3);
                self.declare(name.clone(), ty, true);
                format!("let mut {name} = {value};")
            }
            2 => {
                let [x, y, z] = [(); 3].map(|()| self.expr(ty, 1));
                self.declare(format!("{name}[#]"), ty, true);
                format!("let mut {name} = [{x}, {y}, {z}];")
            }
            3 => {
                let [x, whole, real] = [ty, "i32", "f32"].map(|ty| self.expr(ty, 1));
                for (member, ty) in [("0", ty), ("1.whole", "i32"), ("1.real", "f32")] {
                    self.declare(format!("{name}.{member}"), ty, true);
                }
                format!("let mut {name} = ({x}, Pair {{ real: {real}, whole: {whole} }});")
            }
            4..=7 => self.assignment(),
            8 | 9 => {
                let exit = self.pick(&self.exits.clone());
                format!("if {} && {} {{ {exit}; }}", self.expr("bool", 1), self.expr("bool", 1))
            }
            10 => format!("if {} {{\n{}}}", self.expr("bool", 2), self.block(depth - 1, 2)),
            11 => {
                let [then, otherwise] = [(); 2].map(|()| self.block(depth - 1, 2));
                format!("if {} {{\n{then}}} else {{\n{otherwise}}}", self.expr("bool", 2))
            }
            15 => {
                let value = self.fill("tag(<i32>, <f32>)", ty, 1);
                let exit = self.pick(&self.exits.clone());
                let (body, seen) = (self.block(depth - 1, 2), digest(&name, "i32"));
                match self.rng.bool() {
                    true => format!("if let Tag::Whole({name}) = {value} {{ {seen}\n{body}}}"),
                    false => format!(
                        "match {value} {{ Tag::Whole(0..) => {{ {exit}; }} Tag::Whole({name}) => {{ {seen} }} _ => {{\n{body}}} }}"
                    ),
                }
            }
            _ => self.repeat(name, depth - 1),
        }
    }

    fn assignment(&mut self) -> String {
        let mutable = self.places.iter().filter(|place| place.mutable).cloned().collect::<Vec<_>>();
        let Some(place) = self.rng.choice(mutable) else {
            let ty = self.any_type();
            return digest(&self.expr(ty, 3), ty);
        };
        let op = match place.ty {
            "bool" => self.pick(&["", "&", "|", "^"]),
            "f32" | "f64" => self.pick(&["", "+", "-", "*", "/"]),
            _ => self.pick(&["", "+", "-", "*", "^", "|"]),
        };
        let (target, value) = (self.spell(&place, 1), self.expr(place.ty, 2));
        let alike = self.places.iter().filter(|other| other.mutable && other.ty == place.ty);
        let other = self.rng.choice(alike.cloned().collect::<Vec<_>>()).unwrap();
        match self.rng.u8(..6) {
            0 => format!("({}, {target}) = ({target}, {value});", self.spell(&other, 0)),
            1 => format!("{{ let t = {value}; let r = &mut {target}; *r {op}= t; }}"),
            _ => format!("{target} {op}= {value};"),
        }
    }

    fn repeat(&mut self, name: String, depth: u32) -> String {
        let (ty, form) = (self.integer(), self.rng.u8(..6));
        let mut bound = |modulus: u32| match form {
            0 => format!("{}{ty}", self.rng.u32(..modulus)),
            _ => format!("({} % {modulus})", self.expr(ty, 1)),
        };
        let (start, end) = (bound(2), bound(5));
        let dots = self.pick(&["..", "..="]);
        let adaptors =
            self.pick(&["", "", ".rev()", ".step_by(2)", ".rev().step_by(3)", ".step_by(2).rev()"]);
        // Rust reverses a stepped range only if its length surely fits a `usize`.
        let is_sized = dots == ".." && !ty.ends_with("64");
        let adaptors = if adaptors.ends_with(").rev()") && !is_sized { "" } else { adaptors };
        let outside = (self.places.len(), self.exits.len());
        self.declare(name.clone(), ty, false);
        self.exits.extend(["break", "continue"]);
        let body = digest(&name, ty) + &self.block(depth, 2);
        self.places.truncate(outside.0);
        self.exits.truncate(outside.1);
        let unroll = if form == 0 && !self.plain_rust { "#[unroll] " } else { "" };
        match form {
            4 => format!("let mut {name} = {end};\nwhile {name} > 0 {{\n{name} -= 1;\n{body}}}"),
            5 => format!(
                "let mut {name} = {end};\nloop {{\n{name} += 1;\nif {name} > 4 {{ break; }}\n{body}}}"
            ),
            _ => format!("{unroll}for {name} in ({start}{dots}{end}){adaptors} {{\n{body}}}"),
        }
    }

    fn spell(&mut self, place: &Place, depth: u32) -> String {
        let index = match (place.text.contains('#'), depth) {
            (true, 1..) if self.rng.bool() => format!("({} % 3)", self.expr("usize", depth - 1)),
            _ => self.rng.usize(..3).to_string(),
        };
        place.text.replace('#', &index)
    }

    fn leaf(&mut self, ty: &'static str, depth: u32) -> String {
        let known = self.places.iter().filter(|place| place.ty == ty).cloned().collect::<Vec<_>>();
        if let (Some(place), 1..) = (self.rng.choice(known), self.rng.u8(..3)) {
            return self.spell(&place, depth);
        }
        let offset = self.rng.usize(..TABLE - BLOCKS * 64);
        match (ty, self.rng.u8(..10)) {
            ("bool", 0) => self.rng.bool().to_string(),
            ("bool", _) => format!("({} % 3 == 1)", self.leaf("usize", 0)),
            ("usize", 3..=5) => self.pick(&["i", "b", "(i * 4 + b)", "(200 - i)"]).to_owned(),
            ("f32" | "f64", 0 | 1) => {
                format!("({}{ty})", self.pick(&["0.0", "-0.0", "1.0", "-1.0", "0.1", "2.5", "3e9"]))
            }
            (_, 0 | 1) => format!("{}{ty}", self.pick(&[0, 1, 2, 3, 4, 7, 8, 31, 64, 1000])),
            (_, 2) => format!("{ty}::{}", self.pick(&["MIN", "MAX"])),
            (_, 3 | 6) => format!("t_{ty}[b + {offset}]"),
            (_, 7) if depth > 0 => format!("t_{ty}[{} % {TABLE}]", self.expr("usize", depth - 1)),
            (_, 7) => format!("t_{ty}[{} - i]", TABLE - 1 - offset),
            _ => format!("t_{ty}[i + {offset}]"),
        }
    }

    fn expr(&mut self, ty: &'static str, depth: u32) -> String {
        if depth == 0 || self.rng.u8(..8) == 0 {
            return self.leaf(ty, depth);
        }
        let form = match (ty, self.rng.u8(..11)) {
            (_, 0) => "(if <bool> { <> } else { <> })".to_owned(),
            ("bool", 1..=3) => {
                format!("(<> {} <>)", self.pick(&["&&", "||", "&", "|", "^", "==", "<"]))
            }
            ("bool", 4) => self.pick(&["(!<>)", "<f32>.is_nan()", "<f32>.is_finite()"]).to_owned(),
            ("bool", 10) => self
                .pick(&[
                    "matches!(tag(<i32>, <f32>), Tag::Empty | Tag::Both { small: 0..=9, .. })",
                    "(Pair::new(<i32> % 2, 1.0) == Pair::new(1, <f32>.signum()))",
                    "<u32>.is_power_of_two()",
                    "<f32>.is_normal()",
                ])
                .to_owned(),
            ("bool", _) => {
                let op = self.pick(&["==", "!=", "<", "<=", ">", ">="]);
                format!("(<{0}> {op} <{0}>)", self.number())
            }
            (_, 1 | 2) => format!("(<{}> as {ty})", self.number()),
            (_, 3 | 4 | 9) => format!("(<> {} <>)", self.pick(&["+", "-", "*"])),
            (_, 10) => self.compound_form(ty),
            ("f32" | "f64", _) => self.float_form(ty),
            _ => self.integer_form(ty),
        };
        self.fill(&form, ty, depth - 1)
    }

    /// Replaces each `<type>` in `form` by an expression, and each `<>` by one of type `own`.
    fn fill(&mut self, form: &str, own: &'static str, depth: u32) -> String {
        let holes = NUMBERS.into_iter().chain(["bool", ""]);
        let first = holes.filter_map(|ty| Some((form.find(&format!("<{ty}>"))?, ty))).min();
        let Some((at, ty)) = first else { return form.to_owned() };
        let operand = self.expr(if ty.is_empty() { own } else { ty }, depth);
        format!("{}{operand}{}", &form[..at], self.fill(&form[at + ty.len() + 2..], own, depth))
    }

    /// Through an enum, a struct, a narrow number, a table or a view.
    fn compound_form(&mut self, ty: &str) -> String {
        let (from, narrow) = (self.number(), self.pick(&["u8", "u16"]));
        let inside = match self.rng.u8(..if self.plain_rust { 8 } else { 11 }) {
            0 => format!(
                "match tag(<i32>, <f32>) {{ Tag::Whole(w) if <bool> => w as {ty}, Tag::Both {{ small: s @ 1.., .. }} => s as {ty}, Tag::Both {{ pair, .. }} => pair.real as {ty}, _ => <> }}"
            ),
            1 => "match <u32> % 7 { 0 => <>, 1 | 4 => <>, _ => <> }".to_owned(),
            2 => format!(
                "(Pair::new(<i32>, 2.0) - Pair::new(3, <f32>)).bumped(<i32>).{}",
                self.pick(&["whole", "real"])
            ),
            3 | 4 => {
                let op = self.pick(&["+", "-", "*", "^", "<<", ">>"]);
                format!("(<{from}> as {narrow}) {op} (!(<u32> as {narrow}))")
            }
            5 => "PRIMES[<usize> % 11]".to_owned(),
            6 => format!("t_{ty}[(<usize> % 9)..220][i]"),
            7 => "peek(Window { from: &t_u32[b..], step: 3 }, <usize>)".to_owned(),
            8 => format!("t_{ty}.reshape([t_{ty}.len() / 8, 8])[[<usize> % 32, i % 8]]"),
            9 => "<f32> as f16 as f32".to_owned(),
            _ => format!("{from}::random(<u64>, i as u64)"),
        };
        format!("(({inside}) as {ty})")
    }

    fn float_form(&mut self, ty: &str) -> String {
        let method = self.pick(&[
            "abs",
            "sqrt",
            "recip",
            "floor",
            "ceil",
            "trunc",
            "round_ties_even",
            "round",
            "fract",
            "signum",
            "to_radians",
        ]);
        match self.rng.u8(..if self.plain_rust { 10 } else { 11 }) {
            0..=2 => format!("<>.{method}()"),
            3 | 4 => self
                .pick(&[
                    "(<> / <>)",
                    "(<> / <>)",
                    "(<> % <>)",
                    "(-<>)",
                    "<>.clamp(-1.5, 7.0)",
                    "<>.rem_euclid(<>)",
                ])
                .to_owned(),
            5 => "<>.mul_add(<>, <>)".to_owned(),
            6 => format!("<>.copysign(tame_{ty}(<>))"),
            7 => format!("tame_{ty}({ty}::from_bits(<u{}>))", &ty[1..]),
            // Rust leaves open which of two zeros is the less, and adding zero hides that.
            8 | 9 if self.plain_rust => format!("(<>.{}(<>) + 0.0)", self.pick(&["min", "max"])),
            8 | 9 => format!("<>.{}(<>)", self.pick(&["min", "max"])),
            _ => format!(
                "<>.{}",
                self.pick(&[
                    "powi(3)",
                    "powi(-2)",
                    "exp()",
                    "ln()",
                    "rsqrt()",
                    "erf()",
                    "atan2(<>)",
                    "hypot(<>)",
                    "exp2()",
                    "powi(<i32> % 9)"
                ])
            ),
        }
    }

    fn integer_form(&mut self, ty: &str) -> String {
        let (signed, division) = (ty.starts_with('i'), self.pick(&["/", "%"]));
        match self.rng.u8(..14) {
            11 | 12 => {
                let methods = [
                    "count_ones()",
                    "leading_zeros()",
                    "trailing_zeros()",
                    "leading_ones()",
                    "rotate_left(<u32>)",
                    "rotate_right(<u32>)",
                    "reverse_bits()",
                    "swap_bytes()",
                    "saturating_add(<>)",
                    "saturating_sub(<>)",
                    "saturating_mul(<>)",
                    "abs_diff(<>)",
                    "max(1).ilog2()",
                    "max(0).isqrt()",
                    "rem_euclid(7)",
                    "div_euclid(3)",
                    "clamp(2, 900)",
                    "pow(<u32> % 5)",
                ];
                format!("(<>.{} as {ty})", self.pick(&methods))
            }
            13 => format!("({{ assert!(i < {TABLE}, \"{{}}\", b); <> }})"),
            0 | 1 => format!("(<> {} <>)", self.pick(&["&", "|", "^"])),
            2 | 3 => format!("(<> {} <{}>)", self.pick(&["<<", ">>"]), self.integer()),
            4 => format!("(<> {division} {})", self.pick(&[1, 2, 3, 4, 8, 10])),
            5 => format!(
                "({{ let (x, d) = (<>, <>); if d != 0 && d != !0 {{ x {division} d }} else {{ x }} }})"
            ),
            6 | 7 => {
                let methods =
                    ["min", "max", "min", "max", "wrapping_add", "wrapping_sub", "wrapping_mul"];
                format!("<>.{}(<>)", self.pick(&methods))
            }
            8 => format!("(<bool> as {ty})"),
            9 if signed => self.pick(&["(-<>)", "<>.abs()"]).to_owned(),
            9 => "<>.div_ceil(<> % 9 + 1)".to_owned(),
            _ => self.pick(&["(!<>)", "<>.pow(3)"]).to_owned(),
        }
    }
}

/// Mixes `value` into `h`. The shift carries the high bits down, where the next product sees them.
fn digest(value: &str, ty: &str) -> String {
    let bits = if ty.starts_with('f') {
        format!("tame_{ty}({value}).to_bits()")
    } else {
        value.to_owned()
    };
    format!("h = (h ^ h >> 29) * 31 + ({bits} as u64);")
}
