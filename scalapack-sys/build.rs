//! Finds the system's ScaLAPACK.

const PACKAGES: [&str; 3] = ["scalapack-openmpi", "scalapack", "scalapack-mpich"];

fn main() {
    for package in PACKAGES {
        if let Ok(library) = pkg_config::probe_library(package) {
            println!("cargo::rustc-env=SCALAPACK_DESCRIPTION={package} {}", library.version);
            return;
        }
    }
    println!("cargo::error=ScaLAPACK was not found. On Debian or Ubuntu, install libscalapack-openmpi-dev");
}
