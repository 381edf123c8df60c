//! Generates tables of the corpus's cases and baselines, so that they are built into the program.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Adds to `files` every file under `folder`.
fn list_files(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() { list_files(&path, files)? } else { files.push(path) }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=corpus/");
    let corpus = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("corpus");
    let mut files = Vec::new();
    list_files(&corpus, &mut files)?;
    files.sort();
    let mut code = String::new();
    for (table, extension) in [("CASES", "case"), ("BASELINES", "baseline")] {
        code += &format!("const {table}: &[(&str, &[u8])] = &[\n");
        for path in files.iter().filter(|path| path.extension() == Some(extension.as_ref())) {
            let name = path.strip_prefix(&corpus)?.with_extension("");
            code += &format!("({name:?}, include_bytes!({path:?})),\n");
        }
        code += "];\n";
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("corpus.rs"), code)?)
}
