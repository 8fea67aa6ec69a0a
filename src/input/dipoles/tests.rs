use super::*;

fn array(shape: [usize; 2], values: impl IntoIterator<Item = u8>) -> SmallArray {
    let values = values.into_iter().map(|value| f64::from(value).into()).collect();
    SmallArray { shape: shape.into(), field: Field::Real, values }
}

#[test]
fn text_may_give_one_transition_a_line() {
    let expected = arrange(&array([3, 2], 1..=6), 2, false).unwrap();
    assert_eq!(expected[[1, 0]].re, 3.0);
    assert_eq!(arrange(&array([2, 3], [1, 3, 5, 2, 4, 6]), 2, true).unwrap(), expected);
    let pairs = array([2, 6], [0, 1, 0, 3, 0, 5, 0, 2, 0, 4, 0, 6]);
    assert_eq!(arrange(&pairs, 2, true).unwrap(), expected * Complex64::I);
}

#[test]
fn a_transposed_array_is_refused_with_the_cure() {
    let error = arrange(&array([2, 3], 1..=6), 2, false).unwrap_err().to_string();
    assert!(error.contains("shape (2, 3)") && error.contains("(3, 2)") && error.contains("transpose"), "{error}");
}

#[cfg(feature = "netcdf")]
mod unfolding {
    use super::*;
    use std::f64::consts::FRAC_PI_4;

    /// A general point of a cubic lattice with a = 2, in units of 2 pi / a, and one on the zone's edge.
    const POINTS: [[f64; 3]; 2] = [[0.1, 0.3, 0.2], [0.5, 0.5, 0.0]];
    const ELEMENT: Complex64 = Complex64::new(1.0, 2.0);

    /// Columns of the quarter turns about z, as Yambo stores them; then the same with k reversed.
    fn symmetries() -> Vec<f64> {
        let turns = [(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)];
        let proper = turns.into_iter().flat_map(|(cos, sin)| [cos, sin, 0.0, -sin, cos, 0.0, 0.0, 0.0, 1.0]);
        proper.clone().chain(proper.map(|entry| -entry)).collect()
    }

    fn write(path: &Path, variables: &[(&str, &[usize], &[f64])]) {
        let mut file = netcdf::create(path).unwrap();
        for (name, shape, values) in variables {
            let axes: Vec<String> = (0..shape.len()).map(|axis| format!("{name}_{axis}")).collect();
            axes.iter().zip(*shape).for_each(|(axis, &len)| _ = file.add_dimension(axis, len).unwrap());
            let axes: Vec<&str> = axes.iter().map(String::as_str).collect();
            file.add_variable::<f64>(name, &axes).unwrap().put_values(values, ..).unwrap();
        }
    }

    /// Unfolds the field i r = ELEMENT k, which is that of the second spin.
    fn unfold(time_reversal: bool, transitions: &[Transition]) -> Result<DipoleData> {
        let folder = tempfile::tempdir().unwrap();
        let (lattice, dipoles) = (folder.path().join("ns.db1"), folder.path().join("ndb.dipoles"));
        let mut dimensions = [0.0; 18];
        dimensions[9] = f64::from(time_reversal);
        let by_axis: Vec<f64> = (0..3).flat_map(|axis| POINTS.map(|point| point[axis])).collect();
        write(
            &lattice,
            &[
                ("DIMENSIONS", &[18], &dimensions),
                ("LATTICE_PARAMETER", &[3], &[2.0; 3]),
                ("LATTICE_VECTORS", &[3, 3], &[2.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 2.0]),
                ("SYMMETRY", &[8, 3, 3], &symmetries()),
                ("K-POINTS", &[3, 2], &by_axis),
            ],
        );
        let elements: Vec<f64> = POINTS.as_flattened().iter().flat_map(|k| [ELEMENT.re * k, ELEMENT.im * k]).collect();
        write(
            &dipoles,
            &[
                ("PARS", &[4], &[4.0, 5.0, 4.0, 5.0]),
                ("HEAD_R_LATT", &[4], &[2.0, 9.0, 2.0, 9.0]),
                ("SPIN_VARS", &[2], &[2.0, 1.0]),
                ("DIP_iR", &[2, 2, 1, 1, 3, 2], &[vec![7.0; 12], elements].concat()),
            ],
        );
        yambo::read(&dipoles, &lattice, "ndb.BS_PAR_Q1".as_ref(), Some(transitions), transitions.len())
    }

    fn at(k_point: u32) -> Transition {
        Transition { k_point, valence: 4, conduction: 5, spin: 2 }
    }

    #[test]
    fn inversion_turns_the_dipoles_and_time_reversal_also_conjugates_them() {
        let images = [(1, [0.1, 0.3, 0.2]), (2, [-0.3, 0.1, 0.2]), (6, [0.3, -0.1, -0.2]), (9, [0.5, 0.5, 0.0])];
        for time_reversal in [false, true] {
            let data = unfold(time_reversal, &images.map(|(k_point, _)| at(k_point))).unwrap();
            assert_eq!(data.volume, Some(8.0 * 9.0));
            for (row, (k_point, k)) in images.into_iter().enumerate() {
                let element = if time_reversal && k_point == 6 { ELEMENT.conj() } else { ELEMENT };
                let factor = (element / Complex64::I).conj() * Complex64::cis(FRAC_PI_4);
                assert!((0..3).all(|axis| (data.components[[axis, row]] - factor * k[axis]).norm() < 1e-15));
            }
        }
    }

    #[test]
    fn transitions_that_the_files_do_not_cover_are_refused() {
        let message = |transitions: &[Transition]| unfold(false, transitions).err().unwrap().to_string();
        assert!(message(&[at(10)]).contains("k-point 10"));
        assert!(message(&[Transition { valence: 3, ..at(1) }]).contains("no dipole from band 3 to 5"));
        assert!(message(&[at(1), Transition { valence: 5, conduction: 6, ..at(2) }]).contains("band 5 is partly"));
    }
}
