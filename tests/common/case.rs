//! Matrices whose eigenvalues are known from LAPACK or in closed form.

use ndarray::{Array1, Array2};
use ndarray_npy::read_npy;
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use std::path::{Path, PathBuf};

pub struct Case {
    pub r: Array2<Complex64>,
    pub c: Array2<Complex64>,
    /// All positive ones, ascending. Empty for a matrix that is not definite.
    pub eigenvalues: Vec<f64>,
}

/// A folder of tests/data.
pub fn data_folder(name: &str) -> PathBuf {
    super::repository().join("tests/data").join(name)
}

/// A folder of the larger data set that may lie beside the checkout. Says so if it does not.
pub fn shared_folder(name: &str) -> Option<PathBuf> {
    let folder = super::repository().join("../shared/data").join(name);
    if !folder.exists() {
        super::note_skipped(&format!("../shared/data/{name} is not there"));
    }
    folder.exists().then_some(folder)
}

/// Writes float64 if all entries are real, and else complex128.
pub fn write_npy(path: &Path, block: &Array2<Complex64>) {
    if block.iter().all(|entry| entry.im == 0.0) {
        ndarray_npy::write_npy(path, &block.mapv(|entry| entry.re)).unwrap();
    } else {
        ndarray_npy::write_npy(path, block).unwrap();
    }
}

fn read_block(path: &Path) -> Array2<Complex64> {
    read_npy(path).unwrap_or_else(|_| read_npy::<_, Array2<f64>>(path).unwrap().mapv(Complex64::from))
}

impl Case {
    /// silicon_160, water, methane, ethylene or h2.
    pub fn stored(name: &str) -> Self {
        Self::read(&data_folder(name))
    }

    pub fn read(folder: &Path) -> Self {
        let text = std::fs::read_to_string(folder.join("eigenvalues.txt")).unwrap_or_default();
        let eigenvalues: Vec<f64> = text.lines().map(|line| line.trim().parse().unwrap()).collect();
        let packed = folder.join("lower_triangles.npy");
        if !packed.exists() {
            return Self { r: read_block(&folder.join("R.npy")), c: read_block(&folder.join("C.npy")), eigenvalues };
        }
        let (triangles, m) = (read_block(&packed), eigenvalues.len());
        let position = |i: usize, j: usize| i.max(j) * (i.max(j) + 1) / 2 + i.min(j);
        let [r, c] = [0, 1].map(|block| Array2::from_shape_fn((m, m), |(i, j)| triangles[[block, position(i, j)]]));
        Self { r, c, eigenvalues }
    }

    /// A full complex matrix with these ascending eigenvalues: R = U diag(lambda cosh t) U^H and
    /// C = U diag(lambda sinh t) U^T, with random t and a random reflector U.
    pub fn with_spectrum(eigenvalues: &[f64], seed: u64) -> Self {
        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        let mut draw = || random.random_range(-0.5..0.5f64);
        let m = eigenvalues.len();
        let v = Array1::from_shape_simple_fn(m, || Complex64::new(draw(), draw()));
        let v = &v / v.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        let t: Vec<f64> = (0..m).map(|_| draw()).collect();
        // (I - 2 v v^H) D (I - 2 a b^T), where (a, b) is (v, conj v) for U^H and (conj v, v) for U^T.
        let rotate = |shape: fn(f64) -> f64, a: &Array1<Complex64>| {
            let d: Vec<f64> = eigenvalues.iter().zip(&t).map(|(value, &t)| value * shape(t)).collect();
            let middle: Complex64 = (0..m).map(|k| v[k].conj() * d[k] * a[k]).sum();
            Array2::from_shape_fn((m, m), |(i, j)| {
                let diagonal = if i == j { d[i] } else { 0.0 };
                diagonal - 2.0 * (v[i] * v[j].conj() * d[j] + (d[i] * a[i] - 2.0 * middle * v[i]) * a[j].conj())
            })
        };
        let (r, c) = (rotate(f64::cosh, &v), rotate(f64::sinh, &v.mapv(|entry| entry.conj())));
        Self { r, c, eigenvalues: eigenvalues.to_vec() }
    }

    /// The eigenvalues in a closed interval.
    pub fn between(&self, lower: f64, upper: f64) -> Vec<f64> {
        self.eigenvalues.iter().copied().filter(|value| (lower..=upper).contains(value)).collect()
    }
}
