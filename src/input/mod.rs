//! Readers of matrix files.
