//! A full disk, an unwritable folder, and a rank that fails alone.

use crate::common::{PROGRAM, Run, Running, all_end, is_root, limited, signal, skip_without, snapshot};
use crate::long_run::{LongRun, SLICES};
use std::fs::Permissions;
use std::os::unix::fs::{PermissionsExt, symlink};

/// All pairs of the long run take 819 kB, once as slices and once more as the result.
const DISK_BYTES: usize = 4 << 20;

#[test]
fn a_full_disk_harms_nothing_and_the_run_resumes_once_there_is_room() {
    if skip_without("mount namespaces", &["unshare", "--map-root-user", "--mount", "true"]) {
        return;
    }
    // The disk lives as long as this process, and is reached through its view of the file system.
    let run = LongRun::new();
    let mount =
        format!("mkdir disk && mount -t tmpfs -o size={DISK_BYTES} tmpfs disk && echo ready >&2 && exec sleep 300");
    let mut command = limited("unshare");
    let mut disk =
        Running::start(command.args(["--map-root-user", "--mount", "sh", "-c", &mount]).current_dir(run.work.root()));
    assert!(disk.wait_until(|disk| disk.log().contains("ready")), "{}", disk.log());
    let top = format!("/proc/{}/cwd/disk", disk.processes()[0]);
    std::fs::create_dir(format!("{top}/result")).unwrap();
    symlink(format!("{top}/result"), run.work.path("result")).unwrap();
    let leave_free = |bytes: usize| std::fs::write(format!("{top}/ballast"), vec![1; DISK_BYTES - bytes]).unwrap();

    leave_free(500_000);
    run.work.solve(3, &[]).expect_error(1, &["No space left", ".slice", "same command"]);
    let first = snapshot(&run.work.path("result/slices"));
    assert!((1..SLICES).contains(&run.stored().len()));
    leave_free(1_500_000);
    run.work.solve(2, &[]).expect_error(1, &["No space left", "eigenvectors.npy"]);
    assert_eq!((run.stored().len(), run.work.names_in("result")), (SLICES, vec!["slices".to_owned()]));
    let second = snapshot(&run.work.path("result/slices"));
    assert!(
        first.iter().all(|(path, hash)| path.extension().is_none_or(|end| end != "slice") || second[path] == *hash)
    );
    leave_free(DISK_BYTES);
    run.resume(1, &[]);
}

#[test]
fn an_unwritable_folder_is_found_before_the_matrix_is_read() {
    let run = LongRun::new();
    drop(run.start_until(1, &[], 1));
    let before = snapshot(&run.work.path("result"));
    let set_mode = |mode| std::fs::set_permissions(run.work.path("result"), Permissions::from_mode(mode)).unwrap();
    set_mode(0o555);
    // Root may write anywhere until it gives up that right.
    let mut command = limited("setpriv");
    command.args(is_root().then_some("--bounding-set=-dac_override")).args([PROGRAM, "solve", "config.toml"]);
    let refused = Run::of(command.current_dir(run.work.root()));
    set_mode(0o755);
    assert!(!refused.expect_error(1, &["result", "writable"]).stderr.contains("reading the matrix"));
    assert_eq!(snapshot(&run.work.path("result")), before);
    run.resume(2, &[]);
}

#[test]
fn an_error_on_one_rank_ends_all_with_its_message() {
    let run = LongRun::new();
    let mut running = Running::start(&mut run.command(3, &["parallel.group_size=1"]));
    assert!(running.wait_until(|running| running.log().contains("reading the matrix")));
    let last_rank = running.processes()[3].to_string();
    Run::of(limited("prlimit").args(["--fsize=1000", "--pid", &last_rank])).expect_code(0);
    running.wait().expect_error(1, &["File too large"]);
    run.resume(2, &[]);
}

#[test]
fn a_crash_of_one_rank_ends_all() {
    let run = LongRun::new();
    let running = run.start_until(4, &["parallel.group_size=2"], 1);
    let processes = running.processes();
    signal(processes[4], "ABRT");
    // mpirun passes the signal on as its exit code.
    running.wait().expect_code(128 + 6);
    assert!(all_end(&processes));
}
