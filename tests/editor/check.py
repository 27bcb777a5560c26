"""What an editor and rustdoc show of the fixture. Start it with `run`, which builds the pages."""

import html
import os
import re
import sys
from pathlib import Path

from lsp import Server

ROOT = Path(__file__).resolve().parent / "fixture"
FILE = ROOT / "src/lib.rs"
SEEDS = ROOT.parents[2] / "fuzz/seeds"
TEXT = FILE.read_text()

# A place is a piece of the fixture's text, with `$` for the cursor.
HOVERS = [
    ("= $weight * x", ["weight: f32"]),
    ("let $x = mean", ["x: f32"]),
    ("old[$i] = rows", ["i: usize"]),
    ("let $generic =", ["generic: f64"]),
    ("let $square =", ["square: f64"]),
    (
        "= $mean(old",
        ["fn mean<T>(a: T, b: T) -> T", "T: Real", "Halfway between two numbers."],
    ),
    ("$sound(gas);", ["fn sound(gas: Gas) -> f32"]),
    (").$norm()", ["fn norm(self) -> T", "The squared length."]),
    ("im: $GRAVITY", ["GRAVITY: f32", "Acceleration of gravity."]),
    ("own.$block_sum()", ["fn block_sum"]),
    ("let $compiled", ["compiled: smooth"]),
]
DEFINITIONS = [
    ("= $weight * x", "let $weight"),
    ("$rows[block][i] = weight", "gas: Gas, $rows"),
    ("= $mean(old", "fn $mean"),
    ("im: $GRAVITY", "const $GRAVITY"),
    (").$norm()", "fn $norm"),
    ("+ gas.$density", "pub $density"),
    ("let z = $Complex", "struct $Complex"),
    ("Limit::$Below(value)", "$Below(f32)"),
    ("= $Tile {", "struct $Tile"),
    ("&$smooth::with", "fn $smooth"),
]
# Where to type, what is typed there, and what must be offered.
COMPLETIONS = [
    ("$let weight", "x.$\n", ["sqrt", "rsqrt"]),
    ("$let weight", "let y = x.$;", ["sqrt", "rsqrt"]),
    ("$let weight", "let y = x.rs$", ["rsqrt"]),
    ("$let weight", "let y = gas.$;", ["density", "pressure"]),
    ("$let weight", "let y = z.$;", ["re", "im", "norm"]),
    ("$let weight", "let y = me$;", ["mean"]),
    ("$let bound", "let y = generic.$;", ["sqrt", "rsqrt", "subgroup_sum"]),
    ("$let bound", "let y = tile.$;", ["values"]),
    ("$let bound", "out.counts.$;", ["atomic_add"]),
    ("$square + self", "let y = self.$;", ["re", "im"]),
]
# What is typed before `let weight`, a part of the error that it must bring, and the error's line.
# A macro gets no positions from rust-analyzer 1.95, so our own errors may stand at the item's start.
MISTAKES = [
    ("let y: u32 = x;", "expected u32, found f32", ["$let weight"]),
    ("for j in inner(2) {}", "inner loop", ["$let weight", "$pub fn smooth"]),
]
# Kernels copy every value, but this experimental diagnostic wants `Copy` derived.
MOVED_OUT_OF_REFERENCE = "E0507"
# A page, what it must show, and what it must not.
PAGES = [
    ("fn.mean.html", ["pub fn mean<T: Real>(a: T, b: T) -> T", "Halfway between"], []),
    (
        "fn.total.html",
        ["pub fn total<T: Real, const B: usize>(row: &[T; B]) -> T"],
        ["b_"],
    ),
    ("fn.sound.html", ["pub fn sound(gas: Gas) -> f32"], []),
    (
        "macro.corner.html",
        ["fn corner<T: Real>(q: &Field<T>, element: usize) -> T"],
        [],
    ),
    (
        "struct.smooth.html",
        ["fn smooth<const B: usize>(", "pub fn with(b: usize)"],
        ["b_"],
    ),
    ("index.html", ["mean", "GRAVITY", "complex"], ["__foehn"]),
]


def offset(place):
    plain = place.replace("$", "")
    assert TEXT.count(plain) == 1, f"`{plain}` must be in the fixture once"
    return TEXT.index(plain) + place.index("$")


def hovers(server):
    for place, wanted in HOVERS:
        shown = (server.ask("hover", offset(place)) or {"contents": {"value": ""}})[
            "contents"
        ]
        yield (
            f"hover at `{place}`",
            all(part in shown["value"] for part in wanted),
            shown["value"],
        )


def definitions(server):
    for place, target in DEFINITIONS:
        lines = TEXT[: offset(target)].split("\n")
        wanted = (FILE.as_uri(), {"line": len(lines) - 1, "character": len(lines[-1])})
        links = server.ask("definition", offset(place)) or []
        found = [(link["uri"], link["range"]["start"]) for link in links]
        yield (
            f"definition of `{place}`",
            found and all(it == wanted for it in found),
            found,
        )


def completions(server):
    for place, typed, wanted in COMPLETIONS:
        at = offset(place)
        server.edit(TEXT[:at] + typed.replace("$", "") + " " + TEXT[at:])
        items = (server.ask("completion", at + typed.index("$")) or {"items": []})[
            "items"
        ]
        offered = {item.get("filterText", item["label"]) for item in items}
        yield f"completion of {typed!r}", offered >= set(wanted), sorted(offered)
    server.edit(TEXT)


def diagnostics(server):
    def complaints():
        items = server.ask("diagnostic")["items"]
        # Errors and warnings, without the hints.
        return [
            (it["range"]["start"]["line"], it["message"])
            for it in items
            if it["severity"] < 3
        ]

    found = complaints()
    yield "no errors or warnings in valid code", not found, found
    for seed in sorted(SEEDS.glob("*.rs")):
        imports = "use foehn_backends::kernel; use std::ops::{Add, MulAssign, Neg};"
        server.edit(
            f"#[foehn_backends::device] mod seed {{ {imports} {seed.read_text()} }}"
        )
        found = complaints()
        yield f"no errors or warnings in the fuzzer's {seed.name}", not found, found
    at = offset("$let weight")
    for typed, wanted, places in MISTAKES:
        server.edit(TEXT[:at] + typed + TEXT[at:])
        found = complaints()
        lines = {line for line, message in found if wanted in message}
        allowed = {TEXT[: offset(place)].count("\n") for place in places}
        yield f"an error at `{typed}`", lines and lines <= allowed, found
    server.edit(TEXT)


def pages():
    for name, wanted, unwanted in PAGES:
        path = Path(os.environ["CARGO_TARGET_DIR"], "doc/fixture", name)
        source = path.read_text() if path.exists() else ""
        shown = html.unescape(re.sub("<[^>]*>", "", source))
        is_right = all(it in shown for it in wanted) and not any(
            it in shown for it in unwanted
        )
        yield f"rustdoc's {name}", is_right, shown


def report(checks):
    failures = 0
    for name, has_passed, seen in checks:
        print(
            f"ok      {name}" if has_passed else f"FAILED  {name}\n{seen}\n", flush=True
        )
        failures += not has_passed
    return failures


def main():
    failures = report(pages())
    # `run` has checked the fixture with cargo; these are rust-analyzer's own findings.
    settings = {
        "checkOnSave": False,
        "cachePriming": {"enable": False},
        "diagnostics": {
            "experimental": {"enable": True},
            "disabled": [MOVED_OUT_OF_REFERENCE],
        },
    }
    server = Server(os.environ["RUST_ANALYZER"], ROOT, FILE, settings)
    failures += report(
        [("the crate loads", server.status["health"] == "ok", server.status)]
    )
    for checks in (hovers, definitions, diagnostics, completions):
        failures += report(checks(server))
    server.close()
    if failures:
        sys.exit(f"{failures} checks failed")


if __name__ == "__main__":
    main()
