//! The vector instructions of this processor.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Portable,
    Avx2,
    Avx512,
}

impl Level {
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::is_x86_feature_detected as has;
            if has!("avx512f") && has!("avx512vl") && has!("avx512dq") && has!("avx512bw") {
                return Self::Avx512;
            }
            if has!("avx2") && has!("fma") {
                return Self::Avx2;
            }
        }
        Self::Portable
    }
}

/// A vector of doubles. A value exists only inside [`run_at`], where its instructions are known to work.
pub(super) trait Lanes: Copy {
    const COUNT: usize;

    fn splat(value: f64) -> Self;

    /// self * factor + addend.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// # Safety
    /// `from` must be valid for `COUNT` reads.
    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: the caller's promise; every implementation is `COUNT` plain doubles.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    /// # Safety
    /// `to` must be valid for `COUNT` writes.
    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: as for `load`.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        let mut values = [0.0; 8];
        // SAFETY: no implementation has more than 8 lanes.
        unsafe { self.store(values.as_mut_ptr()) };
        values.iter().sum()
    }
}

/// A loop that is written once for all vector widths. Its `run` must be `#[inline(always)]`.
pub(super) trait Vectorised {
    fn run<L: Lanes>(self);
}

/// Runs `work` with the instructions of `level`, or the best below it that the processor has.
pub(super) fn run_at(level: Level, work: impl Vectorised) {
    match level.min(Level::detect()) {
        // SAFETY: the processor has these instructions.
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => unsafe { x86::run_avx512(work) },
        // SAFETY: the processor has these instructions.
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 => unsafe { x86::run_avx2(work) },
        _ => work.run::<[f64; 4]>(),
    }
}

/// Runs a plain loop with the widest vectors that the compiler finds for it. The closure must be `#[inline(always)]`.
pub fn vectorise(work: impl FnOnce()) {
    struct Plain<F>(F);

    impl<F: FnOnce()> Vectorised for Plain<F> {
        #[inline(always)]
        fn run<L: Lanes>(self) {
            self.0();
        }
    }
    run_at(Level::Avx512, Plain(work));
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(super) fn prefetch(address: *const f64) {
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    let _ = address;
}

impl Lanes for [f64; 4] {
    const COUNT: usize = 4;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        [value; 4]
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        std::array::from_fn(|lane| self[lane] * factor[lane] + addend[lane])
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{Lanes, Vectorised};
    use std::arch::x86_64::*;

    #[target_feature(enable = "avx512f,avx512vl,avx512dq,avx512bw")]
    pub fn run_avx512(work: impl Vectorised) {
        work.run::<__m512d>();
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn run_avx2(work: impl Vectorised) {
        work.run::<__m256d>();
    }

    impl Lanes for __m512d {
        const COUNT: usize = 8;

        #[inline(always)]
        fn splat(value: f64) -> Self {
            // SAFETY: reached only through `run_avx512`.
            unsafe { _mm512_set1_pd(value) }
        }

        #[inline(always)]
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            // SAFETY: reached only through `run_avx512`.
            unsafe { _mm512_fmadd_pd(self, factor, addend) }
        }
    }

    impl Lanes for __m256d {
        const COUNT: usize = 4;

        #[inline(always)]
        fn splat(value: f64) -> Self {
            // SAFETY: reached only through `run_avx2`.
            unsafe { _mm256_set1_pd(value) }
        }

        #[inline(always)]
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            // SAFETY: reached only through `run_avx2`.
            unsafe { _mm256_fmadd_pd(self, factor, addend) }
        }
    }
}
