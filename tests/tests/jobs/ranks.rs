//! In strict mode the files do not depend on how the mesh is shared out.

use super::*;

#[track_caller]
fn assert_same_on(counts: &[usize], folder: &Folder) {
    if !has_mpi() {
        return;
    }
    folder.job("alone").succeed();
    for &count in counts {
        let out = format!("{count}-ranks");
        folder.job(&out).ranks(count).succeed();
        assert_eq!(folder.summary(&out)["ranks"], count);
        folder.assert_same_results("alone", &out);
    }
}

/// A test for each method, on a box and on the sphere. Between the two, it has 2, 3 and 7 ranks.
macro_rules! same_bits {
    ($($name:ident: $counts:expr, $case:expr, $overrides:expr;)*) => {
        $(
            #[test]
            fn $name() {
                assert_same_on(&$counts, &Folder::new($case, $overrides));
            }
        )*

        #[test]
        #[ignore = "takes two minutes"]
        fn every_method_on_every_count() {
            $(assert_same_on(&[2, 3, 7], &Folder::new($case, $overrides));)*
        }
    };
}

same_bits! {
    dg_in_a_box: [2, 3], SLICE, VISCOUS_DG;
    cg_in_a_box: [2, 7], SLICE, FILTERED_CG;
    hevi_in_a_box: [2, 7], SLICE, HEVI_DG;
    imex_in_a_box: [2, 3], SLICE, IMEX_CG;
    dg_on_the_sphere: [7], SPHERE, VISCOUS_DG;
    cg_on_the_sphere: [3], SPHERE, "method.space=cg";
    hevi_on_the_sphere: [3], SPHERE, "method.space=cg time.integrator=ark2";
    imex_on_the_sphere: [7], SPHERE, IMEX_CG;
    finite_volumes: [2, 3, 7], &flat_slice(), "method.space=fv method.viscosity=50";
}

/// The step is long enough for the preconditioner of upright elements.
#[test]
fn conjugate_gradients_by_lines() {
    let method = "mesh.order=3 time.integrator=ark2 time.dt=6 time.end=12 output.every=12";
    for space in ["cg", "dg"] {
        assert_same_on(
            &[3],
            &Folder::new(&flat_slice(), &format!("{method} method.space={space}")),
        );
    }
}

#[test]
fn the_boundary_layer() {
    assert_same_on(&[2, 3, 7], &boundary_layer());
}

#[test]
fn ranks_without_a_column_take_part() {
    for method in [VISCOUS_DG, FILTERED_CG, HEVI_DG, IMEX_CG] {
        assert_same_on(&[5], &Folder::new(SLICE, &format!("{method} mesh.elements=3,3")));
    }
}

/// Enough columns that the inner ones are launched in pieces, and levels that divide no power of two.
#[test]
fn columns_stay_whole_while_messages_travel() {
    let wide = "mesh.upper=198000,3000 mesh.elements=198,3";
    let method = "method.space=cg time.integrator=ark2 implicit.direction=vertical";
    assert_same_on(&[2], &Folder::new(SLICE, &format!("{wide} {method}")));
}

#[test]
fn pictures_and_vtk_files_are_the_same() {
    let overrides = format!("{VISCOUS_DG} output.formats=nodes,png,vtk output.every=2");
    assert_same_on(&[3], &Folder::new(SLICE, &overrides));
}

#[test]
fn ranks_may_have_different_back_ends() {
    if has_mpi() && foehn_tests::device("opencl").is_some() {
        let folder = Folder::new(SLICE, VISCOUS_DG);
        folder.job("alone").succeed();
        folder.job("mixed").devices(&["cpu", "opencl"]).succeed();
        folder.assert_same_results("alone", "mixed");
    }
}

/// A channel of skewed quadrilaterals, whose corners start at a different one in each.
fn gmsh_channel(width: usize, height: usize) -> String {
    let node = |[i, k]: [usize; 2]| 1 + i + (width + 1) * k;
    let nodes = (0..=height).flat_map(|k| (0..=width).map(move |i| [i, k])).map(|[i, k]| {
        let skew = if i % width == 0 { 0 } else { 40 * ((i + 2 * k) % 3) };
        format!("{} {} {} 0\n", node([i, k]), 900 * i + skew, 750 * k)
    });
    let elements = (0..width * height).map(|number| {
        let (i, k) = (number % width, number / width);
        let mut corners = [[i, k], [i + 1, k], [i + 1, k + 1], [i, k + 1]].map(node);
        corners.rotate_left(number % 4);
        format!("{} 3 2 1 1 {}\n", number + 1, corners.map(|it| it.to_string()).join(" "))
    });
    format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n{}$EndNodes\n\
         $Elements\n{}\n{}$EndElements\n",
        node([width, height]),
        nodes.collect::<String>(),
        width * height,
        elements.collect::<String>()
    )
}

#[test]
fn an_imported_mesh() {
    let rest = &SLICE[SLICE.find("[reference]").unwrap()..];
    let case = format!("math = 'strict'\n[mesh]\nkind = 'gmsh'\nfile = 'a.msh'\norder = 2\n{rest}");
    for method in [VISCOUS_DG, FILTERED_CG] {
        let folder = Folder::new(&case, method);
        std::fs::write(folder.path("a.msh"), gmsh_channel(10, 4)).unwrap();
        assert_same_on(&[3], &folder);
    }
}
