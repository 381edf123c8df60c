//! `cargo bench --bench lookups` compares pwgrp with glibc, with musl and with only reading the
//! file, all in one run.
//!
//! One C program is timed on each library in turn, on the same files, which it mounts over
//! `/etc` in a private namespace. The files are in the build directory, so that they are on a disk
//! as the real ones would be.

use std::error::Error;
use std::fs;
use std::process::Command;

const ROUNDS: usize = 15;

type Times = Vec<(String, f64)>;

fn output(command: &mut Command) -> Result<String, Box<dyn Error>> {
    let output = command
        .output()
        .map_err(|error| format!("cannot run {:?}: {error}", command.get_program()))?;
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout)?),
        false => Err(format!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

/// Returns each call's shortest time. Other work on the machine only ever adds time, so the
/// shortest is the most accurate.
fn best(rounds: &[Times]) -> Times {
    let least = |row: usize| rounds.iter().map(|round| round[row].1).fold(f64::INFINITY, f64::min);
    (0..rounds[0].len()).map(|row| (rounds[0][row].0.clone(), least(row))).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    fs::write(folder.path().join("nsswitch.conf"), "passwd: files\ngroup: files\n")?;
    let path = |name: &str| folder.path().join(name).display().to_string();
    for compiler in ["cc", "musl-gcc"] {
        output(Command::new(compiler).args([
            "-O2",
            "-o",
            &path(compiler),
            concat!(env!("CARGO_MANIFEST_DIR"), "/benches/lookups.c"),
        ]))?;
    }
    let preload = format!(
        "LD_PRELOAD={}",
        std::env::current_exe()?.with_file_name("libpwgrp_c.so").display()
    );
    let libraries = [vec![preload, path("cc")], vec![path("cc")], vec![path("musl-gcc")]];

    println!(
        "| Lines | Call | pwgrp, us | glibc / pwgrp | musl / pwgrp | pwgrp / bare read |\n|--:|---|--:|--:|--:|--:|"
    );
    for lines in [30, 1000, 100_000] {
        let file = |line: fn(u32) -> String| (1..=lines).map(line).collect::<String>();
        fs::write(
            path("passwd"),
            file(|n| {
                format!("user{n}:x:{}:{}:User {n},,,:/home/user{n}:/bin/bash\n", 1000 + n, 1000 + n)
            }),
        )?;
        fs::write(
            path("group"),
            file(|n| format!("group{n}:x:{}:user{n},admin,backup\n", 1000 + n)),
        )?;
        let mut rounds: [Vec<Times>; 3] = Default::default();
        for turn in (0..3).cycle().take(3 * ROUNDS) {
            let text = output(
                Command::new("env")
                    .args(&libraries[turn])
                    .arg(lines.to_string())
                    .current_dir(&folder),
            )?;
            let rows = text.lines().filter_map(|row| row.split_once(' '));
            rounds[turn].push(
                rows.map(|(name, time)| Ok((name.into(), time.parse()?)))
                    .collect::<Result<_, Box<dyn Error>>>()?,
            );
        }
        let [ours, glibc, musl] = rounds.map(|rounds| best(&rounds));
        let mut bare = 0.0;
        for (((name, ours), (_, glibc)), (_, musl)) in ours.into_iter().zip(glibc).zip(musl) {
            match &*name {
                "passwd" | "group" => bare = ours,
                _ => println!(
                    "| {lines} | {name} | {:.1} | {:.1} | {:.1} | {:.1} |",
                    ours / 1000.0,
                    glibc / ours,
                    musl / ours,
                    ours / bare
                ),
            }
        }
    }
    Ok(())
}
