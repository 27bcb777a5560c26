//! Gmsh meshes, against the built-in box.

use super::*;
use std::collections::HashMap;
use std::sync::LazyLock;

/// A mesh of `make_meshes.py`, or `None` without Gmsh.
pub fn made_by_gmsh(name: &str) -> Option<&'static [u8]> {
    static MESHES: LazyLock<Option<HashMap<String, Vec<u8>>>> = LazyLock::new(|| {
        let folder = tempfile::tempdir().unwrap();
        python("make_meshes.py", &[], folder.path()).then(|| {
            let paths = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
            let name = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
            paths.map(|path| (name(&path), std::fs::read(path).unwrap())).collect()
        })
    });
    MESHES.as_ref().map(|meshes| &meshes[name][..])
}

/// Winds that differ at every node of a face, so that a wrong link shows.
fn winds(dimension: usize) -> &'static [&'static str] {
    match dimension {
        2 => &["initial.u=5 + z/200", "initial.w=sin(x/300)"],
        _ => &["initial.u=5 + z/200 + y/700", "initial.v=cos(z/400)", "initial.w=sin((x+2*y)/300)"],
    }
}

pub fn with_mesh(contents: impl AsRef<[u8]>) -> Foehn {
    case(&["mesh.kind=gmsh", "mesh.file=my mesh.msh"]).file("my mesh.msh", contents)
}

/// The box, bent as `make_meshes.py` bends it.
fn built_in(dimension: usize, order: usize) -> Foehn {
    let bend = |at: &str| format!("({at}/1000)^{} * (1 - {at}/1000)", order - 1);
    let (x, z) = (bend("x"), bend("z"));
    let warp = match dimension {
        2 => format!("mesh.warp=x + 100*{z}, z + 0.1*z*{x}"),
        _ => format!("mesh.warp=x + 100*{z}, y + 80*{x}, z + 0.1*y*{x}"),
    };
    let flat = case(if dimension == 2 { &[] } else { CUBE }).set(winds(dimension));
    if order == 1 { flat } else { flat.set(&[&warp]) }
}

/// The runs must agree at every node, however each numbers its elements and their nodes.
#[track_caller]
fn assert_same_flow(run: Foehn, expected: &Outcome, dimension: usize) {
    let run = run.set(winds(dimension)).succeed();
    // A node is known by its place and by the centre of its element.
    let [ours, theirs] = [&run, expected].map(|run| {
        let (nodes, mut keys) = (positions(run), Vec::new());
        for element in nodes.chunks(1 << (2 * dimension)) {
            let sum = [0, 1, 2].map(|i| element.iter().map(|node| node[i]).sum::<f64>());
            let centre = sum.map(|sum| sum / element.len() as f64);
            keys.extend(element.iter().map(|&node| [node, centre].concat()));
        }
        keys
    });
    assert_eq!(ours.len(), theirs.len());
    let fields = FIELDS.map(|name| (run.last(name), expected.last(name)));
    for (j, key) in theirs.iter().enumerate() {
        let is_it = |other: &Vec<f64>| key.iter().zip(other).all(|(a, b)| (a - b).abs() < 1e-7);
        let i = ours.iter().position(is_it).unwrap_or_else(|| panic!("no node at {key:?}"));
        for (found, expected) in &fields {
            assert_near(found[i], expected[j], 1e-7 * (1.0 + expected[j].abs()));
        }
    }
}

#[test]
fn a_curved_periodic_mesh_is_the_same_in_every_format() {
    for dimension in [2, 3] {
        let expected = built_in(dimension, 2).set(&["mesh.periodic=x"]).succeed();
        for format in ["2.2-ascii", "2.2-binary", "4.1-ascii", "4.1-binary"] {
            let Some(mesh) = made_by_gmsh(&format!("periodic-{dimension}-{format}")) else {
                return;
            };
            assert_same_flow(with_mesh(mesh), &expected, dimension);
        }
    }
}

#[test]
fn elements_of_every_order_keep_their_shape() {
    for dimension in [2, 3] {
        for (name, order) in [
            ("unnamed", 1),
            ("serendipity", 2),
            ("order2", 2),
            ("order3", 3),
            ("order4", 4),
            ("order5", 5),
        ] {
            let Some(mesh) = made_by_gmsh(&format!("{name}-{dimension}")) else { return };
            assert_same_flow(with_mesh(mesh), &built_in(dimension, order).succeed(), dimension);
        }
    }
}

#[test]
fn boundaries_go_by_name_or_number() {
    for (name, order, periodic, walls) in [
        ("order2-2", 2, "mesh.periodic=left,right", "mesh.walls=ground,lid"),
        ("unnamed-2", 1, r#"mesh.periodic=["2","1"]"#, r#"mesh.walls=["3","4"]"#),
    ] {
        let Some(mesh) = made_by_gmsh(name) else { return };
        let expected = built_in(2, order).set(&["mesh.periodic=x"]).succeed();
        assert_same_flow(with_mesh(mesh).set(&[periodic, walls]), &expected, 2);
    }
    let Some(mesh) = made_by_gmsh("order2-2") else { return };
    for (setting, cause) in [
        ("mesh.walls=grund", "`ground`"),
        ("mesh.walls=air", "ground, left, lid, right"),
        ("mesh.walls=ground,lid", "neither periodic nor in `mesh.walls`"),
        ("mesh.periodic=left", "in pairs"),
        ("mesh.periodic=left,lid", "no partner"),
    ] {
        refused(with_mesh(mesh).set(&[setting]), &[cause]);
    }
}

#[test]
fn a_uniform_wind_passes_through_an_unstructured_periodic_mesh() {
    for (dimension, volume) in [(2, 1e6), (3, 1e9)] {
        let Some(mesh) = made_by_gmsh(&format!("unstructured-{dimension}")) else { return };
        let uniform = ["constants.gravity=0", "initial.theta_perturbation=0", "initial.u=10"];
        let run = with_mesh(mesh).set(&uniform).set(&["mesh.periodic=left,right"]).succeed();
        assert_near(run.variable("weight").iter().sum(), volume, 1e-12 * volume);
        run.last("u").into_iter().for_each(|u| assert_near(u, 10.0, 1e-9));
        run.last("w").into_iter().for_each(|w| assert_near(w, 0.0, 1e-9));
    }
}

/// The cube as two hexahedra. The second has its directions permuted by `axes`, and reversed by the
/// bits of `flips`.
pub fn two_hexahedra(axes: [usize; 3], flips: usize) -> String {
    let node =
        |n: usize| format!("{} {} {} {}\n", n + 1, n % 3 * 500, n / 3 % 2 * 1000, n / 6 * 1000);
    let element = |number: usize, axes: [usize; 3], flips: usize| {
        let corners = [0, 1, 3, 2, 4, 5, 7, 6].map(|corner: usize| {
            let [i, j, k] = axes.map(|axis| (corner ^ flips) >> axis & 1);
            (number + i + 3 * j + 6 * k).to_string()
        });
        format!("{number} 5 0 {}\n", corners.join(" "))
    };
    format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n12\n{}$EndNodes\n$Elements\n4\n{}{}\
         3 3 1 1 1 4 10 7\n4 3 1 2 3 6 12 9\n$EndElements\n",
        (0..12).map(node).collect::<String>(),
        element(1, [0, 1, 2], 0),
        element(2, axes, flips),
    )
}

/// DG and CG each take half of them, with every order of the axes and every set of flips.
#[test]
fn all_rotations_and_mirror_images_of_an_element_give_one_answer() {
    assert_orientations_agree(2);
}

#[test]
#[ignore = "takes half a minute"]
fn all_rotations_and_mirror_images_give_one_answer_in_both_spaces() {
    assert_orientations_agree(1);
}

/// Each space gets one orientation in `stride`.
fn assert_orientations_agree(stride: usize) {
    for (i, space) in ["method.space=dg", "method.space=cg"].into_iter().enumerate() {
        let expected =
            built_in(3, 1).set(&["mesh.elements=[2,1,1]", "mesh.periodic=x", space]).succeed();
        let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
        for (j, axes) in orders.into_iter().enumerate() {
            for flips in (0..8).skip((i + j) % stride).step_by(stride) {
                let run = with_mesh(two_hexahedra(axes, flips));
                assert_same_flow(run.set(&[r#"mesh.periodic=["1","2"]"#, space]), &expected, 3);
            }
        }
    }
}

#[test]
fn a_faulty_mesh_is_refused_with_its_line_or_element() {
    let clean = two_hexahedra([0, 1, 2], 0);
    for (from, to, words) in [
        ("2.2 0", "4.0 0", [".msh:2:", "save it as 4.1 or 2.2"]),
        ("2 500 0 0", "2 5oo 0 0", [".msh:7:", "`5oo`"]),
        ("$Nodes\n12", "$Nodes\n99999999999999", [".msh:18:", "`$EndNodes`"]),
        ("6 12 9\n$EndElements\n", "6", [".msh:24:", "cut short"]),
        ("12 1000 1000 1000", "13 1000 1000 1000", [".msh:", "node 12"]),
        ("12 1000 1000 1000", "12 300 1000 1000", [".msh:", "element 2 is folded"]),
        ("$MeshFormat", "solid", [".msh:", "not a Gmsh mesh"]),
    ] {
        refused(with_mesh(clean.replace(from, to)), &words);
    }
    for (matrix, cause) in [
        ("1 0 0 900 0 1 0 0 0 0 1 0", "no faces lie [900.0, 0.0, 0.0] apart"),
        ("0 -1 0 1000 1 0 0 0 0 0 1 0", "not a translation apart"),
    ] {
        let link = format!("$Periodic\n1\n2 2 1\nAffine {matrix} 0 0 0 1\n0\n$EndPeriodic\n");
        refused(with_mesh(clean.clone() + &link), &[".msh:", cause]);
    }
    refused(with_mesh(&clean).set(&["mesh.terrain_fill=0"]), &["has no effect"]);
    let Some(simplices) = made_by_gmsh("simplices") else { return };
    refused(with_mesh(simplices), &[".msh:", "recombine"]);
}

#[test]
fn damaged_meshes_never_crash() {
    for format in ["2.2-ascii", "2.2-binary", "4.1-ascii", "4.1-binary"] {
        let Some(clean) = made_by_gmsh(&format!("periodic-2-{format}")) else { return };
        survives_damage("my mesh.msh", clean, || with_mesh(""));
    }
}
