//! Makes the build wait for `preflight`, which names the system packages that are missing.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}
