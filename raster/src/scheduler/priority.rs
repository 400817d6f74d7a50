//! A thread's priority with the system. It can be lowered, but never raised again.

/// It gives a thread about a tenth of another's time.
#[cfg(target_os = "linux")]
const NICER_BY: i32 = 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct SystemThread(#[cfg(target_os = "linux")] libc::id_t);

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "the standard library has no priorities")]
impl SystemThread {
    pub fn current() -> Self {
        // SAFETY: it takes no argument, and cannot fail.
        Self(unsafe { libc::gettid() } as libc::id_t)
    }

    pub fn lower(self) {
        // SAFETY: neither call takes a pointer. On Linux a thread's id names that thread alone.
        unsafe {
            let nice = libc::getpriority(libc::PRIO_PROCESS, self.0);
            libc::setpriority(libc::PRIO_PROCESS, self.0, nice + NICER_BY);
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl SystemThread {
    pub fn current() -> Self {
        Self()
    }

    pub fn lower(self) {}
}
