//! Decides whether the departures from the structure are rounding, and words them for the user.

use super::survey::{Peak, Survey};
use crate::error::{Error, Result};
use crate::input::problem::{Part, Problem};
use crate::input::stored::{Halves, Structure, Tolerance};
use crate::operator::Block;
use num_complex::Complex64;

/// Two numbers count as equal, in guessing a cause, when they agree this well.
const ALIKE: f64 = 1e-3;

/// A gap between an entry and what the structure implies.
struct Departure<'a> {
    part: &'a Part,
    peak: Peak,
    /// Whether the lower half of H implies it, and not the other triangle.
    repeated: bool,
}

/// The largest entry of R and C.
pub fn largest_entry(surveys: &[Survey]) -> f64 {
    surveys.iter().map(|survey| survey.largest.size()).fold(0.0, f64::max)
}

/// Refuses the matrix, or says what was repaired.
pub fn judge(problem: &Problem, surveys: &[Survey]) -> Result<Vec<String>> {
    refuse_non_finite(problem, surveys)?;
    let (mut notes, mut departures) = (Vec::new(), Vec::new());
    for (part, survey) in problem.blocks().zip(surveys) {
        let producer_decides = part.stored.halves == Halves::LowerCounts && problem.kept_triangle(part).is_some();
        let peak = survey.asymmetry();
        if producer_decides && problem.triangle.is_none() && problem.symmetry_tolerance.is_none() {
            notes.extend((peak.size() > 0.0).then(|| {
                format!(
                    "{:?} is taken from its lower triangle, as its producer does; the rest differs by up to {:.1e}",
                    part.block,
                    peak.size()
                )
            }));
        } else {
            departures.push(Departure { part, peak, repeated: false });
        }
        // An R that is not Hermitian also differs from its repetition, by as much. Name the first cause.
        let place =
            if survey.repeated.size() > 2.0 * peak.size() && part.block == Block::R { 0 } else { departures.len() };
        departures.insert(place, Departure { part, peak: survey.repeated, repeated: true });
    }
    let largest = largest_entry(surveys);
    for departure in departures.iter().filter(|departure| departure.peak.size() > 0.0) {
        let tolerance = problem.symmetry_tolerance.map_or(departure.part.stored.tolerance, Tolerance::Relative);
        if departure.peak.size() > tolerance.absolute(largest) {
            return Err(departure.refusal(problem, largest));
        }
        notes.push(departure.note(largest));
    }
    Ok(notes)
}

pub fn refuse_non_finite(problem: &Problem, surveys: &[Survey]) -> Result<()> {
    problem.blocks().zip(surveys).try_for_each(|(part, survey)| refuse_non_finite_block(part, survey))
}

fn refuse_non_finite_block(part: &Part, survey: &Survey) -> Result<()> {
    let Peak { row, column, entry, .. } = survey.largest;
    let finding = if survey.largest.size().is_infinite() {
        let fault = if entry.is_finite() { "too large to square" } else { "not finite" };
        format!("{:?}[{row},{column}] is {}, which is {fault}", part.block, number(entry))
    } else if survey.repeated.size().is_infinite() {
        let Peak { row, column, .. } = survey.repeated;
        format!("the entry that repeats {:?}[{row},{column}] in the lower half of H is not finite", part.block)
    } else {
        return Ok(());
    };
    Err(Error::input(finding)
        .at(part.path.display())
        .help("the run that made the matrix went wrong; rows and columns count from 0 here"))
}

fn number(value: Complex64) -> String {
    if value.im == 0.0 { format!("{:.3e}", value.re) } else { format!("{value:.3e}") }
}

impl Departure<'_> {
    fn note(&self, largest: f64) -> String {
        let (block, gap) = (self.part.block, self.peak.size());
        if self.repeated {
            return format!(
                "the lower half of H repeats {block:?} to {gap:.1e} (largest entry {largest:.2e}); the upper half is used"
            );
        }
        let structure = self.part.structure.name();
        format!("{block:?} was {structure} to {gap:.1e} (largest entry {largest:.2e}) and is now symmetrised")
    }

    fn refusal(&self, problem: &Problem, largest: f64) -> Error {
        let (block, Peak { row, column, .. }) = (self.part.block, self.peak);
        let (finding, cause) = if self.repeated {
            let partner = match block {
                Block::R => format!("H[{},{}]", problem.m + row, problem.m + column),
                Block::C => format!("H[{},{column}]", problem.m + row),
            };
            let finding = format!("H is not [R C; -C* -R^T]: {block:?}[{row},{column}] and -conj({partner})");
            (finding, self.cause_in_lower_half(problem))
        } else {
            let (row, column) = (row.min(column), row.max(column));
            let partner = match self.part.structure {
                Structure::Hermitian => format!("conj({block:?}[{column},{row}])"),
                Structure::Symmetric => format!("{block:?}[{column},{row}]"),
            };
            let finding =
                format!("{block:?} is not {}: {block:?}[{row},{column}] and {partner}", self.part.structure.name());
            (finding, self.cause_across_diagonal(problem))
        };
        let gap = self.peak.size();
        // Rounded up, so that the value works as printed.
        let enough = 1.1 * gap / largest;
        Error::input(format!("{finding} differ by {gap:.1e} (largest entry {largest:.2e})"))
            .at(self.part.path.display())
            .help(format!("{cause}. To accept the difference, set `matrix.symmetry_tolerance = {enough:.1e}`"))
    }

    fn implies(&self, value: Complex64) -> bool {
        (self.peak.implied - value).norm() <= ALIKE * self.peak.entry.norm()
    }

    fn cause_across_diagonal(&self, problem: &Problem) -> String {
        let Peak { row, column, entry, implied, .. } = self.peak;
        let exchanged = if problem.is_whole() {
            "is this H in another convention?"
        } else {
            "are `matrix.r` and `matrix.c` exchanged?"
        };
        let half_apart = row.abs_diff(column) > 0
            && problem.m.is_multiple_of(2)
            && row.min(column) < problem.m / 2
            && row.max(column) >= problem.m / 2;
        if row == column {
            format!(
                "the diagonal of R is complex, as it is for C or with lifetimes; {exchanged} If not, leave out the lifetimes"
            )
        } else if entry == Complex64::ZERO || implied == Complex64::ZERO {
            let filled = if (row < column) == (implied == Complex64::ZERO) { "upper" } else { "lower" };
            format!("one of the two is zero; if the file holds one triangle only, set `matrix.triangle = \"{filled}\"`")
        } else if self.implies(entry.conj()) {
            let other = if self.part.block == Block::R { "symmetric, as C" } else { "Hermitian, as R" };
            format!("here it is {other} should be; {exchanged} If not, the file uses another convention")
        } else if half_apart && (self.implies(-entry) || self.implies(-entry.conj())) {
            "the two have opposite signs; if the file holds the whole H, name it as `matrix.h`".into()
        } else if self.implies(-entry) || self.implies(-entry.conj()) {
            "the two have opposite signs, so the file uses another sign convention".into()
        } else {
            "that is more than the file's precision explains; the matrix may have been computed less precisely than it is stored".into()
        }
    }

    fn cause_in_lower_half(&self, problem: &Problem) -> String {
        let entry = self.peak.entry;
        let cause = if !problem.is_whole() {
            "the anti-resonant block is no copy of the resonant one, as at finite q without time reversal; the method needs that structure"
        } else if self.implies(-entry) || self.implies(-entry.conj()) {
            "the lower half has the other sign convention, as in [A B; B* A*]; give the upper blocks as `matrix.r` and `matrix.c`, or change its sign"
        } else if self.implies(entry.conj()) {
            "the lower half is not conjugated, which is another convention; give the upper blocks as `matrix.r` and `matrix.c`"
        } else {
            "if the file holds one block, name it as `matrix.r` or `matrix.c`"
        };
        cause.into()
    }
}
