//! Wrong input ends with code 2 or 3 and one message from one rank, and changes nothing.

use crate::common::{Case, Workspace, snapshot, write_npy};
use ndarray::s;
use num_complex::Complex64;

const WINDOW: &str = "window.lowest=3";

fn small_case() -> Case {
    Case::with_spectrum(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0], 1)
}

#[track_caller]
fn expect_refusal(work: &Workspace, ranks: usize, settings: &[&str], code: i32, parts: &[&str]) {
    let before = snapshot(work.root());
    let run = work.solve(ranks, settings).expect_error(code, parts);
    assert_eq!(run.stdout, "");
    assert_eq!(snapshot(work.root()), before);
}

#[test]
fn a_wrong_command_or_config_is_refused() {
    let work = Workspace::new(&small_case());
    expect_refusal(&work, 3, &[WINDOW, "--overwrit"], 2, &["--overwrite"]);
    expect_refusal(&work, 3, &[WINDOW, "solver.degre=3"], 2, &["solver.degre", "`solver.degree`"]);
    expect_refusal(&work, 2, &["window.interval=[3, 2]"], 2, &["reversed", "window.interval"]);
    expect_refusal(&work, 1, &["window.interval=[3 eV, 8 eV]"], 2, &["matrix.unit"]);
    expect_refusal(&work, 1, &[], 2, &["window.lowest"]);
    expect_refusal(&work, 1, &["window.lowest=8"], 2, &["8", "7"]);
    expect_refusal(&work, 1, &[WINDOW, "output.directory=R.npy/result"], 2, &["R.npy", "output.directory"]);
    expect_refusal(&work, 1, &[WINDOW, "solver.start_from=nowhere"], 2, &["nowhere"]);
    work.run(1, &["solve", "R.npy"]).expect_error(2, &["not a config", "bseslice init"]);
    work.run(2, &["solve", "absent.toml"]).expect_error(2, &["absent.toml"]);
}

#[test]
fn a_missing_cut_off_or_misshapen_file_is_refused() {
    let case = small_case();
    let work = Workspace::new(&case);
    expect_refusal(&work, 3, &[WINDOW, "matrix.c=absent.npy"], 2, &["absent.npy"]);
    let whole = std::fs::read(work.path("C.npy")).unwrap();
    work.write("short.npy", &whole[..whole.len() - 1]);
    expect_refusal(&work, 3, &[WINDOW, "matrix.c=short.npy"], 2, &["short.npy"]);
    write_npy(&work.path("small.npy"), &case.c.slice(s![..6, ..6]).to_owned());
    expect_refusal(&work, 3, &[WINDOW, "matrix.c=small.npy"], 2, &["6", "7"]);
}

#[test]
fn a_wrong_entry_is_refused_whichever_rank_holds_it() {
    let spoil = |change: fn(&mut Case), parts: &[&str]| {
        let mut case = small_case();
        change(&mut case);
        expect_refusal(&Workspace::new(&case), 4, &[WINDOW, "parallel.block_size=2"], 2, parts);
    };
    spoil(|case| case.r[[6, 6]] = f64::NAN.into(), &["NaN", "R.npy"]);
    spoil(|case| case.r[[3, 5]] += 0.01, &["not Hermitian", "R.npy"]);
    spoil(|case| case.c[[2, 0]] += 0.01 * Complex64::I, &["not symmetric", "C.npy"]);
}

#[test]
fn an_unstable_matrix_gets_code_3_and_spares_the_old_result() {
    let work = Workspace::new(&Case::stored("h2"));
    expect_refusal(&work, 3, &[WINDOW, "output.directory=new/result"], 3, &["not positive definite", "Tamm-Dancoff"]);
    work.set_matrix(&small_case());
    work.solve(1, &[WINDOW]).expect_code(0);
    work.set_matrix(&Case::stored("h2"));
    expect_refusal(&work, 2, &[WINDOW, "--overwrite"], 3, &["not positive definite"]);
    expect_refusal(&work, 1, &[WINDOW, "--overwrite", "solver.method=si-bse", "solver.filter=chebyshev"], 3, &[]);
}
