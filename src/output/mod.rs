//! Slice files, the result folder and the report.
