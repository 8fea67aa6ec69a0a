//! The BLAS that the process has loaded. Its controls are looked up by name, so any BLAS links.

use std::ffi::{CStr, c_char, c_int, c_void};

fn symbol(name: &CStr) -> Option<*mut c_void> {
    // SAFETY: the name ends in a zero, and RTLD_DEFAULT is always a valid handle.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    (!address.is_null()).then_some(address)
}

fn openblas_text(name: &CStr) -> Option<String> {
    // SAFETY: callers name OpenBLAS functions that take nothing and return a static C string.
    let text = unsafe {
        CStr::from_ptr(std::mem::transmute::<*mut c_void, extern "C" fn() -> *const c_char>(symbol(name)?)())
    };
    Some(text.to_string_lossy().into_owned())
}

/// Does nothing with a BLAS other than OpenBLAS and MKL.
pub fn set_threads(count: usize) {
    for address in [c"openblas_set_num_threads", c"MKL_Set_Num_Threads"].into_iter().filter_map(symbol) {
        // SAFETY: both functions take one int by value and return nothing.
        let set = unsafe { std::mem::transmute::<*mut c_void, extern "C" fn(c_int)>(address) };
        set(super::int(count));
    }
}

/// The threads of one BLAS call.
pub fn threads() -> usize {
    [c"MKL_Get_Max_Threads", c"openblas_get_num_threads"].into_iter().find_map(symbol).map_or(1, |address| {
        // SAFETY: both functions take nothing and return an int.
        let get = unsafe { std::mem::transmute::<*mut c_void, extern "C" fn() -> c_int>(address) };
        get().max(1) as usize
    })
}

pub fn description() -> String {
    if symbol(c"MKL_Get_Max_Threads").is_some() {
        return "Intel MKL".into();
    }
    openblas_text(c"openblas_get_config").unwrap_or_else(|| "an unknown BLAS".into())
}

/// The value of OPENBLAS_CORETYPE that gives faster kernels than OpenBLAS chose. It goes by the model
/// number, and so takes narrow vectors on a processor newer than itself.
pub fn better_core_type() -> Option<&'static str> {
    let chosen = openblas_text(c"openblas_get_corename")?.to_lowercase();
    let is_one_of = |names: &[&str]| names.contains(&chosen.as_str());
    let without_avx2 = is_one_of(&["prescott", "core2", "nehalem", "sandybridge", "barcelona"]);
    if !description().contains("DYNAMIC_ARCH") {
        return None;
    }
    match super::simd::Level::detect() {
        super::simd::Level::Avx512 if without_avx2 || is_one_of(&["haswell", "zen"]) => Some("SkylakeX"),
        super::simd::Level::Avx2 if without_avx2 => Some("Haswell"),
        _ => None,
    }
}
