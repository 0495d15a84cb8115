fn main() {
    print!("{}", published::report());
}
