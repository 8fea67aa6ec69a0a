//! An odd Chebyshev series in H / radius, applied by Clenshaw's recurrence on half vectors.

use super::Filter;
use crate::error::Result;
use crate::linalg::{Interrupt, View, ViewMut, dense};
use crate::operator::Operator;
use std::cell::RefCell;

/// Products between two looks at the interrupt, whose sum over the ranks then costs nothing.
const PRODUCTS_BETWEEN_LOOKS: usize = 16;

/// Samples for each ripple of the polynomial, when its least gain is sought.
const SAMPLES_PER_RIPPLE: f64 = 16.0;

/// sum_n coefficients[n] T_n(energy / radius), with zeros for even n.
#[derive(Clone, Debug)]
pub struct Series {
    pub coefficients: Vec<f64>,
    pub radius: f64,
}

impl Series {
    /// f(energy) = energy / radius.
    pub fn identity(radius: f64) -> Self {
        Self { coefficients: vec![0.0, 1.0], radius }
    }

    /// The highest odd order.
    pub fn degree(&self) -> usize {
        self.coefficients.len() / 2 * 2 - 1
    }

    pub fn value(&self, energy: f64) -> f64 {
        let x = (energy / self.radius).min(1.0);
        let (b1, b2) = self.coefficients[1..].iter().rfold((0.0, 0.0), |(b1, b2), c| (c + 2.0 * x * b1 - b2, b1));
        x * b1 - b2
    }

    /// The least value in [lower, upper].
    pub fn least(&self, lower: f64, upper: f64) -> f64 {
        let [from, to] = [lower, upper].map(|energy| (energy / self.radius).min(1.0).asin());
        let samples = ((to - from) * self.degree() as f64 / std::f64::consts::PI * SAMPLES_PER_RIPPLE) as usize + 1;
        let energy = |i: usize| self.radius * (from + (to - from) * i as f64 / samples as f64).sin();
        (0..=samples).map(|i| self.value(energy(i))).fold(f64::INFINITY, f64::min)
    }
}

pub struct Polynomial<'a> {
    operator: &'a dyn Operator,
    series: Series,
    interrupt: Interrupt<'a>,
    workspace: RefCell<[Vec<f64>; 2]>,
}

impl<'a> Polynomial<'a> {
    pub fn new(operator: &'a dyn Operator, series: Series, interrupt: Interrupt<'a>) -> Self {
        Self { operator, series, interrupt, workspace: RefCell::default() }
    }
}

impl Filter for Polynomial<'_> {
    /// T_n(H / r) acts on half vectors as i^n t_n, with t_(n+1) = (2 / r) A t_n + t_(n-1). So with
    /// a_n = (-1)^((n-1)/2) c_n and b_n = a_n x + (2 / r) A b_(n+1) + b_(n+2), F x = A b_1 / r + b_2.
    fn apply(&self, x: View, mut y: ViewMut) -> Result<()> {
        let [newer, older] = &mut *self.workspace.borrow_mut();
        let (mut newer, mut older) = (dense::workspace(newer, x.len()), dense::workspace(older, x.len()));
        let ((height, width), x, degree) = (x.dim(), dense::entries(x), self.series.degree());
        let weight = |n: usize| if n % 4 == 1 { 1.0 } else { -1.0 } * self.series.coefficients[n];
        newer.iter_mut().zip(x).for_each(|(b, x)| *b = weight(degree) * x);
        older.fill(0.0);
        for n in (0..degree).rev() {
            if n.is_multiple_of(PRODUCTS_BETWEEN_LOOKS) {
                (self.interrupt)()?;
            }
            self.operator.apply(dense::view(newer, height, width), y.view_mut());
            let (a, scale) = (weight(n), if n == 0 { 1.0 } else { 2.0 } / self.series.radius);
            let terms = x.as_chunks::<2>().0.iter().zip(dense::entries(y.view()).as_chunks::<2>().0);
            for (b, (x, product)) in older.as_chunks_mut::<2>().0.iter_mut().zip(terms) {
                b[0] += a * x[0] + scale * product[1];
                b[1] += a * x[1] - scale * product[0];
            }
            std::mem::swap(&mut newer, &mut older);
        }
        dense::entries_mut(y).copy_from_slice(newer);
        Ok(())
    }

    fn gain(&self, energy: f64) -> f64 {
        self.series.value(energy).abs()
    }

    fn weakest_gain(&self, lower: f64, upper: f64) -> f64 {
        self.series.least(lower, upper).max(0.0)
    }

    fn cost(&self) -> f64 {
        self.series.degree() as f64
    }
}
