use super::*;
use crate::case::Case;

fn build(overrides: &[&str]) -> crate::error::Result<Mesh> {
    Mesh::new(&Case::for_test(overrides).mesh)
}

/// A fully periodic unit box, warped in every direction.
fn warped(dimension: usize, width: usize) -> Mesh {
    let settings = if dimension == 2 {
        [
            "define.s=0.05 * sin(2*pi*x + 1) * sin(2*pi*z + 2)",
            "mesh.warp=x + s, z - s",
            "mesh.periodic=x,z",
        ]
    } else {
        [
            "define.s=0.04 * sin(2*pi*x + 1) * sin(2*pi*y) * sin(2*pi*z + 2)",
            "mesh.warp=x + s, y + 0.03 * sin(2*pi*(x + z)), z - s * cos(2*pi*y)",
            "mesh.periodic=x,y,z",
        ]
    };
    let lists = [("lower", 0), ("upper", 1), ("elements", width)]
        .map(|(key, value)| format!("mesh.{key}={:?}", vec![value; dimension]));
    let mut overrides = vec!["constants.gravity=0"];
    overrides.extend(settings.into_iter().chain(lists.iter().map(String::as_str)));
    build(&overrides).unwrap()
}

/// Checks that linked nodes coincide, with opposite normals. Returns the orientations seen.
fn check_links(mesh: &Mesh) -> Vec<Orientation> {
    let metrics: Vec<_> = (0..mesh.element_count()).map(|e| mesh.metrics(e)).collect();
    let outward = |element: usize, face: usize, node: usize| {
        metrics[element][node].contravariant[face / 2].map(|a| a * [-1.0, 1.0][face % 2])
    };
    let mut seen = Vec::new();
    for element in 0..mesh.element_count() {
        for face in 0..mesh.faces_per_element() {
            let Link::Neighbour { element: other, face: other_face, orientation } =
                mesh.link(element, face)
            else {
                panic!("a periodic box has no walls");
            };
            if !seen.contains(&orientation) {
                seen.push(orientation);
            }
            let theirs = mesh.walk_face(mesh.neighbour_nodes(other_face, orientation));
            for (ours, theirs) in mesh.walk_face(mesh.face_nodes(face)).zip(theirs) {
                let gap = difference(mesh.positions(element)[ours], mesh.positions(other)[theirs]);
                let is_period = (dot(gap, gap) - 1.0).abs() < 1e-14;
                assert!(gap == [0.0; 3] || is_period, "{gap:?}");
                let mut sum = outward(element, face, ours);
                add_scaled(&mut sum, 1.0, outward(other, other_face, theirs));
                assert!(dot(sum, sum).sqrt() < 1e-13, "{sum:?}");
            }
        }
    }
    seen
}

#[test]
fn elements_and_nodes_are_numbered_with_x_fastest() {
    let mesh = build(&["mesh.upper=[6, 2]", "mesh.elements=[3, 2]", "mesh.order=1"]).unwrap();
    assert_eq!(mesh.positions(4), [[2., 0., 1.], [4., 0., 1.], [2., 0., 2.], [4., 0., 2.]]);
    let neighbour =
        |element, face| Link::Neighbour { element, face, orientation: Orientation::default() };
    assert_eq!(
        [0, 1, 2, 3].map(|face| mesh.link(4, face)),
        [neighbour(3, 1), neighbour(5, 0), neighbour(1, 3), Link::Wall]
    );
    let metrics = mesh.metrics(4)[0];
    assert_eq!(metrics.contravariant, [[0.5, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0; 3]]);
    assert_eq!((metrics.jacobian, metrics.mass), (0.5, 0.5));
}

#[test]
fn periodic_boxes_of_any_width_join_up() {
    for dimension in [2, 3] {
        for width in 1..=3 {
            assert_eq!(check_links(&warped(dimension, width)), [Orientation::default()]);
        }
    }
}

#[test]
fn rotated_elements_meet_in_every_orientation_and_keep_their_volume() {
    for (dimension, orientations) in [(2, 2), (3, 8)] {
        let original = warped(dimension, 3);
        let mut mesh = original.clone();
        let old_numbers = mesh.rotate_elements(|element| 7 * element + 1);
        assert_eq!(check_links(&mesh).len(), orientations);
        let masses = |mesh: &Mesh| -> Vec<f64> {
            (0..mesh.element_count()).flat_map(|e| mesh.metrics(e)).map(|m| m.mass).collect()
        };
        let old_masses = masses(&original);
        for (mass, old) in masses(&mesh).into_iter().zip(old_numbers) {
            assert!((mass / old_masses[old] - 1.0).abs() < 1e-12);
        }
        // Quadrature of J is not exact on curved hexahedra.
        assert!((old_masses.iter().sum::<f64>() - 1.0).abs() < 1e-6);
    }
}

#[test]
fn metric_terms_have_no_divergence_and_invert_the_tangents() {
    for dimension in [2, 3] {
        let mesh = warped(dimension, 8);
        let metrics = mesh.metrics(11);
        let mut divergence = vec![[0.0; 3]; metrics.len()];
        for i in 0..dimension {
            let vectors: Vec<_> = metrics.iter().map(|m| m.contravariant[i]).collect();
            for (sum, slope) in divergence.iter_mut().zip(mesh.differentiate(&vectors, i)) {
                add_scaled(sum, 1.0, slope);
            }
            for j in 0..dimension {
                for (m, t) in metrics.iter().zip(mesh.differentiate(mesh.positions(11), j)) {
                    let tangent = if dimension == 2 { [t[0], t[2], 0.0] } else { t };
                    // The curl form differs from the cross product by truncation error.
                    let product = dot(m.contravariant[i], tangent) / m.jacobian;
                    assert!((product - f64::from(i == j)).abs() < 5e-3, "{product}");
                }
            }
        }
        let scale = metrics[0].contravariant[0][0];
        assert!(divergence.as_flattened().iter().all(|d| d.abs() < 1e-13 * scale));
    }
}

#[test]
fn bad_warps_are_refused_with_a_place() {
    for (warp, expected) in [
        ("mesh.warp=x, z / (x - 0.5)", "not finite at x = 0.5, z = 0"),
        ("mesh.warp=x, -z", "inverts or flattens element 0"),
        ("mesh.warp=x, min(z, 0.5)", "inverts or flattens element 2"),
        ("mesh.warp=x, z * (1 + x)", "periodic sides in x"),
    ] {
        let error = build(&["mesh.periodic=x", warp]).unwrap_err();
        assert!(error.exit_status() == 2 && error.to_string().contains(expected), "{error}");
    }
}

fn sphere(overrides: &[&str]) -> crate::error::Result<Mesh> {
    Mesh::new(&Case::for_sphere_test(overrides).mesh)
}

fn volume(mesh: &Mesh) -> f64 {
    (0..mesh.element_count()).flat_map(|e| mesh.metrics(e)).map(|m| m.mass).sum()
}

#[test]
fn terrain_takes_its_volume_out_and_follows_the_warped_position() {
    let hill = "mesh.terrain=x * (1 - x)";
    for overrides in [&[hill][..], &[hill, "mesh.warp=(x + x^2) / 2, z", "mesh.stretch=z^2"]] {
        let mesh = build(overrides).unwrap();
        assert!((volume(&mesh) - 5.0 / 6.0).abs() < 1e-14);
        assert!(mesh.positions(1)[..5].iter().all(|&[x, _, z]| z == x * (1.0 - x)));
        assert!(mesh.positions(3)[20..].iter().all(|&[_, _, z]| z == 1.0));
    }
}

#[test]
fn stretching_moves_edges_and_leaves_elements_straight() {
    let mesh = build(&["mesh.stretch=z^2", "mesh.order=2"]).unwrap();
    let heights = |element| [0, 3, 6].map(|node| mesh.positions(element)[node][2]);
    assert_eq!([heights(0), heights(2)], [[0.0, 0.125, 0.25], [0.25, 0.625, 1.0]]);
}

#[test]
fn a_slight_step_in_periodic_terrain_is_closed() {
    let mesh = build(&["mesh.periodic=x", "mesh.terrain=x * (1.0002 - x)"]).unwrap();
    assert_eq!(mesh.positions(1)[4], [1.0, 0.0, 0.0]);
    assert_eq!(mesh.periods, [[1.0, 0.0, 0.0]]);
}

#[test]
fn bad_terrain_and_stretching_are_refused_with_their_cause() {
    for (argument, expected) in [
        ("mesh.terrain=4 * x * (1 - x)", "is 1.0 at x = 0.5, z = 0, and so reaches the lid"),
        ("mesh.terrain=log(x)", "is -inf at x = 0"),
        ("mesh.terrain=x * (1.01 - x)", "periodic in x, but differs by 1.00e-2 m"),
        ("mesh.stretch=2 * z", "leave z = 1 in place"),
        ("mesh.stretch=z + 4 * z * (1 - z)", "z = 0.5 and 1 to 1.5 and 1.0"),
        ("mesh.stretch=sqrt(z * (2 * z - 1.5) * 2)", "must rise"),
    ] {
        let error = build(&["mesh.periodic=x", argument]).unwrap_err();
        assert!(error.exit_status() == 2 && error.to_string().contains(expected), "{error}");
    }
    let error = sphere(&["mesh.terrain=if(lat > 1.5, 2e4, 0)"]).unwrap_err().to_string();
    assert!(error.contains("lat = 90°, z = 0, and so reaches the lid"), "{error}");
}

#[test]
fn the_sphere_closes_up_bit_for_bit() {
    for across in 1..=4_usize {
        let elements = format!("mesh.elements={across},2");
        let mesh = sphere(&[&elements, "mesh.terrain=900 * cos(lat) * sin(lon + 1)"]).unwrap();
        let bits = |element: usize, node: usize| mesh.positions(element)[node].map(f64::to_bits);
        let mut walls = 0;
        for (element, face) in (0..mesh.element_count() * 6).map(|n| (n / 6, n % 6)) {
            let Link::Neighbour { element: other, face: other_face, orientation } =
                mesh.link(element, face)
            else {
                walls += 1;
                continue;
            };
            assert_ne!(other, element);
            let back = Link::Neighbour { element, face, orientation };
            assert_eq!(mesh.link(other, other_face), back);
            let theirs = mesh.walk_face(mesh.neighbour_nodes(other_face, orientation));
            for (ours, theirs) in mesh.walk_face(mesh.face_nodes(face)).zip(theirs) {
                assert_eq!(bits(element, ours), bits(other, theirs));
            }
        }
        assert_eq!(walls, 2 * 6 * across * across);
        // Euler's formula gives the number of distinct columns, each of 2 * 4 + 1 nodes.
        let distinct: std::collections::HashSet<_> =
            mesh.positions.iter().map(|position| position.map(f64::to_bits)).collect();
        assert_eq!(distinct.len(), (6 * (4 * across).pow(2) + 2) * 9);
    }
}

#[test]
fn the_shell_has_its_volume_and_equal_angles() {
    let mesh = sphere(&["constants.planet_radius=2e4", "mesh.order=7"]).unwrap();
    assert!((volume(&mesh) / (4.0 / 3.0 * PI * 19e12) - 1.0).abs() < 1e-8);
    assert_eq!(mesh.location(4, 0).to_string(), "lon = -15°, lat = -14.5108°, z = 0");
    assert_eq!(mesh.location(54 + 9 + 5, 0).to_string(), "lon = 105°, lat = -14.5108°, z = 5000");
    assert_eq!((mesh.bounds().lower[2], mesh.bounds().upper[2]), (0.0, 1e4));
}
