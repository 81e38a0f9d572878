//! The `riskbound` binary. The commands are in the library, and only the handling of signals is here.

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The first Ctrl-C asks the run to stop, and a second ends the process. So do a hang-up and a request to terminate.
fn interrupt_flag() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let raised = Arc::clone(&flag);
    // `nohup` sets hang-ups to be ignored, and installing the handler would undo that.
    let was_ignored = ignore_hang_ups();
    // Without a handler Ctrl-C just ends the process, which leaves the last save whole.
    let _ = ctrlc::set_handler(move || {
        if raised.swap(true, Ordering::Relaxed) {
            std::process::exit(1);
        }
        let _ = writeln!(std::io::stderr(), "stopping; press Ctrl-C again to quit at once");
    });
    if was_ignored {
        ignore_hang_ups();
    }
    flag
}

/// Returns whether they were ignored already.
#[cfg(unix)]
fn ignore_hang_ups() -> bool {
    // SAFETY: ignoring a signal installs no code to run.
    unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) == libc::SIG_IGN }
}

#[cfg(not(unix))]
fn ignore_hang_ups() -> bool {
    false
}

fn main() -> ExitCode {
    ExitCode::from(riskbound::cli::main(
        std::env::args_os(),
        &riskbound::cli::Host { interrupt: &interrupt_flag, exchange: None },
    ))
}
