//! Sets up a case, steps it, and reads the wind.

use foehn::{Case, Device, Simulation};

fn main() -> foehn::Result<()> {
    let case = Case::load("rising-bubble", &["mesh.order=4", "mesh.elements=[5, 5]"])?;
    let mut simulation = Simulation::new(&case, &Device::open_for::<f64>("auto")?)?;
    for time in [30.0, 60.0] {
        simulation.advance_to(time)?;
        let updraught = simulation.fields()?.w.into_iter().fold(0.0, f64::max);
        println!("{time} s: the strongest updraught is {updraught:.2} m/s");
        assert!(updraught > 0.005 * time);
    }
    Ok(())
}
