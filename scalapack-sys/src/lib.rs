//! Raw declarations of BLACS, PBLAS and ScaLAPACK, with 32-bit integers.
//!
//! Arguments follow the ScaLAPACK Users' Guide. Routines written in Fortran take the length of each
//! character argument as a hidden last argument.

use std::ffi::{c_char, c_int};

/// The library that was linked, and its version.
pub const DESCRIPTION: &str = env!("SCALAPACK_DESCRIPTION");

type Int = *const c_int;
type Flag = *const c_char;

#[rustfmt::skip]
unsafe extern "C" {
    pub fn Csys2blacs_handle(communicator: mpi_sys::MPI_Comm) -> c_int;
    pub fn Cfree_blacs_system_handle(handle: c_int);
    pub fn Cblacs_gridinit(context: *mut c_int, order: Flag, rows: c_int, columns: c_int);
    pub fn Cblacs_gridexit(context: c_int);

    pub fn pdgemm_(transa: Flag, transb: Flag, m: Int, n: Int, k: Int, alpha: *const f64,
        a: *const f64, ia: Int, ja: Int, desca: Int, b: *const f64, ib: Int, jb: Int, descb: Int,
        beta: *const f64, c: *mut f64, ic: Int, jc: Int, descc: Int);
    /// Complex numbers are pairs of `f64`.
    pub fn pzgemm_(transa: Flag, transb: Flag, m: Int, n: Int, k: Int, alpha: *const f64,
        a: *const f64, ia: Int, ja: Int, desca: Int, b: *const f64, ib: Int, jb: Int, descb: Int,
        beta: *const f64, c: *mut f64, ic: Int, jc: Int, descc: Int);
}
