fn main() {
    levare_build::evaluate("src/primes.lev");
}
