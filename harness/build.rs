//! Lists the corpus, so that the program carries its cases and baselines with it.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn walk(folder: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() { walk(&path, found)? } else { found.push(path) }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=corpus/");
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("corpus");
    let mut paths = Vec::new();
    walk(&root, &mut paths)?;
    paths.sort();
    let mut code = String::new();
    for (table, extension) in [("CASES", "case"), ("BASELINES", "baseline")] {
        code += &format!("const {table}: &[(&str, &[u8])] = &[\n");
        for path in
            paths.iter().filter(|path| path.extension().is_some_and(|found| found == extension))
        {
            let name = path.strip_prefix(&root)?.with_extension("");
            code += &format!("({name:?}, include_bytes!({path:?})),\n");
        }
        code += "];\n";
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("corpus.rs"), code)?)
}
