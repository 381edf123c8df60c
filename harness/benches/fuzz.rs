//! `cargo bench --bench fuzz`: a fuzz case beside a bare loop, as a ratio from one run.

fn main() -> Result<(), pwconform::Error> {
    println!("{}", pwconform::internal::bench_fuzz()?);
    Ok(())
}
