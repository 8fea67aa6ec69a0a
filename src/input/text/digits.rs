//! How precisely a text file was written.

use super::lines::without_comment;
use crate::input::stored::{DOUBLE_TOLERANCE, SINGLE_TOLERANCE, Tolerance};

/// The most significant digits that a number has among the first lines of a file.
#[derive(Clone, Copy, Default)]
pub struct Digits {
    most: usize,
    bytes_seen: usize,
}

impl Digits {
    /// A few thousand numbers show how the file was formatted.
    const SAMPLE_BYTES: usize = 64 << 10;

    pub fn observe(&mut self, line: &[u8]) {
        if self.bytes_seen >= Self::SAMPLE_BYTES {
            return;
        }
        self.bytes_seen += line.len();
        let significant = |mantissa: &[u8]| {
            mantissa.iter().filter(|byte| byte.is_ascii_digit()).skip_while(|&&digit| digit == b'0').count()
        };
        let mantissas = without_comment(line).split(|&byte| !byte.is_ascii_digit() && byte != b'.');
        self.most = mantissas.map(significant).fold(self.most, usize::max);
    }

    /// Ten units in the last digit. Short numbers such as 2 and 0.5 are more likely exact than coarse,
    /// so no text counts as worse than single precision.
    pub fn tolerance(self) -> Tolerance {
        Tolerance::Relative(10f64.powf(2.0 - self.most as f64).clamp(DOUBLE_TOLERANCE, SINGLE_TOLERANCE))
    }
}
